"""Cox's model and the log-rank test, for death anywhere. Both need linked deaths."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from hospcore.analyses.covariates import covariate_matrix, without_missing
from hospcore.analyses.estimate import Estimate, attempt
from hospcore.analyses.shared_tables import COEFFICIENTS
from hospcore.analyses.survival.fitter import Fitter
from hospcore.analyses.survival.groups.membership import PREFIX
from hospcore.analyses.survival.groups.parts import counts_of
from hospcore.analyses.survival.methods.histories import Histories
from hospcore.cohort.select import covariates
from hospcore.findings import Severity
from hospcore.messages import Message
from hospcore.models.comparisons.doubt import Doubt
from hospcore.models.comparisons.log_rank import log_rank
from hospcore.models.numerics.outcomes import FitError
from hospcore.tables import Row


def fit_cox(histories: Histories) -> Estimate:
    """On the covariates, over all of follow-up, with Breslow's method for ties."""
    from hospcore.models.providers.frailty_cox import RiskSets, fit_classes

    def fit() -> Estimate:
        notes: list[Message] = []
        linked = replace(histories, patients=without_missing(histories.patients.filter("death_linked"), notes, True))
        rows = RiskSets(*linked.until_death(), covariate_matrix(linked.patients), np.zeros(len(linked)))
        result = fit_classes(rows, 1, np.random.default_rng(0), starts=1, names=linked.covariates)
        if result.status == "failed":
            raise FitError(result.reasons[0], result.message)
        estimate = Estimate(len(linked), result.status, notes=notes)
        estimate.add_terms("death", result.terms)
        return estimate

    return attempt(len(histories), fit)


def linked_rows(whole: Fitter, name: str, parts: Mapping[str, Fitter], reference: str) -> Iterator[Row]:
    """The log-rank test of all groups, and each one's hazard ratio, adjusted for the covariates."""
    if whole.pooled.basis != "measured" or whole.task.settings.period:
        return
    group, others = pl.col(PREFIX + name).cast(pl.String), [level for level in parts if level != reference]
    patients = whole.task.histories.patients.filter("death_linked", group.is_in(list(parts)))
    # The groups come first, so that a covariate which says the same is the one that is left out.
    indicators = [(group == level).cast(pl.Float64).alias(f"{covariates.PREFIX}?{n}") for n, level in enumerate(others)]
    histories = replace(whole.task.histories, patients=patients.select(*indicators, pl.all()))
    if not len(histories):
        return

    statistic, p = log_rank(*histories.until_death(), patients.select(group.rank("dense") - 1).to_series().to_numpy())
    compared = {"group": others[0], "reference": reference} if len(others) == 1 else {"group": "all"}
    yield compared | {"measure": "log_rank", "estimate": statistic, "p_value": p} | counts_of(*parts.values())

    if not without_missing(histories.patients, []).select((group == reference).any()).item():
        # The fit would leave out another group's term, and so compare the rest with that group.
        text = (
            "By {name}, no patient of the reference group has linked deaths and all covariates, so there are no hazard "
            "ratios. Choose another with `reference_levels`."
        )
        whole.sample.note("groups", Severity.MAJOR, text, name=name)
        return
    terms = fit_cox(histories).rows.get(COEFFICIENTS, [])
    for level, term in zip(others, terms, strict=False):
        row = {"group": level, "reference": reference, "measure": "hazard_ratio"}
        if np.isfinite(term["estimate"]):
            log_ratio = Doubt(np.array([term["estimate"]]), np.array([term["std_error"] ** 2]))
            values = np.exp([log_ratio.value, *log_ratio.limits()])[:, 0]
            row |= dict(zip(("estimate", "lower", "upper"), values, strict=True)) | {"p_value": log_ratio.p_value()[0]}
        yield row | counts_of(parts[level], parts[reference])
