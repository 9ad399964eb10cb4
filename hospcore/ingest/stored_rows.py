"""The Parquet file of an ingested file's rows, in groups by their patients' buckets.

A stay's missing code is mostly stored as `NO_CODE`. Most columns of codes are part empty, and with nulls they take
twice as long to write and to read.
"""

from collections.abc import Collection
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hospcore.study.codes import IN_SERIES

NO_CODE = ""
_VALUES_PER_WRITE = 65_536


def rows_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    repeating = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    whole = [field.name for field in schema if pa.types.is_integer(field.type) or pa.types.is_date(field.type)]
    # Compression would cost more time than it saves, and these encodings leave it little to find.
    encodings = {"use_dictionary": repeating, "column_encoding": dict.fromkeys(whole, "DELTA_BINARY_PACKED")}
    return pq.ParquetWriter(
        path, schema, compression="none", write_statistics=["bucket"], write_batch_size=_VALUES_PER_WRITE, **encodings
    )


def as_table(columns: dict[str, pa.Array], without_nulls: Collection[str]) -> pa.Table:
    """A group of rows for the writer. `bucket` must be the last column."""
    fields = (pa.field(name, column.type, nullable=name not in without_nulls) for name, column in columns.items())
    return pa.table(columns, schema=pa.schema(fields))


def read_buckets(path: Path, buckets: range) -> pl.DataFrame:
    """The rows in these buckets. Arrow keeps a dictionary as it is, where Polars would look up each row's text."""
    with pa.OSFile(str(path)) as source:
        file = pq.ParquetFile(source)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        spans = [group.column(group.num_columns - 1).statistics for group in groups]
        wanted = [number for number, span in enumerate(spans) if span.min < buckets.stop and span.max >= buckets.start]
        table = file.read_row_groups(wanted, use_threads=False)
    rows = pl.DataFrame(table)
    rows = rows.drop("bucket").filter(rows["bucket"].is_between(buckets.start, buckets.stop - 1))
    # Of the columns of codes, only those with `NO_CODE` are declared to be without nulls.
    codes = [pl.col(field.name) for field in table.schema if IN_SERIES.fullmatch(field.name) and not field.nullable]
    return rows.with_columns(pl.when(code != NO_CODE).then(code) for code in codes)
