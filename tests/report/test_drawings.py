"""Drawings as PNG, and which of them a later report draws again."""

import io

import numpy as np
import polars as pl
import pytest
from PIL import Image

from hospcore.report import charts, kept_drawings
from hospcore.report.blocks import Figure
from hospcore.report.kept_drawings import KeptDrawings
from hospcore.report.png import as_png

DATA = pl.DataFrame({"panel": "lung", "term": ["old", "male"], "series": "Death", "value": [1.5, 0.8]}).with_columns(
    lower=pl.col("value") / 2, upper=pl.col("value") * 2
)


def figure(data=DATA, name="effects", title="Hazard ratio", reference=1):
    return Figure(name, "", "", data, charts.dots(data, title, reference))


@pytest.fixture
def drawn(monkeypatch):
    """The names of the figures that were drawn."""
    names = []

    def draw(chart, data, name, warning):
        names.append(name)
        return f"<svg>é{len(names)}</svg>", b"\0PNG\0"

    monkeypatch.setattr(kept_drawings, "draw", draw)
    return names


def test_pillow_reads_the_pixels_back():
    pixels = np.random.default_rng(1).integers(0, 256, (7, 5, 4), dtype=np.uint8)
    with Image.open(io.BytesIO(as_png(pixels, 300, "Not for release"))) as picture:
        assert np.array_equal(picture, pixels)
        assert picture.info["Warning"] == "Not for release"


def test_an_unchanged_figure_is_not_drawn_again(tmp_path, drawn):
    first, second = (KeptDrawings(tmp_path, "code", None).of(figure(DATA.clone())) for _ in range(2))
    assert first == second == ("<svg>é1</svg>", b"\0PNG\0")
    assert drawn == ["effects"]


@pytest.mark.parametrize(
    ("code", "warning", "change"),
    [
        ("other code", None, {}),
        ("code", "Not for release", {}),
        ("code", None, {"name": "other"}),
        ("code", None, {"title": "Rate"}),
        ("code", None, {"reference": 1.2}),
        ("code", None, {"data": DATA.with_columns(pl.col("value") + 1e-12)}),
        ("code", None, {"data": DATA.with_columns(panel=pl.lit("colon"))}),
    ],
)
def test_any_change_has_it_drawn_again(tmp_path, drawn, code, warning, change):
    KeptDrawings(tmp_path, "code", None).of(figure())
    assert KeptDrawings(tmp_path, code, warning).of(figure(**change))[0] == "<svg>é2</svg>"


def test_damaged_drawings_are_drawn_again_and_unused_ones_go(tmp_path, drawn):
    drawings = KeptDrawings(tmp_path, "code", None)
    drawings.of(figure())
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert drawings.of(figure()) == ("<svg>é2</svg>", b"\0PNG\0")
    drawings.of(figure(name="other"))
    drawings.keep_only([figure()])
    assert list(tmp_path.iterdir()) == [path]
