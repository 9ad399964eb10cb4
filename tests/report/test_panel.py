"""A panel puts points and ticks where Matplotlib's own axes would."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from hospcore.report.charts import by_year
from hospcore.report.panel import Panel, Scale

BOX = Bbox.from_bounds(1, 0.5, 3, 2)


def matplotlibs(x, y):
    """Axes in the same box, on which a pixel is an inch."""
    axes = Figure((5, 4), dpi=1).add_axes((1 / 5, 0.5 / 4, 3 / 5, 2 / 4))
    axes.plot(x, y)
    axes.autoscale_view()
    return axes


def drawn(panel):
    return list(panel.placed(BOX).marks(Figure().dpi_scale_trans))


@pytest.mark.parametrize("seed", range(10))
def test_open_ends_leave_the_same_room_and_have_the_same_ticks(seed):
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(2, 8)) * 10.0 ** random.integers(-3, 4, size=(2, 1))
    y[3] = np.nan
    panel, axes = Panel(Scale(ticks=MaxNLocator(5))), matplotlibs(x, y)
    panel.line(x, y)
    known = np.isfinite(y)
    assert drawn(panel)[0].get_xydata()[known] == pytest.approx(axes.transData.transform(np.c_[x, y][known]))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    low, high = axes.get_xlim()
    theirs = [tick for tick in axes.get_xticks() if low <= tick <= high]
    places, labels = zip(*panel.placed(BOX).across.ticks(), strict=True)
    assert list(map(float, labels)) == pytest.approx(theirs)
    assert places == pytest.approx([axes.transData.transform((tick, 0))[0] for tick in theirs])


def test_a_log_scale_and_one_that_runs_downwards():
    x, y = [0.002, 0.03, 0.5], [0, 1, 2]
    panel, axes = Panel(Scale(0.001, 2, is_log=True), Scale(2.5, -0.5)), matplotlibs(x, y)
    axes.set(xscale="log", xlim=(0.001, 2), ylim=(2.5, -0.5))
    panel.line(x, y)
    assert drawn(panel)[0].get_xydata() == pytest.approx(axes.transData.transform(np.c_[x, y]))


def test_an_interval_from_zero_starts_beyond_the_edge_of_a_log_scale():
    panel = Panel(Scale(0.1, 10, is_log=True), Scale(0, 1))
    panel.spans([[0], [1]], [0.5])
    (start, _), (end, height) = drawn(panel)[0].get_segments()[0]
    assert -np.inf < start < BOX.x0
    assert (end, height) == pytest.approx((2.5, 1.5))


@pytest.mark.parametrize("values", [[], [np.nan], [0], [2001], [np.inf, 1], [1, 1 + 4e-16], [1, 1 + 3e-9]])
def test_a_scale_has_a_length_and_distinct_labels_whatever_the_data(values):
    panel = Panel(Scale(ticks=MaxNLocator(5)), Scale(0, ticks=MaxNLocator(5)))
    panel.line(values, values)
    placed = panel.placed(BOX)
    for ruler in placed.across, placed.up:
        assert ruler.start < ruler.end
        labels = [label for _, label in ruler.ticks()]
        assert len(set(labels)) == len(labels) > 0


def test_a_level_widens_only_the_vertical_scale():
    panel = Panel()
    panel.line([10, 30], [2, 3])
    panel.level(1)
    placed = panel.placed(BOX)
    assert (placed.across.start, placed.across.end, placed.up.start, placed.up.end) == pytest.approx((9, 31, 0.9, 3.1))


def test_a_single_year_is_named_on_its_axis():
    panel = Panel()
    rows = pl.DataFrame({"series": "At 1 year", "x": [2001], "value": 0.5, "lower": 0.4, "upper": 0.6})
    list(by_year("Survival", ["At 1 year"]).paint(panel, rows))
    assert panel.placed(BOX).across.ticks() == [(2.5, "2001")]
