"""Turns any text file into plain UTF-8 with one kind of line end, a megabyte at a time."""

import codecs
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hospcore import limits
from hospcore.encoding import FOREIGN_WORD, MARK_BYTES, marked_encoding, unmarked_encoding
from hospcore.ingest.formats.archives import sample_bytes
from hospcore.ingest.formats.raw_table import EVERY_ROW, ReadRequest

_BLOCK_BYTES = limits.LINE_BYTES
# A few NULs are padding. A run this long, or this share of a block beyond that many, is lost or binary data.
_NUL_RUN, _NUL_SHARE = 32, 0.05
# Enough non-ASCII words to guess an encoding from.
_WORD_SAMPLE_BYTES = 200_000


@dataclass(frozen=True)
class PlainText:
    """A file in UTF-8. `encoding` is that of the original, and `share` the part of the original that it holds."""

    path: Path
    encoding: str
    # Up to the last line that holds anything.
    lines: int
    has_quotes: bool
    problems: Counter[str]
    share: float


@dataclass(frozen=True)
class _Scan:
    # Up to the last line that holds anything.
    lines: int
    has_quotes: bool
    # One kind of line end, no control characters to remove, and no character cut off at the end.
    is_clean: bool
    # A sample of the non-ASCII words if the file is not UTF-8, and otherwise empty.
    foreign_words: bytes


def plain_text(path: Path, request: ReadRequest) -> PlainText:
    """The file itself if it is plain already, or else a copy in the scratch folder."""
    size, enough = path.stat().st_size, sample_bytes(request)
    # How much of the file to read, if not all.
    limit = enough if enough is not None and enough < size else None
    with path.open("rb") as file:
        encoding = marked_encoding(file.read(MARK_BYTES)) or request.reading.encoding
    problems: Counter[str] = Counter()
    if encoding in (None, "utf-8"):
        scan = _scan(path, request, limit)
        if scan.foreign_words and not encoding:
            encoding = unmarked_encoding(scan.foreign_words, request.label)
            problems[f"not UTF-8, so read as {encoding}; set `encoding` if that is wrong"] = EVERY_ROW
        elif scan.is_clean and not scan.foreign_words:
            if limit is None:
                return PlainText(path, "utf-8", scan.lines, scan.has_quotes, problems, 1)
            return _sample(b"".join(_blocks(path, limit)), "utf-8", request, problems, limit / size)
    encoding, copy = encoding or "utf-8", request.scratch / "plain"
    _write_plain(path, copy, encoding, limit, request, problems)
    if limit is not None:
        return _sample(copy.read_bytes(), encoding, request, problems, limit / size)
    scan = _scan(copy, request, None)
    return PlainText(copy, encoding, scan.lines, scan.has_quotes, problems, 1)


def _sample(top: bytes, encoding: str, request: ReadRequest, problems: Counter[str], share: float) -> PlainText:
    """A file of the whole lines of `top`, which is plain already."""
    path = request.scratch / "sample"
    path.write_bytes(top.rpartition(b"\n")[0] + b"\n")
    scan = _scan(path, request, None)
    return PlainText(path, encoding, scan.lines, scan.has_quotes, problems, share)


def _write_plain(
    path: Path, copy: Path, encoding: str, limit: int | None, request: ReadRequest, problems: Counter[str]
) -> None:
    """Copy the file, or its first `limit` bytes, without NULs, end-of-file and byte-order marks."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    line = 1
    with copy.open("w", encoding="utf-8", newline="") as out:
        try:
            for block in _blocks(path, limit):
                text = decoder.decode(block)
                nuls = text.count("\0")
                if "\0" * _NUL_RUN in text or nuls > _NUL_SHARE * len(text) + _NUL_RUN:
                    raise request.fault("the file is corrupt, or in no format that is read. Get it again.", line)
                if nuls:
                    problems["NUL characters removed"] += nuls
                out.write(text.replace("\0", "").replace("\x1a", "").replace("\ufeff", ""))
                line += text.count("\n")
            if limit is None:
                out.write(decoder.decode(b"", final=True))
        except UnicodeError:
            raise request.fault(
                f"the file is truncated, or not all in {encoding}. Save it again as UTF-8, or set `encoding`."
            ) from None


def _blocks(path: Path, limit: int | None) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES if limit is None else min(_BLOCK_BYTES, limit - file.tell())):
            yield block


class _LineCounter:
    """Counts line ends over a file's blocks, and refuses a line that is too long."""

    def __init__(self, request: ReadRequest) -> None:
        self._request = request
        self._feeds = self._returns = self._pairs = 0  # LF, CR, and CR LF
        self._trailing_feeds = 0
        self._open_line_bytes = 0
        self._last_byte = b""

    def add(self, block: bytes) -> None:
        line = max(self._feeds, self._returns) + 1
        if b"\r" in block or self._last_byte == b"\r":
            self._returns += block.count(b"\r")
            self._pairs += (self._last_byte + block).count(b"\r\n")
        self._last_byte = block[-1:]
        self._feeds += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        content_bytes = len(block.rstrip(b"\r\n"))
        if content_bytes:
            self._trailing_feeds = 0
        self._trailing_feeds += block.count(b"\n", content_bytes)

        # A block is as long as the longest line allowed, so only lines across blocks are measured.
        ends = [place for place in (block.find(b"\n"), block.find(b"\r")) if place >= 0]
        self._open_line_bytes += min(ends, default=len(block))
        if self._open_line_bytes > limits.LINE_BYTES:
            raise self._request.fault(f"a line is longer than {limits.LINE_BYTES:,} bytes. Is this a table?", line)
        if ends:
            self._open_line_bytes = len(block) - 1 - max(block.rfind(b"\n"), block.rfind(b"\r"))

    @property
    def lines(self) -> int:
        return self._feeds - self._trailing_feeds + 1

    @property
    def has_one_line_end(self) -> bool:
        """Whether all lines end in LF, or all in CR LF."""
        return self._returns == self._pairs and self._pairs in (0, self._feeds)


def _scan(path: Path, request: ReadRequest, limit: int | None) -> _Scan:
    decoder = codecs.getincrementaldecoder("utf-8")()

    def within_a_character() -> bool:
        return bool(decoder.getstate()[0])

    counter = _LineCounter(request)
    is_clean = is_utf8 = True
    has_quotes, words = False, b""
    for block in _blocks(path, limit):
        if not block.isascii() or within_a_character():
            try:
                decoder.decode(block)
            except UnicodeError:
                is_utf8 = False
                decoder.reset()
                # Make room, so that the sample holds some of what is not UTF-8.
                words = words[: _WORD_SAMPLE_BYTES // 2]
            if len(words) < _WORD_SAMPLE_BYTES:
                words += b" ".join(FOREIGN_WORD.findall(block)) + b" "
            is_clean &= codecs.BOM_UTF8 not in block
        is_clean &= b"\0" not in block and b"\x1a" not in block
        has_quotes |= b'"' in block
        counter.add(block)
    is_clean &= counter.has_one_line_end and not within_a_character()
    return _Scan(counter.lines, has_quotes, is_clean, b"" if is_utf8 else words)
