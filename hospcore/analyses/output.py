"""Collects the rows that one job adds to the result tables."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from hospcore.analyses.shared_tables import FITS
from hospcore.tables import ResultTable, Row

if TYPE_CHECKING:
    from hospcore.analyses.estimate import Estimate


class Output:
    """One job's rows, by table, until `write` stores them."""

    def __init__(self, disease: str, folder: Path) -> None:
        # Tables of single patients go here too, under names of their own.
        self.folder = folder
        self._disease = disease
        self._rows: dict[ResultTable, list[Row]] = {}

    def add(self, table: ResultTable, rows: Iterable[Row], **labels: object) -> None:
        """Each row gets the `labels` and the disease, and is pooled unless it or they name a cohort."""
        defaults = {"disease": self._disease}
        if "cohort" in table.schema:
            defaults["cohort"] = "all"
        self._rows.setdefault(table, []).extend(defaults | labels | row for row in rows)

    def add_estimate(self, model: str, estimate: "Estimate", **labels: object) -> None:
        """A row of `fits.csv`, and the estimate's other rows with those of the labels that their tables have."""
        labels["model"] = model
        self.add(FITS, [estimate.fit_row()], **labels)
        for table, rows in estimate.rows.items():
            self.add(table, rows, **{name: value for name, value in labels.items() if name in table.schema})

    def write(self) -> None:
        """Store each table that was added to as a Parquet file, for `gather`."""
        for table, rows in self._rows.items():
            table.frame(rows).write_parquet(self.folder / f"{table.name}.parquet")


def gather(table: ResultTable, folders: Iterable[Path]) -> pl.DataFrame:
    """What the jobs with these folders have added to a table."""
    paths = [path for folder in folders if (path := folder / f"{table.name}.parquet").exists()]
    return pl.read_parquet(paths, hive_partitioning=False) if paths else table.frame()
