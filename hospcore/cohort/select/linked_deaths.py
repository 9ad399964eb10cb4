"""Gives a cohort's patients their deaths, as the review's verdict on the register allows."""

from pathlib import Path

import polars as pl

from hospcore.cohort.review.deaths import DEATHS, settle_deaths
from hospcore.cohort.review.register import Register

# With so few patients unlinked, leaving them out moves survival less than any estimate of their deaths would.
NEARLY_ALL = 0.95
_PATIENT_FACTS = {"death_date": pl.Date, "death_linked": pl.Boolean, "observed_until": pl.Date}


def with_every_fact(episodes: pl.DataFrame) -> pl.DataFrame:
    """What the files may say of a patient. Where they do not, these columns are null."""
    return episodes.with_columns(
        pl.lit(None, dtype).alias(name) for name, dtype in _PATIENT_FACTS.items() if name not in episodes.columns
    )


def with_deaths(episodes: pl.DataFrame, shard: Path, register: Register) -> pl.DataFrame:
    """Add what is known of each patient's death. `episodes` are all of the patients', with `index_date` and `end`.

    Returns
    -------
    polars.DataFrame
        - `death`: its day, in hospital or not.
        - `died_outside`, `death_excluded`: whether it was outside hospital, or in a stay that an exclusion removed.
        - `death_linked`: whether any death would be known, up to the day `linked_until`.
        - `after_register`: whether the patient is not linked only because the register ended before the index.
    """
    is_marked = pl.col("death_linked").fill_null(False) & register.usable
    patients = pl.read_parquet((shard / DEATHS).read_bytes()).join(episodes, on="patient_id", how="semi")
    is_used = (pl.col("death_linked").fill_null(False) | pl.lit(not register.by_mark)) & register.usable
    patients = settle_deaths(patients.with_columns(death_date=pl.when(is_used).then("death_date")), register.dating)
    known = patients.select("patient_id", "death", "death_excluded", died_outside="outside")
    in_kept_stay = pl.when("died").then("discharge_date").max().over("patient_id")

    first, last = pl.lit(register.first, pl.Date), pl.lit(register.last, pl.Date)
    index = pl.col("index_date")
    window = index + pl.duration(days=pl.lit(register.window_days, pl.Int64))
    too_early, too_late = (index < first).fill_null(False), (index > last).fill_null(False)
    return episodes.join(known, on="patient_id", how="left", maintain_order="left").with_columns(
        pl.col("death_excluded", "died_outside").fill_null(False),
        death=pl.coalesce(in_kept_stay, "death"),
        death_linked=is_marked & ~too_early & ~too_late,
        after_register=is_marked & too_late,
        linked_until=pl.min_horizontal("end", last, window),
    )


def without_register(episodes: pl.DataFrame) -> pl.DataFrame:
    """Keep only the deaths in hospital."""
    in_hospital = pl.col("died").any().over("patient_id") | pl.col("death_excluded")
    return episodes.with_columns(
        death=pl.when(in_hospital).then("death"), death_linked=False, after_register=False, died_outside=False
    )


def is_measured(patients: pl.DataFrame) -> bool:
    """Whether linked deaths stand for these patients. Every analysis goes by this."""
    # Those who enter after the register's end are merely censored at once, unless they are most of the cohort.
    linked, late = int(patients["death_linked"].sum()), int(patients["after_register"].sum())
    return bool(linked > late and linked >= NEARLY_ALL * (patients.height - late))
