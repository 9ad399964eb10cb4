"""A cohort's patients and spells as arrays, in the forms that the models take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from hospcore.analyses.covariates import covariate_matrix, covariate_names
from hospcore.cohort.select.covariates import PREFIX
from hospcore.cohort.select.spells import INSIDE
from hospcore.models.hazards.hazard import Patterns
from hospcore.models.hazards.spells import Spells
from hospcore.models.numerics.arrays import HALF_DAY, Flags, Floats, Ints, group_rows
from hospcore.models.unseen_deaths.courses import Courses

_OUTCOMES = pl.Enum(["death", "discharge", "readmission", "censored"])


@dataclass(frozen=True)
class Histories:
    """One cohort's patients, and their spells in and out of hospital.

    Attributes
    ----------
    patients
        A row for each patient: the index episode, the end of follow-up, linked deaths and covariates.
    inside, outside
        In order, the spells in hospital, which are the episodes, and those between them and after the last.
        Their column `patient` is a row number of `patients`.
    """

    patients: pl.DataFrame
    inside: pl.DataFrame
    outside: pl.DataFrame

    @classmethod
    def of(cls, patients: pl.DataFrame, spells: pl.DataFrame | pl.LazyFrame) -> "Histories":
        """Keep the spells of these patients, and give each its patient's row number."""
        numbers = patients.select("patient_id", patient=pl.int_range(pl.len())).lazy()
        # Narrow types, to spare a large cohort's memory.
        narrow = (
            spells.lazy()
            .with_columns((pl.selectors.integer() - pl.selectors.by_name("patient_id")).cast(pl.Int32))
            .join(numbers, on="patient_id", maintain_order="left")
            .with_columns(pl.col("outcome").cast(_OUTCOMES), is_inside=pl.col("state") == INSIDE)
            .drop("disease", "patient_id", "cohort", "state", strict=False)
            .collect()
        )
        is_inside = narrow.drop_in_place("is_inside")
        return cls(patients, narrow.filter(is_inside).rechunk(), narrow.filter(~is_inside).rechunk())

    def __len__(self) -> int:
        return self.patients.height

    @property
    def covariates(self) -> list[str]:
        return covariate_names(self.patients)

    @cached_property
    def _grouped(self) -> tuple[Ints, Ints]:
        """The number of each patient's covariates among the `patterns`, and a patient of each pattern."""
        columns = (self.patients[PREFIX + name].to_numpy() for name in self.covariates)
        return group_rows(np.zeros(len(self), dtype=bool), *columns)

    @cached_property
    def patterns(self) -> Patterns:
        pattern, example = self._grouped
        return Patterns(covariate_matrix(self.patients[example]), np.bincount(pattern).astype(float))

    def with_cohort_effects(self) -> "Histories":
        """Add a dummy covariate for each cohort year but the first."""
        years = self.patients["cohort"].unique().sort()[1:]
        dummies = [(pl.col("cohort") == year).alias(f"{PREFIX}cohort {year}") for year in years]
        return replace(self, patients=self.patients.with_columns(dummies))

    @property
    def _is_last(self) -> pl.Series:
        """Whether an episode is its patient's last."""
        return self.inside["patient"].ne_missing(self.inside["patient"].shift(-1))

    @cached_property
    def longest_follow_up(self) -> int:
        """In days."""
        return self.patients.select((pl.col("end") - pl.col("index_date")).dt.total_days().max()).item() or 0

    def days_to(self, dates: pl.Series) -> Floats:
        """From each patient's index admission. NaN where there is no date."""
        return (dates - self.patients["index_date"]).dt.total_days().cast(pl.Float64).to_numpy()

    @property
    def demography(self) -> tuple[Floats, Floats, Floats]:
        """What a life table needs: exact age or NaN; 1 for a man and 0.5 if unknown; and the year, with a fraction."""
        male = (self.patients["sex"] == "M").cast(pl.Float64).fill_null(0.5)
        start = self.patients["index_date"].dt
        year = start.year() + (start.ordinal_day() - 1) / 366
        return self.patients["exact_age"].to_numpy(), male.to_numpy(), year.to_numpy()

    def where(self, condition: pl.Expr) -> "Histories":
        chosen = self.patients.with_columns(condition.fill_null(False).alias("?chosen"))["?chosen"]
        if chosen.all():
            return self
        keep = chosen.to_numpy()
        places = np.cumsum(keep) - 1

        def own(spells: pl.DataFrame) -> pl.DataFrame:
            kept = spells.filter(keep[spells["patient"].to_numpy()])
            return kept.with_columns(patient=places[kept["patient"].to_numpy()])

        return Histories(self.patients.filter(chosen), own(self.inside), own(self.outside))

    def until_last_seen(self) -> tuple[Floats, Flags]:
        """Days from the index admission to the last discharge, and whether that was a death."""
        last = self.inside.select("stop", "outcome").filter(self._is_last)
        return np.maximum(self.days_to(last["stop"]), HALF_DAY), (last["outcome"] == "death").to_numpy()

    def until_death(self) -> tuple[Floats, Flags]:
        """For patients who are linked: days to death anywhere or to the register's end, and whether it was a death."""
        death, end = (self.days_to(self.patients[name]) for name in ("death", "linked_until"))
        # `death` is NaN for the living, which fmin passes over.
        return np.maximum(np.fmin(death, end), HALF_DAY), death <= end

    @cached_property
    def courses(self) -> Courses:
        """The episodes in days since the index admission, for the methods that allow for unseen deaths."""
        patient = self.inside["patient"].to_numpy()
        index = self.patients["index_date"].cast(pl.Float64).to_numpy()[patient]
        start, stop = (self.inside[side].cast(pl.Float64).to_numpy() - index for side in ("start", "stop"))
        _, died = self.until_last_seen()
        return Courses(end=self.days_to(self.patients["end"]), died=died, patient=patient, start=start, stop=stop)

    def ending_in(self, outcome: str, spells: pl.DataFrame, strata: int) -> Spells:
        """`spells` for a hazard model of `outcome`. Any other outcome censors a spell."""
        patient = spells["patient"].to_numpy()
        stratum = spells["stratum"].to_numpy().astype(np.int64) - 1
        return self.with_patterns(spells["days"], spells["outcome"] == outcome, patient, stratum, strata, patient)

    def with_patterns(self, time: ArrayLike, event: ArrayLike, patient: Ints | Flags, *more: Any) -> Spells:
        """As `Spells.of` with the covariates of each spell's `patient`, but without a row of them for every spell."""
        pattern, _ = self._grouped
        numbered = Spells.of(time, event, pattern[patient], *more)
        return replace(numbered, cell_x=self.patterns.x[numbered.cell_x[:, 0].astype(np.int64)])

    def first_and_last(self) -> "Histories":
        """As if each patient had been admitted at most twice (Kuhlmey and Minke 2018, section 5)."""
        is_last = self._is_last
        inside = self.inside.filter((pl.col("number") == 1) | is_last).with_columns(stratum=pl.col("number").clip(1, 2))
        returns = self.inside.filter(is_last, pl.col("number") > 1).select("patient", last_admission="start")
        # The one spell outside runs from the first discharge to the last admission, if there is one.
        outside = (
            self.outside.filter(pl.col("number") == 1)
            .join(returns, on="patient", how="left", maintain_order="left")
            .with_columns(stop=pl.coalesce("last_admission", "stop"))
            .with_columns(days=(pl.col("stop") - pl.col("start")).dt.total_days())
            .drop("last_admission")
        )
        return Histories(self.patients, inside, outside)
