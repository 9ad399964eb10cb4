"""Selects a disease's cohort in one shard: index episodes, washout, follow-up and eligibility."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import polars as pl

from hospcore.cohort.attrition import Step, count_steps, dropped, remove
from hospcore.cohort.files import (
    Observation,
)
from hospcore.cohort.link import job as link
from hospcore.cohort.link.episodes import EPISODE_KEY
from hospcore.cohort.link.shard import DESTINATION, PALLIATIVE, PatientHistories, Shard
from hospcore.cohort.review.verdict import Review
from hospcore.cohort.select.eligibility import apply_eligibility
from hospcore.cohort.select.entry import days_observed, entries
from hospcore.cohort.select.linked_deaths import with_deaths, with_every_fact
from hospcore.cohort.select.look_back import with_look_back
from hospcore.cohort.select.matching import CohortSettings, find_matches, first_of_each
from hospcore.cohort.select.whole_episodes import read_stays_of, with_all_procedures, with_hospital_count
from hospcore.cohort.select.whole_histories import whole_histories
from hospcore.study.model import Cohorts

_START = pl.coalesce("admission_date", pl.date("admission_year", "admission_month", 1))
_IS_IN = pl.col("step").is_null()
# For episodes in order of patient: the patient's place among all, and the row at which their episodes start.
_PLACE = pl.col("patient_id").rle_id()
_FIRST_ROW = (
    pl.when(pl.col("patient_id").ne_missing(pl.col("patient_id").shift())).then(pl.int_range(pl.len())).forward_fill()
)


@dataclass(frozen=True)
class ShardCohort:
    """The cohort in one shard. Each table is in order of patient."""

    episodes: pl.DataFrame
    # Of the same patients, before the index and after follow-up too.
    whole_histories: pl.DataFrame
    stays: pl.DataFrame
    dropped: pl.DataFrame
    steps: list[Step]
    # As `cohort_findings` takes them.
    counts: Counter[str]


def select_in_shard(
    settings: CohortSettings, shard: Shard, linked: link.LinkCounts, observation: Observation, review: Review
) -> ShardCohort:
    matches, register = find_matches(shard, settings), review.deaths
    histories = PatientHistories(shard, pl.concat([matches.stays["row"], matches.near_misses["row"]]))
    observed = days_observed(observation, review.breaks)
    entered = entries(matches, settings, histories, observed)
    # The first stay with the disease in each episode.
    matching = first_of_each(matches.stays, EPISODE_KEY)
    index = matching.join(entered, on=EPISODE_KEY, how="semi", maintain_order="left")
    every_episode = _episodes_of(entered, matching, histories).with_columns(days_observed=observed)
    episodes = every_episode.drop(PALLIATIVE, DESTINATION)
    if not register.by_mark:
        episodes = episodes.with_columns(death_linked=True)
    episodes, steps = _follow_up(episodes, settings.cohorts or Cohorts(), observation)
    episodes = with_deaths(episodes, shard.folder, register)

    chosen = _stay_of_each_episode(matching, histories) if settings.every_episode else index
    chosen = chosen.join(episodes.filter(_IS_IN), on=EPISODE_KEY, how="semi", maintain_order="left")
    stays = with_look_back(shard.whole(chosen), chosen["row"], shard, settings.look_back)
    stays = _with_hospitals(stays, episodes, settings.hospitals)
    if settings.whole_episodes:
        every_stay = read_stays_of(episodes.filter(_IS_IN), histories)
        stays = with_all_procedures(stays, every_stay)
        episodes = with_hospital_count(episodes, every_stay)
    counts = Counter(matching=index.height, unknown_condition=matches.unknown)
    counts["judged"] = episodes.filter(_IS_IN)["patient_id"].n_unique()
    episodes, counts["unknown_eligibility"] = apply_eligibility(episodes, stays, settings.eligibility, settings.disease)

    counted = count_steps(
        episodes, ["other_patients", *settings.entry_steps, *steps, *(rule.name for rule in settings.eligibility)]
    )
    # Patients without the disease were never read, so their step is the difference from the whole shard.
    others = counted[0]
    others.stays_removed = linked.steps[-1].stays_left - others.stays_left
    others.deaths_removed = linked.deaths - int(episodes["deaths"].sum())
    kept = episodes.filter(_IS_IN).with_columns(number=pl.int_range(1, pl.len() + 1) - _FIRST_ROW)
    stays = kept.select(*EPISODE_KEY, "number").join(
        stays.drop("number", strict=False), on=EPISODE_KEY, maintain_order="left"
    )
    whole = whole_histories(every_episode).join(kept, on="patient_id", how="semi", maintain_order="left")
    return ShardCohort(kept.drop("step", "index"), whole, stays, dropped(episodes, settings.disease), counted, counts)


def _episodes_of(entered: pl.DataFrame, matching: pl.DataFrame, histories: PatientHistories) -> pl.DataFrame:
    """All episodes of the patients in `entries`, with its `step`, the number of its episode, and `has_disease`."""
    episodes = histories.episodes
    own = entered.select(index="episode", step="step")[episodes.select(_PLACE).to_series()]
    marks = episodes.select(EPISODE_KEY).join(
        matching.select(*EPISODE_KEY, has_disease=True), on=EPISODE_KEY, how="left", maintain_order="left"
    )
    return with_every_fact(episodes.with_columns(*own, marks["has_disease"].fill_null(False)))


def _stay_of_each_episode(matching: pl.DataFrame, histories: PatientHistories) -> pl.DataFrame:
    """The `matching` stays, and the first stay of each other episode."""
    return pl.concat([matching, first_of_each(histories.stays, EPISODE_KEY).join(matching, on=EPISODE_KEY, how="anti")])


def _follow_up(episodes: pl.DataFrame, cohorts: Cohorts, observation: Observation) -> tuple[pl.DataFrame, list[str]]:
    """Add each patient's `cohort`, `end` and `index_date`, mark the episodes that do not count, and name the steps."""
    year = pl.col("admission_year")
    is_index = pl.col("episode") == pl.col("index")
    end = observation.end
    if cohorts.follow_up_years:
        end = pl.min_horizontal(end, pl.date(year + cohorts.follow_up_years - 1, 12, 31))
    patients = episodes.lazy().filter(is_index).select(cohort=year, end=end, index_date=_START).collect()
    episodes = episodes.hstack(patients[episodes.select(_PLACE).to_series()])
    if observation.dated:
        # An episode that is still open runs past the end, and is censored there like any other that does.
        episodes = episodes.with_columns(pl.col("discharge_date").fill_null(pl.col("end") + pl.duration(days=1)))
        before_index = pl.col("episode") < pl.col("index")
    else:
        # Which of a month's stays came first is unknown. They count as later ones, unless the index stay was fatal.
        episodes = episodes.sort("patient_id", _START, ~is_index, "episode")
        index_is_fatal = (is_index & pl.col("died")).any().over("patient_id")
        before_index = (pl.col("index_date") > _START) | (index_is_fatal & ~is_index)

    conditions = {"before_index": before_index}
    if cohorts.first_year:
        conditions["washout"] = pl.col("cohort") < cohorts.first_year
    if cohorts.last_year:
        conditions["after_last_cohort"] = pl.col("cohort") > cohorts.last_year
    conditions["not_observed"] = pl.col("index_date") > pl.col("end")
    conditions["after_follow_up"] = pl.col("end") < _START
    for step, leaves in conditions.items():
        episodes = remove(episodes, leaves, step)
    return episodes, list(conditions)


def _with_hospitals(stays: pl.DataFrame, episodes: pl.DataFrame, columns: dict[str, list[Any]] | None) -> pl.DataFrame:
    """The attributes of each episode's hospital, in the year of its admission."""
    if columns is None:
        return stays
    hospitals = pl.DataFrame(columns, strict=False).with_columns(pl.lit(True).alias("?listed"))
    key = [name for name in ("hospital_id", "year") if name in columns]
    known = episodes.select(*EPISODE_KEY, "hospital_id", year="admission_year").join(hospitals, on=key, how="left")
    return stays.join(known.drop("hospital_id", "year"), on=EPISODE_KEY, how="left")
