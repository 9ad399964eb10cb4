"""The models of Kuhlmey and Minke 2018."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from hospcore.analyses.covariates import without_missing
from hospcore.analyses.estimate import Estimate
from hospcore.analyses.survival.methods.chain_fit import chain_likelihoods, fit_apart, fit_with_options
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.methods.product_limit import in_window
from hospcore.analyses.survival.methods.task import Task
from hospcore.analyses.survival.tables import PATHWAY
from hospcore.cohort.select.covariates import PREFIX
from hospcore.messages import Message
from hospcore.models.hazards.fit import HazardFit
from hospcore.models.hazards.hazard import Patterns, mean_survival
from hospcore.models.hazards.piecewise import PiecewiseLikelihood
from hospcore.models.hazards.truncation import TruncatedSpells
from hospcore.models.multistate.chain import FrailtyClasses, MultistateModel, drawn_curves, pathway
from hospcore.models.multistate.simulation import simulated_curve
from hospcore.models.numerics.arrays import Floats
from hospcore.models.numerics.curves import Curve
from hospcore.models.numerics.intervals import month_days

# Draws are averaged over at most this many covariate patterns. They give only the interval's width, and are costly.
_PATTERNS_FOR_DRAWS = 256
_FIRST_MONTH_DAYS = 30


def fit_single_risk(task: Task) -> Estimate:
    """A piecewise exponential model of death in hospital, up to the last discharge (section 2.1).

    The hazard is exp(x'b) times a rate for each interval. The cohort's curve is the mean of its patients' curves.
    """
    if task.settings.period:
        # Within a period, each cohort shows only some of the intervals.
        task = replace(task, cohort_effects=False)
    histories, estimate = _with_covariates(task)
    window = task.window(histories)
    days = task.days[: task.months_followed(histories.days_to(histories.patients["end"]), window) + 1]
    time, died, entry, at_risk = in_window(*histories.until_last_seen(), window)
    spells = histories.with_patterns(time, died, at_risk)
    if entry is not None:
        spells = TruncatedSpells(**vars(spells), entry=entry)
    fit = HazardFit(PiecewiseLikelihood(spells, np.array(task.settings.single_risk_cuts, dtype=float)))
    estimate.add_fit(fit, ["death"], histories.covariates)
    patterns = histories.patterns
    (hazard,) = fit.hazards()
    (drawn_hazards,) = fit.draws(task.settings.draws, task.rng)
    survival = mean_survival(hazard, patterns, days)[0]
    # [draw, month]. Row 0 is the draws' centre, so the error of thinning cancels in the differences from it.
    draws = mean_survival(drawn_hazards, patterns.thinned(_PATTERNS_FOR_DRAWS), days)
    curve = Curve.from_draws(survival, survival + draws[1:] - draws[0])
    estimate.curves["single_risk"] = curve
    estimate.on_days = lambda daily: curve.around(mean_survival(hazard, patterns, daily)[0], daily, days)
    return estimate


def fit_multistate(task: Task) -> Estimate:
    """The multistate model (section 2.2), its exact curve, and if asked for the simulated one (section 2.3)."""
    histories, estimate = _with_covariates(task)
    settings, patterns = task.settings, histories.patterns
    chain, draw = fit_with_options(settings, histories, task.rng, estimate)
    exact, draws = pathway(chain, patterns, task.months), draw()
    curves = drawn_curves(exact.survival[0], draws, patterns)
    estimate.curves["multistate"] = Curve.from_draws(exact.survival[0], curves)
    estimate.on_days = partial(_on_days, estimate.curves["multistate"], chain, patterns, None)
    estimate.rows[PATHWAY] = [
        {"month": month} | {name: values[0, month] for name, values in vars(exact).items()}
        for month in range(task.months + 1)
    ]
    if "multistate_simulated" in task.methods:
        simulated = simulated_curve(chain, draws, curves, patterns, settings.max_spells, task.rng)
        estimate.curves["multistate_simulated"] = simulated
    return estimate


def fit_multistate_without_interval(task: Task) -> Estimate:
    """The exact curve alone, whose limits are 0 and 1."""
    histories, estimate = _with_covariates(task)
    chain, _ = fit_with_options(task.settings, histories, task.rng, estimate)
    survival = pathway(chain, histories.patterns, task.months).survival[0]
    estimate.curves["multistate"] = Curve.within(survival, np.zeros(len(survival)), np.ones(len(survival)))
    return estimate


def fit_two_admission(task: Task) -> Estimate:
    """The multistate model on each patient's first and last episode alone (section 5)."""
    histories, estimate = _with_covariates(task)
    cuts, patterns = task.settings.two_admission_cuts, histories.patterns
    likelihoods = chain_likelihoods(
        task.settings, histories.first_and_last(), whole=histories, strata=(2, 1), cuts=cuts
    )
    chain, draw = fit_apart(likelihoods, histories.covariates, task.settings.draws, task.rng, estimate)
    survival = pathway(chain, patterns, task.months, max_spells=2).survival[0]
    estimate.curves["two_admission"] = Curve.from_draws(
        survival, drawn_curves(survival, draw(), patterns, max_spells=2)
    )
    estimate.on_days = partial(_on_days, estimate.curves["two_admission"], chain, patterns, 2)
    return estimate


def _on_days(
    monthly: Curve, chain: MultistateModel | FrailtyClasses, patterns: Patterns, max_spells: int | None, days: Floats
) -> Curve:
    """The first month day by day. After it, a chain's curve is smooth enough to be interpolated."""
    knots = month_days(len(monthly.survival) - 1)
    first_month = pathway(chain, patterns, _FIRST_MONTH_DAYS, max_spells, month=1).survival[0]
    known_days = np.concatenate([np.arange(_FIRST_MONTH_DAYS + 1), knots[1:]])
    survival = np.interp(days, known_days, np.concatenate([first_month, monthly.survival[1:]]))
    return monthly.around(survival, days, knots)


def _with_covariates(task: Task) -> tuple[Histories, Estimate]:
    """The patients whose covariates are known, and an estimate that so far only notes who was left out."""
    notes: list[Message] = []
    histories = task.histories
    if any(histories.patients[PREFIX + name].has_nulls() for name in histories.covariates):
        complete = without_missing(histories.patients, notes, required=True)
        histories = histories.where(pl.col("patient_id").is_in(complete["patient_id"].implode()))
    if task.cohort_effects:
        histories = histories.with_cohort_effects()
    return histories, Estimate(len(histories), notes=notes)
