"""Collects every stay of a disease's patients, for the analyses that compare hospitals.

A hospital answers for all its cases. So no washout, confirmation, time zero or limit on follow-up applies here.
"""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from pydantic import BaseModel

from hospcore.cohort.attrition import Step
from hospcore.cohort.files import CASE_EPISODES, CASE_STAYS, CASE_SUMMARY, Observation
from hospcore.cohort.hospitalisations import HAS_DISEASE, IS_FOR_DISEASE, TRANSFER_DAYS, number_hospitalisations
from hospcore.cohort.link import job as link
from hospcore.cohort.link.episodes import EPISODE_KEY
from hospcore.cohort.link.shard import DESTINATION, PALLIATIVE, PatientHistories, Shard
from hospcore.cohort.review.deaths import SLIP_DAYS
from hospcore.cohort.review.register import Register
from hospcore.cohort.select.linked_deaths import with_deaths, with_every_fact
from hospcore.cohort.select.look_back import with_look_back
from hospcore.cohort.select.matching import CohortSettings, find_matches
from hospcore.cohort.select.pile import Pile, write_batches
from hospcore.cohort.select.register_checks import CHECKED, check_register
from hospcore.evaluation import applies
from hospcore.study.rules import Condition, Rule

# The step that removes the stays of those who have not had the disease yet, or never have it.
BEFORE_DISEASE = "before_disease"
# What `_what_is_known` reads beside the checks' columns.
_KNOWN = "episode", "admission_date", "death_date"


class CaseSummary(BaseModel):
    """What `Cases` needs beside the rows. The fields without a comment are those of `CohortSettings`."""

    disease: str
    eligibility: list[Rule]
    merge_gap_days: int
    whole_episodes: bool
    hospitals: dict[str, list[Any]] | None
    # The review's verdict.
    deaths: Register
    # The step from all stays to these. None where they are just the cohort's.
    opening: Step | None


def write_cases(
    settings: CohortSettings,
    shards: Sequence[Path],
    observation: Observation,
    register: Register,
    stays_in_cohort: int,
    out: Path,
) -> None:
    """Write the patients' stays from the first with the disease on, and what is known after each episode.

    The episodes have:

    - `end`: the last day on which an admission would be seen.
    - `death`, and `hospital_death` if it was in a hospital. That may be in a stay which an exclusion removed.
    - `death_linked`: whether a death after it would be known, up to the day `linked_until`.
    - `died_outside`, `is_dated`: whether the patient died outside hospital, and has a `death_date`.
    """
    with TemporaryDirectory() as scratch:
        pile, parts = Pile(Path(scratch)), []
        for shard in shards:
            own_stays, own_episodes = _read_shard(settings, Shard(shard), observation, register)
            pile.add(own_stays)
            parts.append(own_episodes.select(pl.selectors.by_name(*CHECKED, *_KNOWN, require_all=False)))
        episodes = pl.concat(parts).sort("patient_id", maintain_order=True)
        del parts, own_stays, own_episodes
        patients = episodes["patient_id"].filter(episodes["number"] == 1)
        write_batches(zip(pile.in_order(patients)), out / CASE_STAYS)
        stays, deaths = pile.scan().select(pl.len(), pl.sum("died")).collect().row(0)
    # The cohort's own run of these checks tells the user what they find.
    episodes, _ = check_register(episodes, observation.last)
    _what_is_known(episodes, observation, register).write_parquet(out / CASE_EPISODES, compression="lz4")

    counts = [link.read_counts(shard) for shard in shards]
    opening = Step(
        step=BEFORE_DISEASE,
        stays_removed=sum(shard.steps[-1].stays_left for shard in counts) - stays,
        deaths_removed=sum(shard.deaths for shard in counts) - deaths,
        stays_left=stays,
        patients_left=len(patients),
    )
    summary = CaseSummary(
        disease=settings.disease,
        eligibility=settings.eligibility,
        merge_gap_days=settings.merge_gap_days,
        whole_episodes=settings.whole_episodes,
        hospitals=settings.hospitals,
        deaths=register,
        opening=None if stays == stays_in_cohort else opening,
    )
    (out / CASE_SUMMARY).write_text(summary.model_dump_json(), encoding="utf-8")


def _read_shard(
    settings: CohortSettings, shard: Shard, observation: Observation, register: Register
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One shard's stays and episodes."""
    matching = find_matches(shard, settings).stays
    histories = PatientHistories(shard, matching["row"])
    episodes = _with_follow_up(_episodes_from_the_first(matching, histories), shard.folder, observation, register)
    kept = histories.stays.join(episodes.select(EPISODE_KEY), on=EPISODE_KEY, how="semi", maintain_order="left")
    stays = shard.whole(kept).with_columns(kept["row"].is_in(matching["row"].implode()).alias(HAS_DISEASE))
    is_for_disease: pl.Series | pl.Expr = pl.lit(False)
    if settings.codes:
        is_for_disease = applies(stays.lazy(), Condition(main_diagnosis=settings.codes), settings.disease)
        if settings.exceptions:
            is_for_disease &= ~applies(stays.lazy(), Condition(main_diagnosis=settings.exceptions), settings.disease)
    stays = stays.with_columns(is_for_disease.alias(IS_FOR_DISEASE))
    admissions = None
    if settings.look_back.windows(set(stays.columns)):
        # From its episode, a case would look back on its own first stay if the transfer took until the next day.
        firsts = number_hospitalisations(stays, settings.merge_gap_days, splits_returns=False)["hospitalisation"]
        admissions = stays["admission_date"].gather(firsts)
    return with_look_back(stays, kept["row"], shard, settings.look_back, admissions), episodes


def _episodes_from_the_first(matching: pl.DataFrame, histories: PatientHistories) -> pl.DataFrame:
    """The first with the disease is `number` 1. Earlier ones are kept only if a transfer may lead from them to it."""
    firsts = matching.lazy().group_by("patient_id").agg(first=pl.min("episode"))
    days_between = (pl.col("admission_date") - pl.col("discharge_date").shift()).dt.total_days()
    follows = (pl.col("episode") > 1) & (days_between <= TRANSFER_DAYS).fill_null(False)
    return (
        histories.episodes.lazy()
        .drop(PALLIATIVE, DESTINATION)
        .join(firsts, on="patient_id", maintain_order="left")
        .with_columns(number=pl.col("episode") - pl.col("first") + 1, run=(~follows).cum_sum())
        .filter(pl.max("number").over("run") >= 1)
        .collect()
    )


def _with_follow_up(episodes: pl.DataFrame, shard: Path, observation: Observation, register: Register) -> pl.DataFrame:
    """Add the columns that `check_register` reads, as if each episode were an index."""
    episodes = with_every_fact(episodes).with_columns(
        death_linked=pl.col("death_linked") if register.by_mark else True,
        cohort="admission_year",
        end=observation.end,
        discharge_date=pl.col("discharge_date").fill_null(observation.last),
    )
    # The register matters only once the patient has left, and any window of its own counts from then.
    return with_deaths(episodes.with_columns(index_date="discharge_date"), shard, register)


def _what_is_known(episodes: pl.DataFrame, observation: Observation, register: Register) -> pl.DataFrame:
    death, end, linked_until = pl.col("death"), pl.col("end"), pl.col("linked_until")
    in_hospital = pl.col("died").any().over("patient_id") | pl.col("death_excluded")
    # Where observation stops at death, nothing is missed after it. Leaving these patients out would drop the deaths.
    is_seen_to_death = (death <= end) | (in_hospital & (death <= end + pl.duration(days=SLIP_DAYS)))
    files_end = pl.max_horizontal(end, observation.last)
    window_end = pl.col("index_date") + pl.duration(days=pl.lit(register.window_days, pl.Int64))
    register_end = pl.min_horizontal(files_end, pl.lit(register.last, pl.Date), window_end)
    is_too_early = (pl.col("admission_date") < pl.lit(register.first, pl.Date)).fill_null(False)
    return episodes.select(
        *EPISODE_KEY,
        "death",
        "died_outside",
        is_dated=pl.col("death_date").is_not_null(),
        hospital_death=pl.when(in_hospital).then(death),
        end=pl.when(is_seen_to_death).then(files_end).otherwise(end),
        # `linked_until` decides on those who left after the register's end.
        death_linked=(pl.col("death_linked") | pl.col("after_register")) & ~is_too_early,
        linked_until=pl.when(is_seen_to_death & (linked_until >= end)).then(register_end).otherwise(linked_until),
    )
