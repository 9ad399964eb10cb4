"""Chooses each patient's index episode and time zero, so that follow-up never starts before they have qualified."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from hospcore.cohort.files import Observation
from hospcore.cohort.link.episodes import EPISODE_KEY
from hospcore.cohort.link.shard import PatientHistories
from hospcore.cohort.select.look_back import ended_within
from hospcore.cohort.select.matching import CohortSettings, Matches, first_of_each
from hospcore.study.rules import NOT_CONFIRMED, NOT_WASHED_OUT, WITHOUT_PROCEDURE


def days_observed(observation: Observation, breaks: Sequence[date]) -> pl.Expr:
    """For how long before each admission the files would have shown the patient. It needs all their episodes."""
    admission = pl.col("admission_date")
    if observation.calendar == "shifted":
        # Each patient has a calendar of their own, of which only their stays are known.
        return (admission - admission.min().over("patient_id")).dt.total_days()
    since = pl.max_horizontal(observation.first, *(pl.when(admission >= day).then(day) for day in breaks))
    return (admission - since).dt.total_days()


def entries(matches: Matches, settings: CohortSettings, histories: PatientHistories, observed: pl.Expr) -> pl.DataFrame:
    """In order, each patient with a listed code: the `episode` of entry, or else one that failed at `step`."""
    tried = first_of_each(matches.stays.select(EPISODE_KEY), EPISODE_KEY).with_columns(step=pl.lit(None, pl.String))
    if settings.washout_days or settings.confirmed_within_days:
        starts = histories.episodes.select(*EPISODE_KEY, "admission_date", observed=observed)
        ends = histories.shard.rows.take(matches.stays["row"], ["patient_id", "discharge_date"])
        tried = _judged(tried.join(starts, on=EPISODE_KEY, maintain_order="left"), ends, settings)
    elif not matches.near_misses.height:
        return first_of_each(tried, ["patient_id"])
    # Whoever fails does so at the furthest step that any of their episodes has reached.
    reached = {NOT_CONFIRMED: 1, NOT_WASHED_OUT: 2, WITHOUT_PROCEDURE: 3}
    rank = pl.when(pl.col("step").is_null()).then(0).otherwise(pl.col("step").replace_strict(reached, default=4))
    ranked = pl.concat([tried, matches.near_misses.drop("row")]).sort(rank, "episode")
    return ranked.unique("patient_id", keep="first").sort("patient_id")


def _judged(episodes: pl.DataFrame, stays: pl.DataFrame, settings: CohortSettings) -> pl.DataFrame:
    """The `step` that each of the episodes with the disease fails at, which are in order."""
    is_new = pl.lit(True)
    if days := settings.washout_days:
        is_new = (pl.col("observed") >= days) & (ended_within(episodes, stays, days) == 0)
    episodes = episodes.with_columns(is_new=is_new)
    enters, is_new = pl.col("is_new"), pl.col("is_new")
    if days := settings.confirmed_within_days:
        is_soon = pl.col("admission_date").diff().dt.total_days() <= days
        enters = (pl.col("patient_id") == pl.col("patient_id").shift()) & is_new.shift() & is_soon
    step = pl.when(enters).then(None).when(is_new).then(pl.lit(NOT_CONFIRMED)).otherwise(pl.lit(NOT_WASHED_OUT))
    return episodes.select(*EPISODE_KEY, step=step)


def with_time_zero(patients: pl.DataFrame, stays: pl.LazyFrame, settings: CohortSettings) -> pl.DataFrame:
    """Add to the index episodes their `time_zero`, and `reaches_time_zero` for those alive and observed then."""
    zero = settings.time_zero
    if not (zero.is_later or settings.procedures):
        return patients.with_columns(time_zero="index_date", reaches_time_zero=True)
    admissions = stays.select("patient_id", stay_admission="admission_date").collect()
    patients = patients.join(admissions, on="patient_id", maintain_order="left")
    # A patient who is moved elsewhere for a procedure had to survive until then.
    start = pl.coalesce("stay_admission", "index_date") if settings.procedures else pl.col("index_date")
    is_dead = pl.lit(False)
    if zero.at == "discharge":
        start, is_dead = pl.col("discharge_date"), pl.col("died")
    elif zero.landmark_days:
        start += pl.duration(days=zero.landmark_days)
        is_dead = (pl.col("death") <= start).fill_null(False)
    else:
        start = pl.min_horizontal(start, "end")
    return patients.with_columns(time_zero=start, reaches_time_zero=~is_dead & (start <= pl.col("end")))
