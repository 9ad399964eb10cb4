"""Lays a chart's panels out, and draws it as SVG and PNG. Matplotlib needs no browser and no large address space."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from hospcore.report.panel import Panel
from hospcore.report.png import as_png

# A point of the data, and what a reader is told on hovering over it.
Hover = tuple[float, float, str]
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    # Users' text must not be read as mathematics, and stays text in the SVG.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
}
_PRINT_DPI = 300
# SVG counts in points.
_POINTS_PER_INCH = 72
# In inches: a character's width, a line of text, the room for an axis with its numbers and title, and a gap.
_CHARACTER, _LINE, _AXIS, _GAP = 0.074, 0.2, 0.6, 0.2
_LONGEST_LABEL = 32
# Beyond this, the values would make up most of the page. They are in the figure's CSV file.
_MOST_HOVERS = 2000
# A run of dots or lines that repeat one clip and style, which their group can hold once.
_SAME_LOOK = re.compile(r'<(?:path|use) [^>]*?((?: clip-path="[^"]*")? style="[^"]*")/>(?:<(?:path|use) [^>]*?\1/>)+')
_TITLE: dict[str, Any] = {"size": 9.5, "weight": "bold", "ha": "center"}
_X_TITLE: dict[str, Any] = {"ha": "center", "va": "top"}
_Y_TITLE: dict[str, Any] = {"ha": "center", "va": "bottom", "rotation": "vertical", "rotation_mode": "anchor"}
_LEGEND: dict[str, Any] = {"frameon": False, "borderpad": 0.1, "borderaxespad": 0, "columnspacing": 1.2}


@dataclass(frozen=True)
class ChartDesign:
    """How to draw a figure's data, with a panel for each value of their column `panel`.

    Attributes
    ----------
    paint
        Draws one panel's rows, and gives the points to hover over.
    size
        A panel's width and height, in inches.
    legend
        Each series with the look of its line and marks.
    has_terms
        Whether the column `term` is written along the left, which then needs the room.
    shares_y
        Whether all panels have the same vertical axis, which is then labelled once in each row.
    """

    paint: Callable[[Panel, pl.DataFrame], Iterable[Hover]]
    x_title: str
    y_title: str
    size: tuple[float, float]
    columns: int = 1
    legend: dict[str, dict[str, Any]] = field(default_factory=dict)
    has_terms: bool = False
    has_axes: bool = True
    shares_y: bool = False


def short(text: str) -> str:
    """Long labels lose their middle, since they often differ only at the end."""
    text = re.sub(r"[\x00-\x1f]", " ", text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"


def draw(chart: ChartDesign, data: pl.DataFrame, name: str, warning: str | None) -> tuple[str, bytes]:
    """The SVG, which can also stand inside the page, and the PNG at print size."""
    with mpl.rc_context(_STYLE | {"svg.hashsalt": name}), warnings.catch_warnings():
        # A PNG shows a box for a letter that the font lacks. The SVG uses the reader's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, hovers = _laid_out(chart, data, warning)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        figure.set_dpi(_PRINT_DPI)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
    return _for_the_page(svg.getvalue(), hovers), as_png(np.asarray(canvas.buffer_rgba()), _PRINT_DPI, warning)


def _laid_out(chart: ChartDesign, data: pl.DataFrame, warning: str | None) -> tuple[Figure, list[Hover]]:
    """Margins are worked out from the lengths of the labels, which is several times as fast as measuring them."""
    panels = data.partition_by("panel", maintain_order=True)
    columns = min(chart.columns, len(panels))
    rows, (width, height) = math.ceil(len(panels) / columns), chart.size
    left, below = (_AXIS + 0.1, _AXIS - 0.1) if chart.has_axes else (0.05, 0.05)
    if chart.has_terms:
        left = _GAP + _CHARACTER * max(len(short(term)) for term in data["term"])
    titles = [textwrap.fill(panel["panel"][0], int(width / _CHARACTER / 1.1), max_lines=2) for panel in panels]
    above = _LINE * max(len(title.splitlines()) for title in titles) + 0.1
    # Only the lowest panel of a column has a title under it.
    across, down = (_GAP / 2 if chart.shares_y else left) + width + _GAP, above + height + below - _LINE
    whole_width = left + (columns - 1) * across + width + _GAP
    legend_columns = _legend_columns(list(chart.legend), whole_width)
    header = _LINE * (math.ceil(len(chart.legend) / legend_columns) + bool(warning))
    whole_height = header + rows * down + _LINE

    figure = Figure((whole_width, whole_height), dpi=_POINTS_PER_INCH)
    hovers: list[Hover] = []
    artists: list[Artist] = []
    for place, (own, title) in enumerate(zip(panels, titles, strict=True)):
        row, column = divmod(place, columns)
        x, y = column * across + left, (rows - row - 1) * down + below
        panel = Panel()
        points = list(chart.paint(panel, own))
        placed = panel.placed(Bbox.from_bounds(x, y, width, height))
        artists += [*placed.marks(figure.dpi_scale_trans), Text(x + width / 2, y + height + 1 / 12, title, **_TITLE)]
        if chart.has_axes:
            artists += placed.axes(labels_y=not (chart.shares_y and column))
        if place + columns >= len(panels):
            artists.append(Text(x + width / 2, y - 0.25, chart.x_title, **_X_TITLE))
        if column == 0:
            artists.append(Text(0.22, y + height / 2, chart.y_title, **_Y_TITLE))
        if points:
            values_x, values_y, texts = zip(*points, strict=True)
            from_left, from_top = placed.across.place(values_x), whole_height - placed.up.place(values_y)
            hovers += list(zip(from_left * _POINTS_PER_INCH, from_top * _POINTS_PER_INCH, texts, strict=True))
    for artist in artists:
        artist.set_transform(figure.dpi_scale_trans)
        figure.add_artist(artist)
    if warning:
        figure.text(0.005, 1 - 0.02 / whole_height, warning, color="#b34700", va="top", weight="bold", size=8)
    if chart.legend:
        handles, labels = [Line2D([], [], **look) for look in chart.legend.values()], map(short, chart.legend)
        corner = 0.1 / whole_width, 1 - _LINE * bool(warning) / whole_height
        figure.legend(handles, list(labels), loc="upper left", bbox_to_anchor=corner, ncols=legend_columns, **_LEGEND)
    return figure, hovers


def _legend_columns(labels: Sequence[str], width: float) -> int:
    """As many as fit side by side, so that entries never run into each other or off the edge."""
    widths = [0.5 + _CHARACTER * len(short(label)) for label in labels]
    return max(1, len(labels) if sum(widths) <= width else int(width / max(widths)))


def _for_the_page(svg: str, hovers: Sequence[Hover]) -> str:
    """Without what would clash between charts on one page, and with a title for each point, which browsers show."""
    svg = svg[svg.index("<svg") : svg.rindex("</svg>")]
    svg = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", svg, flags=re.S))
    # One decimal of a point is enough, and keeps the page small.
    svg = re.sub(r'(?<=<path d=")[^"]*', lambda path: _short_path(path[0]), svg)
    svg = re.sub(r'(?<= [xy]=")(-?\d+\.\d)\d+', r"\1", re.sub(r">\s+<", "><", svg))
    svg = _SAME_LOOK.sub(lambda run: f"<g{run[1]}>{run[0].replace(run[1], '')}</g>", svg)
    circles = "".join(
        f'<circle cx="{x:.0f}" cy="{y:.0f}" r="5"><title>{escape(text)}</title></circle>'
        for x, y, text in (hovers if len(hovers) <= _MOST_HOVERS else ())
    )
    svg = f'{svg}<g class="hover" fill-opacity="0">{circles}</g></svg>'
    # Control characters are not allowed in XML.
    return re.sub(r"[\x00-\x1f]", " ", svg)


def _short_path(path: str) -> str:
    path = re.sub(r"(?<=\.\d)\d+|\s+(?=\s|[LMCQz])", "", path)
    # Without curves, a point after the first is reached by a line anyway.
    return path if "C" in path or "Q" in path else path.replace("L", "")
