"""Checks the washout. Patients who had the disease before the files begin swell the first cohort."""

import numpy as np
import polars as pl

from hospcore.cohort.sample import IS_INDEX, Sample
from hospcore.findings import Severity

# A year, with a few days of slack for files whose first stay comes after New Year.
_MIN_WASHOUT_DAYS = 360
# The first cohort is too large if it exceeds the later ones' median by this factor, and by this many Poisson errors.
_LARGER_BY = 1.2
_STANDARD_ERRORS = 4
_MIN_LATER_COHORTS = 2


def check_washout(sample: Sample) -> None:
    if sample.has_own_washout:
        severity = Severity.INFO
        text = "Each patient was observed without the disease for `washout_days` before the index."
    elif sample.washout_days is None:
        severity = Severity.INFO
        text = "There is no washout, so some patients had the disease before their index admission."
    elif sample.washout_days < _MIN_WASHOUT_DAYS:
        severity = Severity.MAJOR
        text = (
            "The washout is under a year, so the first cohort holds patients who had the disease already. Start later."
        )
    elif _first_cohort_is_swollen(sample):
        severity = Severity.MAJOR
        text = "The first cohort is much larger than the later ones, so the washout is probably too short. Start later."
    else:
        severity = Severity.INFO
        text = "The washout is a year or more, and the first cohort is not unusually large."
    sample.note("washout", severity, text)


def _first_cohort_is_swollen(sample: Sample) -> bool:
    by_cohort = sample.scan_episodes().filter(IS_INDEX).group_by("cohort").agg(pl.len()).sort("cohort")
    sizes = by_cohort.collect()["len"].to_numpy()
    later = sizes[1:]
    if len(later) < _MIN_LATER_COHORTS:
        return False
    usual = float(np.median(later))
    return bool(sizes[0] > max(_LARGER_BY * usual, usual + _STANDARD_ERRORS * np.sqrt(usual)))
