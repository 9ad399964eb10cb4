"""The kinds of chart. Each names the columns that it reads, beside `panel`."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from hospcore.report.blocks import distinct
from hospcore.report.drawing import ChartDesign, Hover, short
from hospcore.report.numbers import number, time_in_words, with_interval
from hospcore.report.panel import GREY, Panel, Scale
from hospcore.tables import Row

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and shapes repeat the message.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", ":", "-.")
_SHAPES = ("o", "s", "^", "D", "P", "v")
# One endless interval must not squeeze all others, so a log axis reaches at most this factor beyond the dots.
_BEYOND_THE_DOTS = 3
# Over a wider ratio of its ends, a log axis has room only for the powers of ten.
_WIDE_LOG_AXIS = 30
# A panel's width and height in inches: alone or in a pair, and among many.
_LARGE, _SMALL = (3.7, 2.5), (1.7, 1.5)
_QUARTERS = (0, 0.25, 0.5, 0.75, 1)
Looks = dict[str, dict[str, Any]]


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _round(most: int) -> MaxNLocator:
    """Ticks at round numbers, with at most so many steps."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def _whole(most: int) -> MaxNLocator:
    return MaxNLocator(most, integer=True, min_n_ticks=1)


def _terms(terms: Sequence[str]) -> Scale:
    """A line for each, from the top down."""
    return Scale(len(terms) - 0.5, -0.5, range(len(terms)), lambda line: short(terms[int(line)]), has_grid=False)


def _lines(names: Sequence[str]) -> Looks:
    return {
        name: {"color": COLOURS[n % len(COLOURS)], "linestyle": _DASHES[n % len(_DASHES)]}
        for n, name in enumerate(names)
    }


def _marks(names: Sequence[str]) -> Looks:
    return {
        name: {"color": COLOURS[n % len(COLOURS)], "marker": _SHAPES[n % len(_SHAPES)], "linestyle": ""}
        for n, name in enumerate(names)
    }


def _by_series(rows: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    return ((str(name), own) for (name,), own in rows.group_by("series", maintain_order=True))


def curves(
    data: pl.DataFrame, x_title: str, y_title: str, over_time: bool = True, bounds: Sequence[str] = ()
) -> ChartDesign:
    """Lines of the share `value` over `x` for each `series`, with a band from `lower` to `upper` if there is one.

    Rows where `points` is true are circles. With `over_time`, `x` is in months, and is shown in years. Otherwise it is
    a share. The series in `bounds` are thin and grey.
    """
    looks = _lines([name for name in distinct(data.filter(~pl.col("points"))["series"]) if name not in bounds])
    present = [name for name in bounds if name in data["series"]]
    looks |= {name: {"color": GREY, "linestyle": _DASHES[1 + n], "linewidth": 1} for n, name in enumerate(present)}
    circle = {"color": "black", "marker": "o", "markerfacecolor": "none", "linestyle": ""}
    looks |= dict.fromkeys(distinct(data.filter("points")["series"]), circle)
    for name in looks:
        if not data.filter(series=name)["value"].count():
            # A range without a curve stands in the legend as its band.
            looks[name] = looks[name] | {"linewidth": 7, "alpha": 0.15, "linestyle": "-"}
    unit, size = 12 if over_time else 1, _LARGE if data["panel"].n_unique() <= 2 else _SMALL

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        for name, own in _by_series(rows.sort("x", maintain_order=True)):
            x = own["x"].to_numpy() / unit
            if "lower" in own.columns and own["lower"].count():
                band = own["lower"].to_numpy(), own["upper"].to_numpy()
                panel.band(x, *band, color=looks[name]["color"], alpha=0.15, linewidth=0)
            panel.line(x, own["value"].to_numpy(), **looks[name])
            for row in own.filter(pl.col("x") % 12 == 0, pl.col("x") > 0).to_dicts() if over_time else ():
                if (height := row["value"] if row["value"] is not None else row.get("upper")) is not None:
                    text = with_interval(row["value"], row.get("lower"), row.get("upper"), "%")
                    yield row["x"] / unit, height, f"{name}, {time_in_words(row['x'])}: {text}"
        panel.x = Scale(0, None if over_time else 1, _round(7))
        panel.y = Scale(0, 1.02, _QUARTERS[:: 1 if size == _LARGE else 2], _percent)

    return ChartDesign(paint, x_title, y_title, size, 2 if size == _LARGE else 4, looks, shares_y=True)


def _beside_terms(
    panel: Panel, rows: pl.DataFrame, terms: list[str], looks: Looks, is_shifted: bool
) -> Iterator[tuple[float, Row]]:
    """Draws a dot and a bar for each row, in the line of its `term`. Gives each row with its height."""
    for name, own in _by_series(rows):
        shift = 0.7 * (list(looks).index(name) / len(looks) - (1 - 1 / len(looks)) / 2) * is_shifted
        y = np.array([terms.index(term) + shift for term in own["term"]])
        panel.spans(own["lower", "upper"].to_numpy().T, y, color=looks[name]["color"], linewidth=1.2)
        panel.line(own["value"].to_numpy(), y, **looks[name])
        yield from zip(y, own.to_dicts(), strict=True)
    panel.y = _terms(terms)


def _height(data: pl.DataFrame, line: float) -> float:
    return line * (data.group_by("panel").agg(pl.n_unique("term")).select(pl.max("term")).item() or 1)


def dots(data: pl.DataFrame, x_title: str, reference: float | None = None) -> ChartDesign:
    """A dot at `value` and a bar from `lower` to `upper`, for each `term` and `series`, on a log scale."""
    looks = _marks(distinct(data["series"]))
    least, most = data.select(
        least=pl.max_horizontal(pl.min("lower"), pl.min("value") / _BEYOND_THE_DOTS).fill_null(1),
        most=pl.min_horizontal(pl.max("upper"), pl.max("value") * _BEYOND_THE_DOTS).fill_null(1),
    ).row(0)
    low, high = min(least, reference or least) / 1.1, max(most, reference or most) * 1.1
    # Where one panel has every term, the others follow its lines.
    fullest = max((distinct(rows["term"]) for rows in data.partition_by("panel")), key=len, default=[])
    shared = fullest if set(fullest) == set(data["term"]) else []
    steps = (1, 2, 5) if high / low < _WIDE_LOG_AXIS else (1,)
    ticks = [tick for power in range(-14, 14) for step in steps if low <= (tick := step * 10.0**power) <= high]

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        panel.x = Scale(low, high, ticks[:: 1 + len(ticks) // 5], is_log=True)
        terms = shared or distinct(rows["term"])
        if reference:
            panel.line(reference, [-0.5, len(terms) - 0.5], color=GREY, linewidth=0.8)
        for y, row in _beside_terms(panel, rows, terms, looks, is_shifted=True):
            yield row["value"], y, f"{row['series']}: {row['value']:.2g} ({row['lower']:.2g} to {row['upper']:.2g})"

    size = 1.6, _height(data, 0.11 + 0.05 * len(looks))
    return ChartDesign(paint, x_title, "", size, 4 if shared else 3, looks, has_terms=True, shares_y=bool(shared))


def ranges(data: pl.DataFrame, x_title: str, width: float = 2.7) -> ChartDesign:
    """A dot at the share `value` and a bar from `lower` to `upper`, for each `term` and `series`."""
    looks = _marks(distinct(data["series"]))
    is_shifted = data.select("panel", "term").is_duplicated().any()

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        panel.x = Scale(0, 1, _QUARTERS, _percent)
        for y, row in _beside_terms(panel, rows, distinct(rows["term"]), looks, is_shifted):
            middle = (row["lower"] + row["upper"]) / 2 if row["value"] is None else row["value"]
            yield middle, y, f"{row['term']}: {with_interval(row['value'], row['lower'], row['upper'], '%')}"

    return ChartDesign(paint, x_title, "", (width, _height(data, 0.3)), 2, looks, has_terms=True)


def by_year(y_title: str, names: Sequence[str]) -> ChartDesign:
    """A dot at the share `value` and a bar from `lower` to `upper`, over the year `x`, for each `series`."""
    looks = _marks(names)

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        for name, own in _by_series(rows):
            x = own["x"].to_numpy() + 0.15 * (names.index(name) - (len(names) - 1) / 2)
            panel.spans(x, own["lower", "upper"].to_numpy().T, color=looks[name]["color"], linewidth=1.2)
            panel.line(x, own["value"].to_numpy(), **looks[name])
            for place, (year, value, lower, upper) in zip(x, own["x", "value", "lower", "upper"].rows(), strict=True):
                yield place, value or upper, f"{year}: {with_interval(value, lower, upper, '%')}"
        first, last = rows.select(first=pl.min("x"), last=pl.max("x")).row(0)
        panel.x, panel.y = Scale(first - 0.5, last + 0.5, _whole(6)), Scale(0, 1.02, _QUARTERS, _percent)

    return ChartDesign(paint, "Year of the index admission", y_title, _LARGE, 2, looks)


def caterpillar(y_title: str) -> ChartDesign:
    """Each `hospital`'s `value`, `lower` and `upper` over its rank `x`, and a line at `overall`."""

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        x, value, lower, upper, overall = rows["x", "value", "lower", "upper", "overall"].to_numpy().T
        panel.spans(x, [lower, upper], color=COLOURS[0], alpha=0.45, linewidth=1)
        panel.line(x, overall, color=GREY, linewidth=1)
        panel.line(x, value, marker="o", linestyle="", color=COLOURS[0], markersize=3)
        panel.x, panel.y = Scale(ticks=_whole(5)), Scale(ticks=_round(5), label=_percent)
        for n, hospital in enumerate(rows["hospital"]):
            yield x[n], value[n], f"{hospital}: {with_interval(value[n], lower[n], upper[n], '%')}"

    return ChartDesign(paint, "Hospitals, by rank", y_title, _LARGE, 2)


def funnel(x_title: str, verdicts: Sequence[str]) -> ChartDesign:
    """Each `hospital`'s ratio `value` over `x`, marked by its `series`, which is one of the `verdicts`.

    `lower` and `upper`, if present, are drawn as limits.
    """
    looks = _marks(verdicts)

    def paint(panel: Panel, rows: pl.DataFrame) -> Iterator[Hover]:
        rows = rows.sort("x")
        panel.level(1, color=GREY, linewidth=0.8)
        for name in "lower", "upper":
            if name in rows.columns:
                panel.line(rows["x"].to_numpy(), rows[name].to_numpy(), linestyle="--", color=GREY, linewidth=1)
        for name, own in _by_series(rows):
            panel.line(own["x"].to_numpy(), own["value"].to_numpy(), **looks[name])
        panel.x, panel.y = Scale(ticks=_round(7)), Scale(ticks=_round(5))
        for hospital, x, value in rows["hospital", "x", "value"].rows():
            yield x, value, f"{hospital}: {number(value, 2)}"

    return ChartDesign(paint, x_title, "Observed over expected", _LARGE, 2, looks)


def many_lines(data: pl.DataFrame, columns: int) -> ChartDesign:
    """A thin line of `value` over `x` for each `line`, coloured by `series`, which is ordered."""
    # Shorter names first, so that "10" comes after "9".
    names = sorted(distinct(data["series"]), key=lambda name: (len(name), name))
    looks = {name: {"color": look["color"]} for name, look in _lines(names).items()}

    def paint(panel: Panel, rows: pl.DataFrame) -> list[Hover]:
        for name, own in _by_series(rows):
            lines = [line["x", "value"].to_numpy() for line in own.partition_by("line")]
            panel.lines(lines, color=looks[name]["color"], linewidth=0.7, alpha=0.75)
        panel.x, panel.y = Scale(ticks=MaxNLocator(4)), Scale(ticks=_round(5), label=_percent)
        return []

    return ChartDesign(paint, "Days", "Cumulative incidence", (9.6 / columns - 0.9, 1.8), columns, looks)


def bars(data: pl.DataFrame, x_title: str) -> ChartDesign:
    """A bar of length `value` for each `term`."""

    def paint(panel: Panel, rows: pl.DataFrame) -> list[Hover]:
        for place, value in enumerate(rows["value"]):
            panel.band([0, value], [place - 0.4] * 2, [place + 0.4] * 2, color=COLOURS[0], linewidth=0)
        panel.x, panel.y = Scale(0, ticks=_whole(5)), _terms(rows["term"].to_list())
        return [(value, place, f"{term}: {value}") for place, (term, value) in enumerate(rows["term", "value"].rows())]

    return ChartDesign(paint, x_title, "", (3, _height(data, 0.2)), 2, has_terms=True)


def flow(data: pl.DataFrame) -> ChartDesign:
    """Boxes of who is `left`, from the top down. Beside the arrow to each but the first stands what was `removed`."""

    def paint(panel: Panel, rows: pl.DataFrame) -> list[Hover]:
        panel.x, panel.y = Scale(0, 1), Scale(rows.height - 0.6, -0.4)
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#eaf3f9", "edgecolor": COLOURS[0], "linewidth": 0.8}
        for place, (removed, left) in enumerate(rows["removed", "left"].rows()):
            panel.text(0.01, place, left, va="center", bbox=box)
            if place:
                panel.line(0.08, [place - 0.8, place - 0.28], marker="v", markevery=[1], color=GREY, linewidth=0.8)
                panel.text(
                    0.12, place - 0.5, textwrap.fill(removed, 56, max_lines=2), va="center", color=GREY, size=8.5
                )
        return []

    return ChartDesign(paint, "", "", (4.3, 0.62 * data.height - 0.12), has_axes=False)
