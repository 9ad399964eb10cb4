"""Ingests one file, as its job does."""

import tempfile
from pathlib import Path

import polars as pl

from hospcore.ingest.files import RawFile
from hospcore.ingest.job import FileSettings, ingest_file
from hospcore.ingest.stored_rows import read_buckets
from hospcore.ingest.summary import BUCKETS, ROWS
from hospcore.study.layout import Layout


def ingest(path, content=None, max_rejected=1.0, **layout):
    """The rows in the order of their lines, and the summary."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = FileSettings(
        file=RawFile(path=path, label=path.name), layout=Layout(**layout), max_rejected=max_rejected
    )
    with tempfile.TemporaryDirectory() as out:
        summary = ingest_file(settings, Path(out))
        rows = read_buckets(Path(out, ROWS), range(BUCKETS)).with_columns(pl.col(pl.Categorical).cast(pl.String))
    return rows.drop("file").sort("line"), summary
