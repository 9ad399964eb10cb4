"""Cuts a cohort's episodes into spells in and out of hospital."""

import polars as pl

INSIDE, OUTSIDE = "in_hospital", "out_of_hospital"
# What `make_spells` reads of an episode.
FOR_SPELLS = "patient_id", "cohort", "number", "admission_date", "discharge_date", "length_of_stay", "died", "end"


def make_spells(episodes: pl.DataFrame, strata: int, dated: bool) -> pl.DataFrame:
    """A spell in hospital for each episode, and one outside after each live discharge within follow-up.

    Parameters
    ----------
    episodes
        In order, from the index on, with the patient's `end` of follow-up.
    strata
        A spell's `stratum` is its episode's number, but at most this.
    dated
        Whether stays have days. If not, there are no spells outside.

    Returns
    -------
    polars.DataFrame
        Each spell's `state`, `start`, `stop`, `days` and `outcome`: death, discharge, readmission or censored.
    """
    episodes = episodes.with_columns(
        next=pl.when(pl.col("patient_id") == pl.col("patient_id").shift(-1)).then(pl.col("admission_date").shift(-1)),
        open=(pl.col("discharge_date") > pl.col("end")).fill_null(False),
    )
    shared = "patient_id", "cohort", "number", pl.col("number").clip(upper_bound=strata).alias("stratum")
    inside = episodes.select(
        *shared,
        state=pl.lit(INSIDE),
        start="admission_date",
        stop=pl.when("open").then("end").otherwise("discharge_date"),
        outcome=pl.when("open")
        .then(pl.lit("censored"))
        .when("died")
        .then(pl.lit("death"))
        .otherwise(pl.lit("discharge")),
    )
    if not dated:
        return inside.with_columns(days=episodes["length_of_stay"])
    outside = episodes.filter(~pl.col("open") & ~pl.col("died")).select(
        *shared,
        state=pl.lit(OUTSIDE),
        start="discharge_date",
        stop=pl.coalesce("next", "end"),
        outcome=pl.when(pl.col("next").is_null()).then(pl.lit("censored")).otherwise(pl.lit("readmission")),
    )
    spells = pl.concat([inside, outside]).sort("patient_id", "number", "state")
    return spells.with_columns(days=(pl.col("stop") - pl.col("start")).dt.total_days())
