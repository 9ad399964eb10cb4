"""Keeps the last report's drawings, so that a new disease does not have the others' charts drawn again."""

import hashlib
import inspect
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from hospcore.report.blocks import Figure
from hospcore.report.drawing import draw


@dataclass(frozen=True)
class KeptDrawings:
    """`code` must change whenever the code or a library does. `warning` is written on every drawing."""

    folder: Path
    code: str
    warning: str | None

    def of(self, figure: Figure) -> tuple[str, bytes]:
        """As `draw` gives them. It is called only for a figure that is new in some way."""
        path = self._path(figure)
        try:
            stored = path.read_bytes()
        except FileNotFoundError:
            stored = b""
        # A file that was cut short or damaged counts as missing.
        checksum, _, both = stored.partition(b"\0")
        if checksum.decode(errors="replace") != _checksum(both):
            svg, png = draw(figure.chart, figure.data, figure.name, self.warning)
            both = svg.encode() + b"\0" + png
            self.folder.mkdir(exist_ok=True)
            path.write_bytes(_checksum(both).encode() + b"\0" + both)
        text, _, png = both.partition(b"\0")
        return text.decode(), png

    def keep_only(self, figures: Iterable[Figure]) -> None:
        for path in set(self.folder.glob("*")) - set(map(self._path, figures)):
            path.unlink()

    def _path(self, figure: Figure) -> Path:
        """Named after all that the drawing depends on, which includes what its painter has taken from other panels."""
        paint = figure.chart.paint
        design = vars(figure.chart) | {"paint": (paint.__qualname__, inspect.getclosurevars(paint).nonlocals)}
        data = str(figure.data.schema), figure.data.write_csv()
        return self.folder / _checksum(pickle.dumps((self.code, self.warning, figure.name, design, data)))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
