import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hospcore.analyses.survival.methods.histories import Histories
from hospcore.errors import InputError
from hospcore.reference.benchmarks import read_benchmarks
from tests.support.studies import HEADER, run_small

TO_2005 = {"observed": {"to": "2005-12-31"}}
PAPER = ["kaplan_meier", "single_risk", "multistate", "multistate_simulated", "two_admission", "linked"]
STAYS = f"""{HEADER},age,sex,ward,death_date
    a,2001-01-01,2001-01-11,1,C34,70,M,north,2001-01-11
    b,2001-01-01,2001-01-03,0,C34,70,F,north,
    b,2001-02-01,2001-02-03,0,I10,70,F,north,
    b,2001-03-01,2001-03-12,1,I10,70,F,north,2001-03-12
    c,2001-01-01,2001-01-21,0,C34,50,F,south,2001-02-15
    d,2001-01-01,2001-01-02,0,C34,,F,north,
    d,2002-01-01,2002-01-01,0,C34,,F,north,
    e,2001-01-01,2001-01-02,0,C50,50,F,north,"""


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    (folder / "registry.csv").write_text("Disease;Month;Survival\nC33/C34;1;80\nC33/C34;3;40,5\nC33/C34;200;1\n")
    diseases = {
        "lung": {"codes": ["C34"], "benchmark": "C33/C34"},
        "plain": {
            "codes": ["C34"],
            "benchmark": "C33/C34",
            "covariates": {},
            "survival": {"single_risk_cuts": [10, 5000]},
        },
        "wards": {"codes": ["C34"], "covariates": {"ward": "ward"}},
        "never_back": {"codes": ["C50"]},
        "empty": {"codes": ["C99"]},
    }
    survival = {"methods": PAPER, "draws": 40}
    return run_small(
        folder, STAYS, TO_2005, diseases=diseases, analyses={"survival": survival}, benchmarks="registry.csv"
    )


def test_kaplan_meier_and_linked_by_hand(small):
    # Deaths on days 10 and 70; c is last seen on day 20, and dies at home on day 45.
    assert_allclose(small.curve("lung", "kaplan_meier")["survival"][:4], [1, 0.75, 0.75, 0.375])
    assert_allclose(small.curve("lung", "linked")["survival"][:4], [1, 0.75, 0.5, 0.25])
    assert small.curve("lung", "linked")["month"].to_list() == list(range(61))
    assert small["survival"].filter("recommended", disease="lung")["method"].unique().to_list() == ["linked"]


def test_single_risk_by_hand(small):
    terms = small["coefficients"].filter(disease="plain", model="single_risk")
    assert terms["term"].to_list() == ["days (0, 10]", "days (10, 5000]", "days (5000, inf)"]
    assert terms["estimate"].to_list() == [pytest.approx(np.log(1 / 40)), pytest.approx(np.log(1 / 425)), None]
    assert small.curve("plain", "single_risk")["survival"][1] == pytest.approx(np.exp(-10 / 40 - 20.4375 / 425))


def test_the_comparison_reads_percent_and_shares_a_benchmark(small):
    for disease in "lung", "plain":
        rows = small["comparison"].filter(disease=disease, method="kaplan_meier", benchmark="registry")
        assert_allclose(rows.select("month", "benchmark_survival", "error"), [[1, 0.8, -0.05], [3, 0.405, -0.03]])
    summary = small["comparison_summary"].filter(disease="lung", method="kaplan_meier")
    assert_allclose(summary.sort("benchmark")["mean_absolute_error"], [(0.25 + 58 * 0.125) / 60, 0.04])


def test_what_cannot_be_fitted_says_why_and_shows_no_number(small):
    fits = {
        (disease, model): rest
        for disease, model, *rest in small["fits"].select("disease", "model", "status", "message").rows()
    }
    assert fits["empty", "single_risk"] == ["failed", "there are no patients"]
    assert fits["never_back", "multistate"][0] == "failed"
    assert fits["lung", "single_risk"][0] == "boundary"
    assert "1 patients lack a covariate" in fits["lung", "single_risk"][1]
    assert "ward=south: maximum at 0" in fits["wards", "single_risk"][1]
    failed = small["fits"].filter(status="failed")
    assert failed["log_likelihood"].count() == 0
    assert small["coefficients"].join(failed, on=["disease", "model"]).is_empty()
    assert small["survival"].join(failed, left_on=["disease", "method"], right_on=["disease", "model"]).is_empty()


def test_every_curve_falls_from_one_within_its_interval(small):
    for _, curve in small["survival"].group_by("disease", "method"):
        values = curve.select("lower", "survival", "upper").to_numpy()
        assert (values[0] == 1).all()
        assert (np.diff(np.c_[np.zeros(len(values)), values, np.ones(len(values))]) >= 0).all()
        assert (np.diff(values[:, 1]) <= 0).all()


def test_two_admission_keeps_the_first_and_the_last_episode(small):
    folder = next((small.root / "private" / "cohort").glob("plain*"))
    episodes, spells = (pl.read_parquet(folder / f"{name}.parquet") for name in ("episodes", "spells"))
    reduced = Histories.of(episodes.filter(number=1), spells).first_and_last()
    assert reduced.inside.filter(patient=reduced.patients["patient_id"].index_of("b")).select(
        "stratum", "days", "outcome"
    ).rows() == [
        (1, 2, "discharge"),
        (2, 11, "death"),
    ]
    assert reduced.outside.select("days", "outcome").rows() == [
        (57, "readmission"),
        (1805, "censored"),
        (364, "readmission"),
    ]


def test_an_empty_column_of_death_dates_is_no_linkage(tmp_path):
    results = run_small(tmp_path, f"{HEADER},death_date\na,2001-01-01,2001-03-01,0,C34,", analyses={})
    assert "linked" not in results["fits"]["model"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("lung,12,0.4,cause-specific", "line 2: this is cause-specific survival.*all-cause"),
        ("lung,12,0.4,nett", "'nett' is not known"),
        ("lung,12,40,\nbreast,12,0.9,", "Use one unit"),
        ("lung,12,140,", "between 0 and 1"),
        ("lung,12,1.02,", "too low to be in percent"),
        ("lung,12,0.4,\nlung,12,0.5,", "month 12 twice"),
        ("lung,12,0.4,\nlung,24,0.6,", "rises"),
        ("lung,1.5,0.4,", "whole months"),
        ("lung,12,high,", "not a number"),
        ("lung,12,,", "no survival"),
    ],
)
def test_a_benchmark_that_would_mislead_is_refused(tmp_path, rows, message):
    (tmp_path / "registry.csv").write_text(f"disease,month,survival,kind\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_benchmarks(tmp_path / "registry.csv")
