"""Tells the user what each source says, which ones conflict, and which public table would help most."""

from collections.abc import Iterator

from hospcore.analyses.survival.report.names import ONE_SIDED, SOURCE_NAMES
from hospcore.cohort.sample import Sample
from hospcore.errors import listing
from hospcore.findings import Severity, major_if
from hospcore.models.unseen_deaths.combined.death_counts import CountCheck
from hospcore.models.unseen_deaths.combined.evidence import Source, Verdict
from hospcore.models.unseen_deaths.combined.result import Combined, Evidence
from hospcore.study.layout import DESTINATIONS
from hospcore.tables import Row

_VERDICTS = {
    Verdict.USED: "Used.",
    Verdict.USED_WITHOUT_EARLIER_YEARS: "Used with a wider error, since the files show no years before the index.",
    Verdict.USED_WITHOUT_CAUSE: "Used for all causes together.",
    Verdict.TOO_FEW: "Not used: there are too few admissions or deaths.",
    Verdict.REPLACED: "Not used: cycles of treatment mislead it, so it is run again without them.",
    Verdict.NO_AGES: "Not used: the patients have no ages.",
    Verdict.MORE_THAN_THE_COUNTRY: "Not used: more people die in the files than in the table.",
    Verdict.PART_OF_THE_COUNTRY: "Not used: the files hold only a small part of the table's deaths.",
    Verdict.ONLY_THESE_PATIENTS: "Not used: the files hold no deaths of people without the disease.",
    Verdict.NO_COMMON_YEARS: "Not used: the files span none of its calendar years wholly.",
}
_ABSENT = {
    Source.UNPLANNED_RECAPTURE: "Not needed.",
    Source.DESTINATION: "The files show no palliative care, and no discharge to a hospice or care home.",
    Source.LINKED: "No subset of the patients is linked to a register.",
}
_TO_FETCH = {
    Source.DEATH_COUNTS: "the country's deaths by year, sex, age and cause (death_counts)",
    Source.LIFE_TABLE: "the country's life table (life_table)",
    Source.PUBLISHED_SHARE: "the published share of this cause's deaths in hospital (published_share)",
}
# A table that takes less off the interval's width is not worth fetching.
_WORTHWHILE = 0.02


def evidence_rows(combined: Combined, with_curves: bool) -> Iterator[Row]:
    """A row for each source and month, or a single one without a month for a source that gives no curve.

    The curves count from admission, so they are left out where survival counts from a landmark.
    """
    for evidence in combined.evidence:
        about = {"source": evidence.source.value, "used": evidence.used, "message": _message(evidence)}
        points = list(zip(evidence.survival, evidence.lower, evidence.upper, strict=True)) if with_curves else []
        for month, (survival, lower, upper) in enumerate(points):
            yield about | {"month": month, "survival": survival, "lower": lower, "upper": upper}
        if not points:
            yield about


def _message(evidence: Evidence) -> str:
    if evidence.verdict == Verdict.ABSENT:
        return _ABSENT.get(evidence.source, "The study does not give it.")
    sentences = [_VERDICTS[evidence.verdict]]
    if evidence.source in ONE_SIDED and evidence.survival:
        sentences.append(f"It gives only the {ONE_SIDED[evidence.source]} bound.")
    if evidence.conflict:
        sentences.append("It conflicts with the others.")
    return " ".join(sentences)


def note_evidence(sample: Sample, combined: Combined, is_quoted: bool) -> None:
    """`is_quoted` says whether the study's answer rests on this method."""
    doubt = Severity.MAJOR if is_quoted else Severity.MINOR
    if combined.conflicts:
        text = (
            "The sources on unseen deaths disagree: the combined curve lies outside the interval of {sources}. Its own "
            "interval is widened for that. Quote the interval, and see evidence.csv."
        )
        names = listing([SOURCE_NAMES[source].lower() for source in combined.conflicts])
        sample.note("evidence_conflict", doubt, text, sources=names)
    background = next(evidence for evidence in combined.evidence if evidence.source == Source.BACKGROUND)
    if is_quoted and background.verdict != Verdict.USED:
        text = (
            "The files show too little of these patients' admissions for other things, before the index or after it, "
            "so the combined curve is less sure. Files from three earlier years, with all diagnoses, would help."
        )
        sample.note("earlier_years", Severity.MINOR, text)
    if combined.count_check:
        _note_death_counts(sample, combined.count_check, Source.DEATH_COUNTS in combined.conflicts)
    _note_destinations(sample)

    source = combined.most_helpful
    if source and combined.narrowing[source] >= _WORTHWHILE:
        text = "The public table that would narrow the interval most is {table}, by about {part}."
        sample.note(
            "next_table", Severity.INFO, text, table=_TO_FETCH[source], part=f"{combined.narrowing[source]:.0%}"
        )
    else:
        sample.note(
            "next_table", Severity.INFO, "No further public table would narrow the interval. Linked deaths would."
        )


def _note_death_counts(sample: Sample, check: CountCheck, conflicts: bool) -> None:
    share = f"{check.share or 0:.0%}"
    coverage = "If the files cover a part of the country, give that part as `coverage`, or use that region's table."
    if check.verdict == Verdict.MORE_THAN_THE_COUNTRY:
        text = (
            "The files have more deaths in hospital than death_counts has in the whole country, in all or in some "
            "years or ages, so it is not used. It must hold the deaths from all causes, as counts. Check `coverage`."
        )
    elif check.verdict == Verdict.NO_COMMON_YEARS:
        text = (
            "death_counts has no calendar year that the files span wholly, so it is not used. "
            "Give a table with the years of the files."
        )
    elif check.verdict == Verdict.ONLY_THESE_PATIENTS:
        text = (
            "All who die in the files have had this disease, so the files are an extract, and do not show how many of "
            "the country's deaths are in hospital. death_counts is not used. Give published_share, or the whole files."
        )
    elif check.verdict == Verdict.PART_OF_THE_COUNTRY:
        text = "The files hold only {share} of the deaths in death_counts, so it is not used. {coverage}"
    elif check.low_share:
        text = "The files hold only {share} of the deaths in death_counts, which is unusually few. {coverage}"
    elif check.thin_years:
        text = (
            "In {years} the files hold far fewer of the country's deaths than usual. Those years' counts are not used. "
            "Check whether stays are missing there."
        )
    else:
        text = (
            "The files hold {share} of the country's deaths, and all others are taken to be outside hospital. That is "
            "wrong if the files lack some hospitals or patients. {coverage}"
        )
        sample.note("death_counts", major_if(conflicts), text, share=share, coverage=coverage)
        return
    sample.note("death_counts", Severity.MAJOR, text, share=share, coverage=coverage, years=listing(check.thin_years))


def _note_destinations(sample: Sample) -> None:
    places = sample.whole_histories.select("destination").drop_nulls().collect().to_series()
    if unknown := int((~places.is_in(DESTINATIONS)).sum()):
        text = "{unknown} episodes have a destination other than {known}, which is ignored. Map it with `values`."
        sample.note("destination", Severity.MINOR, text, unknown=unknown, known=", ".join(DESTINATIONS))
