"""Delimited and fixed-width text.

Arrow and DuckDB read a regular file at full speed, but have no line numbers and pass over what they cannot place.
So their result stands only if there is exactly one row for each line. Otherwise the file is read row by row.
"""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import IO

import duckdb
import numpy as np

from hospcore import limits, sql
from hospcore.ingest.formats.chunks import Chunks, RowBatch
from hospcore.ingest.formats.fixed_width import TRUNCATED, read_fixed_width
from hospcore.ingest.formats.headers import ROWS_SEARCHED, check_header, find_header
from hospcore.ingest.formats.raw_table import RawTable, ReadRequest, checked_names
from hospcore.ingest.formats.record_kinds import read_records
from hospcore.ingest.formats.records import TextRecord, chunks_of
from hospcore.ingest.formats.transcoding import PlainText, plain_text
from hospcore.ingest.formats.unquoted_text import unquoted_batches
from hospcore.study.expressions import name_key

SHORT_ROWS = "rows that leave out their last fields, read as empty"
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
# The delimiter is judged by this many lines below the lowest place that a header may have.
_LINES_BELOW_HEADER = 50
# A program that leaves out empty last fields shows in the first rows: in a few at least, and in this share.
_ROWS_SAMPLED, _LEAST_SHORT_ROWS, _SHORT_ROW_SHARE = 2_000, 3, 0.05
_ROWS_PER_BATCH = 65_536
# Taken for a header, the first line of these would put a patient's values in a message.
_MARKUP = re.compile(r'\s*(\[?\s*\{\s*"|<(\?xml|!doctype|html|table)\b)', re.IGNORECASE)


def read_text(path: Path, request: ReadRequest) -> RawTable:
    """Read a text file. Its encoding, delimiter and header are detected unless the request states them."""
    text = plain_text(path, request)
    with _open(text) as file:
        top = list(islice(file, limits.ROWS_ABOVE_HEADER + _LINES_BELOW_HEADER))
    if not "".join(top).strip():
        raise request.fault("the file is empty. Get it again, or leave it out of the study.")
    if _MARKUP.match("".join(top[:3])):
        raise request.fault("this is JSON, HTML or XML, which is not read. Save the table as CSV or .xlsx.")
    csv.field_size_limit(limits.LINE_BYTES)
    if request.reading.fixed_width:
        names, how = checked_names(list(request.reading.fixed_width), request), f"fixed width, {text.encoding}"
        chunks = read_fixed_width(text, request)
    else:
        delimiter = request.reading.delimiter or _delimiter(top, request)
        how = f"{_DELIMITERS.get(delimiter, repr(delimiter))}, {text.encoding}"
        if request.reading.records:
            names, chunks = read_records(partial(_records, text, delimiter, 0, request), request, text.problems)
            how += ", records by kind"
        else:
            names, line = _header(text, top, delimiter, request)
            how += f", header on line {line}"
            regular = _read_regular(text, delimiter, line, len(names), request)
            chunks = regular or chunks_of(_table_rows(text, delimiter, line, names, request), len(names), request)
    stopped_early = chunks.rows + chunks.empty_rows == request.sample
    share = text.share * (min(1, chunks.last_line / text.lines) if stopped_early else 1)
    return RawTable(request, names, chunks, how, text.problems, share)


def _open(text: PlainText) -> IO[str]:
    return text.path.open(encoding="utf-8", newline="")


def _is_blank(fields: list[str]) -> bool:
    return not "".join(fields).strip()


def _header(text: PlainText, top: list[str], delimiter: str, request: ReadRequest) -> tuple[list[str], int]:
    """The column names, and the line on which they end."""
    lines, rows = zip(*_top_rows(top, delimiter), strict=True)
    position, _ = find_header(rows, request.wanted)
    with _open(text) as file:
        # Under a long title, the delimiter has not been found either.
        check_header(rows[position], (re.split("[,;\t|]", line) for line in islice(file, ROWS_SEARCHED)), request)
    if titles := sum(not _is_blank(row) for row in rows[:position]):
        text.problems["rows above the header"] = titles
    return checked_names(rows[position], request), lines[position]


def _top_rows(top: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The first records, each with the line on which it ends."""
    reader = csv.reader(top, delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[str]]] = []
    try:
        rows.extend((reader.line_num, fields) for fields in reader)
    except csv.Error:
        rows.append((reader.line_num, []))
    return rows


def _delimiter(top: list[str], request: ReadRequest) -> str:
    """The one that Excel's line `sep=` declares, or else the one that fits the top of the file best."""

    def fit(delimiter: str) -> tuple[int, int, int]:
        """In order of weight: known names in the header, rows as wide as the header, and its width."""
        rows = [fields for _, fields in _top_rows(top, delimiter)]
        position, hits = find_header(rows, request.wanted)
        width = len(rows[position])
        even_rows = sum(len(row) == width for row in rows) if width > 1 else 0
        return hits, even_rows, width

    declared = re.fullmatch(r'"?sep=([^"])"?\s*', top[0], re.IGNORECASE)
    return declared[1] if declared else max(_DELIMITERS, key=fit)


def _table_rows(
    text: PlainText, delimiter: str, skip: int, names: list[str], request: ReadRequest
) -> Iterator[TextRecord]:
    """The records below the first `skip` lines, each with its problem if it does not fit the header."""
    width, header = len(names), [name_key(name) for name in names]

    @cache
    def is_trimmed() -> bool:
        """Some programs leave out the empty fields at the end of every row."""
        top = [fields for _, fields, _ in islice(_records(text, delimiter, skip, request, Counter()), _ROWS_SAMPLED)]
        short_rows = sum(len(row) < width for row in top)
        return short_rows >= max(_LEAST_SHORT_ROWS, _SHORT_ROW_SHARE * len(top)) and all(row[-1] for row in top)

    for line, fields, problem in _records(text, delimiter, skip, request, text.problems):
        if len(fields) < width and is_trimmed():
            text.problems[SHORT_ROWS] += 1
        elif len(fields) < width:
            if line == text.lines and text.share == 1 and not _ends_a_line(text):
                raise request.fault(TRUNCATED, line)
            problem = "fewer fields than the header"
        elif len(fields) > width and not _is_blank(fields[width:]):
            problem = "more fields than the header"
        elif fields[0] == names[0] and [name_key(field) for field in fields] == header:
            problem = "the header again"
        if problem and _is_blank(fields):
            # It is counted as an empty row instead.
            problem = None
        yield line, fields, problem


def _ends_a_line(text: PlainText) -> bool:
    with text.path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() == b"\n"


def _read_regular(text: PlainText, delimiter: str, skip: int, width: int, request: ReadRequest) -> Chunks | None:
    """The rows below the first `skip` lines, or None for a sample or unless each line is exactly one row."""
    if request.sample is not None:
        return None
    # In a file of one column, DuckDB takes an empty line for a row, and Arrow does not.
    is_simple = not text.has_quotes and width > 1 and len(delimiter.encode()) == 1
    for read in [unquoted_batches, _batches] if is_simple else [_batches]:
        chunks = Chunks(read(text, delimiter, skip, width, _ROWS_PER_BATCH), width, request.scratch)
        if chunks.last_line == text.lines:
            return chunks
    return None


def _batches(text: PlainText, delimiter: str, skip: int, width: int, rows: int) -> Iterator[RowBatch]:
    """As `unquoted_batches`, for any text."""
    columns = ", ".join(f"'c{number}': 'VARCHAR'" for number in range(width))
    query = f"""FROM read_csv({sql.path(text.path)}, columns = {{{columns}}}, delim = {sql.text(delimiter)},
                quote = '"', escape = '"', header = false, skip = {skip}, auto_detect = false, strict_mode = true,
                compression = 'none', hive_partitioning = false)"""
    line = skip + 1
    with sql.connect() as connection:
        try:
            for batch in connection.sql(query).to_arrow_reader(rows):
                yield RowBatch(np.arange(line, line + batch.num_rows), batch.columns)
                line += batch.num_rows
        # Arrow's reader passes DuckDB's error on as one of its own.
        except (duckdb.InvalidInputException, OSError):
            return


def _records(
    text: PlainText, delimiter: str, skip: int, request: ReadRequest, problems: Counter[str]
) -> Iterator[TextRecord]:
    """Each record below the first `skip` lines, with the line on which it starts. Refuses a quote left open."""
    latest_line, file_has_ended = "", False

    def lines(file: IO[str]) -> Iterator[str]:
        nonlocal latest_line, file_has_ended
        for line in islice(file, skip, None):
            latest_line = line
            yield line
        file_has_ended = True

    with _open(text) as file:
        reader = csv.reader(lines(file), delimiter=delimiter, skipinitialspace=True, strict=True)
        while True:
            line = skip + reader.line_num + 1
            try:
                fields = next(reader)
            except StopIteration:
                return
            except csv.Error:
                # A sample may end inside a quote.
                if file_has_ended and text.share < 1:
                    return
                if file_has_ended or skip + reader.line_num > line:
                    raise request.fault(
                        "a quote opens here and does not close in its field. The file is truncated or damaged: "
                        "get it again, or mend the line.",
                        line,
                    ) from None
                # Text after a closing quote harms no other field.
                fields = next(csv.reader([latest_line], delimiter=delimiter, skipinitialspace=True))
            if skip + reader.line_num > line:
                if _holds_a_whole_row(fields, delimiter):
                    raise request.fault("a quote opens here and swallows whole rows. Mend the line.", line)
                problems["rows that span several lines"] += 1
            if len(fields) > 1 or not _is_blank(fields):
                yield line, fields, None
            elif line < text.lines:
                problems["empty rows"] += 1


def _holds_a_whole_row(fields: list[str], delimiter: str) -> bool:
    """Whether a field has a line break and as many delimiters as the record. A single one may be punctuation."""
    delimiters = len(fields) - 1
    return delimiters > 1 and any("\n" in field and field.count(delimiter) >= delimiters for field in fields)
