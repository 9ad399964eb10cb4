"""Histories drawn from the multistate model itself must give its rates and curve back."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from hospcore.analyses.covariates import covariate_matrix
from hospcore.analyses.shared_tables import COEFFICIENTS
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.analyses.survival.methods.paper_methods import Task, fit_multistate, fit_single_risk
from hospcore.analyses.survival.settings import Survival
from hospcore.models.multistate.chain import MultistateModel, pathway
from scripts.validation.papers import waiting_time
from tests.models.chains import hazard

THREE = [730, 1460], [2e-3, 8e-4, 5e-4], [4e-4, 6e-4, 3e-4]
FIVE = [30, 180, 365, 730], [8e-3, 3e-3, 2e-3, 1e-3, 8e-4], [3e-3, 1.5e-3, 1e-3, 6e-4, 4e-4]
SHIFTERS, EFFECTS = np.array([1.0, 1.3]), [-0.1, 0.4, 0.1, 0.3]


def draw(n, outside, rng, inside=(0.15, 0.02), whole_days=False):
    cuts, *outside_rates = outside
    old = rng.integers(0, 2, n)
    end, who, clock, spells = rng.uniform(2191, 2556, n), np.arange(n), rng.random(n), []
    states = [
        ("in_hospital", [], [[rate] for rate in inside], EFFECTS[:2], "discharge"),
        ("out_of_hospital", cuts, outside_rates, EFFECTS[2:], "readmission"),
    ]
    for number in range(1, 200):
        for state, state_cuts, rates, effects, onward in states:
            risks = [np.exp(effect * old[who]) * SHIFTERS[min(number, 2) - 1] for effect in effects]
            moves, dies = (waiting_time(own, state_cuts, risk, rng) for own, risk in zip(rates, risks, strict=True))
            seen = np.minimum(moves, dies) if state == "in_hospital" else np.where(moves < dies, moves, np.inf)
            stop = np.minimum(clock + seen, end[who])
            outcome = np.where(clock + seen > end[who], "censored", np.where(moves < dies, onward, "death"))
            days = np.floor(stop) - np.floor(clock) if whole_days else stop - clock
            spells.append(
                pl.DataFrame(
                    {"patient_id": who, "stratum": min(number, 2), "state": state, "days": days, "outcome": outcome}
                )
            )
            who, clock = who[outcome == onward], stop[outcome == onward]
            if not len(who):
                return Histories.of(
                    pl.DataFrame({"patient_id": np.arange(n), "x:old": old.astype(float)}), pl.concat(spells)
                )
    raise AssertionError


def true_survival(histories, outside):
    cuts, *outside_rates = outside
    parts = zip([[0.15], [0.02], *outside_rates], [[], [], cuts, cuts], EFFECTS, strict=True)
    chain = MultistateModel(*(hazard(np.outer(SHIFTERS, rates), own, [effect]) for rates, own, effect in parts))
    return pathway(chain, histories.patterns, 60).survival[0]


def fit(histories, outside, rng, methods=("multistate",), **settings):
    settings = Survival(strata=2, in_hospital_cuts=[], out_of_hospital_cuts=outside[0], **({"draws": 60} | settings))
    return fit_multistate(Task(histories, settings, methods, 60, False, rng))


# Enough patients for the curve's standard error to be under a third of the tolerance. Five intervals need more, since
# deaths in the first weeks outside are hard to tell.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("outside", "baseline", "patients"),
    [(THREE, "shifters", 240_000), (FIVE, "shifters", 600_000), (THREE, "full", 240_000)],
)
def test_rates_and_curve_are_recovered(outside, baseline, patients):
    rng = np.random.default_rng(1)
    histories = draw(patients, outside, rng)
    estimate = fit(histories, outside, rng, baseline=baseline, draws=40)
    truth = {}
    for name, rates, effect in zip(
        ["discharge", "death_in_hospital", "readmission", "death_out_of_hospital"],
        [[0.15], [0.02], *outside[1:]],
        EFFECTS,
        strict=True,
    ):
        truth |= {(name, i + 1, s + 1): np.log(rate * SHIFTERS[s]) for i, rate in enumerate(rates) for s in (0, 1)}
        truth |= {(name, None, 2): np.log(1.3), (name, None, None): effect}
    for row in estimate.rows[COEFFICIENTS]:
        assert abs(row["estimate"] - truth[row["transition"], row["interval"], row["stratum"]]) < 4 * row["std_error"]
    curve = estimate.curves["multistate"]
    error = np.abs(curve.survival - true_survival(histories, outside))
    assert (error <= curve.upper - curve.lower).all()
    assert error[12::12].max() < 0.01


@pytest.mark.parametrize(("outside", "baseline"), [(THREE, "shifters"), (FIVE, "shifters"), (THREE, "full")])
def test_the_simulated_curve_is_the_exact_one(outside, baseline):
    rng = np.random.default_rng(1)
    histories = draw(60_000, outside, rng)
    curves = fit(histories, outside, rng, ("multistate", "multistate_simulated"), baseline=baseline, draws=40).curves
    assert np.abs(curves["multistate"].survival - curves["multistate_simulated"].survival).max() < 0.008


@pytest.mark.slow
@pytest.mark.parametrize(
    ("patients", "outside", "runs"), [(4000, ([], [2e-3], [6e-4]), 150), (800, THREE, 100)], ids=["normal", "bootstrap"]
)
def test_curves_cover(patients, outside, runs):
    rng = np.random.default_rng(2)
    covered = []
    for _ in range(runs):
        histories = draw(patients, outside, rng)
        curve, truth = fit(histories, outside, rng).curves["multistate"], true_survival(histories, outside)
        covered.append(((curve.lower <= truth) & (truth <= curve.upper))[12::12])
    print(f"coverage {np.mean(covered):.3f}")
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize(("mean_stay", "shortfall"), [(6, 0.01), (2, 0.05), (1, 0.15)])
def test_whole_dates_lower_the_rates_in_hospital_as_documented(mean_stay, shortfall):
    rng = np.random.default_rng(3)
    histories = draw(60_000, THREE, rng, (0.5 / mean_stay, 0.5 / mean_stay), whole_days=True)
    first = histories.inside.filter(
        pl.col("stratum") == 1, covariate_matrix(histories.patients)[histories.inside["patient"], 0] == 0
    )
    spells = histories.ending_in("discharge", first, 1)
    assert 1 - 1 / spells.time.mean() * mean_stay == pytest.approx(shortfall, abs=0.012)


@pytest.mark.slow
def test_single_risk_curves_cover():
    rng = np.random.default_rng(4)
    covered = []
    for _ in range(200):
        old = rng.integers(0, 2, 400)
        time = np.ceil(waiting_time([3e-3, 1e-3], [90], np.exp(0.5 * old), rng))
        patients = pl.DataFrame(
            {
                "patient_id": np.arange(400),
                "index_date": date(1970, 1, 1),
                "end": date(1972, 9, 27),
                "x:old": old.astype(float),
            }
        )
        stop = pl.Series(np.minimum(time, 1000).astype(int)).cast(pl.Date)
        spells = patients.select(
            "patient_id",
            state=pl.lit("in_hospital"),
            stop=stop,
            outcome=pl.Series(np.where(time <= 1000, "death", "censored")),
        )
        task = Task(Histories.of(patients, spells), Survival(single_risk_cuts=[90]), [], 12, False, rng)
        curve = fit_single_risk(task).curves["single_risk"]
        covered.append(curve.lower[12] <= np.exp(-(0.27 + 0.27525) * np.exp(0.5 * old)).mean() <= curve.upper[12])
    assert 0.91 <= np.mean(covered) <= 0.99
