"""DuckDB connections that stay offline and within their allowance, and quoting."""

import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection


def connect(database: Path | None = None) -> Connection:
    """A connection to the file `database`, or to memory, that installs and loads no extension by itself.

    In a job, it keeps to the job's threads and memory, and spills into a folder under private/.
    Elsewhere it never spills, so that no patient's data reach the disk.
    """
    scratch = os.environ.get("HOSPCORE_JOB_SCRATCH")
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "temp_directory": f"{scratch}/spill" if scratch else "",
    }
    # Snakemake sets this to the job's threads.
    if os.environ.get("OMP_NUM_THREADS", "").isdigit():
        config["threads"] = max(1, int(os.environ["OMP_NUM_THREADS"]))
    if megabytes := os.environ.get("HOSPCORE_JOB_MB"):
        # The last third is left to Polars and Python.
        config["memory_limit"] = f"{int(megabytes) * 2 // 3}MB"
    connection = duckdb.connect(str(database or ":memory:"), config=config)
    connection.execute("SET enable_progress_bar = false")
    return connection


def sealed() -> Connection:
    """As `connect` to memory, without access to any file, and with the same calendar on every machine.

    All are on one database, which takes longer to open than most queries on frames take to run.
    """
    connection = _sealed_database(*map(os.environ.get, ("HOSPCORE_JOB_SCRATCH", "HOSPCORE_JOB_MB"))).cursor()
    connection.execute("SET enable_progress_bar = false")
    return connection


@lru_cache(maxsize=1)
def _sealed_database(*_allowance: str | None) -> Connection:
    """Jobs that follow each other in a process share it, unless their folder to spill into or their memory differs."""
    database = connect()
    # DuckDB would take the time zone and the calendar from the machine and its locale.
    database.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    database.execute("SET enable_external_access = false")
    return database


def name(identifier: str) -> str:
    """A quoted name of a column or table."""
    return '"' + identifier.replace('"', '""') + '"'


def names(identifiers: Iterable[str]) -> str:
    """Quoted names between commas."""
    return ", ".join(map(name, identifiers))


def text(value: object) -> str:
    """A quoted string literal."""
    return "'" + str(value).replace("'", "''") + "'"


def texts(values: Iterable[object]) -> str:
    """String literals between commas."""
    return ", ".join(map(text, values))


def path(file: Path) -> str:
    """A literal for a file to read. DuckDB takes every such name for a pattern, so wildcards are escaped."""
    return text("".join(f"[{c}]" if c in "[*?" else c for c in str(file)))


def parquet(files: Iterable[Path]) -> str:
    """SQL that can follow FROM, for the rows of all files, with their columns matched by name."""
    return f"read_parquet([{', '.join(map(path, files))}], union_by_name = true, hive_partitioning = false)"


def row(connection: Connection, query: str) -> tuple[Any, ...]:
    """The first row of a query's result."""
    return connection.execute(query).fetchall()[0]


def column_types(connection: Connection, source: str) -> dict[str, str]:
    """The SQL type of each column of `source`, which is SQL that can follow FROM."""
    return {found[0]: found[1] for found in connection.execute(f"DESCRIBE FROM {source}").fetchall()}
