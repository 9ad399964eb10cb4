"""The cohort job, which joins the selection in `cohort` to its description in the result tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from hospcore.analyses.descriptive import cohort_years, describe_cohorts
from hospcore.analyses.output import Output
from hospcore.analyses.shared_tables import COHORTS, LEVELS
from hospcore.cohort.files import EPISODES, SPELLS, STAYS, Observation, scan
from hospcore.cohort.levels import level_rows
from hospcore.cohort.review.verdict import read_review
from hospcore.cohort.sample import IS_INDEX
from hospcore.cohort.select.job import build_cohort
from hospcore.cohort.select.matching import CohortSettings
from hospcore.cohort.select.spells import INSIDE
from hospcore.disclosure.rows import COHORT
from hospcore.ingest.survey.job import read_survey
from hospcore.study.model import Cohorts
from hospcore.tables import Row

# The folder within a cohort's that has its rows of the result tables.
DESCRIPTION = "description"


def build_and_describe(
    settings: CohortSettings, surveyed: Path, reviewed: Path, shards: Sequence[Path], out: Path
) -> None:
    """Write one disease's cohort into `out`."""
    survey = read_survey(surveyed)
    observation = Observation(calendar=survey.calendar, **survey.span.model_dump())
    build_cohort(settings, shards, observation, read_review(reviewed), out)
    episodes = scan(out / EPISODES).filter(IS_INDEX, "reaches_time_zero")
    index = episodes.select(pl.selectors.by_name("patient_id", "cohort", "hospital_id", require_all=False)).collect()
    output = Output(settings.disease, out / DESCRIPTION)
    output.add(COHORTS, _cohort_rows(index, settings.cohorts, out))
    # How many hospitals the cohort and each of its years rest on.
    for values in pl.repeat("all", index.height, eager=True), index["cohort"]:
        output.add(LEVELS, level_rows(COHORT, values, index))
    output.folder.mkdir()
    output.write()


def _cohort_rows(index: pl.DataFrame, cohorts: Cohorts | None, folder: Path) -> Iterator[Row]:
    index_stays = scan(folder / STAYS).filter(IS_INDEX)
    traits = index_stays.select(pl.selectors.by_name("patient_id", "age", "sex", require_all=False))
    patients = index.lazy().join(traits, on="patient_id").drop("patient_id").collect()
    inside = scan(folder / SPELLS).filter(state=INSIDE)
    episodes = inside.select("cohort", "days", died=pl.col("outcome") == "death").collect()
    return describe_cohorts(patients, episodes, cohort_years(cohorts, patients))
