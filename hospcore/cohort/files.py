"""What a cohort's folder holds."""

from datetime import date
from pathlib import Path
from typing import Literal

import polars as pl
from pydantic import BaseModel

from hospcore.cohort.attrition import Step
from hospcore.findings import Finding

# The episodes within follow-up. Those of patients who do not reach time zero are marked, and in no count or spell.
EPISODES = "episodes.parquet"
# One stay of the index episode, or of each episode if an analysis needs that.
STAYS = "stays.parquet"
SPELLS = "spells.parquet"
# For the analyses that ask: the patients' episodes of all years, and the deaths in hospital of everybody in the files.
WHOLE_HISTORIES, FATAL_STAYS = "whole_histories.parquet", "fatal_stays.parquet"
# For the analyses that take every case of the disease, in the cohort or not: see `hospcore.cohort.select.every_case`.
CASE_STAYS, CASE_EPISODES, CASE_SUMMARY = "case_stays.parquet", "case_episodes.parquet", "cases.json"
SUMMARY = "summary.json"
# The episodes that a step has removed. An analysis with steps of its own writes one too.
DROPPED = "dropped.parquet"


class Observation(BaseModel):
    """The span in which the files record every stay, and what their dates are worth."""

    # `rebuilt` where dates are placed within their stated month or year; `months` where there are none.
    calendar: Literal["real", "rebuilt", "shifted", "months"]
    first: date
    last: date
    # A patient's own `observed_until` counts up to this day. A later one is replaced by `last`.
    believed_until: date

    @property
    def dated(self) -> bool:
        """Whether stays have days, and not only months."""
        return self.calendar != "months"

    @property
    def end(self) -> pl.Expr:
        """The last day on which an episode's patient is observed."""
        until = pl.col("observed_until")
        return pl.when(until <= self.believed_until).then(until).otherwise(self.last)


class CohortSummary(BaseModel):
    """What the analyses and the report need to know of a cohort, beside its rows."""

    disease: str
    observation: Observation
    # The days of observation before the first cohort, where the study has a washout.
    washout_days: int | None
    # Whether each patient has a washout of their own.
    has_own_washout: bool
    # The columns that hold a value anywhere in the study's files.
    filled: list[str]
    # The days across which patients cannot be followed, and whether identifiers stand for several people.
    breaks: list[date]
    shared_identifiers: bool
    landmark_days: int | None
    steps: list[Step]
    findings: list[Finding]


def scan(file: Path) -> pl.LazyFrame:
    """A Parquet file, whose path is taken for neither a pattern nor a partition."""
    return pl.scan_parquet(file, glob=False, hive_partitioning=False)


def read_summary(folder: Path) -> CohortSummary:
    return CohortSummary.model_validate_json((folder / SUMMARY).read_bytes())
