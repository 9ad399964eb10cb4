"""Writes the report's pages, each one HTML file that loads nothing, with its charts beside it."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from hospcore.disclosure.policy import Policy
from hospcore.report.blocks import Chapter, Figure, Grid, ReportPart
from hospcore.report.kept_drawings import KeptDrawings
from hospcore.study.model import Study
from hospcore.tables import write_csv

NOT_FOR_RELEASE = "Not for release: made without disclosure control"
# What a reader must know before a part's chapters.
_INTRODUCTIONS = {
    ReportPart.REPLICATION: (
        "For replication only. These are the estimators of Kuhlmey and Minke (2018), called “the paper” here. In "
        "simulation they miss true survival by far. Quote each disease's own page."
    )
}


def marked(frame: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    """A table of the report. Without disclosure control it gets a last column that says so."""
    return frame if policy.protects else frame.with_columns(NOT_FOR_RELEASE=pl.lit(NOT_FOR_RELEASE))


def figures_of(chapters: Iterable[Chapter]) -> list[Figure]:
    return [block for chapter in chapters for block in chapter.blocks if isinstance(block, Figure)]


def write_figure(figure: Figure, policy: Policy, drawings: KeptDrawings, report: Path) -> None:
    """Write its drawings and its data into the report's folder `figures`."""
    folder = report / "figures"
    folder.mkdir(exist_ok=True)
    svg, png = drawings.of(figure)
    (folder / f"{figure.name}.svg").write_text(svg, encoding="utf-8")
    (folder / f"{figure.name}.png").write_bytes(png)
    write_csv(marked(figure.data, policy), folder / f"{figure.name}.csv")


def write_page(study: Study, chapters: Sequence[Chapter], page: Path) -> None:
    """Its figures must have been written."""
    # All text in a drawing has been escaped.
    drawings = {
        figure.name: Markup((page.parent / "figures" / f"{figure.name}.svg").read_text(encoding="utf-8"))
        for figure in figures_of(chapters)
    }
    templates = Environment(
        loader=PackageLoader("hospcore.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(whole_brackets=_whole_brackets, with_code=_with_code)
    numbered = list(enumerate(chapters, 1))
    parts = [(part, own) for part in ReportPart if (own := [pair for pair in numbered if pair[1].part is part])]
    label_counts = sorted({block.labels for chapter in chapters for block in chapter.blocks if isinstance(block, Grid)})
    html = templates.get_template("page.html").render(
        study=study,
        label_counts=label_counts,
        parts=parts,
        introductions=_INTRODUCTIONS,
        drawings=drawings,
        policy=Policy.of(study.disclosure),
    )
    page.write_text(html, encoding="utf-8")


def _whole_brackets(cell: str) -> Markup:
    """In a narrow column an interval goes below its value, and is not broken itself."""
    return Markup(re.sub(r"\([^()]* to [^()]*\)", r"<span>\g<0></span>", str(escape(cell))))


def _with_code(message: str) -> Markup:
    """Messages put a key of the study between backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))
