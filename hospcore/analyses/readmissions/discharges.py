"""Finds the index discharges, and whether a readmission follows each (docs/readmissions.md)."""

import polars as pl

from hospcore.analyses.profiling.selection import eligible, with_covariates, with_every_covariate, within_years
from hospcore.analyses.readmissions.settings import Readmissions
from hospcore.cohort.cases import Selection
from hospcore.cohort.sample import Sample
from hospcore.evaluation import applies
from hospcore.messages import Message
from hospcore.study.model import Cohorts

_UNIT = "index discharges"
_NO_INDEX = {
    "other_diagnosis": pl.col("disease_stay").is_null(),
    "died_in_hospital": pl.col("died"),
    "left_against_advice": pl.col("left_against_advice"),
    "transferred_out": pl.col("transferred_out"),
}


def index_discharges(
    sample: Sample, settings: Readmissions, cohorts: Cohorts | None, notes: list[Message]
) -> Selection:
    """Each with the `hospital` that answers for it, its covariates, and the `event` of an unplanned readmission."""
    window = settings.window_days
    window_end = pl.col("discharge_date") + pl.duration(days=window)
    selection = _with_returns(sample.cases.hospitalisations(splits_returns=True), sample, settings)
    selection = selection.with_columns(hospital=pl.col("discharging_hospital"))
    # One at a time, so that each copy of the rows is freed before the next is made.
    for step, leaves in _NO_INDEX.items():
        selection = selection.without(leaves, step)
    selection = eligible(selection, sample, settings, cohorts)
    # Nothing is left to observe of a patient who came back and died.
    returns_and_dies = pl.col("return_is_fatal") | (pl.col("returns") & (pl.col("death") <= window_end))
    is_observed = (window_end <= pl.col("end")) | returns_and_dies
    selection = selection.without(~is_observed.fill_null(False), f"under_{window}_days_observed")
    selection = selection.without(_follows_an_index(selection.kept, window), f"within_{window}_days_of_an_index")
    # The years come after that, so that a discharge is an index or not whichever years are asked for.
    selection = within_years(selection, sample, settings, cohorts).without(pl.col("hospital").is_null(), "no_hospital")
    selection = with_every_covariate(with_covariates(selection, sample, _UNIT), notes, _UNIT)

    if doubtful := selection.kept["doubtful"].sum():
        text = "{doubtful} readmissions are not marked as planned or unplanned, and count as unplanned"
        notes.append(Message.of(text, doubtful=int(doubtful)))
    if "day_case" not in sample.filled and (hiding := selection.kept["like_a_day_case"].sum()):
        text = "{hiding} planned returns without a night may hide a readmission. If they are day cases, map day_case"
        notes.append(Message.of(text, hiding=int(hiding)))
    return selection


def _with_returns(selection: Selection, sample: Sample, settings: Readmissions) -> Selection:
    """Add whether the patient `returns` within the window, and what the first return is like."""
    rows = selection.kept
    # Null where no rule applies and the column does not say.
    planned = rows["planned"]
    for rule in settings.planned:
        stays = sample.cases.first_stays(rows).lazy()
        planned = planned | applies(stays, rule, f"the rule {rule.name!r} for planned readmissions")
    days_to_next = (pl.col("admission_date").shift(-1) - pl.col("discharge_date")).dt.total_days()
    is_same_patient = pl.col("patient_id").shift(-1) == pl.col("patient_id")
    returns = (is_same_patient & (days_to_next <= settings.window_days)).fill_null(False)
    next_is_planned = pl.lit(planned.shift(-1))
    return selection.with_columns(
        returns=returns,
        event=returns & ~next_is_planned.fill_null(False),
        doubtful=returns & next_is_planned.is_null(),
        return_is_fatal=returns & pl.col("died").shift(-1),
        like_a_day_case=returns & next_is_planned & (pl.col("length_of_stay").shift(-1) == 0),
    )


def _follows_an_index(hospitalisations: pl.DataFrame, window_days: int) -> pl.Series:
    """Which begin within the window of an index discharge.

    One that does is no index itself and opens no window, so this has to go in order.
    """
    days = hospitalisations.select("patient_id", pl.col("admission_date", "discharge_date").cast(pl.Int64))
    follows = []
    index_patient = None
    window_end = 0
    for patient, admission, discharge in days.iter_rows():
        is_within = patient == index_patient and admission <= window_end
        follows.append(is_within)
        if not is_within:
            index_patient = patient
            window_end = discharge + window_days
    return pl.Series(follows, dtype=pl.Boolean)
