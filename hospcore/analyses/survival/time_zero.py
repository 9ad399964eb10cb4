"""A sample's patients and histories, from the day on which their survival starts."""

import polars as pl

from hospcore.analyses.survival.groups.membership import group_columns
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.settings import Survival
from hospcore.cohort.levels import level_rows
from hospcore.cohort.sample import IS_INDEX, Sample
from hospcore.cohort.select.spells import FOR_SPELLS, make_spells
from hospcore.models.numerics.intervals import DAYS_PER_YEAR

_ZERO = pl.col("time_zero")
# What survival reads of an index episode.
_OF_PATIENTS = (
    "patient_id", "number", "cohort", "admission_date", "index_date", "time_zero", "end", "length_of_stay", "planned",
    "transferred", "died", "death", "death_linked", "death_excluded", "after_register", "linked_until",
)  # fmt: skip
_TRAITS = "age", "sex", "?age_middle"


def from_admission(sample: Sample, settings: Survival) -> Histories:
    return Histories.of(_with_traits(sample, _index_episodes(sample), settings), sample.scan_spells())


def from_time_zero(sample: Sample, settings: Survival) -> Histories:
    """With covariates. The models see time zero as the admission of an index episode, which may last no time."""
    patients = _with_traits(sample, sample.with_covariates(_index_episodes(sample)), settings)
    if (patients["time_zero"] == patients["index_date"]).all():
        return Histories.of(patients, sample.scan_spells())
    admission, discharge = pl.col("admission_date"), pl.col("discharge_date")
    is_back_then = (~IS_INDEX & (admission <= _ZERO) & (discharge >= _ZERO)).any().over("patient_id")
    episodes = sample.scan_episodes().select(*FOR_SPELLS, _ZERO).collect()
    episodes = episodes.filter(pl.when(IS_INDEX).then(~is_back_then).otherwise(discharge >= _ZERO))
    episodes = episodes.with_columns(
        admission_date=pl.max_horizontal(admission, _ZERO),
        discharge_date=pl.max_horizontal(discharge, _ZERO),
        number=pl.int_range(1, pl.len() + 1).over("patient_id"),
    )
    years_later = (_ZERO - pl.col("index_date")).dt.total_days() / DAYS_PER_YEAR
    patients = patients.with_columns(pl.col("exact_age") + years_later, index_date=_ZERO)
    return Histories.of(patients, make_spells(episodes, settings.strata, sample.dated))


def _index_episodes(sample: Sample) -> pl.DataFrame:
    return (
        sample.scan_episodes().filter(IS_INDEX).select(pl.selectors.by_name(_OF_PATIENTS, require_all=False)).collect()
    )


def _with_traits(sample: Sample, patients: pl.DataFrame, settings: Survival) -> pl.DataFrame:
    """Add the groups, `age`, `sex`, and the `exact_age` that a life table needs."""
    columns = sample.columns_read_by(settings.by.values())
    stays = sample.stays_of(patients, None if columns is None else {*columns, *_TRAITS})
    age, sex, middle = (
        stays[name] if name in stays.columns else pl.repeat(None, stays.height, eager=True) for name in _TRAITS
    )
    groups = group_columns(stays, settings.by, sample.disease)
    for name, values in zip(settings.by, groups, strict=True):
        sample.levels += level_rows(name, values, stays)
    patients = patients.with_columns(*groups, age=age.cast(pl.Float64), sex=sex.cast(pl.String))
    # Completed years are half a year short on average.
    return patients.with_columns(exact_age=pl.coalesce(middle.cast(pl.Float64), pl.col("age").floor() + 0.5))
