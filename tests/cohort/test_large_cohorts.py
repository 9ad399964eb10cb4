"""A cohort that is built on disk, some patients at a time, is the one that is built in memory."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hospcore.cohort.select import pile
from scripts.validation import papers
from tests.support.studies import edit_study, run_stages, write_study

DISEASES = {
    "plain": {"codes": "428"},
    "later": {
        "codes": "428",
        "time_zero": {"landmark_days": 30},
        "eligibility": [{"name": "old", "where": "age > 70"}],
    },
    "nobody": {"codes": "C34"},
}


@pytest.mark.slow
def test_neither_batches_nor_shards_show_in_the_files(tmp_path, monkeypatch):
    stays = papers.gasperoni(400, 3, np.random.default_rng(1))[0]
    study = write_study(tmp_path, stays.write_csv(), diseases=DISEASES)
    whole = run_stages(study)
    monkeypatch.setattr(pile, "_ROWS_IN_MEMORY", 200)
    monkeypatch.setattr(pile, "_PATIENTS_AT_ONCE", 37)
    monkeypatch.setattr(pile, "_ROWS_PER_GROUP", 16)
    batched = run_stages(edit_study(study, compute={"shards": 3}))

    assert whole.patients()["plain"] == 400
    assert 37 < whole.patients()["later"] < 400
    files = [path.relative_to(whole.root) for path in whole.root.glob("private/cohort/*/*.parquet")]
    assert {path.stem for path in files} == {"episodes", "spells", "stays", "whole_histories", "dropped"}
    for path in files:
        ours, theirs = (pl.read_parquet(run.root / path) for run in (whole, batched))
        assert_frame_equal(ours, theirs, check_row_order=path.stem != "dropped")
    for path in (whole.root / "tables").iterdir():
        assert path.read_bytes() == (batched.root / "tables" / path.name).read_bytes(), path.name


@pytest.mark.slow
def test_batches_do_not_show_in_the_comparisons_of_hospitals(tmp_path, monkeypatch):
    """A hospitalisation is known by the number of its first stay, which must count on from batch to batch."""
    stays = papers.gasperoni(600, 4, np.random.default_rng(2))[0]
    rules = [{"name": "old", "where": "age > 70"}]
    analyses = {name: {"min_cases": 5, "eligibility": rules} for name in ("readmissions", "mortality")}
    study = write_study(tmp_path, stays.write_csv(), diseases={"plain": DISEASES["plain"]}, analyses=analyses)
    whole = run_stages(study)
    monkeypatch.setattr(pile, "_PATIENTS_AT_ONCE", 37)
    batched = run_stages(edit_study(study, compute={"shards": 3}))

    assert whole.root != batched.root
    assert whole["readmissions"].height == whole["mortality"].height == 4
    for path in (whole.root / "tables").iterdir():
        assert path.read_bytes() == (batched.root / "tables" / path.name).read_bytes(), path.name
    for path in whole.root.glob("private/fit/*/*.parquet"):
        assert_frame_equal(pl.read_parquet(path), pl.read_parquet(batched.root / path.relative_to(whole.root)))
