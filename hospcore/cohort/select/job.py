"""Builds a disease's cohort from its parts in the shards. Only a row or two for each patient is held in memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from hospcore.cohort.attrition import add_up, count_steps, dropped
from hospcore.cohort.files import (
    DROPPED,
    EPISODES,
    FATAL_STAYS,
    SPELLS,
    STAYS,
    SUMMARY,
    WHOLE_HISTORIES,
    CohortSummary,
    Observation,
    scan,
)
from hospcore.cohort.link import job as link
from hospcore.cohort.link.episodes import EPISODE_KEY
from hospcore.cohort.link.shard import Shard
from hospcore.cohort.review.verdict import Review
from hospcore.cohort.sample import IS_INDEX
from hospcore.cohort.select.entry import with_time_zero
from hospcore.cohort.select.every_case import write_cases
from hospcore.cohort.select.findings import cohort_findings, death_findings
from hospcore.cohort.select.in_shard import select_in_shard
from hospcore.cohort.select.matching import CohortSettings
from hospcore.cohort.select.pile import Pile, write_batches
from hospcore.cohort.select.register_checks import CHECKED, check_register
from hospcore.cohort.select.spells import make_spells
from hospcore.cohort.select.whole_histories import fatal_stays
from hospcore.findings import Finding
from hospcore.study.rules import BEFORE_TIME_ZERO

# What `check_register` may change and `with_time_zero` adds. All episodes of a patient share these.
_SETTLED = (
    "end", "death", "death_linked", "died_outside", "after_register", "linked_until", "time_zero", "reaches_time_zero"
)  # fmt: skip


def build_cohort(
    settings: CohortSettings, shards: Sequence[Path], observation: Observation, review: Review, out: Path
) -> None:
    """Select the cohort in each of the linked `shards`, and write the files of `hospcore.cohort.files` into `out`."""
    linked = [link.read_counts(shard) for shard in shards]
    filled = {name for shard in linked for name in shard.filled}
    with TemporaryDirectory() as scratch:
        episodes, stays, histories, left_out = (Pile(Path(scratch)) for _ in range(4))
        steps_by_shard, counts = [], Counter[str]()
        for shard, own in zip(shards, linked, strict=True):
            part = select_in_shard(settings, Shard(shard), own, observation, review)
            episodes.add(part.episodes)
            stays.add(part.stays)
            histories.add(part.whole_histories)
            left_out.add(part.dropped)
            steps_by_shard.append(part.steps)
            counts += part.counts
        steps = add_up(steps_by_shard)
        patients, findings = _settle(settings, episodes.scan(), stays.scan(), counts, filled, observation)
        in_order = patients["patient_id"]
        # In the order of the episodes, so that a sample can use them as they lie.
        write_batches(zip(stays.in_order(in_order)), out / STAYS)
        if settings.whole_histories and observation.dated:
            write_batches(zip(histories.in_order(in_order)), out / WHOLE_HISTORIES)
        write_batches(_with_spells(episodes, patients, settings, observation.dated), out / EPISODES, out / SPELLS)
        written = scan(out / EPISODES)
        if settings.time_zero.is_later:
            step = pl.when(~pl.col("reaches_time_zero")).then(pl.lit(BEFORE_TIME_ZERO))
            marked = written.select(*EPISODE_KEY, "stays", "deaths", step=step).collect()
            steps += count_steps(marked, [BEFORE_TIME_ZERO])
            left_out.add(dropped(marked, settings.disease))
        left_out.scan().sink_parquet(out / DROPPED, compression="lz4")
    if settings.fatal_stays and observation.dated:
        fatal = (fatal_stays(Shard(shard), settings) for shard in shards)
        pl.concat(fatal, how="diagonal_relaxed").write_parquet(out / FATAL_STAYS, compression="lz4")
    if settings.every_case:
        write_cases(settings, shards, observation, review.deaths, written.select(pl.sum("stays")).collect().item(), out)
    first_year = settings.cohorts.first_year if settings.cohorts else None
    summary = CohortSummary(
        disease=settings.disease,
        observation=observation,
        washout_days=(date(first_year, 1, 1) - observation.first).days if first_year else None,
        has_own_washout=bool(settings.washout_days),
        filled=sorted(filled),
        breaks=review.breaks,
        shared_identifiers=review.shared_identifiers,
        landmark_days=settings.time_zero.landmark_days,
        steps=steps,
        findings=[finding.about(settings.disease) for finding in findings],
    )
    (out / SUMMARY).write_text(summary.model_dump_json(), encoding="utf-8")


def _settle(
    settings: CohortSettings,
    episodes: pl.LazyFrame,
    stays: pl.LazyFrame,
    counts: Counter[str],
    filled: set[str],
    observation: Observation,
) -> tuple[pl.DataFrame, list[Finding]]:
    """What takes the whole cohort to decide: each patient's `_SETTLED`, in order, and the findings."""
    # The checks read only a patient's index episode and the fatal one.
    telling = episodes.filter(IS_INDEX | pl.col("died")).select(
        pl.selectors.by_name(*CHECKED, "days_observed", require_all=False)
    )
    rows, index_stays = telling.collect().sort("patient_id", maintain_order=True), stays.filter(IS_INDEX)
    findings = list(cohort_findings(settings, rows.filter(IS_INDEX), index_stays, counts, filled))
    rows, on_register = check_register(rows, observation.last)
    findings += [*on_register, *death_findings(rows)]
    return with_time_zero(rows.filter(IS_INDEX), index_stays, settings).select("patient_id", *_SETTLED), findings


def _with_spells(
    episodes: Pile, patients: pl.DataFrame, settings: CohortSettings, dated: bool
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """In batches: the episodes with what has been settled of their `patients`, and their spells."""
    done = 0
    for batch in episodes.in_order(patients["patient_id"]):
        places = batch["patient_id"].rle_id() + done
        done += batch["patient_id"].n_unique()
        batch = batch.with_columns(patients.select(_SETTLED)[places])
        spells = make_spells(batch.filter("reaches_time_zero"), settings.strata, dated)
        yield batch, spells.select(pl.lit(settings.disease).alias("disease"), pl.all())
