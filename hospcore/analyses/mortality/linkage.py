"""Whether the death register can stand for each hospital's patients."""

import numpy as np
import polars as pl
import scipy

from hospcore.analyses.estimate import require_days
from hospcore.analyses.mortality.cases import NOT_LINKED
from hospcore.cohort.cases import Selection
from hospcore.cohort.sample import Sample
from hospcore.cohort.select.losses import TOLERATED_LOSS
from hospcore.findings import Finding, Severity, major_if
from hospcore.models.numerics.outcomes import FitError, Reason

# A hospital's patients hardly die outside if they do so under this share as often as the others', beyond chance.
_FAR_RARER = 0.1
_P_VALUE = 1e-4


def require_register(sample: Sample, admissions: pl.DataFrame) -> None:
    """Fail the fit unless deaths outside hospital are known, and dated well enough."""
    require_days(sample)
    if admissions.height and not admissions["death_linked"].any():
        raise FitError(
            Reason.NO_REGISTER,
            "the 30-day outcomes need linked deaths, and the files have no usable death_date for these cases. Map "
            "that column, or use the outcome in_hospital",
        )
    if sample.cases.register.dating.only_years:
        raise FitError(
            Reason.NO_REGISTER,
            "the 30-day outcomes need linked deaths by day or month, and not by year. Use the outcome in_hospital",
        )


def without_unlinked_hospitals(selection: Selection, severity: Severity) -> tuple[Selection, list[Finding]]:
    """Take `death_linked` from hospitals whose patients the register lacks, which would look the best of all.

    The sign is that hardly any of those who left alive die outside hospital, at any time. If the register does have
    the hospital's own deaths, that may be real, and is only warned of.
    """
    patients = selection.kept.filter("death_linked").unique(["hospital", "patient_id"], keep="last")
    hospitals = patients.group_by("hospital").agg(
        left=(~pl.col("died")).sum(),
        outside=pl.sum("died_outside"),
        is_registered=pl.col("is_dated").filter("died").mean().fill_null(0) > 1 / 2,
    )
    left, outside = (hospitals[name].cast(pl.Int64).to_numpy() for name in ("left", "outside"))
    usual = np.minimum((outside.sum() - outside) / np.maximum(left.sum() - left, 1), 1)
    silent = hospitals.filter(
        (outside < _FAR_RARER * usual * left) & (scipy.special.bdtr(outside, left, usual) < _P_VALUE)
    )
    unlinked = silent.filter(~pl.col("is_registered"))["hospital"]
    sign = "Hardly any patient of {count} of the hospitals dies outside hospital"
    texts = {
        (
            f"{sign}, so the register is taken to lack them. They are left out of the 30-day outcomes. "
            "Ask for their patients to be linked."
        ): len(unlinked),
        (
            f"{sign}. If the register lacks them, their 30-day mortality is too low. "
            "Check their linkage before you compare them."
        ): silent.height - len(unlinked),
    }
    findings = [Finding.of("unlinked_hospitals", severity, text, count=f"{n:,}") for text, n in texts.items() if n]
    is_linked = pl.col("death_linked") & ~pl.col("hospital").is_in(unlinked.implode())
    return selection.with_columns(death_linked=is_linked), findings


def linkage_findings(sample: Sample, cases: Selection) -> list[Finding]:
    """What limits a 30-day outcome on these cases."""
    findings = []
    if lost := cases.removed[NOT_LINKED].height:
        among = lost + cases.kept.height
        text = (
            "{lost} cases ({lost/among}) are left out of 30-day mortality, since their deaths are not linked. "
            "Compare the result with that for the outcome in_hospital."
        )
        findings.append(
            Finding.of("unlinked_cases", major_if(lost > TOLERATED_LOSS * among), text, lost=lost, among=among)
        )
    if sample.cases.register.dating.unknown_days:
        text = (
            "Deaths outside hospital are dated only by their month, so some fall on the wrong side of day 30. "
            "Ask for the days, or use the outcome in_hospital."
        )
        findings.append(Finding.of("mortality_dates", Severity.MAJOR, text))
    return findings
