"""Writes the folder `report/` from the exact tables."""

import json
import multiprocessing
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, Self

from hospcore.analyses.chapters import chapters_from_the_back, chapters_of, methods_of
from hospcore.analyses.registry import result_tables
from hospcore.disclosure.policy import Policy
from hospcore.pipeline.folder import ResultFolder, replacing
from hospcore.pipeline.publish import ReportSettings, release
from hospcore.pipeline.watchdog import end_with_parent
from hospcore.report.blocks import Figure
from hospcore.report.custodian import custodian_sheet
from hospcore.report.kept_drawings import KeptDrawings
from hospcore.report.page import NOT_FOR_RELEASE, figures_of, marked, write_figure, write_page
from hospcore.report.provenance import provenance
from hospcore.report.workbook import write_workbook
from hospcore.study.model import Study
from hospcore.tables import Frames, write_csv

# No figure has this name.
_ALL_CLAIMED = "all claimed"


def write_report(settings: dict[str, Any], folder: ResultFolder, processes: int = 1) -> None:
    """Release the folder's tables, and write the page with its tables and charts beside it.

    With several `processes`, forks help with the drawing. Each reads the tables for itself, so this must then be called
    before Polars or DuckDB have started their threads.
    """
    context = multiprocessing.get_context("fork")
    folder.report.parent.mkdir(exist_ok=True)
    # In the job's own scratch folder, which goes with the job.
    claims = Path(mkdtemp())
    forks = [context.Process(target=_help, args=(settings, folder, claims), daemon=True) for _ in range(1, processes)]
    for fork in forks:
        fork.start()
    planned = ReportSettings(**settings)
    report = _Report.of(planned, folder)
    chapters = [
        *chapters_of(report.study, report.released),
        provenance(report.study, planned.libraries, planned.checksums),
    ]
    _write_tables(report, folder.report.parent)
    figures = figures_of(chapters)
    _write_unclaimed(figures, report, folder, claims)
    (claims / _ALL_CLAIMED).touch()
    for fork in forks:
        fork.join()
        if fork.exitcode:
            raise RuntimeError(f"A process that writes the report ended with status {fork.exitcode}.")
    report.drawings.keep_only(figures)
    sheet = custodian_sheet(report.policy, result_tables(), report.exact, report.released, figures)
    write_page(report.study, sheet, folder.report.with_name("custodian.html"))
    with replacing(folder.report) as page:
        write_page(report.study, chapters, page)


@dataclass(frozen=True)
class _Report:
    study: Study
    policy: Policy
    exact: Frames
    released: Frames
    drawings: KeptDrawings

    @classmethod
    def of(cls, settings: ReportSettings, folder: ResultFolder) -> Self:
        study = settings.study
        exact = {name: table.read(folder.tables / f"{name}.csv") for name, table in result_tables().items()}
        released = release(study, exact)
        policy = Policy.of(study.disclosure)
        warning = None if policy.protects else NOT_FOR_RELEASE
        drawings = KeptDrawings(folder.drawings, json.dumps(settings.libraries), warning)
        return cls(study, policy, exact, released, drawings)


def _write_tables(report: _Report, folder: Path) -> None:
    policy, tables = report.policy, result_tables()
    files = {name: marked(frame, policy) for name, frame in report.released.items()}
    for name, frame in files.items():
        write_csv(frame, folder / f"{name}.csv")
    heading = f"Disclosure control: {policy}" if policy.protects else NOT_FOR_RELEASE
    write_workbook(files, {name: tables[name].about for name in files}, heading, folder / "tables.xlsx")
    warning = "" if policy.protects else f"{NOT_FOR_RELEASE}\n\n"
    (folder / "methods.txt").write_text(f"{warning}{methods_of(report.study, report.released)}\n", encoding="utf-8")


def _write_unclaimed(figures: Iterable[Figure], report: _Report, folder: ResultFolder, claims: Path) -> None:
    """Each figure falls to the process that first leaves its name in the folder `claims`."""
    for figure in figures:
        try:
            (claims / figure.name).touch(exist_ok=False)
        except FileExistsError:
            continue
        write_figure(figure, report.policy, report.drawings, folder.report.parent)


def _help(settings: dict[str, Any], folder: ResultFolder, claims: Path) -> None:
    """Draw while the other chapters and the tables are being made, and work out no more chapters than it takes."""
    end_with_parent()
    report = _Report.of(ReportSettings(**settings), folder)
    for chapter in chapters_from_the_back(report.study, report.released):
        _write_unclaimed(figures_of([chapter]), report, folder, claims)
        if (claims / _ALL_CLAIMED).exists():
            return
