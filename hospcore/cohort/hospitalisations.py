"""Joins stays into hospitalisations: what lies between an admission from outside hospital and the final discharge.

They differ from episodes in three ways. Day cases stand apart, a transfer may take until the next day, and a
return for another condition can start a new one even on the day of discharge.
"""

import polars as pl

from hospcore.cohort.link.episodes import NEVER, PATIENT_OFFSET, row_of_highest
from hospcore.study.codes import CATEGORY_LENGTH

# Columns of the stays: whether one has the disease, and whether that is its main diagnosis.
HAS_DISEASE, IS_FOR_DISEASE = "?has_disease", "?is_for_disease"
# An admission to another hospital by the next day is a transfer.
TRANSFER_DAYS = 1
# The columns that mark a day case. They are typed by their values, so each may be a flag, a number or text.
DAY_CASES = ("day_case", "regular_attender")
# What `number_hospitalisations` reads of a stay: as it is, and if it is there.
_AS_THEY_ARE = (
    "patient_id", "episode", "admission_date", "discharge_date", "admission_year", "admission_month", "length_of_stay",
    "died", "n_procedures", HAS_DISEASE, IS_FOR_DISEASE,
)  # fmt: skip
_OPTIONAL = "hospital_id", "planned", "left_against_advice", "dx1", "transferred", "destination", *DAY_CASES
FOR_NUMBERING = *_AS_THEY_ARE, *_OPTIONAL
_YES = ("true", "t", "yes", "y", "1", "1.0")


def is_day_case(stays: pl.DataFrame) -> pl.Expr:
    """Whether each of these stays is marked as a day case or a regular attendance."""
    marks = [pl.col(name).cast(pl.String).str.to_lowercase().is_in(_YES) for name in DAY_CASES if name in stays.columns]
    return pl.any_horizontal(marks).fill_null(False) if marks else pl.repeat(False, pl.len())


def number_hospitalisations(stays: pl.DataFrame, merge_gap_days: int, splits_returns: bool) -> pl.DataFrame:
    """What `merge_hospitalisations` reads of each stay, with the number of its `hospitalisation`.

    Parameters
    ----------
    stays
        In order of patient and time. The result has the same order, and numbers the rows as `stay`.
    merge_gap_days
        A stay continues the one before it if it starts at most this long after the latest discharge.
    splits_returns
        Whether such a stay starts a new hospitalisation all the same, if it is a return for another condition.
    """

    def given(name: str, dtype: type[pl.DataType]) -> pl.Expr:
        return pl.col(name).cast(dtype) if name in stays.columns else pl.lit(None, dtype)

    destination = given("destination", pl.String).str.to_lowercase().str.replace_all(r"[\s-]+", "_")
    stays = stays.select(
        *_AS_THEY_ARE,
        stay=pl.int_range(pl.len()),
        hospital=given("hospital_id", pl.String),
        planned=given("planned", pl.Boolean),
        left_against_advice=given("left_against_advice", pl.Boolean),
        category=given("dx1", pl.String).str.head(CATEGORY_LENGTH),
        # `transferred` comes first, since another hospital may also be one for rehabilitation.
        transferred_out=pl.coalesce(given("transferred", pl.Boolean), destination == "other_hospital", False),
        day_case=is_day_case(stays),
    )
    # A day case is a hospitalisation by itself, and so is a stay without days, which nothing shows to touch another.
    is_alone = pl.col("day_case") | pl.col("admission_date").is_null()
    alone = stays.filter(is_alone).with_columns(hospitalisation="stay", final_stay="stay")
    joined = _join_stays(stays.filter(~is_alone), merge_gap_days, splits_returns)
    return pl.concat([joined, alone]).sort("stay")


def _join_stays(stays: pl.DataFrame, merge_gap_days: int, splits_returns: bool) -> pl.DataFrame:
    """Add `hospitalisation`, which is its first stay's number, and `final_stay`, the one that ends last so far."""
    admission, discharge = pl.col("admission_date"), pl.col("discharge_date")
    patient = pl.col("patient_id").rle_id().cast(pl.Int64)
    day = patient * PATIENT_OFFSET + discharge.cast(pl.Int64).fill_null(NEVER)
    # Of stays that end on one day, one that also began then comes later, and next one that led to no other hospital.
    within_day = 2 * admission.eq_missing(discharge).cast(pl.Int64) + (~pl.col("transferred_out")).cast(pl.Int64)
    stays = stays.with_columns(latest=row_of_highest(4 * day + within_day))

    def before(name: str) -> pl.Expr:
        """Of the earlier stay that ends last."""
        return pl.col(name).gather("latest").shift()

    gap = (admission - before("discharge_date")).dt.total_days()
    stays_on = pl.col("hospital") == before("hospital")
    is_transfer = (gap <= TRANSFER_DAYS) & (~stays_on | before("transferred_out"))
    continues = before("discharge_date").is_null() | (gap <= merge_gap_days)
    if splits_returns:
        # Two stays that begin on one day have no known order.
        had_left = (gap >= 0) & (admission > before("admission_date")) & ~before("died")
        same_condition = (pl.col("category") == before("category")) | (pl.col(IS_FOR_DISEASE) & before(IS_FOR_DISEASE))
        continues &= ~(had_left & stays_on & ~same_condition).fill_null(False)
    joins = ((pl.col("patient_id") == before("patient_id")) & (continues | is_transfer)).fill_null(False)
    return stays.with_columns(
        hospitalisation=pl.when(~joins).then("stay").forward_fill(), final_stay=pl.col("stay").gather("latest")
    ).drop("latest")


def merge_hospitalisations(stays: pl.DataFrame) -> pl.DataFrame:
    """A row for each hospitalisation of the stays from `number_hospitalisations`, in order of patient and time.

    Returns
    -------
    polars.DataFrame
        - `admitting_hospital`, `planned` and the admission are those of its first stay.
        - `discharging_hospital`, `transferred_out`, `left_against_advice` and the discharge are those of the stay that
          ends last. A stay elsewhere may lie within that one.
        - `disease_stay` is the number of its first stay with the disease, if it has one.
        - `episode` and `last_episode` are those that its first and last stay belong to.
    """
    merged = stays.group_by("hospitalisation", maintain_order=True).agg(
        pl.first("patient_id", "episode", "admission_date", "admission_year", "admission_month", "length_of_stay"),
        pl.first("planned", "day_case"),
        pl.last("final_stay"),
        pl.max("died", "discharge_date"),
        pl.sum("n_procedures"),
        admitting_hospital=pl.first("hospital"),
        last_episode=pl.last("episode"),
        disease_stay=pl.when(HAS_DISEASE).then("stay").min(),
        transferred=pl.max("transferred_out") | (pl.min("hospital") != pl.max("hospital")).fill_null(False),
        stays=pl.len().cast(pl.Int64),
        deaths=pl.sum("died").cast(pl.Int64),
    )
    final = stays[merged["final_stay"]]
    merged = merged.with_columns(
        final["transferred_out"],
        final["left_against_advice"],
        discharging_hospital=final["hospital"],
        # One open stay leaves it open, unless the patient died.
        discharge_date=pl.when("died").then("discharge_date").otherwise(final["discharge_date"]),
    )
    length = (pl.col("discharge_date") - pl.col("admission_date")).dt.total_days()
    has_days = pl.col("admission_date").is_not_null()
    return merged.with_columns(length_of_stay=pl.when(has_days).then(length).otherwise("length_of_stay"))
