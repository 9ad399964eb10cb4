"""Fits every method of survival to a disease's pooled cohort or to each of its years, and recommends one."""

from collections.abc import Iterable, Iterator
from typing import get_args

import polars as pl

from hospcore.analyses.descriptive import cohort_years
from hospcore.analyses.estimate import Estimate, failure_findings, generator
from hospcore.analyses.interface import PartContext
from hospcore.analyses.output import Output
from hospcore.analyses.survival import planning, tables
from hospcore.analyses.survival.checks import paper_models
from hospcore.analyses.survival.checks.assumptions import check_recommendation
from hospcore.analyses.survival.checks.washout import check_washout
from hospcore.analyses.survival.fitter import MODEL_OF, MODELS, Fitter
from hospcore.analyses.survival.groups import tables as group_tables
from hospcore.analyses.survival.groups.adjusted import adjusted_rows
from hospcore.analyses.survival.groups.baseline import baseline_rows
from hospcore.analyses.survival.groups.comparisons import trend_rows
from hospcore.analyses.survival.groups.curves import describe_groups
from hospcore.analyses.survival.groups.matched import matched_rows
from hospcore.analyses.survival.methods import calibration, life_table
from hospcore.analyses.survival.methods.bounded_methods import (
    event_counts,
    fit_bounds,
    share_sensitivity,
)
from hospcore.analyses.survival.methods.share_sources import find_shares, is_partly_linked
from hospcore.analyses.survival.methods.shares import FROM_SHARES, PooledShares
from hospcore.analyses.survival.methods.task import Task, horizon, months_observed
from hospcore.analyses.survival.recommendation import Recommendation, recommend
from hospcore.analyses.survival.settings import Method, Survival
from hospcore.analyses.survival.time_zero import from_admission, from_time_zero
from hospcore.cohort.sample import Sample
from hospcore.findings import Severity
from hospcore.models.numerics.curves import Curve


def analyse(sample: Sample, settings: Survival, context: PartContext, output: Output) -> None:
    """Run one part: the cohort with its groups and years, the years' chains, or one that reads the benchmark."""
    histories, published = from_time_zero(sample, settings), planning.Published(**context.reference)
    task = Task(
        histories=histories,
        settings=settings,
        methods=settings.methods or _default_methods(histories.patients, settings),
        months=horizon(histories, settings),
        cohort_effects=settings.cohort_effects and context.cohorts is not None,
        rng=generator(context.seed, sample.disease),
        from_admission=from_admission(sample.from_admission, settings) if sample.landmark_days else None,
        landmark=sample.landmark_days or 0,
    )
    can_be_fitted, pooled = sample.dated and len(histories), PooledShares()
    if context.part == planning.POOLED:
        pooled = find_shares(sample, task, context, output) if can_be_fitted else pooled
        output.add(
            group_tables.BASELINE, baseline_rows(sample, histories, cohort_years(context.cohorts, histories.patients))
        )
        _fit_pooled(Fitter(sample, task, pooled, context.seed), published, context, output)
        if context.cohorts and settings.by_cohort:
            _fit_years(Fitter(sample, task, pooled, context.seed), context, output)
    elif context.part == planning.YEARLY:
        for _, fitter in _years(Fitter(sample, task, pooled, context.seed), context):
            by_method = _by_method(fitter.task, _fit_models(fitter, planning.CHAINS, output))
            _write_curves({name: own.curves[name] for name, own in by_method.items()}, None, fitter.name, output)
    elif context.part == planning.CALIBRATION:
        pooled.calibrated = calibration.calibrated_share(sample, task, published) if can_be_fitted else None
    else:
        fitter = Fitter(sample, task, PooledShares.read(context.borrowed[0]), context.seed)
        if fitter.pooled.method:
            output.add(group_tables.MATCHED, matched_rows(fitter, published))
    pooled.write(output.folder)


def _default_methods(patients: pl.DataFrame, settings: Survival) -> list[str]:
    """Every method that the data allow."""
    methods = list(get_args(Method))
    if not patients["death_linked"].any():
        methods.remove("linked")
    if not (settings.in_hospital_share or is_partly_linked(patients)):
        methods.remove("place_of_death")
    return methods


def _fit_pooled(fitter: Fitter, published: planning.Published, context: PartContext, output: Output) -> None:
    if best := _fit_cohort(fitter, context, output):
        fitter.pooled.method, fitter.pooled.basis = best.method, best.basis
        describe_groups(fitter, best, published.life_table, output)


def _years(whole: Fitter, context: PartContext) -> Iterator[tuple[int, Fitter]]:
    whole = whole.with_period(None)
    for year in cohort_years(context.cohorts, whole.task.histories.patients):
        yield year, whole.where(pl.col("cohort") == year, str(year))


def _fit_years(whole: Fitter, context: PartContext, output: Output) -> None:
    like_the_whole = {}
    for year, fitter in _years(whole, context):
        best = _fit_cohort(fitter, context, output)
        if best and (best.method, best.basis) == (whole.pooled.method, whole.pooled.basis):
            like_the_whole[year] = fitter, best
            rows = adjusted_rows(fitter, best.curve, context.reference["life_table"])
            output.add(group_tables.ADJUSTED, rows, cohort=str(year))
    output.add(group_tables.COMPARISONS, trend_rows(whole.with_period(None), like_the_whole))


def _fit_models(fitter: Fitter, models: Iterable[str], output: Output) -> dict[str, Estimate]:
    """Fit those of the models that the task asks for, and write their rows but for the curves."""
    wanted = {MODEL_OF.get(method, method) for method in fitter.task.methods}
    estimates = {model: fitter.fit(model) for model in models if model in wanted}
    months = months_observed(fitter.task.histories)
    for model, estimate in estimates.items():
        estimate.rows[tables.PATHWAY] = estimate.rows.get(tables.PATHWAY, [])[: months + 1]
        output.add_estimate(model, estimate, cohort=fitter.name)
    return estimates


def _by_method(task: Task, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    return {name: estimate for estimate in estimates.values() for name in estimate.curves if name in task.methods}


def _fit_cohort(fitter: Fitter, context: PartContext, output: Output) -> Recommendation | None:
    """Fit every method to one cohort, which is "all" or a year, and write its rows. Only "all" is checked."""
    sample, task, pooled, cohort = fitter.sample, fitter.task, fitter.pooled, fitter.name
    elsewhere = planning.CHAINS if cohort != "all" and planning.has_chains_apart(task.settings) else ()
    estimates = _fit_models(fitter, (model for model in (*MODELS, *FROM_SHARES) if model not in elsewhere), output)
    by_method = _by_method(task, estimates)
    curves = {name: estimate.curves[name] for name, estimate in by_method.items()}

    best = None
    if sample.dated and len(task.histories):
        bounds = fit_bounds(task).curves
        # A register cannot mend histories that mix several people.
        believed = dict(by_method)
        if sample.shared_identifiers:
            believed.pop("linked", None)
        best = recommend(task, believed, bounds, pooled, fitter.lack("recapture"))
        if best:
            curves[best.method] = best.curve
        _write_curves(curves, best, cohort, output)
        _write_summaries(task, best, cohort, context, output)
        if cohort == "all":
            _check(sample, task, estimates, curves, bounds, best, pooled, context, output)
    if cohort == "all":
        # A default method that fails beside a recommended curve leaves the user nothing to do.
        needs_action = best is None or task.settings.methods is not None
        sample.findings += failure_findings(estimates, Severity.MAJOR if needs_action else Severity.MINOR)
    return best


def _write_curves(curves: dict[str, Curve], best: Recommendation | None, cohort: str, output: Output) -> None:
    for method, curve in curves.items():
        is_best = bool(best and method == best.method)
        output.add(tables.SURVIVAL, curve.by_month(), cohort=cohort, method=method, recommended=is_best)


def _write_summaries(
    task: Task, best: Recommendation | None, cohort: str, context: PartContext, output: Output
) -> None:
    output.add(tables.EVENTS, event_counts(task), cohort=cohort)
    if best:
        output.add(tables.SUMMARY, [best.summary()], cohort=cohort)
        if (relative := life_table.relative_survival(task, context.reference["life_table"], best)) is not None:
            output.add(tables.RELATIVE, relative.to_dicts(), cohort=cohort)


def _check(
    sample: Sample,
    task: Task,
    estimates: dict[str, Estimate],
    curves: dict[str, Curve],
    bounds: dict[str, Curve],
    best: Recommendation | None,
    pooled: PooledShares,
    context: PartContext,
    output: Output,
) -> None:
    """Add the findings on the pooled curves, and the table of how survival moves with the share."""
    check_washout(sample)
    if task.landmark and best and best.basis != "measured":
        text = "Some patients died unseen before the landmark. The recommended curve allows for that. Counts do not."
        sample.note("time_zero", Severity.INFO, text)
    if period := task.settings.period:
        text = "Pooled curves count only the time from {first} to {last}, except the multistate curves and the bounds."
        sample.note("period", Severity.INFO, text, first=str(period.first), last=str(period.last))
    else:
        paper_models.check_bounds(sample, curves, bounds["lower_bound"], bounds["upper_bound"])
    if "multistate" in estimates and len(estimates["multistate"].rows[tables.PATHWAY]) > 1:
        paper_models.check_multistate(sample, task, estimates["multistate"])
    if best is None:
        return
    last_month = len(best.curve.survival) - 1
    wanted_horizon = task.settings.horizon_months or min(task.months, months_observed(task.histories))
    if last_month < wanted_horizon:
        text = (
            "Nobody is at risk after month {month}, so the recommended curve and its summaries stop there. "
            "Do not quote survival beyond it."
        )
        severity = Severity.MAJOR if task.settings.horizon_months else Severity.INFO
        sample.note("horizon", severity, text, month=str(last_month))
    if not pooled.unsupported.get("place_of_death"):
        output.add(tables.SHARE_SENSITIVITY, share_sensitivity(task, last_month))
    check_recommendation(sample, task, best, pooled, by_year=bool(context.cohorts and task.settings.by_cohort))
    if context.reference["life_table"]:
        relative = life_table.relative_survival(task, context.reference["life_table"], best)
        life_table.check_life_table(sample, task, context.reference["life_table"], relative, best)
