"""Writes a drawing's pixels as PNG.

Pillow tries several filters on every row, which takes twice as long as compressing, and gains nothing on flat colours.
The chunks are those of the PNG specification (W3C, third edition), section 11.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _WITH_ALPHA = 8, 6
_METRES_PER_INCH = 0.0254
# So many stay in the processor's cache between copying and compressing.
_ROWS_AT_ONCE = 32


def as_png(pixels: NDArray[np.uint8], dpi: int, warning: str | None) -> bytes:
    """`pixels` are [row, column, RGBA]. The warning goes into the file's properties."""
    height, width, _ = pixels.shape
    per_metre = round(dpi / _METRES_PER_INCH)
    chunks = [
        (b"IHDR", struct.pack(">IIBBBBB", width, height, _BITS, _WITH_ALPHA, 0, 0, 0)),
        (b"pHYs", struct.pack(">IIB", per_metre, per_metre, 1)),
        *([(b"tEXt", f"Warning\0{warning}".encode("latin-1"))] if warning else []),
        (b"IDAT", _compressed(pixels.reshape(height, -1))),
        (b"IEND", b""),
    ]
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data)) for kind, data in chunks
    )


def _compressed(rows: NDArray[np.uint8]) -> bytes:
    stream, parts = zlib.compressobj(1), []
    # Each row starts with the number of its filter, and 0 is none.
    filtered = np.zeros((_ROWS_AT_ONCE, 1 + rows.shape[1]), dtype=np.uint8)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        filtered[: len(some), 1:] = some
        parts.append(stream.compress(filtered[: len(some)].data))
    return b"".join([*parts, stream.flush()])
