"""The steps of selection that analyses which rank hospitals share, and a check of whom missing data favour."""

import numpy as np
import polars as pl
import scipy

from hospcore.analyses.covariates import without_missing
from hospcore.analyses.profiling.settings import ProfileSettings, Years
from hospcore.cohort.cases import Selection
from hospcore.cohort.sample import Sample
from hospcore.findings import Finding, Severity
from hospcore.messages import Message
from hospcore.study.model import Cohorts

MISSING_COVARIATE = "missing_covariate"
# A hospital is incomplete if the share that it loses is this much above the others', and beyond chance.
_EXCESS_LOSS = 0.1
_P_VALUE = 1e-3
# The others are taken to lose at least this share, or else a single loss would be beyond any chance.
_LEAST_USUAL_LOSS = 0.01


def eligible(selection: Selection, sample: Sample, settings: ProfileSettings, cohorts: Cohorts | None) -> Selection:
    """Keep the cases that meet the rules, in any year: one outside `years` still decides on its neighbours."""
    outside = _in_other_years(sample, settings, cohorts)
    return sample.cases.eligible(selection, settings.eligibility, pl.lit(True) if outside is None else ~outside)


def within_years(selection: Selection, sample: Sample, settings: ProfileSettings, cohorts: Cohorts | None) -> Selection:
    """Keep the discharges of `years`, or else of the years of `cohorts`."""
    outside = _in_other_years(sample, settings, cohorts)
    return selection if outside is None else selection.without(outside, "other_years")


def _in_other_years(sample: Sample, settings: ProfileSettings, cohorts: Cohorts | None) -> pl.Expr | None:
    """None where all years count."""
    cohorts = cohorts or Cohorts()
    years = settings.years or Years.model_validate({"from": cohorts.first_year, "to": cohorts.last_year})
    if not (years.first or years.last):
        return None
    if sample.dated:
        day = pl.col("discharge_date").fill_null(sample.observation.last)
    else:
        day = pl.date("admission_year", "admission_month", 15) + pl.duration(days="length_of_stay")
    return ((day < pl.lit(years.first, pl.Date)) | (day > pl.lit(years.last, pl.Date))).fill_null(False)


def with_covariates(selection: Selection, sample: Sample, unit: str) -> Selection:
    """Add the analysis's covariates. A finding counts the cases that lack one as `unit`."""
    return selection.with_columns(*sample.covariates_of(sample.cases.disease_stays(selection.kept), unit))


def with_every_covariate(selection: Selection, notes: list[Message], unit: str) -> Selection:
    """Remove the cases that lack one, and count them in `notes`."""
    complete = without_missing(selection.kept, notes, unit=unit)["hospitalisation"]
    return selection.without(~pl.col("hospitalisation").is_in(complete.implode()), MISSING_COVARIATE)


def incomplete_hospitals(selection: Selection, last_steps: int = 1) -> list[str]:
    """Those that lose far more of their cases, or of those with the `event`, than the others do in the `last_steps`.

    The unjudged are lost too. What is left of such a hospital need not be like the whole, so it can be neither ranked
    nor flagged.
    """
    lost = list(selection.removed.values())[-last_steps:]
    if selection.unjudged is not None:
        lost.append(selection.unjudged.drop_nulls("hospital"))
    cases = pl.concat(
        rows.select("hospital", "event", lost=rows is not selection.kept) for rows in (selection.kept, *lost)
    )
    return sorted({*losing_far_more(cases), *losing_far_more(cases.filter("event"))})


def losing_far_more(cases: pl.DataFrame) -> list[str]:
    """Each `hospital` for which a far larger share of the rows is `lost` than for the others."""
    hospitals = cases.group_by("hospital").agg(pl.len(), pl.sum("lost"))
    size, lost = (hospitals[name].cast(pl.Int64).to_numpy() for name in ("len", "lost"))
    others = size.sum() - size
    usual = (lost.sum() - lost) / np.maximum(others, 1)
    p_value = scipy.special.bdtrc(lost - 1, size, np.maximum(usual, _LEAST_USUAL_LOSS))
    return (
        hospitals["hospital"]
        .filter((others > 0) & (lost / size > usual + _EXCESS_LOSS) & (p_value < _P_VALUE))
        .to_list()
    )


def incomplete_finding(hospitals: list[str], table: str) -> list[Finding]:
    """The warning on these hospitals, if there are any. It names none, since a policy may forbid that."""
    text = (
        "Missing data remove far more cases from {count} of the hospitals than from the others, so those are not "
        "ranked. They are marked incomplete in {table}.csv, or have too few cases left for a row. "
        "Fill in the missing values, or drop the covariate or rule that needs them."
    )
    count = f"{len(hospitals):,}"
    return [Finding.of("incomplete_hospitals", Severity.MAJOR, text, count=count, table=table)] if hospitals else []
