"""A shard's tables in a form from which single rows can be read.

Parquet must be decoded whole, which each disease would pay for again. So linking also leaves its two tables in Arrow's
own format, which is mapped into memory as it lies. Text is held as places in a sorted dictionary, and whole numbers in
as few bytes as they need. A range of codes is then a range of small numbers, and a patient is a number.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

Numbers = NDArray[np.integer]
_PATIENT = "patient_id"
# Marks a column of 64-bit integers that is stored narrower.
_NARROWED = {b"narrowed": b"int64"}
_WHOLE = (pa.int64(), pa.date32())
_ROWS_PER_GROUP = 131_072
# So many digits, and their count, fit in 64 bits.
_MOST_DIGITS = 17


def number_patients(identifiers: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each row's patient as a number from 1, in order of the identifiers, and the identifier at each number.

    A row without a patient has no number, and no identifier is at 0.
    """
    numbers = _sort_keys(identifiers.cast(pl.String)).rank("dense")
    places = numbers.fill_null(0).to_numpy()
    a_row_of_each = np.zeros(places.max(initial=0) + 1, dtype=np.uint32)
    a_row_of_each[places] = np.arange(len(places), dtype=np.uint32)
    return numbers, identifiers.clear(1).append(identifiers.gather(a_row_of_each[1:])).cast(pl.String)


def _sort_keys(texts: pl.Series) -> pl.Series:
    """Values that compare as the texts do. For texts of digits they are numbers, which sort five times as fast."""
    lengths = texts.str.len_bytes()
    if (lengths > _MOST_DIGITS).any() or not pc.all(pc.ascii_is_decimal(_arrow(texts))).as_py():
        return texts
    # Zeros fill each to the same width. The length then tells 1 from 10.
    scales = pl.Series([10 ** (_MOST_DIGITS - length) * (_MOST_DIGITS + 1) for length in range(_MOST_DIGITS + 1)])
    return texts.cast(pl.Int64) * scales.gather(lengths) + lengths


class PackedTable:
    """A table with a `patient_id`. Its rows are known by their numbers, from 0."""

    def __init__(self, table: pa.RecordBatch) -> None:
        self._table = table
        self.columns: list[str] = table.schema.names

    def __len__(self) -> int:
        return self._table.num_rows

    @classmethod
    def of(cls, frame: pl.DataFrame, identifiers: pl.Series) -> "PackedTable":
        """Pack a frame whose `patient_id` and `identifiers` are as `number_patients` gives them."""
        fields, arrays = [], []
        # Polars would take some of the user's names for patterns.
        for name, column in ((named.name, named.alias("")) for named in frame):
            if name == _PATIENT:
                array = pa.DictionaryArray.from_arrays(_arrow(column.fill_null(0)), _arrow(identifiers), safe=False)
            elif column.dtype in (pl.String, pl.Categorical, pl.Enum):
                array = _with_sorted_dictionary(column)
            else:
                array = _arrow(column.shrink_dtype() if column.dtype == pl.Int64 else column)
            arrays.append(array)
            fields.append(pa.field(name, array.type, metadata=_NARROWED if column.dtype == pl.Int64 else None))
        return cls(pa.record_batch(arrays, schema=pa.schema(fields)))

    @classmethod
    def open(cls, path: Path) -> "PackedTable":
        """Map a file that `write` has made. Nothing is read before it is used."""
        return cls(pa.ipc.open_file(pa.memory_map(str(path))).get_batch(0))

    def write(self, path: Path) -> None:
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, self._table.schema) as writer:
            writer.write_batch(self._table)

    def write_parquet(self, path: Path, columns: list[str]) -> None:
        """Write these columns for the database, in their usual types."""
        # Each row group would repeat the whole of a large dictionary, so those columns are written as plain text.
        varied = {
            name: pl.Series(self._table[name].dictionary)
            for name in self._of_text(columns)
            if name == _PATIENT or self._table[name].indices.type.bit_width > 16
        }

        def arrays(start: int, length: int) -> list[pa.Array]:
            part = self._table.slice(start, length)
            return [
                varied[name].gather(pl.Series(part[name].indices)).to_arrow()
                if name in varied
                else self._widened(name, part[name])
                for name in columns
            ]

        # A column that cannot hold nulls is quicker to write.
        full = {name for name in columns if name not in varied and len(self) and not self._table[name].null_count}
        schema = pa.schema(
            pa.field(name, array.type, nullable=name not in full)
            for name, array in zip(columns, arrays(0, 0), strict=True)
        )
        repeating = [field.name for field in schema if pa.types.is_dictionary(field.type)]
        encodings = {field.name: "DELTA_BINARY_PACKED" for field in schema if field.type in _WHOLE}
        # Those two encodings leave little for compression to find.
        plain = {name: "lz4" for name in columns if name not in (*repeating, *encodings)}
        options = {"use_dictionary": repeating, "column_encoding": encodings, "compression": plain}
        with (
            pa.OSFile(str(path), "wb") as file,
            pq.ParquetWriter(
                file, schema, write_statistics=False, write_batch_size=_ROWS_PER_GROUP, **options
            ) as writer,
        ):
            for start in range(0, len(self), _ROWS_PER_GROUP):
                writer.write_table(pa.table(arrays(start, _ROWS_PER_GROUP), schema=schema))

    def take(self, rows: Numbers | pl.Series, columns: Iterable[str] | None = None) -> pl.DataFrame:
        """These rows, with plain text and 64-bit integers again. By default with all columns."""
        places = pa.array(rows.to_numpy() if isinstance(rows, pl.Series) else rows)
        return pl.DataFrame([self._take(name, places) for name in (self.columns if columns is None else columns)])

    def patients_of(self, rows: Numbers | pl.Series) -> Numbers:
        """The number of each row's patient."""
        return self._patients()[np.asarray(rows)]

    def rows_of(self, patients: Numbers) -> Numbers:
        """All rows of these patients."""
        is_wanted = np.zeros(len(self._table[_PATIENT].dictionary), dtype=bool)
        is_wanted[patients] = True
        return np.flatnonzero(is_wanted.take(self._patients()))

    def rows_marked(self, column: str) -> Numbers:
        """The rows in which a flag is set."""
        return pl.Series(self._table[column]).arg_true().to_numpy()

    def distinct(self, columns: Iterable[str]) -> pl.Series:
        """Every text that these columns may hold."""
        parts = [pl.Series("", self._table[name].dictionary) for name in self._of_text(columns)]
        return pl.concat([pl.Series(dtype=pl.String), *parts]).unique()

    def rows_with(self, columns: Iterable[str], texts: pl.Series) -> Numbers:
        """The rows in which any of these columns holds one of the texts."""
        is_found = np.zeros(self._table.num_rows, dtype=bool)
        for name in self._of_text(columns):
            array = self._table[name]
            is_wanted = pl.Series(array.dictionary).is_in(texts.implode()).to_numpy()
            if len(wanted := np.flatnonzero(is_wanted)):
                places = pl.Series(array.indices)
                # Comparing is many times as quick as looking up, and a list of codes mostly spans little.
                near = ((places >= int(wanted[0])) & (places <= int(wanted[-1]))).arg_true()
                is_found[near.to_numpy()[is_wanted[places.gather(near).to_numpy()]]] = True
        return np.flatnonzero(is_found)

    def _of_text(self, columns: Iterable[str]) -> list[str]:
        return [name for name in columns if pa.types.is_dictionary(self._table[name].type)]

    def _patients(self) -> Numbers:
        return self._table[_PATIENT].indices.to_numpy()

    def _take(self, name: str, rows: pa.Array) -> pl.Series:
        array = self._table[name].take(rows)
        if not pa.types.is_dictionary(array.type):
            return pl.Series(name, self._widened(name, array))
        if len(array.dictionary) > len(array):
            return pl.Series(name, array.dictionary_decode())
        return pl.Series(array.dictionary).gather(pl.Series(array.indices)).alias(name)

    def _widened(self, name: str, array: pa.Array) -> pa.Array:
        return array.cast(pa.int64()) if self._table.schema.field(name).metadata == _NARROWED else array


def _arrow(column: pl.Series) -> pa.Array:
    return column.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())


def _with_sorted_dictionary(column: pl.Series) -> pa.DictionaryArray:
    if not column.count():
        return pa.nulls(len(column), pa.dictionary(pa.int8(), pa.large_string()))
    if column.dtype == pl.String:
        encoded = column.rechunk().to_arrow().dictionary_encode()
        texts, codes = pl.Series(encoded.dictionary), encoded.indices
        used = np.arange(len(texts))
    else:
        # All columns share one list of categories, of which this one uses a few.
        distinct = column.drop_nulls().unique()
        texts, codes, used = distinct.cast(pl.String), _arrow(column.to_physical()), distinct.to_physical().to_numpy()
    ranks = (texts.rank("ordinal").cast(pl.Int64) - 1).shrink_dtype().to_numpy()
    rank_of = np.zeros(int(used.max()) + 1, dtype=ranks.dtype)
    rank_of[used] = ranks
    return pa.DictionaryArray.from_arrays(_looked_up(codes, rank_of), _arrow(texts.sort()), safe=False)


def _looked_up(codes: pa.Array, table: Numbers) -> pa.Array:
    """`table[codes]`. Arrow and Polars test each code for null, which takes longer than looking it up."""
    valid, data = codes.buffers()
    # Under a null lies any number.
    numbers = np.frombuffer(data, f"u{codes.type.byte_width}", codes.offset + len(codes))
    found = pa.array(table.take(numbers, mode="clip"))
    # The original would keep all of `codes` in memory.
    valid = valid and pa.py_buffer(valid.to_pybytes())
    return pa.Array.from_buffers(found.type, len(codes), [valid, found.buffers()[1]], offset=codes.offset)
