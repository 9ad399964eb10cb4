"""Gathers the report's chapters from all analyses."""

from collections.abc import Iterator
from itertools import count

import polars as pl

from hospcore.analyses.registry import ANALYSES, analysis_named
from hospcore.disclosure.policy import Policy
from hospcore.report import data
from hospcore.report.blocks import Chapter, Notes, Paragraph, ReportPart, notes_of, of_disease, serious
from hospcore.report.checklist import checklist
from hospcore.report.flow import flow_of_patients
from hospcore.report.labels import labelled
from hospcore.report.methods import definition, methods_text
from hospcore.study.model import Study
from hospcore.tables import Frames

# The analyses show these findings in their own blocks.
_OWN_CHECKS = [check for analysis in ANALYSES for check in analysis.own_checks]


def chapters_of(study: Study, released: Frames) -> Iterator[Chapter]:
    methods, keys = methods_of(study, released), list(study.diseases)
    study, released = labelled(study, released)
    yield _summary(study, released)
    yield from (_disease(study, released, *names) for names in zip(study.diseases, keys, count(1)))
    yield from _of_analyses(study, released)
    yield data.patients(released, Policy.of(study.disclosure))
    yield data.attrition(released, shown_elsewhere=_OWN_CHECKS)
    introduction = "This text follows the study's settings, and can go into a paper. It is also in methods.txt."
    yield Chapter("Methods", introduction, [Paragraph(text) for text in methods.split("\n\n")], ReportPart.METHODS)
    yield checklist(released)


def chapters_from_the_back(study: Study, released: Frames) -> Iterator[Chapter]:
    """Those of `chapters_of` that take long to draw: the analyses', and then the diseases' from the last one up."""
    keys = list(study.diseases)
    study, released = labelled(study, released)
    yield from _of_analyses(study, released)
    yield from (_disease(study, released, *names) for names in reversed([*zip(study.diseases, keys, count(1))]))


def methods_of(study: Study, released: Frames) -> str:
    study, released = labelled(study, released)
    sentences = {
        disease: [
            sentence
            for name, settings in study.analyses_of(disease).items()
            for sentence in analysis_named(name).methods_text(disease, settings, released)
        ]
        for disease in study.diseases
    }
    return methods_text(study, released, sentences)


def _summary(study: Study, released: Frames) -> Chapter:
    parts = [part for analysis in ANALYSES if (part := analysis.summary(study, released)) and part.blocks]
    warnings = Notes("Warnings", notes_of(serious(released["diagnostics"])), warning=True)
    introduction = " ".join(part.introduction for part in parts) or "Each disease has a page below."
    blocks = (block for part in parts for block in part.blocks)
    return Chapter("Summary", introduction, part=ReportPart.SUMMARY).add(*blocks, warnings)


def _of_analyses(study: Study, released: Frames) -> Iterator[Chapter]:
    return (chapter for analysis in ANALYSES for chapter in analysis.chapters(study, released) if chapter.blocks)


def _disease(study: Study, released: Frames, label: str, key: str, place: int) -> Chapter:
    """The answer comes first, and the warnings that touch it right under it."""
    own = of_disease(released, label)
    analyses = map(analysis_named, study.analyses_of(label))
    blocks = [block for analysis in analyses for block in analysis.disease_blocks(study, label, own)]
    findings = own["diagnostics"].drop_nulls("message").unique("message", maintain_order=True)
    grave = serious(findings)["message"].to_list()
    if serious(released["diagnostics"].filter(disease="all")).height:
        grave.append("The warnings on the files, in the summary, apply to this disease too. Read them first.")
    lesser = findings.filter(~pl.col("check").is_in(_OWN_CHECKS), severity="minor")["message"]
    introduction = f"Stays counted: {definition(study, label)}."
    if key != label:
        introduction += f" The tables call it {key}."
    return Chapter(label, introduction, part=ReportPart.DISEASES).add(
        *blocks[:1],
        Notes("Warnings", [("", message) for message in grave], warning=True),
        *blocks[1:],
        flow_of_patients(released, label, place),
        Notes("Lesser warnings, which leave the numbers above alone", [("", message) for message in lesser]),
    )
