"""Ingests one raw file: all its rows in standard columns, and a summary of what was found."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel

from hospcore import sql
from hospcore.errors import InputError
from hospcore.findings import REJECTED
from hospcore.ingest.files import RawFile
from hospcore.ingest.formats.chunks import Chunk, RowIndex
from hospcore.ingest.formats.raw_table import EVERY_ROW
from hospcore.ingest.layouts.mapped_file import MappedFile, open_file
from hospcore.ingest.layouts.stay_checks import CHECKED_COLUMNS, check_stays
from hospcore.ingest.stored_rows import NO_CODE, as_table, rows_writer
from hospcore.ingest.summary import BUCKETS, REJECTED_TEXT, ROWS, SUMMARY, FileSummary
from hospcore.ingest.tally import StayTally
from hospcore.ingest.values.parsing import FileParser
from hospcore.study.codes import IN_SERIES
from hospcore.study.layout import Layout

# A Parquet row group holds at least about this many rows. Smaller ones compress badly.
_ROWS_PER_GROUP = 50_000
_REASONS_SHOWN = 4


class FileSettings(BaseModel):
    file: RawFile
    layout: Layout
    max_rejected: float


@dataclass(frozen=True)
class _RowGroup:
    """The rows of one chunk that fall in one range of buckets, so that a shard can skip the other groups."""

    chunk: Chunk
    # The rows' positions in the chunk. `buckets` and `columns` are in this order.
    positions: RowIndex
    buckets: NDArray[np.uint8]
    columns: dict[str, pa.Array]


def ingest_file(settings: FileSettings, out: Path, sample: int | None = None) -> FileSummary:
    """Read one file into standard columns. Every row is kept, with the step that removes it if it is no stay.

    Parameters
    ----------
    settings
        The file, its layout, and the share of rows that may be rejected.
    out
        An existing folder. It gets the rows, the text of rejected rows, and the summary.
    sample
        Read only about this many rows.

    Raises
    ------
    InputError
        If the file cannot be read, does not fit the layout, or has too many rows rejected.
    """
    file = settings.file
    with open_file(file, settings.layout, sample) as opened, ExitStack() as stack:
        if not opened.raw.chunks.rows and file.table is None:
            raise InputError(f"{file.label}: there are no rows below the header. Get the file again, or leave it out.")
        parser = FileParser(opened.raw, opened.mapped, settings.layout.missing_pattern)
        summary = _first_summary(file, opened, parser)
        tally = StayTally(summary)
        codes = [] if file.table else [name for name in parser.targets if parser.kinds.get(name) == ["code"]]
        without_nulls = [name for name in codes if IN_SERIES.fullmatch(name) and parser.is_compact(name)]
        writer = None
        texts = []
        for chunk in opened.raw.chunks:
            doubtful = []
            for group in _row_groups(chunk, parser, without_nulls, by_patient=file.table is None):
                if file.table is None:
                    checked = _check_stays(group, parser, settings.layout, tally)
                else:
                    checked = _check_side_rows(group, parser, settings.layout.tables[file.table].key[0])
                rows = as_table(_stored_columns(group, checked, summary), ["file", "line", *without_nulls, "bucket"])
                if writer is None:
                    writer = stack.enter_context(rows_writer(out / ROWS, rows.schema))
                writer.write_table(rows)
                doubtful.append(_may_be_rejected(group, checked, summary))
            texts.append(_with_text(pl.concat(doubtful), chunk, summary))

    tally.finish()
    rejected = pl.concat(texts)
    rejected.drop("reason").write_parquet(out / REJECTED_TEXT)
    _count_rejected(rejected.drop_nulls("reason"), summary, settings.max_rejected)
    (out / SUMMARY).write_text(summary.model_dump_json(), encoding="utf-8")
    return summary


def _first_summary(file: RawFile, opened: MappedFile, parser: FileParser) -> FileSummary:
    """What is known before the rows are checked."""
    raw = opened.raw
    return FileSummary(
        label=file.label,
        table=file.table,
        how=", ".join(filter(None, [raw.how, parser.date_order])),
        timing=opened.timing,
        sources={target: [raw.names[n] for n in source.sources] for target, source in opened.mapped.items()},
        kinds=parser.kinds,
        rows=raw.chunks.rows,
        share_read=raw.share_read,
        problems={problem: raw.chunks.rows if rows == EVERY_ROW else rows for problem, rows in raw.problems.items()},
        codes=sorted(parser.codes),
        unused_labels=parser.unused_labels,
    )


def _count_rejected(rejected: pl.DataFrame, summary: FileSummary, max_rejected: float) -> None:
    """Add each reason to the summary's problems, and refuse a whole file with too many rejected rows."""
    by_reason = rejected.group_by("reason").agg(pl.len(), pl.min("line"))
    reasons = by_reason.sort("len", "reason", descending=[True, False]).rows()
    summary.problems |= {REJECTED + reason: count for reason, count, _ in reasons}
    if summary.share_read == 1 and rejected.height > max_rejected * summary.rows:
        commonest = "; ".join(
            f"{why} ({count:,}, first on line {line})" for why, count, line in reasons[:_REASONS_SHOWN]
        )
        raise InputError(
            f"{summary.label}: {rejected.height:,} of {summary.rows:,} rows ({rejected.height / summary.rows:.1%}) "
            f"cannot be read, more than source.max_rejected ({max_rejected:g}) allows: {commonest}. "
            "Mend the file or the layout, or raise max_rejected."
        )


def _row_groups(
    chunk: Chunk, parser: FileParser, without_nulls: Collection[str], by_patient: bool
) -> Iterator[_RowGroup]:
    readers = {name: parser.column(name, chunk, NO_CODE if name in without_nulls else None) for name in parser.targets}
    count = len(chunk.lines)
    # Every shard reads all of a side table.
    buckets = _buckets(readers["patient_id"](np.arange(count))) if by_patient else np.zeros(count, dtype=np.uint8)
    for positions in _split_by_bucket(buckets):
        yield _RowGroup(chunk, positions, buckets[positions], {name: read(positions) for name, read in readers.items()})


def _split_by_bucket(buckets: NDArray[np.uint8]) -> Sequence[RowIndex]:
    """The positions of the rows in each range of buckets. There is always a part, so that a file gets its schema."""
    # A power of two, so that every range has the same number of buckets.
    count = min(BUCKETS, 2 ** int(np.log2(max(1, len(buckets) / _ROWS_PER_GROUP))))
    ranges = (buckets // np.uint16(BUCKETS // count)).astype(np.uint8)
    # Within a range the rows keep their order, in which they are much quicker to gather.
    order = np.argsort(ranges, kind="stable")
    return [part for part in np.split(order, np.cumsum(np.bincount(ranges))) if len(part)] or [order]


def _check_stays(group: _RowGroup, parser: FileParser, layout: Layout, tally: StayTally) -> pl.DataFrame:
    """Each row's `step` and `reason`, beside the columns that they rest on. The stays are added to `tally`."""
    rows = pl.DataFrame({name: group.columns[name] for name in CHECKED_COLUMNS if name in group.columns})
    rows = rows.with_columns(
        parser.reasons(group.chunk, group.positions),
        damaged=group.chunk.problems.rows(group.positions).is_not_null(),
        bucket=group.buckets,
    )
    rows = check_stays(rows, tally.summary.timing or "dates", layout)
    # Filtering copies the rows, and most groups hold nothing but stays.
    tally.add(rows.filter(pl.col("step").is_null()) if rows["step"].count() else rows)
    return rows


def _check_side_rows(group: _RowGroup, parser: FileParser, key: str) -> pl.DataFrame:
    """Each row's `step` and `reason`, for a side table."""
    rows = pl.DataFrame({"reason": parser.reasons(group.chunk, group.positions), "key": group.columns[key]})
    return rows.with_columns(
        step=pl.when(pl.col("reason").is_not_null())
        .then(pl.lit("rejected"))
        .when(pl.col("key").is_null())
        .then(pl.lit("not_a_stay"))
    )


def _stored_columns(group: _RowGroup, checked: pl.DataFrame, summary: FileSummary) -> dict[str, pa.Array]:
    label = pa.DictionaryArray.from_arrays(np.zeros(len(group.positions), dtype=np.int32), [summary.label])
    columns = {"file": label, "line": pa.array(group.chunk.lines[group.positions])}
    # `step` now says what these two flags said.
    columns |= {name: values for name, values in group.columns.items() if name not in ("not_a_stay", "combined")}
    if summary.timing == "dates":
        columns["discharge_date"] = checked["discharge_date"].rechunk().to_arrow()
    for name in "step", "reason":
        columns[name] = _few_texts(checked[name])
    return columns | {"bucket": pa.array(group.buckets)}


def _few_texts(texts: pl.Series) -> pa.DictionaryArray:
    """Encodes a column that is mostly null."""
    given = texts.drop_nulls().rechunk().to_arrow(compat_level=pl.CompatLevel.oldest()).dictionary_encode()
    places = pl.repeat(None, len(texts), dtype=pl.Int32, eager=True)
    places.scatter(texts.is_not_null().arg_true(), pl.Series(given.indices))
    return pa.DictionaryArray.from_arrays(places.rechunk().to_arrow(), given.dictionary, safe=False)


def _may_be_rejected(group: _RowGroup, checked: pl.DataFrame, summary: FileSummary) -> pl.DataFrame:
    """The `position` in the chunk and the `reason` of the rows that are rejected, or that may be later."""
    keeps_text = pl.col("step") == "rejected"
    if summary.timing == "dates":
        keeps_text |= pl.col("step").is_null() & pl.col("discharge_date").is_null()
    in_group = checked.select(keeps_text.arg_true()).to_series()
    return pl.DataFrame(
        {"position": group.positions[in_group.to_numpy()], "reason": checked["reason"].gather(in_group)}
    )


def _with_text(rows: pl.DataFrame, chunk: Chunk, summary: FileSummary) -> pl.DataFrame:
    """The `line`, `reason`, `file` and `raw_text` of the rows from `_may_be_rejected`."""
    positions = rows["position"].to_numpy()
    # Without such rows, one column gives the same empty result sooner.
    sources = chunk.columns if len(positions) else chunk.columns[:1]
    fields = pl.concat_str([pl.lit(column.rows(positions)).fill_null("") for column in sources], separator=",")
    rejected = pl.DataFrame({"line": chunk.lines[positions], "reason": rows["reason"]})
    return rejected.with_columns(file=pl.lit(summary.label), raw_text=pl.coalesce(chunk.texts.rows(positions), fields))


def _buckets(patients: pa.Array) -> NDArray[np.uint8]:
    # DuckDB's hash is the same on every machine, which Polars does not promise of its own.
    with sql.sealed() as connection:
        hashed = connection.from_arrow(pa.table({"id": patients})).select(f"(hash(id) % {BUCKETS})::UTINYINT")
        return hashed.to_arrow_table()[0].to_numpy()
