"""Gathers what all jobs found into `tables/`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from hospcore.analyses import shared_tables as shared
from hospcore.analyses.descriptive import describe_stays
from hospcore.analyses.interface import Hospitals, Reference
from hospcore.analyses.output import gather
from hospcore.analyses.registry import ANALYSES, PlannedStudy, result_tables
from hospcore.cohort import files as cohort_files
from hospcore.cohort.attrition import add_up
from hospcore.cohort.link.job import read_counts
from hospcore.cohort.review.verdict import read_review
from hospcore.findings import Problem
from hospcore.ingest.survey.job import read_survey
from hospcore.pipeline.cohort import DESCRIPTION
from hospcore.pipeline.folder import replacing
from hospcore.pipeline.study_findings import fatal_exclusions, source_findings, study_findings
from hospcore.study.layout import Layout
from hospcore.tables import ResultTable, Row, write_csv


class MergeSettings(BaseModel):
    study: PlannedStudy
    layout: Layout
    # By analysis, and then by disease.
    references: dict[str, dict[str, Reference]]
    hospitals: Hospitals | None
    # Of the small tables.
    problems: list[Problem]


@dataclass(frozen=True)
class StageFolders:
    survey: Path
    review: Path
    shards: Sequence[Path]
    cohorts: Sequence[Path]
    fits: Sequence[Path]


def merge_tables(settings: MergeSettings, folders: StageFolders, out: Path) -> None:
    before_fits = _rows_before_fits(settings, folders)
    of_diseases = [*(folder / DESCRIPTION for folder in folders.cohorts), *folders.fits]
    frames = {
        name: pl.concat([table.frame(before_fits.get(table, [])), gather(table, of_diseases)])
        for name, table in result_tables().items()
    }
    study_order = pl.col("disease").cast(pl.Enum(["all", *settings.study.diseases]))
    for table in shared.ATTRITION, shared.DIAGNOSTICS, shared.LEVELS:
        # The parts of an analysis can each report the same thing.
        frames[table.name] = frames[table.name].unique(maintain_order=True).sort(study_order, maintain_order=True)
    for analysis in ANALYSES:
        combined = analysis.combine(frames, settings.references[analysis.name], settings.hospitals)
        frames |= {table.name: table.conform(frame) for table, frame in combined.items()}
    for name, frame in frames.items():
        with replacing(out / f"{name}.csv") as partial:
            write_csv(frame, partial)


def _rows_before_fits(settings: MergeSettings, folders: StageFolders) -> dict[ResultTable, Iterable[Row]]:
    study, survey = settings.study, read_survey(folders.survey)
    shards = [read_counts(folder) for folder in folders.shards]
    cohorts = [cohort_files.read_summary(folder) for folder in folders.cohorts]
    steps = {"all": add_up(shard.steps for shard in shards)} | {cohort.disease: cohort.steps for cohort in cohorts}
    deaths_in_hospital = sum(shard.deaths for shard in shards)
    findings = [
        *source_findings(study, settings.layout, survey, {name for shard in shards for name in shard.filled}),
        *survey.findings,
        *study_findings(study, settings.layout, settings.references, survey.codes),
        *fatal_exclusions(study, steps["all"], deaths_in_hospital),
        *read_review(folders.review).findings,
        *(finding for cohort in cohorts for finding in cohort.findings),
    ]
    return {
        shared.FILES: [
            file.model_dump(include=set(shared.FILES.schema)) | {"read_as": file.how} for file in survey.files
        ],
        shared.DATA_QUALITY: _problem_rows(
            [*survey.problems, *settings.problems, *(found for shard in shards for found in shard.problems)]
        ),
        shared.ATTRITION: [{"disease": disease} | step.model_dump() for disease, own in steps.items() for step in own],
        shared.SUMMARY: [
            row | {"first_year": study.summary.first_year} for row in describe_stays(shard.tallies for shard in shards)
        ],
        shared.DIAGNOSTICS: [finding.row() for finding in findings],
    }


def _problem_rows(problems: Iterable[Problem]) -> list[Row]:
    totals: Counter[tuple[str, str]] = Counter()
    for found in problems:
        totals[found.file, found.problem] += found.rows
    return [{"file": file, "problem": problem, "rows": rows} for (file, problem), rows in sorted(totals.items())]
