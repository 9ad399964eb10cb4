"""The packed tables give back what was put in, and find what a scan of every row finds."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from hospcore.cohort.link.packed import PackedTable, number_patients
from hospcore.cohort.link.shard import rows_with_codes
from hospcore.cohort.select import pile
from hospcore.evaluation import codes_sql, on_codes
from hospcore.study.codes import Codes
from tests.support.studies import HEADER, run_small

CODES = st.sampled_from([None, "C18", "C187", "C2", "C20", "C21", "E11", "V667", "153", "Z515"])
SCHEMA = {
    "patient_id": pl.String,
    "dx1": pl.Categorical,
    "dx2": pl.String,
    "whole": pl.Int64,
    "day": pl.Date,
    "^odd.*$": pl.String,
}
ROWS = st.lists(
    st.tuples(
        st.sampled_from([None, "1", "01", "10", "é", "an identifier of many bytes"]),
        CODES,
        CODES,
        st.none() | st.integers(-(2**63), 2**63 - 1),
        st.none() | st.dates(date(1, 1, 1)),
        st.none() | st.text(max_size=3),
    ),
    max_size=12,
)


def packed(frame):
    numbers, identifiers = number_patients(frame["patient_id"])
    return PackedTable.of(frame.with_columns(numbers), identifiers)


@settings(max_examples=60)
@given(
    st.lists(st.none() | st.text("019", min_size=1, max_size=3) | st.text("09", min_size=16, max_size=17), max_size=8),
    st.lists(st.sampled_from(["", "+1", "-0", "1 ", "1.0", "\u0661", "9" * 18, "A1"]), max_size=1),
)
def test_patients_are_numbered_in_the_order_of_their_texts(digits, other):
    texts = digits + other
    numbers, identifiers = number_patients(pl.Series(texts, dtype=pl.String))
    assert identifiers.to_list() == [None, *sorted(set(texts) - {None})]
    assert identifiers.gather(numbers).to_list() == texts


def test_a_slice_of_categories_keeps_its_values():
    codes = pl.Series(["Z", None, "B", "A", None, "B"] * 3, dtype=pl.Categorical)
    frame = pl.DataFrame({"patient_id": "1", "dx1": codes}).slice(9)
    assert packed(frame).take(pl.int_range(9, eager=True)).rows() == frame.rows()


@settings(max_examples=25)
@given(ROWS)
def test_both_files_hold_every_value(rows):
    frame = pl.DataFrame(rows, SCHEMA, orient="row")
    with TemporaryDirectory() as folder:
        packed(frame).write(Path(folder, "a"))
        table = PackedTable.open(Path(folder, "a"))
        backwards = table.take(pl.int_range(len(rows), eager=True).reverse())
        table.write_parquet(Path(folder, "b"), table.columns)
        assert duckdb.read_parquet(f"{folder}/b").fetchall() == rows
    assert backwards.rows() == rows[::-1]
    assert backwards.schema == SCHEMA | {"dx1": pl.String}


@pytest.mark.parametrize("distinct", [128, 129, 32_769])
def test_a_dictionary_may_outgrow_each_width(tmp_path, distinct):
    texts = pl.int_range(distinct, eager=True).cast(pl.String)
    frame = pl.DataFrame({"patient_id": texts, "dx1": texts})
    table = packed(frame)
    table.write_parquet(tmp_path / "rows", table.columns)
    assert_frame_equal(pl.read_parquet(tmp_path / "rows").cast(pl.String), frame)
    assert table.rows_with(["dx1"], pl.Series(["0", "99"])).tolist() == [0, 99]
    assert table.rows_of(table.patients_of([99, 7])).tolist() == [7, 99]


@settings(max_examples=25)
@given(
    ROWS,
    st.sampled_from([Codes(any=["C18-C20", "Z51"]), Codes(icd9=["V66.7", "153"], icd10=["E11"])]),
    st.sampled_from([0, None]),
    st.sampled_from([None, Codes(any=["C18.7"])]),
)
def test_codes_are_found_as_by_a_scan(rows, codes, secondary, exceptions):
    frame = pl.DataFrame(rows, SCHEMA, orient="row")
    scanned = on_codes(frame.lazy(), codes_sql(frame.columns, codes, secondary, exceptions))
    assert rows_with_codes(packed(frame), codes, secondary, exceptions).tolist() == scanned.arg_true().to_list()


def test_spells_do_not_depend_on_how_many_patients_are_written_at_once(tmp_path, monkeypatch):
    stays = [f"{who},{year}-03-01,{year}-03-05,0,C34" for who in range(1, 6) for year in (2001, 2002)]
    monkeypatch.setattr(pile, "_PATIENTS_AT_ONCE", 2)
    results = run_small(tmp_path, "\n".join([HEADER, *stays]))
    outcomes = ["discharge", "readmission", "discharge", "censored"]
    assert results.sql("SELECT patient_id, outcome FROM spells") == [
        (str(who), outcome) for who in range(1, 6) for outcome in outcomes
    ]
