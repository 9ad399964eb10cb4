"""Whether the files hold every month and hospital, and record deaths alike in all of them.

Each check reads the tally `activity` (see `hospcore.cohort.review.tallies`), and yields nothing if all is well.
"""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl
import scipy

from hospcore.errors import listing
from hospcore.findings import Finding, Severity

# So many stays or deaths must be due before their absence says anything.
_DUE_STAYS = 20
_DUE_DEATHS = 10
# Shares of all stays, and of all deaths, whose loss can move a result.
_LOST_STAYS = 0.02
_LOST_DEATHS = 0.05
# Every year is tested, so the p-value must be very small.
_P_VALUE = 1e-4
# A Poisson count falls this many standard deviations short in under one of 100,000 months.
_STANDARD_DEVIATIONS = 4.4
# Hardly any stay lasts longer than this.
_MONTHS_OPEN = 3
# Fewer old stays without a discharge, in number or as a share of all, are slips or truly that long.
_MANY_OPEN = 3
_MANY_OPEN_SHARE = 0.002


def missing_months(activity: pl.DataFrame) -> Iterator[Finding]:
    """Months with under a third of the stays on both sides of them. Whole years are the survey's business."""
    first = activity["month"].to_numpy().min()
    stays = np.bincount(activity["month"].to_numpy() - first, activity["stays"].to_numpy())
    missing = []
    for place in range(1, len(stays) - 1):
        year_before = stays[max(place - 12, 0) : place]
        year_after = stays[place + 1 : place + 13]
        # The upper quartile holds even if several months are missing.
        usual = min(np.quantile(year_before, 0.75), np.quantile(year_after, 0.75))
        year, month = divmod(int(first) + place, 12)
        january = place - month
        has_year = stays[max(january, 0) : january + 12].any()
        is_low = stays[place] < min(usual / 3, usual - _STANDARD_DEVIATIONS * np.sqrt(usual))
        if has_year and usual >= _DUE_STAYS and is_low:
            missing.append(f"{date(year, month + 1, 1):%B %Y}")
    if missing:
        yield Finding.of(
            "missing_months",
            Severity.MAJOR,
            "Hardly any stays end in {months}. If a file is missing or cut short, patients who came back then look "
            "dead, and deaths are lost. Add those stays.",
            months=listing(missing),
        )


def absent_hospitals(activity: pl.DataFrame) -> Iterator[Finding]:
    """Hospitals that have no stay for half a year or more, although their size promises many."""
    known = activity.drop_nulls("hospital_id").with_columns(quarter=pl.col("month") // 3)
    if known["hospital_id"].n_unique() < 2:
        return
    hospital = known["hospital_id"].rank("dense").to_numpy().astype(int) - 1
    quarter = known["quarter"].rank("dense").to_numpy().astype(int) - 1
    stays = np.zeros((hospital.max() + 1, quarter.max() + 1))
    np.add.at(stays, (hospital, quarter), known["stays"].to_numpy())

    # As [hospital, quarter]: an empty quarter beside another empty one.
    empty = np.pad(stays == 0, ((0, 0), (1, 1)))
    absent = empty[:, 1:-1] & (empty[:, :-2] | empty[:, 2:])
    totals = stays.sum(axis=0)
    # A hospital's share of all stays while it is present gives those that were due while it is absent.
    share = stays.sum(axis=1) / (~absent @ totals)
    due = share * (absent @ totals)
    lacking = due >= _DUE_STAYS
    if due[lacking].sum() > _LOST_STAYS * totals.sum():
        yield Finding.of(
            "hospital_coverage",
            Severity.MAJOR,
            "Hospitals join late, leave early or have a gap: {lost/stays} of the stays seem to be missing. "
            "Patients who went there meanwhile seem not to return, and their deaths are unseen. Unless those hospitals "
            "opened, closed or changed their code, add their stays or narrow source.observed.",
            lost=round(due[lacking].sum()),
            stays=round(totals.sum() + due[lacking].sum()),
        )


def death_coding(activity: pl.DataFrame) -> Iterator[Finding]:
    """Years and hospitals in which deaths seem not to be recorded as in the others."""
    advice = "Deaths that are not marked as such count as survivors or as unseen. Check how `died` is coded there."
    if low := _years_with_few_deaths(activity):
        text = "In {years}, returning patients die under half as often as in the year beside it. {advice}"
        yield Finding.of("death_coding", Severity.MAJOR, text, years=listing(sorted(low)), advice=advice)

    hospitals = activity.drop_nulls("hospital_id").group_by("hospital_id").agg(pl.sum("stays", "deaths"))
    due = pl.col("stays") * pl.sum("deaths") / pl.sum("stays")
    silent = hospitals.with_columns(due=due).filter(pl.col("deaths") == 0, pl.col("due") >= _DUE_DEATHS)
    if silent["due"].sum() > _LOST_DEATHS * int(hospitals["deaths"].sum()):
        text = "Deaths seem not to be recorded in hospitals that have {silent/stays} of the stays. {advice}"
        counts = {"silent": int(silent["stays"].sum()), "stays": int(hospitals["stays"].sum())}
        yield Finding.of("death_coding", Severity.MAJOR, text, advice=advice, **counts)


def _years_with_few_deaths(activity: pl.DataFrame) -> set[int]:
    """Those in which stays are under half as often fatal as in the year before or after, beyond chance."""
    # First episodes are left out, since an extract of one disease may take them from some years only.
    years = activity.group_by(year=pl.col("month") // 12).agg(pl.sum("returns", "fatal_returns")).sort("year")
    low = set()
    for earlier, later in pairwise(years.filter(pl.col("returns") > 0).rows()):
        for (year, stays, deaths), (_, other_stays, other_deaths) in [(earlier, later), (later, earlier)]:
            if deaths / stays >= 0.5 * other_deaths / other_stays:
                continue
            # At equal rates, the two years' deaths would be split binomially, in the ratio of their stays.
            if scipy.special.bdtr(deaths, deaths + other_deaths, stays / (stays + other_stays)) < _P_VALUE:
                low.add(year)
    return low


def long_open_stays(activity: pl.DataFrame, last: date) -> Iterator[Finding]:
    """Stays without a discharge are ordinary only in the last months."""
    last_month = last.year * 12 + last.month - 1
    old = activity.filter(pl.col("month") < last_month - _MONTHS_OPEN)["open_stays"].sum()
    if old >= _MANY_OPEN and old > _MANY_OPEN_SHARE * int(activity["stays"].sum()):
        yield Finding.of(
            "open_stays",
            Severity.MAJOR,
            "{old} stays have had no discharge for over three months. Their patients count as in hospital until "
            "observation ends or a linked death. If the dates are merely missing, fill them in.",
            old=int(old),
        )
