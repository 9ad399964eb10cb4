"""Holds the register against one cohort. It can pass for the files as a whole, and still fail these patients.

A cohort also has what the review lacks: the time for which the living were at risk.
"""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl
import scipy

from hospcore.cohort.review.deaths import SLIP_DAYS
from hospcore.cohort.review.register import hardly_any_outside, no_register, window_finding
from hospcore.cohort.review.register_span import from_day_number
from hospcore.cohort.select.linked_deaths import NEARLY_ALL, without_register
from hospcore.cohort.silences import abrupt_end, abrupt_start
from hospcore.findings import Finding, Severity

# What the checks read of an episode.
CHECKED = (
    "patient_id", "number", "discharge_date", "died", "hospital_id", "observed_until", "cohort", "index_date", "end",
    "death", "death_excluded", "death_linked", "died_outside", "after_register", "linked_until",
)  # fmt: skip
# The cohort's episodes as a check leaves them, and what it has to say.
Checked = tuple[pl.DataFrame, list[Finding]]

# Many cohorts, years and hospitals are tested, so the p-value must be very small.
_P_VALUE = 1e-4
# Fewer deaths, or fewer person-years after discharge, show nothing.
_ENOUGH_DEATHS = 10
_ENOUGH_YEARS = 50
# So many deaths are needed on each side to compare where people die.
_GROUP_DEATHS = 20
# Missing deaths are reported from this share of all.
_SHORTFALL = 0.05
# Odds ratios of dying outside hospital that real differences do not reach. Hospitals differ by themselves, and so do
# years of entry, since late entrants can only have died early, when more do so in hospital.
_ODDS_BETWEEN_YEARS = 1 / 2
_ODDS_BETWEEN_COHORTS = 1 / 4
_ODDS_BETWEEN_HOSPITALS = 1 / 4
# A flag is far rarer in one group if it is set under this share as often as in the other.
_FAR_RARER = 0.1
# A frequency of 100% is lowered to this, or else a single exception would be beyond any chance.
_HIGHEST_FREQUENCY = 0.99
# So many deaths in hospital are needed for each one outside, before those outside count as hardly any.
_IN_HOSPITAL_FOR_EACH_OUTSIDE = 3
_LINKED = pl.col("death_linked")


def check_register(episodes: pl.DataFrame, observed_until: date) -> Checked:
    """Correct who is linked and for how long, or give the register up for this cohort, and say why.

    `episodes` are the cohort's, after `with_deaths`. `observed_until` is the last day of the files' observation.
    """
    checks: list[Callable[[pl.DataFrame], Checked]] = [
        _check_marks,
        partial(_check_ends, observed_until=observed_until),
        _check_deaths_outside,
        _check_silences,
    ]
    findings: list[Finding] = []
    for check in checks:
        if episodes["death_linked"].any():
            episodes, found = check(episodes)
            findings += found
    return episodes, [*findings, *_uneven_coverage(_patients(episodes).filter(_LINKED))]


def _patients(episodes: pl.DataFrame) -> pl.DataFrame:
    """The index episodes. `outside` and `on_return` are the deaths within linked follow-up, by place."""
    in_time = (pl.col("death") <= pl.col("linked_until")).fill_null(False)
    dies_later = (pl.col("died") & (pl.col("number") > 1)).any().over("patient_id")
    patients = episodes.filter((pl.col("number") == 1) | pl.col("died")).with_columns(
        outside=pl.col("died_outside") & in_time,
        on_return=dies_later & in_time,
        in_hospital=pl.col("died") | dies_later,
        at_risk_until=pl.min_horizontal("death", "linked_until"),
    )
    return patients.filter(pl.col("number") == 1)


def _check_marks(episodes: pl.DataFrame) -> Checked:
    """Linked patients stand for the others only if being linked does not follow from how they fared."""
    patients = _patients(episodes)
    for fate in "in_hospital", "died":
        dead, others = patients.filter(fate), patients.filter(~pl.col(fate))
        if not _is_far_rarer(dead["death_linked"], others["death_linked"]):
            continue
        if others["death_linked"].sum() < NEARLY_ALL * others.height:
            return without_register(episodes), [_marks_follow_fate("Hardly anybody who died in hospital is linked")]
        text = "{added} patients who died in hospital are not marked death_linked. Their death is known, so they count."
        added = Finding.of("register_coverage", Severity.INFO, text, added=dead.filter(~_LINKED).height)
        is_dead = pl.col("patient_id").is_in(dead["patient_id"].implode())
        return episodes.with_columns(_LINKED | is_dead), [added]

    linked, unlinked = patients.filter(_LINKED), patients.filter(~_LINKED, ~pl.col("after_register"))
    if linked["death"].null_count() == 0 and _is_far_rarer(unlinked["in_hospital"], linked["in_hospital"]):
        return without_register(episodes), [_marks_follow_fate("Only the dead are linked")]
    return episodes, []


def _is_far_rarer(here: pl.Series, there: pl.Series) -> bool:
    """Whether a flag is far rarer `here` than `there`, beyond chance by a binomial test."""
    if not here.len() or not there.len():
        return False
    usual = int(there.sum()) / there.len()
    found = int(here.sum())
    p_value = scipy.special.bdtr(found, here.len(), min(usual, _HIGHEST_FREQUENCY))
    return bool(found < _FAR_RARER * usual * here.len() and p_value < _P_VALUE)


def _marks_follow_fate(sign: str) -> Finding:
    text = (
        "{sign}, so the linked patients cannot stand for the cohort, and the register is not used. death_linked must "
        "mark everybody whose death would be known, alive or not. If that is everybody, leave the column out."
    )
    return Finding.of("register_coverage", Severity.MAJOR, text, sign=sign)


def _check_ends(episodes: pl.DataFrame, observed_until: date) -> Checked:
    """Insurers end an enrolment with the last full month of life, which would censor every death."""
    days_late = (pl.col("death") - pl.col("end")).dt.total_days()
    outside = _patients(episodes).filter(_LINKED, "died_outside", pl.col("death") <= observed_until)
    cut_off = outside.filter(pl.col("end") == pl.col("observed_until"), days_late > 0)
    just_after = cut_off.filter(days_late <= SLIP_DAYS)
    if just_after.height >= max(_ENOUGH_DEATHS, outside.height / 2):
        is_late = pl.col("patient_id").is_in(just_after["patient_id"].implode())
        text = "observed_until ends in the month before the death of {late} patients. They are followed to their death."
        followed = (pl.when(is_late).then("death").otherwise(name).alias(name) for name in ("end", "linked_until"))
        finding = Finding.of("observed_until", Severity.INFO, text, late=just_after.height)
        return episodes.with_columns(followed), [finding]
    if cut_off.height >= max(_ENOUGH_DEATHS, NEARLY_ALL * outside.height):
        text = (
            "observed_until ends before nearly every death outside hospital, so the register is not used. If it is "
            "just the last contact, leave that column out."
        )
        return without_register(episodes), [Finding.of("register", Severity.MAJOR, text)]
    return episodes, []


def _check_deaths_outside(episodes: pl.DataFrame) -> Checked:
    """The register may have been linked for other diseases only."""
    patients = _patients(episodes).filter(_LINKED)
    outside, returned, in_hospital = (int(patients[name].sum()) for name in ("outside", "on_return", "in_hospital"))
    days = (patients["at_risk_until"] - patients["discharge_date"]).dt.total_days().clip(0).sum()
    had_time = days >= _ENOUGH_YEARS * 365
    if hardly_any_outside(outside, returned) or (had_time and outside == 0 and in_hospital >= _ENOUGH_DEATHS):
        return without_register(episodes), [no_register()]
    if had_time and outside <= 1 and in_hospital >= _IN_HOSPITAL_FOR_EACH_OUTSIDE * max(outside, 1):
        text = (
            "Patients of this cohort die in hospital, but hardly any elsewhere. If the register was not linked for "
            "them, linked survival is too high: then write source.linked_deaths: none."
        )
        return episodes, [Finding.of("register", Severity.MAJOR, text)]
    return episodes, []


def _check_silences(episodes: pl.DataFrame) -> Checked:
    """Without deaths in later stays to go by, a register's limits show only against the time at risk."""
    patients = _patients(episodes).filter(_LINKED, ~pl.col("died"))
    if patients["on_return"].sum() >= _GROUP_DEATHS:
        return episodes, []
    start, stop = (patients[name].cast(pl.Float64).to_numpy() for name in ("discharge_date", "at_risk_until"))
    outside = patients["outside"].to_numpy()
    days_at_risk = stop - start
    findings = []
    # First by the time since discharge, and then by the calendar.
    if (window := abrupt_end(days_at_risk[outside], np.zeros(len(start)), days_at_risk)) is not None:
        until = pl.col("index_date") + timedelta(window)
        episodes = episodes.with_columns(linked_until=pl.min_horizontal("linked_until", until))
        findings.append(window_finding(int(window)))
    elif (day := abrupt_start(stop[outside], start, stop)) is not None:
        first = from_day_number(day)
        episodes = episodes.with_columns(_LINKED & (pl.col("index_date") >= first))
        text = (
            "Deaths outside hospital seem not to be recorded before {first}, so patients who entered earlier are not "
            "linked. State the span under source.linked_deaths, or start the cohorts later."
        )
        findings.append(Finding.of("register_span", Severity.MAJOR, text, first=f"{first:%B %Y}"))
    return episodes, findings


def _uneven_coverage(patients: pl.DataFrame) -> Iterator[Finding]:
    """Deaths outside hospital, against those in later stays, by hospital and by year."""
    deaths = patients.filter(pl.col("outside") | pl.col("on_return"))
    by_year = _by_place(deaths, pl.col("death").dt.year())
    by_cohort = _by_place(deaths, pl.col("cohort"))
    shortfalls = {
        "in some years": _shortfall_by_year(by_year, _ODDS_BETWEEN_YEARS),
        "for those who entered in some years": _shortfall_by_year(by_cohort, _ODDS_BETWEEN_COHORTS),
    }
    if "hospital_id" in deaths.columns:
        by_hospital = _by_place(deaths, pl.col("hospital_id"))
        shortfalls["for the patients of some hospitals"] = _shortfall_by_hospital(by_hospital)
    where = max(shortfalls, key=lambda name: shortfalls[name])
    if shortfalls[where] > _SHORTFALL * deaths.height:
        text = (
            "Far fewer deaths lie outside hospital {where} than otherwise. If the register is incomplete there, linked "
            "survival is too high: mark those whom it covers with death_linked, or narrow source.linked_deaths."
        )
        yield Finding.of("register_coverage", Severity.MAJOR, text, where=where)


def _by_place(deaths: pl.DataFrame, group: pl.Expr) -> np.ndarray:
    """A row for each group, in order: its deaths outside hospital, and those in later stays."""
    counts = deaths.group_by(group=group).agg(pl.sum("outside", "on_return")).drop_nulls("group").sort("group")
    return counts.drop("group").to_numpy().astype(np.int64)


def _shortfall(here: np.ndarray, usual: np.ndarray, odds_ratio: float) -> float:
    """The deaths outside that `here` lacks, if their odds are convincingly under `odds_ratio` times the `usual`."""
    outside, on_return = here
    usual_outside, usual_on_return = usual
    if min(here.sum(), usual.sum()) < _GROUP_DEATHS or not usual_on_return:
        return 0
    odds = usual_outside / usual_on_return
    least_share = odds_ratio * odds / (1 + odds_ratio * odds)
    if scipy.special.bdtr(outside, here.sum(), least_share) < _P_VALUE:
        return float(on_return * odds - outside)
    return 0


def _shortfall_by_year(years: np.ndarray, odds_ratio: float) -> float:
    """The place of death drifts, so only a step counts: three years against the three beside them."""
    found = [0.0]
    for cut in range(1, len(years)):
        before, after = years[max(cut - 3, 0) : cut].sum(axis=0), years[cut : cut + 3].sum(axis=0)
        found += [_shortfall(before, after, odds_ratio), _shortfall(after, before, odds_ratio)]
    return max(found)


def _shortfall_by_hospital(hospitals: np.ndarray) -> float:
    """Each hospital against all the others together."""
    return sum(_shortfall(own, hospitals.sum(axis=0) - own, _ODDS_BETWEEN_HOSPITALS) for own in hospitals)
