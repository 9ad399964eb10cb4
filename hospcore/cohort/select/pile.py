"""Joins the shards' parts of a table in order of patient, without ever holding a large one whole."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import mkdtemp

import polars as pl
import pyarrow.parquet as pq

from hospcore.cohort import files

# So many rows of a table stay in memory. For most cohorts that is all, and the disk would only cost time.
_ROWS_IN_MEMORY = 500_000
_PATIENTS_AT_ONCE = 100_000
# A range of patients is read in whole groups of rows, so these are small.
_ROWS_PER_GROUP = 16_384


class Pile:
    """One table's rows from each shard, where they are in order of patient. `scratch` takes what memory should not."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._rows = Path(mkdtemp(dir=scratch)), 0
        self._parts: list[pl.LazyFrame] = []

    def add(self, rows: pl.DataFrame) -> None:
        self._rows += rows.height
        if self._rows <= _ROWS_IN_MEMORY:
            self._parts.append(rows.lazy())
            return
        path = self._scratch / f"{len(self._parts)}.parquet"
        rows.write_parquet(path, compression="lz4", row_group_size=_ROWS_PER_GROUP)
        self._parts.append(files.scan(path))

    def scan(self) -> pl.LazyFrame:
        """All rows, shard after shard."""
        return pl.concat(self._parts, how="diagonal_relaxed")

    def in_order(self, patients: pl.Series) -> Iterator[pl.DataFrame]:
        """The rows of some of the sorted `patients` at a time. There is at least one batch."""
        for within in patient_ranges(patients):
            yield self.scan().filter(within).collect().sort("patient_id", maintain_order=True)


def patient_ranges(patients: pl.Series) -> Iterator[pl.Expr]:
    """Conditions that split any table by ranges of the sorted `patients`, in order. There is at least one."""
    patient = pl.col("patient_id")
    for first, beyond in pairwise([None, *patients.gather_every(_PATIENTS_AT_ONCE, _PATIENTS_AT_ONCE), None]):
        after_first = pl.lit(True) if first is None else patient >= first
        yield after_first if beyond is None else after_first & (patient < beyond)


def write_batches(batches: Iterable[Sequence[pl.DataFrame]], *paths: Path) -> None:
    """Each batch has more rows for each of the Parquet files."""
    with ExitStack() as stack:
        writers: dict[Path, pq.ParquetWriter] = {}
        for batch in batches:
            for path, rows in zip(paths, batch, strict=True):
                table = rows.to_arrow(compat_level=pl.CompatLevel.oldest())
                if path not in writers:
                    options = {"compression": "lz4", "use_dictionary": False, "write_statistics": ["patient_id"]}
                    writers[path] = stack.enter_context(pq.ParquetWriter(path, table.schema, **options))
                writers[path].write_table(table)
