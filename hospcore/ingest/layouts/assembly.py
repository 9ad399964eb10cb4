"""Gathers one shard of patients from all files, and does what a layout can do only across rows."""

from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from hospcore import limits
from hospcore.errors import InputError
from hospcore.findings import Problem, count_problems
from hospcore.ingest.layouts.combining import combine_rows
from hospcore.ingest.layouts.derived import derive
from hospcore.ingest.layouts.open_stays import has_open_stays, keep_open, remove_ended
from hospcore.ingest.layouts.rejection import IS_STAY, reject
from hospcore.ingest.layouts.reused_identifiers import tell_apart
from hospcore.ingest.layouts.short_years import with_centuries
from hospcore.ingest.layouts.side_tables import join_table
from hospcore.ingest.layouts.timeline import place_in_time
from hospcore.ingest.standard_columns import DTYPES
from hospcore.ingest.stored_rows import read_buckets
from hospcore.ingest.summary import ROWS, read_summary
from hospcore.ingest.survey.job import Survey
from hospcore.ingest.survey.span import EPOCH
from hospcore.ingest.values.age_groups import with_one_middle
from hospcore.ingest.values.free_text import typed
from hospcore.study.codes import code_columns
from hospcore.study.layout import Layout


def assemble(
    ingested: Sequence[Path], survey: Survey, layout: Layout, buckets: range
) -> tuple[pl.DataFrame, list[Problem]]:
    """Gather every row of a shard's patients, with side tables joined and derived columns added.

    Parameters
    ----------
    ingested
        The folders that `ingest_file` wrote, of stays and side tables alike.
    survey, layout
        Those of the study.
    buckets
        The shard, as a part of `range(BUCKETS)`.

    Returns
    -------
    rows
        In standard columns. `step` is null for stays. In dated files, a stay without a `discharge_date`
        is still open at the end of observation.
    problems
        What was rejected, assumed or missing, counted by file.
    """
    stay_folders: list[Path] = []
    table_folders: dict[str, list[Path]] = {}
    file_ends: dict[str, date] = {}
    for folder in ingested:
        summary = read_summary(folder)
        if summary.table:
            table_folders.setdefault(summary.table, []).append(folder)
        else:
            stay_folders.append(folder)
        if summary.ends:
            file_ends[summary.label] = EPOCH + timedelta(max(summary.ends))
    parts = [read_buckets(folder / ROWS, buckets).lazy() for folder in stay_folders]
    compact = not (table_folders or layout.combine)
    rows = _united(parts, survey.kinds[""], survey.spellings, compact).collect(engine="in-memory")
    del parts
    problems: list[Problem] = []

    if layout.identifiers_within and survey.reused:
        rows = tell_apart(rows, survey.reused, layout.identifiers_within, problems)
    rows = _reject_strays(rows, survey, problems)
    if layout.timeline:
        rows = place_in_time(rows, layout.timeline, survey.years_with_open_stays, problems)
    if layout.combine:
        rows = combine_rows(rows, layout.combine)
    rows = _with_calendar(rows)
    any_open = survey.timing == "dates" and has_open_stays(rows)
    if any_open:
        rows = remove_ended(rows, file_ends, problems)
    for name, table in layout.tables.items():
        if table.valid and survey.timing == "months":
            raise InputError(f"the layout's table {name!r} has `valid`, but the stays have no dates. Remove it.")
        if name in table_folders:
            files = [folder / ROWS for folder in table_folders[name]]
            scans = [pl.scan_parquet(file, glob=False, hive_partitioning=False) for file in files]
            side = _united(scans, survey.kinds[name], {}, compact=False)
            rows = join_table(rows, side, name, table, problems)
    rows = with_centuries(rows, layout, survey.span.last, problems)
    rows = with_one_middle(derive(rows, layout, problems))
    rows = _check_derived_stays(rows, layout, survey, problems)
    # Only now is `died` known for every layout.
    if any_open or (survey.timing == "dates" and "discharge_date" in layout.derived and has_open_stays(rows)):
        rows = keep_open(rows, file_ends, survey.span.last, problems)
    rows = reject(rows, pl.col("died").is_null(), "no died", problems)
    return _with_code_counts(rows), problems + _missing_values(rows)


def _check_derived_stays(rows: pl.DataFrame, layout: Layout, survey: Survey, problems: list[Problem]) -> pl.DataFrame:
    """Where a layout derives what places a stay, the checks of the files' own columns are made again."""
    if "patient_id" in layout.derived:
        rows = reject(rows, pl.col("patient_id").is_null(), "no patient", problems)
    for name in "admission_year", "admission_month", "length_of_stay":
        if survey.timing == "months" and name in layout.derived:
            rows = reject(rows, pl.col(name).is_null(), f"no {name}", problems)
    if survey.timing == "months" or {"admission_date", "discharge_date"}.isdisjoint(layout.derived):
        return rows
    admission = pl.col("admission_date")
    rows = reject(rows, admission.is_null(), "no admission_date", problems)
    rows = reject(rows, pl.col("discharge_date") < admission, "discharge before admission", problems)
    rows = _reject_strays(rows, survey, problems)
    return _with_calendar(rows).with_columns(rows[name] for name in layout.derived if name in rows.columns)


def _with_code_counts(rows: pl.DataFrame) -> pl.DataFrame:
    for column, series in ("n_diagnoses", "dx"), ("n_procedures", "proc"):
        codes = code_columns(rows.columns, series)
        # Each file and table is within the limit, but a stay may have codes from several.
        if len(codes) > limits.CODES_PER_STAY:
            raise InputError(
                f"With side tables and combined rows, a stay has more than {limits.CODES_PER_STAY} `{series}` codes. "
                "Check the layout's `key` and `combine`."
            )
        if column not in rows.columns:
            filled = [pl.col(code).is_not_null() for code in codes]
            rows = rows.with_columns(pl.sum_horizontal(0, *filled).cast(pl.Int64).alias(column))
    return rows


def _missing_values(rows: pl.DataFrame) -> list[Problem]:
    problems = []
    for column in "age", "sex", "hospital_id", "dx1":
        if column in rows.columns:
            lacking = rows.select("file", lacks=IS_STAY & pl.col(column).is_null()).filter("lacks")
            problems += count_problems(lacking, pl.lit(f"{column} is missing"))
    return problems


def _united(parts: list[pl.LazyFrame], kinds: dict[str, str], spellings: dict[str, str], compact: bool) -> pl.LazyFrame:
    """The rows of all files, with each added column under its common spelling and of its common kind.

    `compact` keeps repeating text as categories, which halves time and memory but mixes badly with plain text.
    """
    frames = []
    for part in parts:
        frame = part.rename(spellings, strict=False)
        frames.append(
            frame.with_columns(
                typed(pl.nth(place).cast(pl.String), kinds.get(name, "text"))
                for place, (name, dtype) in enumerate(frame.collect_schema().items())
                if dtype in (pl.String, pl.Categorical) and (not compact or kinds.get(name) in DTYPES)
            )
        )
    return pl.concat(frames, how="diagonal_relaxed")


def _reject_strays(rows: pl.DataFrame, survey: Survey, problems: list[Problem]) -> pl.DataFrame:
    """Reject the stays that the survey found to lie far outside the span of all others."""
    span = survey.span
    if survey.timing == "dates":
        last_day = pl.coalesce("discharge_date", "admission_date")
        stray = (pl.col("admission_date") < span.earliest) | (last_day > span.latest)
    elif survey.timing == "months":
        stray = ~pl.date("admission_year", "admission_month", 1).is_between(span.earliest, span.latest)
    else:
        year = "admission_year" if "admission_year" in rows.columns else "discharge_year"
        stray = ~pl.col(year).is_between(span.earliest.year, span.latest.year)
    return reject(rows, stray, "date far from all others", problems, needs_whole_files=True)


def _with_calendar(rows: pl.DataFrame) -> pl.DataFrame:
    """Add what follows from the dates. Files with months alone get empty dates."""
    if "admission_date" not in rows.columns:
        return rows.with_columns(admission_date=pl.lit(None, pl.Date), discharge_date=pl.lit(None, pl.Date))
    admission, discharge = pl.col("admission_date"), pl.col("discharge_date")
    return rows.with_columns(
        length_of_stay=(discharge - admission).dt.total_days(),
        admission_year=admission.dt.year().cast(pl.Int64),
        admission_month=admission.dt.month().cast(pl.Int64),
        discharge_year=discharge.dt.year().cast(pl.Int64),
    )
