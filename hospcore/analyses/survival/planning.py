"""Reads the published tables, and splits a disease's survival into jobs."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hospcore.analyses.interface import Part, Reference
from hospcore.analyses.survival.settings import Survival
from hospcore.errors import listing, suggest
from hospcore.findings import Finding, Severity
from hospcore.reference.benchmark_points import BenchmarkRow, whole_cohort_points
from hospcore.reference.disease_deaths import DiseaseDeaths, deaths_for_disease
from hospcore.study.codes import contains
from hospcore.study.load import StudyFile
from hospcore.study.model import Study

NAME = "survival"
# The parts: the cohort, its years' `CHAINS`, the benchmark held against the stays, and against like patients.
POOLED, YEARLY, CALIBRATION, MATCHED = "all", "yearly", "calibration", "matched"
# The points of one disease's benchmark, and the columns of a life table, as plain data that a plan can hold.
Benchmark = list[dict[str, Any]]
LifeTableRates = dict[str, list[Any]]
# The multistate models take most of the years' time and need no share, so they are fitted beside the other methods.
CHAINS = ("multistate", "two_admission")
_CANCERS = ("C00-C97", "140-208")


class Published(BaseModel):
    """What the published tables hold for one disease."""

    # The points that the cohort's plain curve is compared with, and those of every group, period and standard.
    benchmark: Benchmark = []
    benchmark_points: list[BenchmarkRow] = []
    life_table: LifeTableRates | None = None
    death_counts: DiseaseDeaths | None = None
    # Certificates and discharge codes agree best for cancers.
    is_cancer: bool = False


def settings_of(study: Study, disease: str) -> Survival | None:
    """None if the study asks for no survival of this disease."""
    settings = study.analyses_of(disease).get(NAME)
    return settings if isinstance(settings, Survival) else None


def read_references(source: StudyFile, problems: dict[Path, Counter[str]]) -> dict[str, Reference]:
    """Each disease's `Published`, as plain data. Net survival without a life table is refused."""
    # The readers of files are too heavy for every job to import.
    from hospcore.reference.death_counts import read_death_counts
    from hospcore.reference.life_table import read_life_table

    # Diseases usually share these tables.
    read = cache(partial(read_life_table, problems=problems))
    read_counts = cache(partial(read_death_counts, problems=problems))
    benchmarks = _read_benchmarks(source, problems)
    references = {}
    for disease in source.study.diseases:
        points = benchmarks.get(disease, [])
        plain = whole_cohort_points(points, source.study.cohorts_of(disease))
        published = Published(benchmark=[point.model_dump() for point in plain], benchmark_points=points)
        settings, codes = settings_of(source.study, disease), source.study.diseases[disease].codes
        entries = codes.entries if codes else []
        published.is_cancer = bool(entries) and all(
            any(contains(cancer, code) for cancer in _CANCERS) for code in entries
        )
        if settings and (counts := settings.death_counts):
            paths = tuple(source.path_of(name, ("analyses", NAME, "death_counts")) for name in counts.file)
            published.death_counts = deaths_for_disease(read_counts(paths, counts.country), entries)
        if settings and (table := settings.life_table):
            paths = tuple(source.path_of(name, ("analyses", NAME, "life_table")) for name in table.file)
            published.life_table = read(paths, table.country)
        elif net := [point for point in published.benchmark if point["is_net"]]:
            raise source.file.fault(
                ("benchmarks",),
                f"the file gives net or relative survival for {net[0]['disease']!r}, which leaves "
                "out deaths from other causes. Discharge files give observed (all-cause) survival, so the two cannot "
                "be compared. Use the registry's observed survival, or add a `life_table` to convert it.",
            )
        references[disease] = published.model_dump()
    return references


def _read_benchmarks(source: StudyFile, problems: dict[Path, Counter[str]]) -> dict[str, list[BenchmarkRow]]:
    """By the study's name of each disease."""
    from hospcore.ingest.values.scalars import tidy
    from hospcore.reference.benchmarks import read_benchmarks

    study = source.study
    if not study.benchmarks:
        return {}
    by_name: dict[str, list[BenchmarkRow]] = {}
    for point in read_benchmarks(source.path_of(study.benchmarks.file, ("benchmarks",)), study.benchmarks, problems):
        by_name.setdefault(point.disease, []).append(point)
    in_any_case = {name.casefold(): points for name, points in by_name.items()}
    chosen = {}
    for name, disease in study.diseases.items():
        wanted = tidy(disease.benchmark or name)
        if points := by_name.get(wanted) or in_any_case.get(wanted.casefold()):
            chosen[name] = points
        elif disease.benchmark:
            message = f"{wanted!r} is not in {study.benchmarks.file}. {suggest(wanted, sorted(by_name))}"
            raise source.file.fault(("diseases", name, "benchmark"), message)
    return chosen


def benchmarks_of(references: Mapping[str, Reference]) -> dict[str, Benchmark]:
    """Of the diseases that have one."""
    return {disease: own["benchmark"] for disease, own in references.items() if own["benchmark"]}


def benchmark_findings(study: Study, references: Mapping[str, Reference]) -> Iterator[Finding]:
    """Where benchmarks and diseases do not match up, or the registry counts in another way."""
    benchmarks = benchmarks_of(references)
    named = [disease for disease, own in references.items() if own["benchmark_points"]]
    if study.benchmarks and not named:
        text = "The benchmark file names none of the diseases. Give each a `benchmark`."
        yield Finding.of("benchmark", Severity.MAJOR, text)
    for name, disease in study.diseases.items():
        if disease.benchmark and not study.benchmarks:
            text = "A `benchmark` is named, but the study has no `benchmarks` file. Add one, or remove the name."
            yield Finding.of("benchmark", Severity.MAJOR, text).about(name)
        if named and name not in named:
            yield Finding.of("benchmark", Severity.INFO, "The benchmark file has no rows for it.").about(name)
        if name in named and disease.time_zero.is_later:
            text = (
                "A registry counts from diagnosis, and this cohort from its `time_zero`, so ours lacks the first "
                "deaths. Do not read the difference as an error. No other disease takes its share from this benchmark."
            )
            yield Finding.of("benchmark", Severity.MAJOR, text).about(name)
        years = [point[end] for point in benchmarks.get(name, []) for end in ("first_year", "last_year") if point[end]]
        if years:
            text = "The benchmark is of patients diagnosed from {first} to {last}."
            yield Finding.of("benchmark", Severity.INFO, text, first=str(min(years)), last=str(max(years))).about(name)
        if any(point["approach"] == "period" for point in benchmarks.get(name, [])):
            text = "The registry uses the period approach, which reflects more recent patients than a cohort does."
            yield Finding.of("benchmark", Severity.INFO, text).about(name)


def death_count_findings(references: Mapping[str, Reference]) -> Iterator[Finding]:
    """Where the table's causes are too few for the country, or for the disease."""
    for disease, own in references.items():
        if not (counts := own["death_counts"]):
            continue
        if counts["is_one_chapter"]:
            text = (
                "death_counts has causes of one chapter of the ICD alone, and they are taken to be all deaths in the "
                "country. If they are not, add rows with the cause `all`."
            )
            yield Finding.of("death_counts", Severity.MAJOR, text).about(disease)
        untold = {year for year, deaths in zip(counts["year"], counts["of_causes"], strict=True) if deaths is None}
        if untold:
            text = (
                "death_counts has no causes that hold all of this disease in {years}. If the files span such a year, "
                "only the deaths from all causes are used."
            )
            yield Finding.of("death_counts", Severity.INFO, text, years=listing(sorted(untold))).about(disease)


def unused_tables(study: Study) -> Iterator[Finding]:
    for disease in study.diseases:
        settings = settings_of(study, disease)
        if not settings or not (settings.published_share or settings.death_counts):
            continue
        if settings.methods and "combined" not in settings.methods:
            text = "Only the method combined uses published_share and death_counts. Add it to `methods`."
            yield Finding.of("method", Severity.MAJOR, text).about(disease)
        elif settings.in_hospital_share:
            text = "in_hospital_share sets the recommended curve, so published_share and death_counts do not move it."
            yield Finding.of("method", Severity.MINOR, text).about(disease)


def _calibrates(study: Study, disease: str) -> bool:
    """Whether its survival counts from where a registry's does."""
    return bool(settings_of(study, disease)) and not study.diseases[disease].time_zero.is_later


def has_chains_apart(settings: Survival) -> bool:
    """Whether the years have a job for `CHAINS`. Beside Kaplan-Meier's curve, theirs is never the recommended one."""
    methods = settings.methods
    return not methods or ("kaplan_meier" in methods and any(method.startswith(CHAINS) for method in methods))


def parts(study: Study, disease: str, references: Mapping[str, Reference]) -> list[Part]:
    """The cohort with its groups and years, and what can be fitted beside it or needs the benchmark."""
    settings, benchmarks = settings_of(study, disease), benchmarks_of(references)
    assert settings is not None
    calibrations = []
    if settings.in_hospital_share and settings.in_hospital_share.source == "benchmarks":
        # A benchmark that diseases share must not set the curve that is then scored against it.
        others = (other for other, points in benchmarks.items() if points != benchmarks.get(disease))
        calibrations = [(other, CALIBRATION) for other in others if _calibrates(study, other)]
    # A change of the benchmark must not make the long fits run again.
    without_benchmark = references[disease] | {"benchmark": [], "benchmark_points": []}
    found = [Part(POOLED, without_benchmark, calibrations)]
    if study.cohorts_of(disease) and settings.by_cohort and has_chains_apart(settings):
        found.append(Part(YEARLY))
    if disease in benchmarks and _calibrates(study, disease):
        found.append(Part(CALIBRATION, references[disease]))
    if any(BenchmarkRow(**point).needs_matching for point in references[disease]["benchmark_points"]):
        found.append(Part(MATCHED, references[disease], [(disease, POOLED)]))
    return found
