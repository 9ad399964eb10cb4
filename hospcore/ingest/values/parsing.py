"""Turns a file's text into typed columns under their standard names."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hospcore.ingest.formats.chunks import Chunk, EncodedColumn, RowIndex
from hospcore.ingest.formats.raw_table import RawTable
from hospcore.ingest.layouts.mapping import MappedColumn
from hospcore.ingest.standard_columns import SERIES
from hospcore.ingest.values import free_text
from hospcore.ingest.values.age_groups import AGE_MIDDLE
from hospcore.ingest.values.code_cells import SEPARATOR
from hospcore.ingest.values.code_series import SpreadSeries, read_series
from hospcore.ingest.values.dates import read_dates
from hospcore.ingest.values.look_ups import LookUpColumn
from hospcore.ingest.values.scalars import value_reader
from hospcore.ingest.values.value_labels import with_labels
from hospcore.study.codes import IN_SERIES, code_columns
from hospcore.study.layout import ColumnMapping


class FileParser:
    """Making one goes through the whole file, and decides how each column is read. `column` then gives the values.

    Attributes
    ----------
    targets
        The names of the columns that it gives.
    kinds
        For each column, every kind that its values fit, the narrowest first.
    date_order
        What was decided about the dates, in words.
    codes
        The distinct diagnoses.
    unused_labels
        The value labels of the columns that are read by their numbers.
    """

    def __init__(self, raw: RawTable, mapped: Mapping[str, MappedColumn], missing_pattern: str | None) -> None:
        self._raw, self._mapped = raw, dict(mapped)
        self.kinds: dict[str, list[str]] = {target: [source.kind] for target, source in mapped.items()}
        self.unused_labels: dict[str, dict[str, str]] = {}
        # Each target is in one of these two, with an entry for each of its sources.
        self._texts: dict[str, list[free_text.TextConversion]] = {}
        self._look_ups: dict[str, list[LookUpColumn]] = {}
        for target, source in mapped.items():
            columns = {number: self._with_labels(target, number) for number in source.sources}
            if source.kind in ("identifier", "text") and source.sources:
                read = free_text.identifier if source.kind == "identifier" else free_text.added_column
                texts = [read(raw, number, column, missing_pattern) for number, column in columns.items()]
                self._texts[target] = texts
                self.kinds[target] = [kind for kind in texts[0].fits if all(kind in text.fits for text in texts)]
            else:
                self._look_ups[target] = [
                    LookUpColumn(raw, target, replace(source, column=column), number, missing_pattern)
                    for number, column in columns.items()
                ] or [LookUpColumn(raw, target, source, None, missing_pattern)]

        self.date_order = self._read_look_ups()
        if "age" in mapped and mapped["age"].column.format == "group":
            self._mapped[AGE_MIDDLE] = mapped["age"]
            self._look_ups[AGE_MIDDLE] = [look_up.with_middles() for look_up in self._look_ups["age"]]
        self.codes: set[str] = set()
        # By target, for a series with several codes in some cells.
        self._spread: dict[str, SpreadSeries] = {}
        for series in SERIES:
            self._read_series(series)
        self.targets = list(self._mapped | self._spread)
        self.kinds |= {target: ["code"] for target in self._spread}
        self._count_unnamed()

    def _with_labels(self, target: str, number: int) -> ColumnMapping:
        raw, source = self._raw, self._mapped[target]
        column = with_labels(raw, number, target, source.kind, source.column)
        if column is not source.column:
            raw.how += f", {raw.names[number]} by its value labels"
        elif number in raw.labels:
            self.unused_labels[target] = raw.labels[number]
        return column

    def _read_series(self, series: str) -> None:
        numbered = {
            int(name.removeprefix(series)): self._look_ups[name] for name in code_columns(self._look_ups, series)
        }
        # A side table has one column, whose cells are split when it is joined.
        columns = self._look_ups.get(series) or [column for sources in numbered.values() for column in sources]
        read_series(self._raw, series, columns)
        cells = {str(cell) for cell in set().union(*(column.table.values() for column in columns)) if cell}
        if series == "dx":
            self.codes = {code for cell in cells for code in cell.split()}
        if numbered and any(SEPARATOR in cell for cell in cells):
            spread = SpreadSeries(self._raw, series, numbered)
            self._spread |= dict.fromkeys(spread.targets, spread)

    def _all_look_ups(self) -> list[LookUpColumn]:
        return [look_up for of_target in self._look_ups.values() for look_up in of_target]

    def _read_look_ups(self) -> str:
        """Read every distinct value. Returns what was decided about the dates, which are read together."""
        look_ups = self._all_look_ups()
        dated = [look_up for look_up in look_ups if look_up.mapped.kind == "date"]
        whole_file = self._raw.share_read == 1
        dates, decided = read_dates([look_up.date_column() for look_up in dated], self._raw.request, whole_file)
        dates_of = dict(zip(dated, dates, strict=True))
        for look_up in look_ups:
            if look_up in dates_of:
                look_up.read_all(look_up.date_reader(dates_of[look_up]))
            elif look_up.target not in SERIES and not IN_SERIES.fullmatch(look_up.target):
                look_up.read_all(value_reader(look_up.mapped.kind, look_up.mapped.column))
        return decided

    def _count_unnamed(self) -> None:
        raw = self._raw
        for number, name in enumerate(raw.names):
            if name:
                continue
            if filled := sum(column.rows(slice(None)).count() for _, column in raw.chunks.column(number)):
                raw.problems["value in a column without a name, ignored"] += filled

    def is_compact(self, target: str) -> bool:
        """Whether it is read from one column of few distinct values. If those are text, they stay a dictionary."""
        if target in self._spread:
            return False
        source = self._mapped[target]
        # Other identifiers are keys, which are joined as plain text.
        is_key = source.kind == "identifier" and target != "hospital_id"
        return len(source.sources) <= 1 and not (is_key or any(map(self._raw.chunks.is_varied, source.sources)))

    def column(self, target: str, chunk: Chunk, missing: str | None = None) -> Callable[[RowIndex], pa.Array]:
        """A function from positions in the chunk to their values. In compact text, `missing` stands for null."""
        if target in self._spread:
            return self._spread[target].column(target, chunk)
        source = self._mapped[target]
        columns = self._converted(target, chunk)
        if source.kind == "flag" and bool(source.column.true_when) != bool(source.column.false_when):
            # With only one of the two lists, an empty field means the opposite, like any other value.
            last = columns[-1]
            columns[-1] = EncodedColumn(last.values.fill_null(not source.column.true_when), last.index)

        if self.is_compact(target) and columns[0].values.dtype == pl.String:
            values = columns[0].values
            # Values that were written differently may now be equal.
            distinct = _arrow(values if missing is None else values.fill_null(missing)).dictionary_encode()
            places = _gatherer(pl.Series(distinct.indices), columns[0].index)
            return lambda rows: pa.DictionaryArray.from_arrays(places(rows), distinct.dictionary, safe=False)
        gatherers = [_gatherer(column.values, column.index) for column in columns]
        if len(gatherers) == 1:
            return gatherers[0]
        return lambda rows: pc.coalesce(*(gather(rows) for gather in gatherers))

    def _converted(self, target: str, chunk: Chunk) -> list[EncodedColumn]:
        """Each of the target's sources, with its values read."""
        converted = []
        if target in self._texts:
            for number, text in zip(self._mapped[target].sources, self._texts[target], strict=True):
                column = chunk.columns[number]
                converted.append(EncodedColumn(column.values.to_frame().select(text.convert).to_series(), column.index))
        else:
            for look_up in self._look_ups[target]:
                column = look_up.encoded(chunk)
                converted.append(EncodedColumn(look_up.convert(column.values), column.index))
        return converted

    def reasons(self, chunk: Chunk, positions: RowIndex) -> pl.Series:
        """Why each of these rows cannot be read, or null. The first reason counts."""
        reasons = chunk.problems.rows(positions)
        for look_up in self._all_look_ups():
            if look_up.is_essential and look_up.unreadable:
                column = look_up.encoded(chunk)
                is_unreadable = column.values.is_in(list(look_up.unreadable)).fill_null(False).to_numpy()
                is_new = is_unreadable[column.index[positions]] & reasons.is_null().to_numpy()
                reasons = reasons.scatter(np.flatnonzero(is_new), f"unreadable {look_up.target}")
        return reasons.alias("reason")


def _arrow(values: pl.Series) -> pa.Array:
    return values.to_arrow(compat_level=pl.CompatLevel.oldest())


def _gatherer(series: pl.Series, index: RowIndex) -> Callable[[RowIndex], pa.Array]:
    """A function from `rows` to `series[index[rows]]`.

    NumPy gathers values of a fixed width several times as fast as Arrow does, above all with nulls. So the result is
    built from Arrow's two buffers: a bit for each row that is not null, and the data, in which flags are bits too.
    """
    if series.dtype == pl.String:
        return lambda rows: _arrow(series.gather(index.take(rows)))
    values = _arrow(series)
    is_flag = pa.types.is_boolean(values.type)
    plain = values.view(pa.int32()) if pa.types.is_date(values.type) else values
    numbers = plain.fill_null(False if is_flag else 0).to_numpy(zero_copy_only=False)
    valid = values.is_valid().to_numpy(zero_copy_only=False)

    def bits(flags: NDArray[np.bool_]) -> pa.Buffer:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    def take(rows: RowIndex) -> pa.Array:
        places = index.take(rows).astype(np.intp)
        data = bits(numbers.take(places)) if is_flag else pa.py_buffer(numbers.take(places))
        return pa.Array.from_buffers(
            values.type, len(rows), [bits(valid.take(places)) if values.null_count else None, data]
        )

    return take
