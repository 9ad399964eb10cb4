"""What a user must know of one disease's cohort, whatever the analysis."""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from hospcore.cohort.sample import IS_INDEX
from hospcore.cohort.select.eligibility import unknown_eligibility
from hospcore.cohort.select.linked_deaths import is_measured
from hospcore.cohort.select.losses import TOLERATED_LOSS, lost_to_unknown
from hospcore.cohort.select.matching import CohortSettings
from hospcore.evaluation import icd_versions
from hospcore.findings import Finding, Severity, major_if


def cohort_findings(
    settings: CohortSettings, patients: pl.DataFrame, index: pl.LazyFrame, counts: Counter[str], filled: set[str]
) -> Iterator[Finding]:
    """The findings on who entered the cohort, and for how long they are followed.

    `patients` are the index episodes, and `index` their stays.
    `counts` has the patients who have the disease (`matching`) or may have it (`unknown_condition`), and those whom
    the eligibility rules judged (`judged`) or could not judge (`unknown_eligibility`).
    `filled` names the files' columns.
    """
    if settings.where and (lost := counts["unknown_condition"]):
        cause = "the disease's `where` is unknown for them"
        yield lost_to_unknown("condition_unknown", lost, lost + counts["matching"], "patients", cause, [settings.where])
    if counts["unknown_eligibility"]:
        yield unknown_eligibility(counts["unknown_eligibility"], counts["judged"], settings.eligibility)
    if settings.hospitals and (unlisted := index.select(pl.col("?listed").null_count()).collect().item()):
        yield Finding.of(
            "hospitals",
            Severity.MAJOR,
            "The hospital file has no row for the hospital and year of {unlisted} index episodes. Fits that use its "
            "columns leave those patients out. "
            "Add the missing rows.",
            unlisted=unlisted,
        )
    yield from _icd_version(settings, index)
    yield from _short_look_back(settings, patients, filled)
    if settings.procedures and not settings.time_zero.is_later:
        text = (
            "Survival counts from the admission of the stay with the procedure, whose own day is not known. Nobody can "
            "have died between the two, so the first days look too safe. `time_zero` can start later."
        )
        yield Finding.of("time_zero", Severity.MINOR, text)
    if settings.cohorts and (years := settings.cohorts.follow_up_years):
        # A few days are the ordinary gap between the last discharge and New Year.
        is_short = pl.col("end") < pl.date(pl.col("cohort") + years - 1, 12, 1)
        if short := patients.filter(is_short).height:
            yield Finding.of(
                "follow_up",
                Severity.MINOR,
                "Observation ends before the {years} years of follow-up for {short} patients. Rates outside "
                "hospital are sensitive to unequal follow-up.",
                years=str(years),
                short=short,
            )


def _short_look_back(settings: CohortSettings, patients: pl.DataFrame, filled: set[str]) -> Iterator[Finding]:
    for name, days in settings.look_back.windows(filled).items():
        if days is None:
            text = "{name} has no `days`, so later patients have had longer to show it. Give it a window."
            yield Finding.of("look_back", Severity.MINOR, text, name=name)
        elif short := patients.filter(pl.col("days_observed") < days).height:
            yield Finding.of(
                "look_back",
                major_if(short > TOLERATED_LOSS * patients.height),
                "For {short} patients ({short/patients}), the {days} days of {name} reach back before observation, so "
                "they look healthier than they were. Set cohorts.first_year later, or add earlier files.",
                short=short,
                patients=patients.height,
                days=str(days),
                name=name,
            )


def _icd_version(settings: CohortSettings, index: pl.LazyFrame) -> Iterator[Finding]:
    codes = settings.codes
    if not codes:
        return
    lists_e_or_v = any(entry[0] in "EVev" for entry in codes.any)
    if (codes.icd9 or codes.icd10) and (unclear := icd_versions(index).null_count()):
        text = (
            "{unclear} patients have only E or V codes and no icd_version, so both versions' lists were applied. "
            "Map icd_version in the layout."
        )
        yield Finding.of("icd_version", Severity.MAJOR, text, unclear=unclear)
    elif lists_e_or_v and icd_versions(index).drop_nulls().n_unique() > 1:
        text = "E and V codes differ between ICD-9 and ICD-10, and both occur. List them by version."
        yield Finding.of("icd_version", Severity.MAJOR, text)


def death_findings(episodes: pl.DataFrame) -> Iterator[Finding]:
    """The findings on deaths in excluded stays, and on patients whom the register does not cover."""
    patients = episodes.filter(IS_INDEX)
    measured = is_measured(patients)
    if excluded := patients.filter("death_excluded", pl.col("death") <= pl.col("end")).height:
        deaths = excluded + int(episodes["died"].sum())
        text = "{excluded} deaths in hospital ({excluded/deaths}) are in stays that an exclusion removed. "
        if measured:
            text += "They count as linked deaths, but the other methods take those patients for alive or unseen."
        else:
            text += "Those patients look alive. To leave out whole patients, use `eligibility`."
        severity = major_if(not measured and excluded > TOLERATED_LOSS * deaths)
        yield Finding.of("excluded_deaths", severity, text, excluded=excluded, deaths=deaths)
    if measured and (unlinked := patients.height - int(patients["death_linked"].sum())):
        yield Finding.of(
            "register_coverage",
            major_if(unlinked > TOLERATED_LOSS * patients.height),
            "{unlinked} patients ({unlinked/patients}) are not linked, or entered outside the register's span. "
            "Results from linked deaths leave them out. "
            "Check that they are like the others, or ask for their linkage.",
            unlinked=unlinked,
            patients=patients.height,
        )
