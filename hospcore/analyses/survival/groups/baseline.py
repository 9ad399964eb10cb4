"""Table 1: who the patients of each cohort and group were at the index."""

from collections.abc import Iterator

import polars as pl

from hospcore.analyses.survival.groups.membership import PREFIX, levels_of
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.cohort.levels import beyond_two_values
from hospcore.cohort.sample import Sample
from hospcore.cohort.select import covariates
from hospcore.tables import Row

_AGE_GROUPS = {
    "under 45": (0, 45),
    "45 to 64": (45, 65),
    "65 to 74": (65, 75),
    "75 to 84": (75, 85),
    "85 or more": (85, 999),
}
# Of the index episode, or of its stay, where the cohort has them.
_OF_THE_EPISODE = ("length_of_stay", "planned", "transferred", "died")
_OF_THE_STAY = ("n_comorbidities", "comorbidity_score", "prior_admissions")


def baseline_rows(sample: Sample, histories: Histories, years: list[int]) -> Iterator[Row]:
    """For all patients, each year, and each group of `by`."""
    patients = histories.patients
    items = _items(sample, histories)
    parts = [("all", "all", pl.lit(True)), *(("cohort", str(year), pl.col("cohort") == year) for year in years)]
    for column in patients.columns:
        if (name := column.removeprefix(PREFIX)) != column:
            parts += [(name, level, pl.col(column) == level) for level in levels_of(patients, name)]
    for variable, group, is_member in parts:
        chosen = patients.with_columns(is_member.alias("?member"))["?member"]
        size = int(chosen.sum())
        about = {"variable": variable, "group": group, "patients": size}
        yield about | {"item": "patients", "level": "all", "count": size}
        for item, level, values in items if size else ():
            yield from (about | {"item": item} | row for row in _described(values.filter(chosen), level))


def _items(sample: Sample, histories: Histories) -> list[tuple[str, str, pl.Series]]:
    """Each item, the level that it counts if it is true or false, and its value for each patient."""
    patients = histories.patients
    stays, age = sample.stays_of(patients, _OF_THE_STAY), patients["age"]
    items = []
    if age.count():
        items.append(("age", "", age))
        items += [
            ("age group", name, age.is_between(*span, closed="left").fill_null(False))
            for name, span in _AGE_GROUPS.items()
        ]
    if patients["sex"].count():
        items += [("sex", level, patients["sex"].eq_missing(level)) for level in ("F", "M")]
    for frame, names in (patients, _OF_THE_EPISODE), (stays, _OF_THE_STAY):
        usable = (name for name in names if name in frame.columns and frame[name].count())
        items += [(name, "true", frame[name]) for name in usable if frame[name].dtype != pl.String]
    taken = {name for name, _, _ in items}
    items += [(name, level, values) for name, level, values in _references(sample, histories) if name not in taken]
    for term in histories.covariates:
        values = patients[covariates.PREFIX + term]
        name, _, level = (term, "", "") if term in (sample.analysis.covariates or ()) else term.partition("=")
        is_flag = values.drop_nulls().is_in([0.0, 1.0]).all()
        if name not in taken:
            items.append((name, level or "true", values.cast(pl.Boolean) if is_flag else values))
    return items


def _references(sample: Sample, histories: Histories) -> Iterator[tuple[str, str, pl.Series]]:
    """The level of each covariate of text that has no column of its own."""
    for name in sample.analysis.covariates or ():
        terms = [term for term in histories.covariates if term.startswith(f"{name}=")]
        levels = {row["term"]: row["level"] for row in sample.levels if row["variable"] == name}
        if terms and len(others := set(levels) - {*terms, name}) == 1:
            dummies = histories.patients.select(covariates.PREFIX + term for term in terms)
            yield name, levels[others.pop()], dummies.sum_horizontal(ignore_nulls=False) == 0


def _described(values: pl.Series, level: str) -> Iterator[Row]:
    if values.dtype == pl.Boolean:
        yield {"level": level, "count": int(values.sum()), "value": values.sum() / len(values)}
    else:
        values = values.cast(pl.Float64)
        quartiles = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
        statistics = {"mean": values.mean(), "standard deviation": values.std()}
        statistics |= {name: values.quantile(share, "linear") for name, share in quartiles.items()}
        varied = {"beyond_two_values": beyond_two_values(values)}
        yield from (varied | {"level": name, "value": value} for name, value in statistics.items())
    if values.has_nulls():
        yield {"level": "unknown", "count": values.null_count(), "value": values.null_count() / len(values)}
