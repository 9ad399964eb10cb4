"""Describes the kept stays and the cohorts (Kuhlmey and Minke 2018, Tables 1 and 2)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from hospcore.study.model import Cohorts
from hospcore.tables import Row

# The items whose levels add up to all the described stays.
_ITEMS_OF_STAYS = ("sex", "nationality", "age", "main diagnosis", "secondary diagnoses")
# The tallies cap age and the number of secondary diagnoses at these levels.
_TOP_LEVELS = {"age": "90", "secondary diagnoses": "5"}
_LISTED_LAST = ("other", "unknown")


def describe_stays(shards: Iterable[Mapping[str, Mapping[str, int]]]) -> Iterator[Row]:
    """Rows of `summary.csv`. Beside a count, `value` is its share.

    Each of the `shards` holds its counts by item and level, such as `{"sex": {"M": 12}}`.
    """
    tallies: dict[str, Counter[str]] = {}
    for shard in shards:
        for item, levels in shard.items():
            tallies.setdefault(item, Counter()).update(levels)
    stays = tallies["fatal"].total()
    patients = tallies["stays per patient"].total()
    yield {"item": "stays", "level": "all", "count": stays}
    yield {"item": "patients", "level": "all", "count": patients}
    if not stays:
        return
    for level, count in (
        ("more than one stay", patients - tallies["stays per patient"]["1"]),
        ("died in hospital", tallies["fatal"]["True"]),
    ):
        yield {"item": "patients", "level": level, "count": count, "value": count / patients}
    for item in "length of stay", "stays per patient":
        for level, value in _statistics(tallies[item]).items():
            yield {"item": item, "level": level, "value": value}
    tallies["nationality"] = _commonest_and_others(tallies.get("nationality", Counter()))
    for item in _ITEMS_OF_STAYS:
        tally = tallies.get(item, Counter())
        for level in sorted(tally, key=lambda level: (level in _LISTED_LAST, level)):
            count = tally[level]
            yield {"item": item, "level": _level_name(item, level), "count": count, "value": count / stays}


def _commonest_and_others(tally: Counter[str]) -> Counter[str]:
    """Only the commonest level keeps its name, since a rare nationality could point to a person."""
    named = sorted(set(tally) - set(_LISTED_LAST), key=lambda level: (-tally[level], level))
    merged: Counter[str] = Counter()
    for level, count in tally.items():
        merged["other" if level in named[1:] else level] += count
    return merged


def _statistics(tally: Counter[str]) -> dict[str, float]:
    """Of whole numbers, from how often each occurs."""
    # A stay that is still open has no length.
    known = sorted((int(level), count) for level, count in tally.items() if level != "unknown")
    if not known:
        return {}
    values, counts = np.array(known).T
    total = counts.sum()
    mean = np.average(values, weights=counts)
    variance = counts @ (values - mean) ** 2 / max(total - 1, 1)
    # These are the same rank if the total is odd.
    middle_ranks = [(total + 1) // 2, total // 2 + 1]
    median = values[np.searchsorted(np.cumsum(counts), middle_ranks)].mean()
    return {"mean": float(mean), "standard deviation": float(np.sqrt(variance)), "median": float(median)}


def _level_name(item: str, level: str) -> str:
    if level == _TOP_LEVELS.get(item):
        return f"{level} or more"
    if item == "age" and level.isdigit():
        return f"{level} to {int(level) + 9}"
    return level


def describe_cohorts(patients: pl.DataFrame, all_episodes: pl.DataFrame, years: list[int]) -> Iterator[Row]:
    """Rows of `cohorts.csv`, for what lies within follow-up."""
    for year in None, *years:
        chosen = pl.lit(True) if year is None else pl.col("cohort") == year
        members = patients.filter(chosen)
        episodes = all_episodes.filter(chosen)
        days = episodes["days"]
        yield {
            "cohort": str(year or "all"),
            "patients": members.height,
            "episodes": episodes.height,
            "in_hospital_deaths": episodes["died"].sum(),
            "hospital_days": days.sum(),
            "aged_65_or_more": (members["age"] >= 65).sum() if _has_values(members, "age") else None,
            "male": (members["sex"] == "M").sum() if _has_values(members, "sex") else None,
            "days_lower_quartile": days.quantile(0.25, "linear"),
            "days_median": days.median(),
            "days_upper_quartile": days.quantile(0.75, "linear"),
            "days_mean": days.mean(),
        }


def _has_values(patients: pl.DataFrame, column: str) -> bool:
    return column in patients.columns and patients[column].count() > 0


def cohort_years(cohorts: Cohorts | None, patients: pl.DataFrame) -> list[int]:
    """The years that get rows of their own: the study's whole range if it gives both ends, else those seen."""
    if cohorts is None:
        return []
    if cohorts.first_year and cohorts.last_year:
        return list(range(cohorts.first_year, cohorts.last_year + 1))
    return patients["cohort"].unique().sort().to_list()
