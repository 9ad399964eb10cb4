"""Warns where the assumptions behind an estimated curve are in doubt."""

import numpy as np
import polars as pl

from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.methods.shares import FROM_SHARES, PooledShares
from hospcore.analyses.survival.methods.task import Task
from hospcore.analyses.survival.recommendation import PAPER_METHODS, Recommendation
from hospcore.cohort.sample import IS_INDEX, Sample
from hospcore.findings import Severity, major_if
from hospcore.models.numerics.arrays import Flags, Floats
from hospcore.models.unseen_deaths.combined.evidence import Source, Verdict

# From this age on, dying in a care home is common.
_OLD = 80
# The sources that know of those who die without coming back to hospital.
_WHATEVER_THE_PLACE = {"study", "benchmarks", "linked", Source.LINKED, Source.DEATH_COUNTS, Source.BACKGROUND}
# A trend counts if it is this many standard errors (p < 0.001), and changes its quantity by this share of its mean.
_CLEAR_TREND = 3.3
_LARGE_CHANGE = 0.15
# Patients return for many reasons. If nearly all of this many later episodes have the disease, others were left out.
_MIN_LATER_EPISODES = 50
_NEARLY_ALL = 0.99
# The years are compared over the time for which all but this share of the patients are followed.
_SHORT_FOLLOW_UP_SHARE = 0.1


def check_recommendation(sample: Sample, task: Task, best: Recommendation, pooled: PooledShares, by_year: bool) -> None:
    """Add the findings on the recommended curve. `by_year` says whether single years borrow its share."""
    if best.basis == "bounds_only":
        text = "Survival can only be given as a range. {why}"
        sample.note("unsupported", Severity.CRITICAL, text, why=best.reason)
    elif best.method in PAPER_METHODS:
        sample.note("method", Severity.MAJOR, "{why} Add combined.", why=best.reason)
    _check_recapture(sample, best, pooled)
    if best.basis == "estimated" and best.method in FROM_SHARES:
        used = _sources_used(best, pooled)
        _check_other_diagnoses(sample, bool(used & {"study", "benchmarks", "published_share", "death_counts"}))
        _check_old_patients(sample, task.histories, used)
        if by_year:
            _check_trend(sample, task.histories, used, best.method)


def _sources_used(best: Recommendation, pooled: PooledShares) -> set[str]:
    if best.method == "combined" and pooled.combined:
        # Background admissions without earlier years are too weak to count on.
        used = (one for one in pooled.combined["evidence"] if one["used"])
        return {str(one["source"]) for one in used if one["verdict"] != Verdict.USED_WITHOUT_EARLIER_YEARS}
    return {pooled.shares[best.method].source}


def _check_old_patients(sample: Sample, histories: Histories, used: set[str]) -> None:
    if used.isdisjoint(_WHATEVER_THE_PLACE) and (histories.patients["age"] >= _OLD).sum() > len(histories) / 2:
        text = (
            "Most of these patients are 80 or older. The stays show little of those who die in a care home without "
            "coming back to hospital, so survival may be far too high. Add earlier years of files or death_counts, or "
            "link some patients."
        )
        sample.note("old_patients", Severity.MAJOR, text)


def _check_recapture(sample: Sample, best: Recommendation, pooled: PooledShares) -> None:
    is_quoted = best.method == "recapture" and best.basis == "estimated"
    if pooled.recapture_is_informed is False and "recapture" in pooled.unsupported:
        sample.note("recapture_information", Severity.MINOR, "The histories say too little for recapture to run.")
    elif pooled.recapture_is_informed is False:
        text = (
            "The histories say too little about the share of deaths in hospital, so recapture leans on its prior "
            "that about half are. Give death_counts, or link some patients."
        )
        sample.note("recapture_information", Severity.MAJOR if is_quoted else Severity.MINOR, text)
    elif pooled.recapture_is_informed:
        text = "The histories narrow the share of deaths in hospital well beyond its prior."
        sample.note("recapture_information", Severity.INFO, text)

    if {"place_of_death", "recapture"} <= set(pooled.shares):
        low, high = pooled.shares["place_of_death"].interval
        least, most = pooled.shares["recapture"].interval
        if high < least or low > most:
            sample.note(
                "share_conflict",
                major_if(best.basis == "estimated" and best.method != "combined"),
                "The share {origin} lies outside recapture's interval of {interval}. One of the two is wrong. "
                "Check that the share is of deaths after the index episode, or remove it.",
                origin=pooled.shares["place_of_death"].origin,
                interval=f"{least:.2f} to {most:.2f}",
            )


def _check_other_diagnoses(sample: Sample, share_is_from_elsewhere: bool) -> None:
    later = sample.scan_episodes().filter(~IS_INDEX).select("has_disease").collect().to_series()
    if len(later) >= _MIN_LATER_EPISODES and later.sum() > _NEARLY_ALL * len(later):
        sample.note(
            "only_disease_stays",
            major_if(share_is_from_elsewhere),
            "Every later stay has the disease too. If the files hold no stays for other reasons, deaths in those "
            "are unseen, and a share of all deaths in hospital gives too high a survival. "
            "Ask for all stays of these patients.",
        )


def _check_trend(sample: Sample, histories: Histories, used: set[str], method: str) -> None:
    """Unless a source shows where people die in each year, a drift in that looks like a trend in survival."""
    courses = histories.courses
    limit = float(np.quantile(courses.end, _SHORT_FOLLOW_UP_SHARE))
    at_risk = (courses.end >= limit) & (courses.died_later | ~courses.died)
    seen = courses.died_later & (courses.last_stop <= limit)
    year = histories.patients["cohort"].cast(pl.Float64).to_numpy()
    if not used.isdisjoint({"linked", Source.LINKED, Source.DEATH_COUNTS}):
        return
    if _has_trend(year[at_risk], seen[at_risk]):
        text = (
            "Deaths in hospital show a trend over the cohort years. A drift in where people die would look the same, "
            "and the stays hardly tell the two apart. Do not read it as a change in survival without linked patients, "
            "or death_counts for the method combined."
        )
        sample.note("yearly_share", Severity.MAJOR, text)
    elif method != "combined":
        sample.note("yearly_share", Severity.INFO, "The yearly curves all use the pooled share of deaths in hospital.")


def _has_trend(year: Floats, flag: Flags) -> bool:
    """Cochran and Armitage's test, z = r sqrt(n), with a least size of the effect."""
    if not len(year) or np.ptp(year) == 0 or flag.all() or not flag.any():
        return False
    correlation = np.corrcoef(year, flag)[0, 1]
    z = correlation * np.sqrt(len(year))
    slope = correlation * flag.std() / year.std()
    change = slope * np.ptp(year)
    return bool(abs(z) > _CLEAR_TREND and abs(change) > _LARGE_CHANGE * flag.mean())
