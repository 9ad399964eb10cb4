"""Whether an identifier is one person, and the same person from one file and year to the next."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl
import scipy

from hospcore.cohort.review.tallies import LONGEST_LAG
from hospcore.errors import listing
from hospcore.findings import Finding, Severity

# Shares of the usual returns that still cross a date: too few for an estimate, and few enough for a warning.
# Holidays alone take about a tenth.
_BROKEN = 0.5
_WEAKENED = 0.75
# Every month is tested, so its p-value must be very small. All New Years together are one test.
_P_VALUE = 1e-5
_P_VALUE_OF_NEW_YEARS = 1e-3
# The months on each side of a date that show how soon patients usually return.
_NEARBY = 24
# A dip is searched for its deepest month over half a year on each side.
_DIP_MONTHS = 13
# Files by admission reach this many months into the next one's time.
_OVERLAP_MONTHS = 2
# Fewer pairs of successive stays than this show nothing.
_ENOUGH_PAIRS = 30
# Shares of the pairs in which sex changes: more than slips explain, and so many that identifiers are given out anew.
# Between strangers it changes in half.
_SOME_SEX_CHANGES = 0.05
_MANY_SEX_CHANGES = 0.2
# Patients with a stay after their death: more than a few slips in number, and as a share of the dead; and the share
# at which histories mean nothing.
_SEVERAL_BACK = 5
_SOME_BACK = 0.02
_MANY_BACK = 0.2
_FIND_THEM = (
    'hospcore sql DIR "SELECT patient_id, count(*) FROM (FROM stays UNION ALL BY NAME FROM excluded) GROUP BY 1 '
    'ORDER BY 2 DESC LIMIT 5"'
)


def find_breaks(returns: pl.DataFrame, activity: pl.DataFrame) -> tuple[list[date], list[Finding]]:
    """The days across which patients cannot be followed, and the findings on those and on lesser breaks.

    A break is the start of a month that far fewer returns cross than the months nearby lead one to expect, by a
    Poisson test. `returns` and `activity` are the tallies of those names.
    """
    if not returns.height:
        return [], []
    months = np.arange(returns["month"].to_numpy().min(), returns["month"].to_numpy().max() + 1)
    observed, expected = _crossings(returns, months)
    ratio = observed / np.maximum(expected, 1e-9)
    is_low = (ratio < _WEAKENED) & (scipy.special.pdtr(observed, expected) < _P_VALUE)
    # Returns that cross a break also cross the months beside it, so only the deepest of a dip is the break.
    is_deepest = ratio <= scipy.ndimage.minimum_filter1d(np.where(is_low, ratio, np.inf), _DIP_MONTHS)
    is_break = is_low & is_deepest & (ratio < _BROKEN)
    is_weak = is_low & is_deepest & (ratio >= _BROKEN)
    # A small study shows yearly identifiers only over all its New Years together.
    new_years = (months % 12 == 0) & (expected > 0) & ~is_break
    seen, due = observed[new_years].sum(), expected[new_years].sum()
    if seen < _BROKEN * due and scipy.special.pdtr(seen, due) < _P_VALUE_OF_NEW_YEARS:
        is_break |= new_years

    breaks = sorted({*map(_first_day, months[is_break]), *_breaks_between_files(activity)})
    findings = [_break_finding(breaks, "Hardly any patients")] if breaks else []
    if weak := [_first_day(month) for month in months[is_weak & ~is_break]]:
        findings.append(_break_finding(weak, "Far fewer patients than usual"))
    return breaks, findings


def _crossings(returns: pl.DataFrame, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the start of each month, the returns that cross it, and how many would at the rates of nearby months."""
    # As [month of discharge, lag]. The columns are the lags from 0 on, and last the -1 of those who do not return.
    counts = np.zeros((len(months), LONGEST_LAG + 2))
    rows = returns["month"].to_numpy() - months[0]
    np.add.at(counts, (rows, returns["lag"].to_numpy()), returns["discharges"].to_numpy())
    discharges = counts.sum(axis=1)
    # From here on the lags start at 1, since a return within the month crosses nothing.
    returned = counts[:, 1:-1]
    start = np.arange(len(months))[:, None]
    end = start + np.arange(1, LONGEST_LAG + 1)
    # Nobody can return in a month that the files lack, or hold only in part.
    at_risk = np.minimum(discharges[start], np.pad(discharges, (0, LONGEST_LAG))[end])
    observed, expected = np.zeros(len(months)), np.zeros(len(months))
    for edge in range(1, len(months)):
        crosses = (start < edge) & (end >= edge)
        beside = ~crosses & (np.abs(start - edge) <= _NEARBY)
        rate_by_lag = (returned * beside).sum(axis=0) / np.maximum((at_risk * beside).sum(axis=0), 1)
        observed[edge] = returned[crosses].sum()
        expected[edge] = (at_risk * crosses).sum(axis=0) @ rate_by_lag
    return observed, expected


def _first_day(month: int) -> date:
    return date(int(month) // 12, int(month) % 12 + 1, 1)


def _break_finding(days: list[date], who: str) -> Finding:
    return Finding.of(
        "identifiers",
        Severity.MAJOR,
        "{who} are followed across the start of {months}, so identifiers seem to change there. Those who came back "
        "seem not to, and then enter again as new patients. Ask for identifiers that hold over all years, or set "
        "source.observed to a span without a change.",
        who=who,
        months=listing(f"{day:%B %Y}" for day in days),
    )


def _isolated_files(activity: pl.DataFrame) -> pl.DataFrame:
    """Each file's first and last month in order, if patients return within files but are never in two."""
    files = activity.group_by("file").agg(first=pl.min("month"), last=pl.max("month")).sort("first", "last")
    is_isolated = activity["returns"].sum() >= _ENOUGH_PAIRS and not activity["from_another_file"].sum()
    return files if is_isolated and files.height > 1 else files.clear()


def _follow_each_other(files: pl.DataFrame) -> bool:
    """Whether each file starts about when the one before ends. True where there are none."""
    return bool(files.select((pl.col("first") >= pl.col("last").shift() - _OVERLAP_MONTHS).all()).item())


def _breaks_between_files(activity: pl.DataFrame) -> list[date]:
    files = _isolated_files(activity)
    return [_first_day(month) for month in files["first"][1:]] if _follow_each_other(files) else []


def file_findings(activity: pl.DataFrame) -> Iterator[Finding]:
    """Files of the same years that share no patient. Where they share hospitals, they are just split by patient."""
    files = _isolated_files(activity)
    hospitals = activity.drop_nulls("hospital_id").unique(["file", "hospital_id"])["hospital_id"]
    if not _follow_each_other(files) and not hospitals.is_duplicated().any():
        yield Finding.of(
            "identifiers",
            Severity.MAJOR,
            "No patient is in more than one file. Unless the files hold separate populations, each has identifiers "
            "of its own, and patients who went elsewhere seem not to return. "
            "Ask for identifiers that hold across the files.",
        )


def shared_identifiers(patients: pl.DataFrame, deaths: int) -> tuple[bool, list[Finding]]:
    """Whether identifiers stand for different people so often that histories mean nothing, and the findings.

    `patients` is the tally of that name, and `deaths` is the number of deaths in hospital.
    """
    count = patients.sum().row(0, named=True)
    findings = []
    if count["placeholders"]:
        text = (
            "{identifiers} identifiers have more stays than one person can ({stays} stays in all), so they are "
            "placeholders for unknown patients. Find them with {query}, and exclude them, as with "
            "{{name: no identifier, where: \"patient_id = '0'\"}}."
        )
        values = {"identifiers": count["placeholders"], "stays": count["placeholder_stays"], "query": _FIND_THEM}
        findings.append(Finding.of("placeholder_id", Severity.MAJOR, text, **values))

    changes_within, pairs_within = count["sex_changes_within_a_year"], count["pairs_within_a_year"]
    changes_across, pairs_across = count["sex_changes_across_years"], count["pairs_across_years"]
    changes, pairs = changes_within + changes_across, pairs_within + pairs_across
    is_renumbered_yearly = (
        pairs_across >= _ENOUGH_PAIRS
        and changes_across > _MANY_SEX_CHANGES * pairs_across
        and changes_within < _SOME_SEX_CHANGES * pairs_within
    )
    changes_often = pairs >= _ENOUGH_PAIRS and changes > _SOME_SEX_CHANGES * pairs
    # Placeholders would explain the changes, and have their own finding.
    if is_renumbered_yearly or (changes_often and not count["placeholders"]):
        text = (
            "A patient's sex changes from one stay to the next in {changes} cases ({changes/pairs}), so an "
            "identifier is often not one person. Check that identifiers are not numbered anew in each file, and "
            "that sex is coded alike in all."
        )
        findings.append(Finding.of("identifiers", Severity.MAJOR, text, changes=changes, pairs=pairs))

    back = count["back_after_death"]
    if back >= _SEVERAL_BACK and back > _SOME_BACK * deaths:
        text = (
            "{back} patients ({back/deaths} of those who died in hospital) have stays after their death, which are "
            "dropped. Identifiers are probably shared or `died` is wrong, so other histories may be mixed up too. "
            "Check both with the supplier of the files."
        )
        findings.append(Finding.of("after_death", Severity.MAJOR, text, back=back, deaths=deaths))
    else:
        findings.append(
            Finding.of("after_death", Severity.INFO, "Few stays, if any, come after their patient's death.")
        )
    many_come_back = back >= _ENOUGH_PAIRS and back > _MANY_BACK * deaths
    return is_renumbered_yearly or many_come_back, findings
