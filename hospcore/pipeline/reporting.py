"""Writes the folder `report/` from the exact tables."""

import json
import multiprocessing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, Self

from hospcore.analyses.chapters import chapters_of, methods_of
from hospcore.analyses.registry import result_tables
from hospcore.disclosure.policy import Policy
from hospcore.pipeline.folder import ResultFolder, replacing
from hospcore.pipeline.publish import ReportSettings, release
from hospcore.pipeline.watchdog import end_with_parent
from hospcore.report.blocks import Chapter
from hospcore.report.custodian import custodian_sheet
from hospcore.report.kept_drawings import KeptDrawings
from hospcore.report.page import NOT_FOR_RELEASE, figures_of, marked, write_figure, write_page
from hospcore.report.provenance import provenance
from hospcore.report.workbook import write_workbook
from hospcore.study.model import Study
from hospcore.tables import Frames, write_csv


def write_report(settings: dict[str, Any], folder: ResultFolder, processes: int = 1) -> None:
    """Release the folder's tables, and write the page with its tables and charts beside it.

    With several `processes`, each fork works the report out for itself and takes its turn at writing the files, so
    this must then be called before Polars or DuckDB have started their threads.
    """
    context = multiprocessing.get_context("fork")
    folder.report.parent.mkdir(exist_ok=True)
    # In the job's own scratch folder, which goes with the job.
    claims = Path(mkdtemp())
    forks = [context.Process(target=_help, args=(settings, folder, claims), daemon=True) for _ in range(1, processes)]
    for fork in forks:
        fork.start()
    report = _Report.of(ReportSettings(**settings), folder)
    _write_files(report, folder.report.parent, claims)
    for fork in forks:
        fork.join()
        if fork.exitcode:
            raise RuntimeError(f"A process that writes the report ended with status {fork.exitcode}.")
    figures = figures_of(report.chapters)
    report.drawings.keep_only(figures)
    sheet = custodian_sheet(report.policy, result_tables(), report.exact, report.released, figures)
    write_page(report.study, sheet, folder.report.with_name("custodian.html"))
    with replacing(folder.report) as page:
        write_page(report.study, report.chapters, page)


@dataclass(frozen=True)
class _Report:
    study: Study
    policy: Policy
    exact: Frames
    released: Frames
    chapters: list[Chapter]
    drawings: KeptDrawings

    @classmethod
    def of(cls, settings: ReportSettings, folder: ResultFolder) -> Self:
        study = settings.study
        exact = {name: table.read(folder.tables / f"{name}.csv") for name, table in result_tables().items()}
        released = release(study, exact)
        chapters = [*chapters_of(study, released), provenance(study, settings.libraries, settings.checksums)]
        policy = Policy.of(study.disclosure)
        warning = None if policy.protects else NOT_FOR_RELEASE
        drawings = KeptDrawings(folder.drawings, json.dumps(settings.libraries), warning)
        return cls(study, policy, exact, released, chapters, drawings)


def _write_tables(report: _Report, folder: Path) -> None:
    policy, tables = report.policy, result_tables()
    files = {name: marked(frame, policy) for name, frame in report.released.items()}
    for name, frame in files.items():
        write_csv(frame, folder / f"{name}.csv")
    heading = f"Disclosure control: {policy}" if policy.protects else NOT_FOR_RELEASE
    write_workbook(files, {name: tables[name].about for name in files}, heading, folder / "tables.xlsx")
    warning = "" if policy.protects else f"{NOT_FOR_RELEASE}\n\n"
    (folder / "methods.txt").write_text(f"{warning}{methods_of(report.study, report.released)}\n", encoding="utf-8")


def _write_files(report: _Report, folder: Path, claims: Path) -> None:
    """The tables, and then the figures from the largest down, so that the processes end together.

    Each task falls to the process that first leaves its number in the folder `claims`.
    """
    figures = sorted(figures_of(report.chapters), key=lambda figure: -figure.data["panel"].n_unique())
    tasks = [partial(_write_tables, report, folder)]
    tasks += [partial(write_figure, figure, report.policy, report.drawings, folder) for figure in figures]
    for number, task in enumerate(tasks):
        try:
            (claims / str(number)).touch(exist_ok=False)
        except FileExistsError:
            continue
        task()


def _help(settings: dict[str, Any], folder: ResultFolder, claims: Path) -> None:
    end_with_parent()
    _write_files(_Report.of(ReportSettings(**settings), folder), folder.report.parent, claims)
