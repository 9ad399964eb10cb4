import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from hospcore.models import latent_mortality
from hospcore.models.hazards.fit import HazardFit
from hospcore.models.hazards.hazard import Patterns, mean_survival
from hospcore.models.hazards.latent import LatentLikelihood, log_not_readmitted
from hospcore.models.hazards.piecewise import PiecewiseLikelihood
from hospcore.models.hazards.spells import Spells
from hospcore.models.numerics.intervals import time_in_intervals
from hospcore.models.numerics.newton import maximise
from tests.models.chains import outside_spells
from tests.models.properties import examples, generators

CUTS = np.array([730.0, 1460])
READMISSION, DEATH = np.array([2e-3, 8e-4, 5e-4]), np.array([4e-4, 6e-4, 3e-4])


def plain_log_likelihood(readmission, death, time, readmitted, cuts):
    """The formula as printed in docs/methods.md, spell by spell."""
    total = (readmission + death)[:, None]
    spent = time_in_intervals(time, cuts)
    reached = np.exp(-(np.cumsum(total * spent, axis=0) - total * spent))
    density = readmission[np.searchsorted(cuts, time)] * np.exp(-(total * spent).sum(axis=0))
    never = 1 - (reached * readmission[:, None] / total * (1 - np.exp(-total * spent))).sum(axis=0)
    return np.log(np.where(readmitted, density, never)).sum()


def test_check_values():
    spent = time_in_intervals(np.array([500.0, 1000, 2500]), CUTS)
    value, _, _ = log_not_readmitted(READMISSION[:, None] * spent, DEATH[:, None] * spent)
    assert_allclose(np.exp(value), [0.41766184, 0.27999498, 0.22571963], atol=1e-8)


@pytest.mark.parametrize("likelihood", [LatentLikelihood, PiecewiseLikelihood])
@pytest.mark.parametrize("baseline", ["shifters", "full"])
def test_derivatives_match_finite_differences(likelihood, baseline):
    rng = np.random.default_rng(2)
    time, readmitted, x = outside_spells(400, READMISSION, DEATH, CUTS, rng, follow_up=(100, 2500))
    spells = Spells.of(time, readmitted, np.c_[x, rng.normal(size=400)], rng.integers(0, 3, 400), 3)
    model = likelihood(spells, CUTS, baseline)
    size = model.design.size
    theta = model.starts[0] + rng.normal(0, 0.3, size)
    points = np.vstack([theta, theta + 1e-5 * np.eye(size), theta - 1e-5 * np.eye(size)])
    value, gradient, hessian = model.exact()(points, np.arange(len(points)))
    assert_allclose(gradient[0], (value[1 : size + 1] - value[size + 1 :]) / 2e-5, atol=1e-5)
    assert_allclose(hessian[0], (gradient[1 : size + 1] - gradient[size + 1 :]) / 2e-5, atol=1e-6)


@pytest.mark.slow
@examples(12)
@given(generators, st.sampled_from([40, 300, 2000]))
def test_no_general_optimiser_finds_a_higher_peak(rng, n):
    time, readmitted, _ = outside_spells(n, READMISSION, DEATH, CUTS, rng)
    fit = latent_mortality(time, readmitted, None, CUTS)
    other = minimize(
        lambda theta: -plain_log_likelihood(np.exp(theta[:3]), np.exp(theta[3:]), time, readmitted, CUTS),
        np.log([*READMISSION, *DEATH]),
        bounds=[(-25, -4)] * 6,
    )
    assert fit.log_likelihood >= -other.fun - 1e-4
    if fit.status == "ok":
        plain = plain_log_likelihood(fit.readmission_rates, fit.death_rates, time, readmitted, CUTS)
        assert fit.log_likelihood == pytest.approx(plain)


@pytest.mark.parametrize(
    ("cuts", "readmission", "death"),
    [
        (CUTS, READMISSION, DEATH),
        ([30, 180, 365, 730], [8e-3, 3e-3, 2e-3, 1e-3, 8e-4], [3e-3, 1.5e-3, 1e-3, 6e-4, 4e-4]),
    ],
)
def test_true_rates_are_recovered(cuts, readmission, death):
    rng = np.random.default_rng(3)
    time, readmitted, x = outside_spells(300_000, readmission, death, cuts, rng, effects=(-0.2, 0.4))
    fit = latent_mortality(np.where(readmitted, time, time.round()), readmitted, x, cuts)
    assert fit.status == "ok"
    error = np.log([*fit.readmission_rates, *fit.death_rates]) - np.log([*readmission, *death])
    assert (np.abs(error) < 3.5 * fit.log_rate_std_errors).all()
    assert np.abs(error).max() < 0.25
    assert (np.abs(fit.coefficients - [-0.2, 0.4]) < 3.5 * fit.std_errors).all()


@pytest.mark.slow
def test_intervals_of_coefficients_cover():
    rng = np.random.default_rng(4)
    covered = []
    for _ in range(150):
        time, readmitted, x = outside_spells(3000, [2e-3], [8e-4], [], rng, effects=(-0.2, 0.4))
        fit = latent_mortality(time, readmitted, x, [])
        estimates = [*fit.coefficients, *np.log([*fit.readmission_rates, *fit.death_rates])]
        error = np.array(estimates) - [-0.2, 0.4, np.log(2e-3), np.log(8e-4)]
        covered.append(np.abs(error) < 1.96 * np.r_[fit.std_errors, fit.log_rate_std_errors])
    assert 0.925 < np.mean(covered) < 0.975


@pytest.mark.parametrize("n", [150, 3000])
def test_the_bootstrap_scatters_as_with_full_searches(n, monkeypatch):
    death = [4e-4, 1e-12, 1e-12]
    time, readmitted, x = outside_spells(n, READMISSION, death, CUTS, np.random.default_rng(5))
    fit = HazardFit(LatentLikelihood(Spells.of(time, readmitted, x), CUTS))
    assert fit.needs_bootstrap

    def limits():
        dying = fit.draws(200, np.random.default_rng(0))[1]
        return np.quantile(mean_survival(dying, Patterns.of(x), np.array([365.0, 1825])), [0.025, 0.975], axis=0)

    quick = limits()
    monkeypatch.setattr(
        "hospcore.models.hazards.fit.near_maxima",
        lambda objective, starts: maximise(objective, starts, 1e-3).parameters,
    )
    full = limits()
    assert (np.abs(quick - full) < 0.05 * (full[1] - full[0])).all()


def test_the_likelihood_does_not_depend_on_how_many_groups_are_held_at_once(monkeypatch):
    rng = np.random.default_rng(1)
    spells = Spells.of(rng.integers(1, 900, 600), rng.random(600) < 0.5, rng.integers(0, 2, (600, 2)))
    likelihood = LatentLikelihood(spells, np.array([100.0, 400]))
    whole = likelihood.exact()(likelihood.starts, np.arange(3))
    monkeypatch.setattr("hospcore.models.hazards.latent._GROUPS_PER_BLOCK", 47)
    for ours, expected in zip(likelihood.exact()(likelihood.starts, np.arange(3)), whole, strict=True):
        assert_allclose(ours, expected, rtol=1e-10)


def test_a_patients_weight_counts_like_copies_of_their_spells():
    rng = np.random.default_rng(6)
    time, readmitted, x = outside_spells(300, READMISSION, DEATH, CUTS, rng)
    # One time in each band, so that the weights cannot move a band's mean.
    time = np.where(readmitted, time, rng.choice([50, 900, 2500], 300))
    patient, stratum, copies = np.arange(300) // 2, np.arange(300) % 2, rng.integers(1, 4, 150)
    model = LatentLikelihood(Spells.of(time, readmitted, x, stratum, 2, patient), CUTS)
    rows = np.repeat(np.arange(300), copies[patient])
    copied = LatentLikelihood(Spells.of(time[rows], readmitted[rows], x[rows], stratum[rows], 2), CUTS)
    weighted = model.resampled(np.array([np.ones(150), copies]), model.starts[0], rng)
    at = model.starts[:1], np.array([1])
    for ours, theirs in zip(weighted(*at), copied.exact()(*at), strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


def test_when_everybody_returns_the_death_rate_is_zero():
    fit = latent_mortality([10, 20, 30], [1, 1, 1], None, [])
    assert fit.status == "boundary"
    assert_allclose([fit.readmission_rates, fit.death_rates], [[3 / 60], [0]], rtol=1e-6)
    assert fit.message == "death: days (0, inf): maximum at 0"


def test_deaths_after_the_last_readmission_are_unknown():
    fit = latent_mortality([10, 20, 900, 900], [1, 1, 0, 0], None, [100])
    assert fit.status == "boundary"
    assert np.isnan(fit.death_rates[1])


def test_without_readmissions_there_is_no_estimate():
    fit = latent_mortality([10, 20], [0, 0], [0, 1], [])
    assert fit.status == "failed"
    assert np.isnan([*fit.death_rates, *fit.coefficients]).all()


@examples(40)
@given(generators, st.integers(3, 59), st.sampled_from(["shifters", "full"]))
def test_tiny_cohorts_get_an_answer_and_finite_draws(rng, n, baseline):
    time, readmitted, x = outside_spells(n, READMISSION, DEATH, CUTS, rng, follow_up=(1, 2500))
    readmitted[0] = True
    spells = Spells.of(time.round(), readmitted, np.c_[x, rng.random(n) < 0.2], rng.integers(0, 4, n), 6)
    fit = HazardFit(LatentLikelihood(spells, CUTS, baseline))
    assert fit.status == "boundary"
    assert all(np.isfinite(hazard.log_rates).all() for hazard in fit.draws(5, rng))
