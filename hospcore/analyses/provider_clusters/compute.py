"""Classes the hospitals on one transition (Gasperoni et al. 2020; docs/provider-clusters.md)."""

from functools import partial

import numpy as np
import polars as pl

from hospcore.analyses.covariates import covariate_matrix, covariate_names
from hospcore.analyses.estimate import Estimate, attempt, generator, record, require_days
from hospcore.analyses.interface import PartContext
from hospcore.analyses.output import Output
from hospcore.analyses.provider_clusters import tables
from hospcore.analyses.provider_clusters.criteria import certainty, choose_classes
from hospcore.analyses.provider_clusters.settings import ProviderClusters
from hospcore.analyses.provider_clusters.spells import describe_spells, incidence_by_hospital, pathway_spells
from hospcore.cohort.hospitalisations import DAY_CASES, is_day_case
from hospcore.cohort.sample import IS_INDEX, Sample
from hospcore.cohort.select.losses import TOLERATED_LOSS
from hospcore.cohort.select.spells import INSIDE, OUTSIDE
from hospcore.findings import Severity, major_if
from hospcore.messages import Message
from hospcore.models.numerics.outcomes import FitError, Reason
from hospcore.models.providers.frailty_cox import RiskSets, fit_classes

# The state that each transition leaves, and the outcome with which such a spell ends.
_EXITS = {
    "discharge": (INSIDE, "discharge"),
    "death_in_hospital": (INSIDE, "death"),
    "readmission": (OUTSIDE, "readmission"),
    "death_out_of_hospital": (OUTSIDE, "death"),
}


def analyse(sample: Sample, settings: ProviderClusters, context: PartContext, output: Output) -> None:
    """Add the classes of the transition that `context.part` names to `output`."""
    linked = sample.follow_register()
    index = sample.episodes.filter(IS_INDEX)
    if not linked:
        if context.part == "death_out_of_hospital":
            return
        sample.note(
            "unlinked_clusters",
            Severity.MAJOR,
            "Without linked deaths, hospitals are classed on three transitions, and the unseen dead stay among "
            "those at risk of readmission. Read the classes of readmission with care, or link a death register.",
        )
    if context.is_first_part:
        _note_day_cases(sample)
    estimate = attempt(index.height, partial(_estimate, sample, settings, context, linked))
    estimate.notes = [Message.joined([Message.plain(context.part), note], ": ") for note in estimate.notes]
    record("provider_clusters", estimate, sample, output, transition=context.part)


def _note_day_cases(sample: Sample) -> None:
    stays = sample.stays_of(sample.episodes, DAY_CASES)
    if day_cases := stays.filter(is_day_case(stays)).height:
        sample.note(
            "day_cases_in_clusters",
            major_if(day_cases > TOLERATED_LOSS * stays.height),
            "{day_cases} episodes ({day_cases/episodes}) are day cases. In the classes of hospitals they count as "
            "quick discharges and as readmissions. Remove them under `exclusions`.",
            day_cases=day_cases,
            episodes=stays.height,
        )


def _estimate(sample: Sample, settings: ProviderClusters, context: PartContext, linked: bool) -> Estimate:
    require_days(sample)
    notes: list[Message] = []
    all_spells = pathway_spells(sample, settings, linked, notes)
    state, outcome = _EXITS[context.part]
    spells = all_spells.filter(state=state)
    if not spells.height:
        raise FitError(Reason.TOO_FEW_HOSPITALS, f"no hospital reaches min_patients ({settings.min_patients})")
    hospitals = spells["hospital_id"].unique().sort()
    hospital = spells["hospital_id"].rank("dense").to_numpy()
    risk_sets = RiskSets(spells["days"], spells["outcome"] == outcome, covariate_matrix(spells), hospital)
    rng = generator(context.seed, sample.disease, context.part)
    fits = [
        fit_classes(risk_sets, classes, rng, names=covariate_names(spells))
        for classes in range(1, min(settings.max_classes, len(hospitals)) + 1)
    ]
    if fits[0].status == "failed":
        raise FitError(fits[0].reasons[0], fits[0].message)
    succeeded = [fit for fit in fits if fit.status != "failed"]
    criteria = choose_classes(succeeded, risk_sets.total_events, covariates=int(risk_sets.scaled.used.sum()))
    chosen_classes = criteria.filter(f"chosen_by_{settings.criterion}")["classes"][0]
    fit = fits[chosen_classes - 1]
    sample.findings.append(certainty(criteria, chosen_classes, settings.max_classes, context.part))
    if len(hospitals) < settings.max_classes:
        notes.append(Message.plain(f"with {len(hospitals)} hospitals, no more classes than that are tried"))
    if fit.message:
        notes.append(Message.plain(fit.message))

    # `membership` is [hospital, class].
    likeliest = fit.membership.argmax(axis=1)
    members = pl.DataFrame(
        {"hospital_id": hospitals, "class": likeliest + 1, "probability": fit.membership.max(axis=1)}
    )
    sizes = spells.group_by("hospital_id").agg(
        patients=pl.n_unique("patient_id"), events=(pl.col("outcome") == outcome).sum()
    )
    members = members.join(sizes, on="hospital_id", maintain_order="left")
    totals = {"patients": spells["patient_id"].n_unique(), "events": risk_sets.total_events}
    classes = {
        "class": np.arange(len(fit.shares)) + 1,
        "share": fit.shares,
        "frailty_ratio": fit.frailty_ratios,
        "share_std_error": fit.share_std_errors,
        "ratio_std_error": fit.ratio_std_errors,
        "hospitals": np.bincount(likeliest, minlength=len(fit.shares)),
        **{name: np.bincount(likeliest, members[name], len(fit.shares)).astype(int) for name in totals},
    }
    estimate = Estimate(totals["patients"], fit.status, fit.log_likelihood, reasons=set(fit.reasons), notes=notes)
    estimate.rows = {
        tables.CRITERIA: [row | totals for row in criteria.to_dicts()],
        tables.CLASSES: pl.DataFrame(classes).to_dicts(),
        tables.MEMBERS: members.to_dicts(),
        tables.INCIDENCE: list(incidence_by_hospital(spells.join(members, on="hospital_id"), state, outcome)),
        tables.SAMPLE: list(describe_spells(all_spells)) if context.is_first_part else [],
    }
    estimate.add_terms(context.part, fit.terms, described=True)
    return estimate
