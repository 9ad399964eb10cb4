"""A cohort and the study's public tables, as the arrays that the method takes."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.planning import Published
from hospcore.analyses.survival.settings import Survival
from hospcore.cohort.sample import IS_INDEX, Sample
from hospcore.evaluation import applies
from hospcore.models.numerics.arrays import Floats
from hospcore.models.numerics.intervals import DAYS_PER_YEAR
from hospcore.models.unseen_deaths.combined.public_tables import (
    CountryDeaths,
    DeathCounts,
    HospitalDeaths,
    LeftOut,
    PublicTables,
)
from hospcore.models.unseen_deaths.combined.records import Episodes, Records
from hospcore.models.unseen_deaths.expected import Mortality
from hospcore.reference.disease_deaths import BOTH_SEXES, DiseaseDeaths
from hospcore.study.codes import Codes, code_columns
from hospcore.study.rules import Rule

# Files count as holding a whole calendar year if they lack no more than this at either end.
_YEAR_SLACK = timedelta(14)
# The files are an extract if the first part of all who die in them have had the disease. Where the second part of the
# fatal stays have it too, its codes may just be so wide that they take in everybody.
_ALL_THE_DEAD, _ANY_STAY = 0.99, 0.95


def records_of(sample: Sample, histories: Histories, with_register: bool) -> Records:
    patients = histories.patients
    first, last = _observed_days(sample, histories)
    is_linked = patients["death_linked"].to_numpy() & with_register
    age, male, year = histories.demography
    return Records(
        courses=histories.courses,
        episodes=_episodes(sample, patients),
        observed_from=first,
        observed_until=last,
        age=age - 0.5,
        male=male,
        year=year,
        linked_until=np.where(is_linked, histories.days_to(patients["linked_until"]), np.nan),
        linked_death=np.where(is_linked, histories.days_to(patients["death"]), np.nan),
    )


def _observed_days(sample: Sample, histories: Histories) -> tuple[Floats, Floats]:
    """The first and the last day on which each patient could have been seen, from the index admission."""
    end = histories.courses.end
    if sample.observation.calendar == "shifted" or "observed_until" in sample.filled:
        # Patients who have their own end of observation have their own start too, and it is not known.
        return np.zeros(len(end)), end

    def days_to(day: date) -> Floats:
        return histories.days_to(pl.repeat(day, len(end), eager=True))

    first, last = days_to(sample.observation.first), days_to(sample.observation.last)
    for change in map(days_to, sample.breaks):
        first = np.where(change <= 0, np.maximum(first, change), first)
        last = np.where(change > 0, np.minimum(last, change - 1), last)
    born = -histories.patients["exact_age"].to_numpy() * DAYS_PER_YEAR
    return np.minimum(np.fmax(first, born), 0), np.maximum(last, end)


def _episodes(sample: Sample, patients: pl.DataFrame) -> Episodes:
    places = patients.select("patient_id", "index_date", patient=pl.int_range(pl.len()))
    # As in follow-up, an episode that is still open runs past the end.
    discharge = pl.col("discharge_date").fill_null(pl.lit(sample.observation.last + timedelta(1)))
    # The cohort's files all have the patients in the same order.
    episodes = (
        sample.whole_histories.join(places.lazy(), on="patient_id", maintain_order="left")
        .select(
            "patient",
            "number",
            "died",
            "planned",
            start=(pl.col("admission_date") - pl.col("index_date")).dt.total_days().cast(pl.Float64),
            stop=(discharge - pl.col("index_date")).dt.total_days().cast(pl.Float64),
            disease="has_disease",
            palliative=pl.col("palliative") | pl.col("destination").eq_missing("hospice"),
            care_home=pl.col("destination").eq_missing("care_home"),
        )
        .collect()
    )
    return Episodes(**{column.name: column.to_numpy() for column in episodes})


def _male(rows: pl.DataFrame) -> Floats:
    if "sex" not in rows.columns:
        return np.full(rows.height, 0.5)
    return (rows["sex"].cast(pl.String) == "M").cast(pl.Float64).fill_null(0.5).to_numpy()


def public_tables(sample: Sample, histories: Histories, settings: Survival, published: Published) -> PublicTables:
    counts, life_table = None, None
    if published.death_counts and settings.death_counts:
        country = _country_deaths(sample, published.death_counts)
        hospital = _hospital_deaths(sample, published.death_counts)
        counts = DeathCounts(country, hospital, settings.death_counts.coverage, _is_an_extract(sample.fatal_stays))
    if published.life_table:
        life_table = Mortality.from_plain(published.life_table)
    left_out = _left_out(sample, histories.patients) if counts or settings.published_share else LeftOut()
    return PublicTables(settings.published_share, counts, life_table, published.is_cancer, left_out)


def _is_an_extract(deaths: pl.DataFrame) -> bool:
    is_everybody = deaths["had_disease"].sum() >= _ALL_THE_DEAD * deaths.height
    return bool(is_everybody and deaths["has_disease"].sum() < _ANY_STAY * deaths.height)


def _left_out(sample: Sample, patients: pl.DataFrame) -> LeftOut:
    in_index = 0
    if (patients["time_zero"] > patients["admission_date"]).any():
        fatal = sample.from_admission.scan_episodes().filter(IS_INDEX, "died").select("patient_id").collect()
        in_index = fatal.join(patients, on="patient_id", how="anti").height
    return LeftOut(in_index, int(patients["death_excluded"].sum()))


def _country_deaths(sample: Sample, table: DiseaseDeaths) -> CountryDeaths:
    """Two rows for each cell of the years that the files span: the disease's causes, and all others."""
    observation = sample.observation
    first, last = (observation.first - _YEAR_SLACK - timedelta(1)).year + 1, (observation.last + _YEAR_SLACK).year
    year = np.array(table.year, dtype=float)
    spanned = (year >= first) & (year < last) & (observation.calendar != "shifted")
    own, everybody = np.array(table.of_causes, dtype=float)[spanned], np.array(table.all_causes)[spanned]
    if np.isnan(own).any():
        # A year without the disease's causes would pass for one in which nobody died of them.
        own = np.zeros(len(own))
    male = np.array([{"F": 0, "M": 1, BOTH_SEXES: 0.5}[sex] for sex in table.sex], dtype=float)
    return CountryDeaths(
        year=np.tile(year[spanned], 2),
        male=np.tile(male[spanned], 2),
        age=np.tile(np.array(table.age)[spanned], 2),
        deaths=np.r_[own, everybody - own],
        of_cause=np.repeat([True, False], len(own)),
    )


def _hospital_deaths(sample: Sample, table: DiseaseDeaths) -> HospitalDeaths:
    deaths = sample.fatal_stays
    of_cause = np.zeros(deaths.height, dtype=bool)
    if table.causes and deaths.height and code_columns(deaths.columns, "dx"):
        # The disease's own codes find it in the years for which the files use another version of the ICD.
        rule = Rule(name="causes", any_diagnosis=Codes(any=table.causes))
        of_cause = (applies(deaths.lazy(), rule, "death_counts") | deaths["has_disease"]).to_numpy()
    age = deaths["age"] if "age" in deaths.columns else pl.repeat(None, deaths.height, eager=True)
    return HospitalDeaths(
        year=deaths["year"].cast(pl.Float64).to_numpy(),
        # Against a table that has the sexes together, the files' deaths must be together too.
        male=np.full(deaths.height, 0.5) if BOTH_SEXES in table.sex else _male(deaths),
        age=age.cast(pl.Float64).to_numpy(),
        deaths=np.ones(deaths.height),
        of_cause=of_cause,
    )
