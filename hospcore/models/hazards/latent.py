"""Readmission competing with a death that nobody records.

Kuhlmey and Minke 2018, equations 10 to 16, and Farsi and Ridder 2006, appendix. Both print the
survival to an interval's start wrongly; docs/methods.md has the likelihood used here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hospcore.models.hazards.additive import design_for
from hospcore.models.hazards.design import PLAIN, Baseline, HazardOptions, PullBack, over_cells
from hospcore.models.hazards.fit import CellTerms, HazardFit, replicates
from hospcore.models.hazards.hazard import LARGEST_LOG_RATE
from hospcore.models.hazards.spells import PatientCells, Spells
from hospcore.models.numerics.arrays import Floats, Ints, Status, group_rows
from hospcore.models.numerics.inference import describe
from hospcore.models.numerics.intervals import as_cuts, interval_of, time_in_intervals
from hospcore.models.numerics.newton import Objective
from hospcore.models.numerics.outcomes import FitError, Reason

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Stands for a cumulative hazard of 0, which is divided by up to three times.
_NO_HAZARD = 1e-100
# The quick likelihood groups censoring times in bands. An interval's first has this many days, and each next one twice
# as many, since the probability of no readmission flattens with time.
_FIRST_BAND = 100
# More bands than any interval can have, so that those of two intervals never share a number.
_BANDS_PER_INTERVAL = 100
# Replicates are worked out together, as many as have about this many groups of spells, to stay within the cache.
_GROUPS_PER_BATCH = 4000
# A large cohort has a million groups, whose derivatives are not held all at once.
_GROUPS_PER_BLOCK = 8000
# Up to this many groups, a matrix product sums them by cell more quickly than `reduceat`.
_FEW_GROUPS = 150


def log_not_readmitted(readmission: Floats, death: Floats, curvature: bool = True) -> tuple[Floats, Floats, Floats]:
    """Log probability of no readmission, with its gradient and Hessian in the log rates.

    With cumulative hazards r_i and m_i in interval i, and k_i = r_i + m_i, a patient who enters that interval alive and
    outside hospital is never readmitted with probability

        Q_i = m_i (1 - exp(-k_i)) / k_i  +  exp(-k_i) Q_(i+1)

    by dying in it or by getting through it, and Q is 1 after the last. The result is log Q_0. Summing the ways to stay
    away avoids taking 1 minus a number near 1.

    Parameters
    ----------
    readmission, death : [interval, ...]
        Each rate times the time spent in its interval.
    curvature : bool
        If False the Hessian, which is most of the work, is left empty.

    Returns
    -------
    value : [...]
    gradient : [rate, ...]
        Readmission's intervals, and then death's.
    hessian : [rate, rate, ...]
    """
    value, derivatives = _packed_derivatives(readmission, death, curvature)
    rates = 2 * len(death)
    return value, derivatives[:rates], derivatives[_hessian_rows(rates)] if curvature else np.empty(0)


@cache
def _hessian_rows(rates: int) -> Ints:
    """As [rate, rate], where `_packed_derivatives` has each second derivative."""
    rows = np.empty((rates, rates), dtype=np.int64)
    for row, (a, b) in enumerate(combinations_with_replacement(range(rates), 2), rates):
        rows[a, b] = rows[b, a] = row
    return rows


def _packed_derivatives(readmission: Floats, death: Floats, curvature: bool = True) -> tuple[Floats, Floats]:
    """The value of `log_not_readmitted`, and in one array its gradient and then the upper triangle of its Hessian."""
    intervals = len(death)
    rates = 2 * intervals
    derivatives = np.empty((rates + curvature * rates * (rates + 1) // 2, *death.shape[1:]))
    total = np.maximum(readmission + death, _NO_HAZARD)
    gets_through = np.exp(-total)
    # The mean share of the interval that is spent at risk, (1 - exp(-k)) / k, and its derivative in k.
    at_risk = -np.expm1(-total) / total
    at_risk_slope = (gets_through - at_risk) / total

    # The second term of each Q_i.
    onward = np.empty_like(total)
    probability = np.ones_like(total[0])
    for i in reversed(range(intervals)):
        onward[i] = gets_through[i] * probability
        probability = death[i] * at_risk[i] + onward[i]
    # The derivative of log Q_0 in Q_i: the probability of reaching interval i, over Q_0.
    reached = np.empty_like(total)
    reached[0] = 1 / probability
    for i in range(1, intervals):
        reached[i] = reached[i - 1] * gets_through[i - 1]

    # `first` and `second` are the derivatives of Q_i in k_i. Death also enters Q_i as a factor.
    first = death * at_risk_slope - onward
    by_readmission, by_death = reached * readmission, reached * death
    gradient = np.concatenate([by_readmission * first, by_death * (first + at_risk)], out=derivatives[:rates])
    if not curvature:
        return np.log(probability), derivatives
    at_risk_bend = -(gets_through + 2 * at_risk_slope) / total
    second = death * at_risk_bend + onward
    # Second derivatives of Q_0, over Q_0, for two rates of one interval. Transition 0 is readmission, and 1 is death.
    within = {
        (0, 0): gradient[:intervals] + by_readmission * readmission * second,
        (0, 1): by_readmission * death * (second + at_risk_slope),
        (1, 1): gradient[intervals:] + by_death * death * (second + 2 * at_risk_slope),
    }
    # An earlier rate acts on a later interval only by lowering the probability of reaching it.
    earlier = -np.concatenate([readmission, death]) - gradient
    for row, (a, b) in zip(derivatives[rates:], combinations_with_replacement(range(rates), 2), strict=True):
        transition_a, interval_a = divmod(a, intervals)
        transition_b, interval_b = divmod(b, intervals)
        # Writing in place saves a copy of the fit's largest array.
        if interval_a == interval_b:
            np.subtract(within[transition_a, transition_b][interval_a], gradient[a] * gradient[b], out=row)
        elif interval_a < interval_b:
            np.multiply(earlier[a], gradient[b], out=row)
        else:
            np.multiply(earlier[b], gradient[a], out=row)
    return np.log(probability), derivatives


def capped_rates(log_rates: Floats) -> Floats:
    return np.exp(np.minimum(log_rates, LARGEST_LOG_RATE))


def _blocks(groups: int) -> list[slice]:
    return [slice(start, start + _GROUPS_PER_BLOCK) for start in range(0, groups, _GROUPS_PER_BLOCK)]


def _summing_by(cell: Ints, cells: int) -> Callable[[Floats], Floats]:
    """Sums [..., group] to [..., cell], for groups in the order of their `cell`."""
    if len(cell) <= _FEW_GROUPS:
        in_cell = (cell[:, None] == np.arange(cells)).astype(float)
        return lambda values: over_cells(values, in_cell)
    present, first = np.unique(cell, return_index=True)

    def by_runs(values: Floats) -> Floats:
        sums = np.zeros((*values.shape[:-1], cells))
        sums[..., present] = np.add.reduceat(values, first, axis=-1)
        return sums

    return by_runs


@dataclass(frozen=True)
class _Groups:
    """The spells without readmission, grouped by cell and band of time."""

    # [spell], and 0 for the others
    group: Ints
    # Each group's cell, and its mean time.
    cell: Ints
    time: Floats

    @classmethod
    def of(cls, spells: Spells, band: Floats) -> "_Groups":
        away = ~spells.event
        group = np.zeros(len(away), dtype=np.int64)
        group[away], example = group_rows(spells.cell[away], band[away])
        time = np.bincount(group[away], spells.time[away]) / np.bincount(group[away])
        return cls(group, spells.cell[away][example], time)


class LatentLikelihood:
    """Transition 0 is readmission, and 1 is death.

    A spell that ends in readmission adds the log of that rate, less both cumulative hazards. Any other spell adds
    `log_not_readmitted`.
    """

    def __init__(
        self, spells: Spells, cuts: Floats, baseline: Baseline = "shifters", options: HazardOptions = PLAIN
    ) -> None:
        if not spells.event.any():
            raise FitError(
                Reason.NO_EVENTS, "nobody is readmitted, and deaths outside hospital are inferred from readmissions"
            )
        self.spells, self.cuts = spells, cuts
        events, exposure = map(spells.by_stratum, spells.events_and_exposure(cuts))
        # Deaths show only as readmissions that fall off, so they need a readmission then or later.
        readmitted_from = np.cumsum(events[:, ::-1], axis=1)[:, ::-1]
        self.design = design_for(spells, np.array([exposure > 0, readmitted_from > 0]), baseline, options)
        # Half an event at the overall rate keeps each interval's crude rate above 0.
        crude = (events.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 * exposure.sum() / events.sum())
        log_crude = np.log(np.broadcast_to(crude, events.shape))
        log_first = np.full_like(log_crude, log_crude[0, 0])
        # Log rates of readmission and death. The likelihood can have a peak at few deaths and another at many, so the
        # starts have some, few and many. The more die unseen, the further true readmission lies above the crude rate.
        starts = [
            [log_crude + 0.3, log_first - 1.5],
            [log_crude, log_crude - 3],
            [log_first + 0.7, log_first],
        ]
        self.starts = np.array([self.design.start(np.array(start)) for start in starts])

    def exact(self, pull_back: PullBack | None = None) -> Objective:
        return self._weighted(self._by_time, None, pull_back)

    def quick(self) -> Objective:
        return self._weighted(self._by_band, None)

    def resampled(self, weights: Floats, estimate: Floats, rng: np.random.Generator) -> Objective:
        intervals, cells = len(self.cuts) + 1, len(self.spells.cell_x)
        sums, counts = np.split(self._of_patients @ weights.T, [2 * intervals * cells])
        events, exposure = np.ascontiguousarray(sums.reshape(2, intervals, cells, -1).swapaxes(2, 3))
        return self._objective(self._by_band, events, exposure, np.ascontiguousarray(counts.T))

    def weighted(self, weights: Floats, quick: bool) -> Objective:
        return self._weighted(self._by_band if quick else self._by_time, weights)

    def cell_terms(self, own: PatientCells) -> CellTerms:
        events, exposure = own.spells.events_and_exposure(self.cuts, counted=self.spells.event)
        # Only a patient's last spell can end without readmission, so no cell is here twice.
        away = np.flatnonzero(~self.spells.event)
        away = away[np.argsort(own.spells.cell[away])]
        cell, spent = own.spells.cell[away], time_in_intervals(self.spells.time[away], self.cuts)[:, None]

        def terms(theta: Floats) -> tuple[Floats, Floats]:
            log_rates = self.design.log_rates(theta)
            rates = capped_rates(log_rates)
            # Spells that end in readmission.
            gradient = np.take(rates, own.cell, axis=-1)
            gradient *= -exposure
            value = (events * np.take(log_rates[0], own.cell, axis=-1)).sum(axis=0) + gradient.sum(axis=(0, 1))
            gradient[0] += events
            gradient = gradient.reshape(-1, *value.shape)
            # The others.
            readmission, death = np.take(rates, own.cell[cell], axis=-1) * spent
            never, slope, _ = log_not_readmitted(readmission, death, curvature=False)
            value[:, cell] += never
            gradient[..., cell] += slope
            return value, gradient

        return terms

    @cached_property
    def _by_time(self) -> _Groups:
        return _Groups.of(self.spells, self.spells.time)

    @cached_property
    def _by_band(self) -> _Groups:
        """Censoring times in bands that double in width from the start of their interval."""
        interval = interval_of(self.spells.time, self.cuts)
        into = self.spells.time - np.r_[0, self.cuts][interval]
        return _Groups.of(self.spells, interval * _BANDS_PER_INTERVAL + np.floor(np.log2(1 + into / _FIRST_BAND)))

    @cached_property
    def _of_patients(self) -> "csc_array":
        """What each patient adds to the events, the exposure and the bands' counts, as [sum, patient].

        A large cohort's bootstrap has many batches, which then need one product each.
        """
        from scipy.sparse import csc_array

        spells, cells, away = self.spells, len(self.spells.cell_x), ~self.spells.event
        time, cell, patient = spells.time[~away], spells.cell[~away], spells.patient[~away]
        spent = time_in_intervals(time, self.cuts)
        interval, spell = np.nonzero(spent)
        size = len(spent) * cells
        sums = [
            interval_of(time, self.cuts) * cells + cell,
            size + interval * cells + cell[spell],
            2 * size + self._by_band.group[away],
        ]
        values = np.r_[np.ones(len(time)), spent[interval, spell], np.ones(away.sum())]
        places = np.concatenate(sums), np.r_[patient, patient[spell], spells.patient[away]]
        return csc_array((values, places), shape=(2 * size + len(self._by_band.cell), spells.patient.max() + 1))

    def _weighted(self, grouped: _Groups, weights: Floats | None, pull_back: PullBack | None = None) -> Objective:
        spells, groups = self.spells, len(grouped.cell)
        events, exposure = spells.events_and_exposure(self.cuts, weights, counted=spells.event)
        counts = spells.total(grouped.group, groups, ~spells.event, weights)[:, :groups]
        return self._objective(grouped, events, exposure, counts, pull_back)

    def _objective(
        self,
        grouped: _Groups,
        all_events: Floats,
        all_exposure: Floats,
        all_counts: Floats,
        pull_back: PullBack | None = None,
    ) -> Objective:
        """Events and exposure are those of the spells that end in readmission, and counts those of the others."""
        cell, groups, cells = grouped.cell, len(grouped.cell), len(self.spells.cell_x)
        spent = time_in_intervals(grouped.time, self.cuts)[:, None]
        blocks = [(block, _summing_by(cell[block], cells)) for block in _blocks(groups)]

        rows = _hessian_rows(2 * len(spent))
        batch = 1 + _GROUPS_PER_BATCH // max(groups, 1)

        def not_readmitted(rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
            """The value as [replicate], and the packed derivatives as [..., replicate, cell]."""
            count = rates.shape[2]
            counts = np.broadcast_to(counts, (count, groups))
            values, sums = np.zeros(count), np.zeros((rows[-1, -1] + 1, count, cells))
            for start, (block, by_cell) in product(range(0, count, batch), blocks):
                own = slice(start, start + batch)
                readmission, death = np.take(rates[:, :, own], cell[block], axis=-1) * spent[..., block]
                value, derivatives = _packed_derivatives(readmission, death)
                derivatives *= counts[own, block]
                values[own] += (value * counts[own, block]).sum(axis=1)
                sums[:, own] += by_cell(derivatives)
            return values, sums

        def objective(theta: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
            events, exposure = replicates(all_events, which), replicates(all_exposure, which)
            log_rates = self.design.log_rates(theta)
            rates = capped_rates(log_rates)
            value, derivatives = not_readmitted(rates, replicates(all_counts, which))
            gradient, hessian = derivatives[: len(rows)], derivatives[rows]

            # Spells that end in readmission, as [..., replicate, cell].
            expected = (rates * exposure).reshape(gradient.shape)
            gradient -= expected
            gradient[: len(events)] += events
            diagonal = np.arange(len(expected))
            hessian[diagonal, diagonal] -= expected
            readmitted = (events * log_rates[0]).sum(axis=(0, 2)) - expected.sum(axis=(0, 2))
            to_parameters = pull_back or self.design.pull_back_at(theta)
            gradient, hessian = to_parameters(gradient, hessian)
            return value + readmitted, gradient, hessian

        return objective


@dataclass(frozen=True)
class LatentResult:
    """The result of `latent_mortality`.

    Attributes
    ----------
    coefficients, std_errors : ndarray of shape (2 * covariates,)
        Log hazard ratios and their standard errors: those of readmission, and then those of death.
    log_likelihood : float
        At the maximum, with time in days.
    status : {"ok", "boundary", "failed"}
        "boundary" if some estimate is at a limit or not determined. After "failed", all estimates are NaN.
    message : str
        What is wrong, and with which terms. Empty if the status is "ok".
    readmission_rates, death_rates : ndarray of shape (len(cuts) + 1,)
        Events per day in each interval, where all covariates are 0.
    log_rate_std_errors : ndarray of shape (2 * (len(cuts) + 1),)
        The standard errors of the log rates: those of readmission, and then those of death.
    """

    coefficients: Floats
    std_errors: Floats
    log_likelihood: float
    status: Status
    message: str
    readmission_rates: Floats
    death_rates: Floats
    log_rate_std_errors: Floats


def latent_mortality(time: ArrayLike, readmitted: ArrayLike, x: ArrayLike | None, cuts: ArrayLike) -> LatentResult:
    """Fit readmission and unseen death to spells outside hospital.

    Each has the hazard exp(x'b) times a constant rate per day in each interval (a, b] between `cuts`. Deaths are
    inferred from readmissions that fall off with time. Where patients differ in ways that `x` does not hold,
    readmissions fall off for that reason too, and the death rate comes out too high.

    Parameters
    ----------
    time : array_like of shape (n,)
        Days from discharge to readmission, or else to the end of follow-up. A time of 0 counts as 0.5.
    readmitted : array_like of shape (n,)
        1 or True if the spell ends in readmission.
    x : array_like of shape (n, covariates), or None
        Covariates, without a constant.
    cuts : array_like
        The days between the intervals, positive and increasing. With none, the rates are constant.

    Returns
    -------
    LatentResult
        What the data cannot determine is NaN, a separated covariate is infinite, and `message` names both.

    Raises
    ------
    ValueError
        If an argument has the wrong shape, or a missing or impossible value.

    References
    ----------
    Kuhlmey and Minke 2018, equations 10 to 16; Farsi and Ridder 2006, appendix.

    Examples
    --------
    Patients return at 0.004 a day and die at 0.001 a day, but only their returns are recorded:

    >>> import numpy as np
    >>> from hospcore.models import latent_mortality
    >>> rng = np.random.default_rng(1)
    >>> returns, dies = rng.exponential(250, 5000), rng.exponential(1000, 5000)
    >>> readmitted = returns < np.minimum(dies, 1500)
    >>> fit = latent_mortality(np.where(readmitted, returns, 1500), readmitted, None, cuts=[])
    >>> fit.readmission_rates.round(3), fit.death_rates.round(3)
    (array([0.004]), array([0.001]))
    """
    spells, cuts = Spells.of(time, readmitted, x), as_cuts(cuts)
    try:
        fit = HazardFit(LatentLikelihood(spells, cuts))
    except FitError as error:
        unknown, rates = np.full(2 * spells.cell_x.shape[1], np.nan), np.full(len(cuts) + 1, np.nan)
        return LatentResult(unknown, unknown, np.nan, "failed", str(error), rates, rates, np.tile(rates, 2))
    (readmission, readmission_effects), (death, death_effects) = fit.terms(0), fit.terms(1)
    problems = {
        "readmission": describe(readmission + readmission_effects),
        "death": describe(death + death_effects),
    }
    return LatentResult(
        coefficients=np.array([term.estimate for term in readmission_effects + death_effects]),
        std_errors=np.array([term.std_error for term in readmission_effects + death_effects]),
        log_likelihood=fit.log_likelihood,
        status=fit.status,
        message=". ".join(f"{name}: {problem}" for name, problem in problems.items() if problem),
        readmission_rates=np.exp([term.estimate for term in readmission]),
        death_rates=np.exp([term.estimate for term in death]),
        log_rate_std_errors=np.array([term.std_error for term in readmission + death]),
    )
