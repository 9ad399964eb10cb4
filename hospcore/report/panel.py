"""One panel of a chart, made of Matplotlib's plain lines and texts.

Matplotlib's own `Axes` and their ticks take longer to build and place than everything in a chart takes to draw.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import FillBetweenPolyCollection, LineCollection
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, Transform, TransformedBbox
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
GREY = "#56616a"
_GRID: dict[str, Any] = {"color": "#e8e8e8", "linewidth": 0.8, "zorder": 0}
_FRAME: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 2.5}
# The room beyond the data at an end of a scale that is not given, as a share of their range.
_MARGIN = 0.05
# Data with a smaller range, as a share of their size, count as one value. Labels could not tell their ticks apart.
_LEAST_RANGE = 1e-4
# In inches, between the frame and a tick's label.
_PAD = 0.05
# How many lengths of its scale a point may lie outside. It is cut off anyway, and 0 has no place on a log scale.
_FAR_OUTSIDE = 100
# In inches.
_WIDER_THAN_ANY_FIGURE = 100


@dataclass
class Scale:
    """An axis of a panel.

    Attributes
    ----------
    start, end
        The values at the left or bottom, and at the other end. None leaves room for the data.
    ticks
        Their values, or what chooses them.
    label
        The text of a tick.
    """

    start: float | None = None
    end: float | None = None
    ticks: Sequence[float] | MaxNLocator = ()
    label: Callable[[float], str] = "{:g}".format
    is_log: bool = False
    has_grid: bool = True


@dataclass(frozen=True)
class Ruler:
    """A scale whose ends are settled, and which lies between the places `first` and `last`, in inches."""

    scale: Scale
    start: float
    end: float
    first: float
    last: float

    @classmethod
    def of(cls, scale: Scale, data: Sequence[Floats], first: float, last: float) -> "Ruler":
        values = np.concatenate([[], *data])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        is_spread = high - low > _LEAST_RANGE * abs(high)
        room = _MARGIN * (high - low if is_spread else abs(high) or 1)
        start, end = low - room if scale.start is None else scale.start, high + room if scale.end is None else scale.end
        return cls(scale, start, end, first, last)

    def place(self, values: ArrayLike) -> Floats:
        """In inches. NaN for what is missing or infinite, which is then not drawn."""
        values = np.asarray(values, dtype=float)
        own, (start, end) = self._even(values), self._even(np.array([self.start, self.end]))
        shares = np.clip((own - start) / (end - start), -_FAR_OUTSIDE, _FAR_OUTSIDE)
        return np.where(np.isfinite(values), self.first + shares * (self.last - self.first), np.nan)

    def ticks(self) -> list[tuple[float, str]]:
        """The place and the label of each that lies on the scale."""
        low, high = sorted((self.start, self.end))
        ticks = self.scale.ticks
        # Steps that add up to 0 may miss it by a little, which its label would show.
        values = np.round(ticks.tick_values(low, high), 12) + 0.0 if isinstance(ticks, MaxNLocator) else ticks
        slack = 1e-9 * (high - low)
        return [(float(self.place(at)), self.scale.label(at)) for at in values if low - slack <= at <= high + slack]

    def _even(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, np.finfo(float).tiny)) if self.scale.is_log else values


@dataclass
class Panel:
    """Collects what a painter draws, in the units of the data. `look` is as Matplotlib has it."""

    x: Scale = field(default_factory=Scale)
    y: Scale = field(default_factory=Scale)
    # Each with its points, and what makes its artist from their places.
    _marks: list[tuple[Floats, Floats, Callable[[Floats, Floats], Artist]]] = field(default_factory=list)

    def line(self, x: ArrayLike, y: ArrayLike, **look: Any) -> None:
        """A line through the points, their markers, or both. A missing point leaves a gap."""
        self._add(x, y, lambda across, up: Line2D(across, up, **look))

    def level(self, y: float, **look: Any) -> None:
        """A line across the whole panel, which has no say in the ends of the horizontal scale."""
        self._add([-np.inf, np.inf], y, lambda _, up: Line2D([0, _WIDER_THAN_ANY_FIGURE], up, **look))

    def spans(self, x: ArrayLike, y: ArrayLike, **look: Any) -> None:
        """A straight line for each column of `x` and `y`, whose two rows are its ends."""
        self._add(x, y, lambda across, up: LineCollection(list(np.stack([across.T, up.T], axis=-1)), **look))

    def lines(self, lines: Sequence[Floats], **look: Any) -> None:
        """Many lines of one look, each with a row of x and y for each point."""
        ends = np.cumsum([len(line) for line in lines])[:-1]
        x, y = np.concatenate(lines).T
        self._add(x, y, lambda across, up: LineCollection(np.split(np.c_[across, up], ends), **look))

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, **look: Any) -> None:
        self._add(x, [lower, upper], lambda across, up: FillBetweenPolyCollection("x", across[0], *up, **look))

    def text(self, x: float, y: float, text: str, **look: Any) -> None:
        self._add(x, y, lambda across, up: Text(float(across), float(up), text, clip_on=False, **look))

    def _add(self, x: Any, y: Any, make: Callable[[Floats, Floats], Artist]) -> None:
        across, up = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        self._marks.append((across, up, make))

    def placed(self, box: Bbox) -> "PlacedPanel":
        """With its scales settled, in the `box` of a figure, in inches."""
        known = [(x[both], y[both]) for x, y, _ in self._marks for both in [~np.isnan(x + y)]]
        across = Ruler.of(self.x, [x for x, _ in known], box.x0, box.x1)
        up = Ruler.of(self.y, [y for _, y in known], box.y0, box.y1)
        return PlacedPanel(box, across, up, [make(across.place(x), up.place(y)) for x, y, make in self._marks])


@dataclass(frozen=True)
class PlacedPanel:
    box: Bbox
    across: Ruler
    up: Ruler
    _marks: list[Artist]

    def marks(self, inches: Transform) -> Iterator[Artist]:
        """What was painted, cut off at the box."""
        clip = TransformedBbox(self.box, inches)
        for mark in self._marks:
            mark.set_clip_box(clip)
            yield mark

    def axes(self, labels_y: bool) -> Iterator[Artist]:
        """The frame, the grid and the labels of the ticks."""
        left, bottom, right, top = self.box.extents
        yield Line2D([left, left, right], [top, bottom, bottom], solid_joinstyle="miter", **_FRAME)
        grid: list[tuple[float, float]] = []
        for place, label in self.across.ticks():
            grid += [(place, bottom), (place, top), (np.nan, np.nan)] * self.across.scale.has_grid
            yield Text(place, bottom - _PAD, label, horizontalalignment="center", verticalalignment="top")
        for place, label in self.up.ticks():
            grid += [(left, place), (right, place), (np.nan, np.nan)] * self.up.scale.has_grid
            if labels_y:
                yield Text(left - _PAD, place, label, horizontalalignment="right", verticalalignment="center_baseline")
        if grid:
            yield Line2D(*np.transpose(grid), solid_capstyle="butt", **_GRID)
