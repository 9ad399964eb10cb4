"""Frailty, smoothing and additive effects, against finite differences, known truths and the plain fit."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hospcore.analyses.estimate import attempt
from hospcore.analyses.shared_tables import COEFFICIENTS
from hospcore.analyses.survival.methods.chain_fit import chain_likelihoods
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.methods.paper_methods import Task, fit_multistate
from hospcore.analyses.survival.settings import Survival
from hospcore.models.hazards.design import HazardOptions
from hospcore.models.hazards.hazard import log_sum
from hospcore.models.multistate.chain import MultistateModel, pathway
from hospcore.models.multistate.frailty import FrailtyLikelihood
from hospcore.models.numerics.newton import with_random_walk
from tests.models.chains import EVERYBODY, hazard

TRANSITIONS = ["discharge", "death_in_hospital", "readmission", "death_out_of_hospital"]
RATES = np.array([0.15, 0.01, 1e-3, 3e-4])
FACTORS = np.array([0.5, 2.0, 5.0, 3.0])
ADDED = np.array([-0.04, 0.01, 1e-3, 2e-4])
CONSTANT = {"in_hospital_cuts": [], "out_of_hospital_cuts": []}


def draw(n, rng, frail=0.0, added=0 * ADDED):
    """Constant rates. A share of patients is `frail`, and each unit of the covariate adds `added`."""
    x = rng.integers(0, 2, n).astype(float)
    rates = RATES * np.where(rng.random((n, 1)) < frail, FACTORS, 1) + x[:, None] * added
    left, who, spells = rng.uniform(1800, 2500, n), np.arange(n), []
    while len(who):
        inside = len(spells) % 2 == 0
        moves, dies = rng.exponential(1 / rates[who, :2] if inside else 1 / rates[who, 2:]).T
        seen = np.minimum(moves, dies) if inside else np.where(moves < dies, moves, np.inf)
        onward = "discharge" if inside else "readmission"
        outcome = np.where(seen > left, "censored", np.where(moves < dies, onward, "death"))
        columns = {"patient_id": who, "days": np.minimum(seen, left), "outcome": outcome}
        state = "in_hospital" if inside else "out_of_hospital"
        spells.append(pl.DataFrame(columns | {"state": state, "number": len(spells) // 2 + 1}))
        who, left = who[outcome == onward], (left - seen)[outcome == onward]
    return Histories.of(pl.DataFrame({"patient_id": np.arange(n), "x:old": x}), pl.concat(spells))


def stratified(histories, strata):
    stratum = pl.col("number").clip(1, strata).alias("stratum")
    return Histories(histories.patients, *(own.with_columns(stratum) for own in (histories.inside, histories.outside)))


def fit(histories, strata=1, **settings):
    methods, settings = ["multistate", "multistate_simulated"], Survival(strata=strata, draws=40, **settings)
    return fit_multistate(Task(stratified(histories, strata), settings, methods, 60, False, np.random.default_rng(0)))


def rows(estimate, kind):
    chosen = [row for row in estimate.rows[COEFFICIENTS] if row["kind"] == kind]
    return np.array([[row[name] for row in chosen] for name in ("estimate", "std_error")])


def assert_recovers(estimate, kind, truth):
    values, errors = rows(estimate, kind)
    assert (np.abs(values - truth) < 3.5 * errors).all()


def assert_curve(estimate, truth):
    curve = estimate.curves["multistate"]
    assert (np.abs(curve.survival - truth) <= np.minimum(curve.upper - curve.lower, 0.03) + 1e-9).all()
    assert_allclose(estimate.curves["multistate_simulated"].survival, curve.survival, atol=0.012)


def survival(rates):
    return pathway(MultistateModel(*map(hazard, rates)), EVERYBODY, 60).survival[0]


def likelihoods(baseline, options):
    histories = stratified(draw(150, np.random.default_rng(0), 0.4), 2)
    settings = Survival(in_hospital_cuts=[4], baseline=baseline)
    return list(chain_likelihoods(settings, histories, histories, (2, 2), [200], options).values())


@pytest.mark.parametrize("baseline", ["shifters", "full"])
@pytest.mark.parametrize("options", [HazardOptions(), HazardOptions(0.5, additive=True)])
def test_derivatives_match_finite_differences(baseline, options):
    parts = likelihoods(baseline, options)
    model = FrailtyLikelihood(parts, 3)
    theta = model.starts(np.concatenate([part.starts[0] for part in parts]))[0]
    theta += np.random.default_rng(1).normal(0, 0.2, model.size)
    # So far down that an additive rate of death outside is under its floor.
    theta[model.shared - 1] = -1
    assert parts[2].design.floored((model.of_class @ theta)[:, model.places[2]])[1] == options.additive
    size, step = model.size, 1e-6 * np.eye(model.size)
    points = np.vstack([theta, theta + step, theta - step])
    value, gradient, hessian = with_random_walk(model.objective(), model.steps)(points, np.arange(len(points)))
    assert_allclose(gradient[0], (value[1 : size + 1] - value[size + 1 :]) / 2e-6, atol=1e-4, rtol=1e-6)
    assert_allclose(hessian[0], (gradient[1 : size + 1] - gradient[size + 1 :]) / 2e-6, atol=1e-4, rtol=1e-6)


def test_equal_classes_have_the_plain_likelihood():
    parts = likelihoods("shifters", HazardOptions())
    model = FrailtyLikelihood(parts, 2)
    theta = np.concatenate([*(part.starts[0] for part in parts), [0, 0, 0, 0, 0.7]])
    plain = sum(part.exact()(part.starts[:1], np.arange(1))[0] for part in parts)
    assert_allclose(model.objective()(theta[None], np.arange(1))[0], plain)


def test_classes_are_recovered():
    estimate = fit(draw(8000, np.random.default_rng(2), frail=0.3), frailty_classes=2, **CONSTANT)
    assert (estimate.status, estimate.intervals_from) == ("ok", "normal draws")
    assert_recovers(estimate, "rate", np.log(RATES))
    assert_recovers(estimate, "frailty", np.log(FACTORS))
    assert_recovers(estimate, "share", np.log([0.7, 0.3]))
    assert_curve(estimate, 0.7 * survival(RATES) + 0.3 * survival(RATES * FACTORS))


@pytest.mark.parametrize("frail", [0, 0.3])
def test_added_effects_are_recovered(frail):
    histories = draw(8000, np.random.default_rng(3), frail, ADDED)
    estimate = fit(histories, covariate_effects="additive", frailty_classes=2 if frail else 1, **CONSTANT)
    assert not rows(estimate, "covariate").size
    assert_recovers(estimate, "additive", ADDED)
    assert_recovers(estimate, "rate", np.log(RATES))
    truth = sum(
        share * weight * survival(RATES * factors + x * ADDED)
        for x, share in enumerate(histories.patterns.shares)
        for weight, factors in [(1 - frail, 1), (frail, FACTORS)]
    )
    assert_curve(estimate, truth)


def test_one_dummy_and_constant_rates_fit_alike_added_or_multiplied():
    histories = draw(2000, np.random.default_rng(4), added=ADDED)
    added, plain = fit(histories, covariate_effects="additive", **CONSTANT), fit(histories, **CONSTANT)
    assert added.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)
    assert_allclose(added.curves["multistate"].survival, plain.curves["multistate"].survival, atol=1e-6)


def test_a_sum_is_exact_above_its_floor_and_positive_below():
    rates = np.exp(log_sum(np.log([0.1]), np.array([-1e6, -0.2, -0.1, -0.09, 0, 5])))
    assert (np.diff(rates, prepend=0) > 0).all()
    assert_allclose(rates[3:], [0.01, 0.1, 5.1])


@pytest.mark.parametrize("baseline", ["shifters", "full"])
def test_stiff_smoothing_gives_constant_rates(baseline):
    histories = draw(1500, np.random.default_rng(5))
    stiff, plain = fit(histories, 2, smoothing=1e-4, baseline=baseline), fit(histories, 2, **CONSTANT)
    assert max(row["interval"] or 0 for row in stiff.rows[COEFFICIENTS]) == 11
    assert stiff.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.01)
    assert_allclose(stiff.curves["multistate"].survival, plain.curves["multistate"].survival, atol=1e-4)


def test_smoothing_reports_the_likelihood_without_its_penalty():
    histories = draw(1500, np.random.default_rng(6), frail=0.3)
    estimate = fit(histories, smoothing=0.2, in_hospital_cuts=[4], out_of_hospital_cuts=[200])
    histories = stratified(histories, 1)
    total = 0
    parts = chain_likelihoods(Survival(in_hospital_cuts=[4]), histories, histories, (1, 1), [200]).values()
    log_rates, effects = rows(estimate, "rate")[0].reshape(4, 1, 2), rows(estimate, "covariate")[0]
    for part, own in zip(parts, [[0], [1], [2, 3]], strict=True):
        # The design's rates are those midway between the dummy's two values.
        theta = part.design.start(log_rates[own] + effects[own, None, None] / 2)
        theta[-len(own) :] = effects[own]
        total += part.exact()(theta[None], np.arange(1))[0][0]
    assert estimate.log_likelihood == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("patients", [1, 3, 25])
@pytest.mark.parametrize(
    "settings",
    [
        {"frailty_classes": 3},
        {"smoothing": 1},
        {"covariate_effects": "additive", "baseline": "full"},
        {"frailty_classes": 2, "smoothing": 0.3, "covariate_effects": "additive"},
    ],
)
@pytest.mark.slow
def test_tiny_cohorts_give_a_curve_or_a_reason(patients, settings):
    histories = draw(patients, np.random.default_rng(patients), frail=0.3)
    estimate = attempt(patients, lambda: fit(histories, 3, **settings))
    assert estimate.notes if estimate.status == "failed" else estimate.curves
    for curve in estimate.curves.values():
        assert np.isfinite([curve.lower, curve.survival, curve.upper]).all()
