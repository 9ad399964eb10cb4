"""Which jobs a plan finds out of date, and the errors of launching. No test here has Snakemake run a job."""

import json
import os
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

from hospcore import InputError, load
from hospcore.pipeline.audit.queries import open_run
from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.launch.plain_snakemake import locate
from hospcore.pipeline.launch.planning import planned
from hospcore.pipeline.launch.study import RunOptions, run_study
from hospcore.pipeline.launch.waiting_snakemake import OnFirstUse
from hospcore.pipeline.reruns import start_run
from tests.support.studies import HEADER, edit_study, run_stages, write_study

STAYS = f"{HEADER}\n1,2001-01-01,2001-01-05,0,C34\n1,2001-03-01,2001-03-05,1,C34\n"


def outdated(study, folder):
    """By stage. The report and the manifest are never made here."""
    with planned(study, folder) as plan:
        return {job.split("/")[0]: why for job, why in plan.outdated.items() if job not in ("report", "manifest")}


@pytest.fixture
def done(tmp_path):
    study = write_study(tmp_path, STAYS)
    return study, ResultFolder(run_stages(study).root)


def test_a_half_deleted_result_is_made_again_with_all_that_follows(done):
    study, folder = done
    assert outdated(study, folder) == {}
    next(folder.private.glob("cohort/*/spells.parquet")).unlink()
    later = dict.fromkeys(["fit", "merge", "database"], "an earlier job runs")
    assert outdated(study, folder) == {"cohort": "a result is missing"} | later
    assert run_stages(study, folder.root).sql("SELECT count(DISTINCT patient_id) FROM spells") == [(1,)]


def test_a_run_that_died_after_its_start_leaves_no_old_result_to_pass_for_new(done):
    study, folder = done
    edited = edit_study(study, diseases={"lung": "C50"})
    with planned(edited, folder) as plan:
        start_run(plan, folder)
    assert outdated(edited, folder) == dict.fromkeys(["cohort", "fit", "merge", "database"], "not done yet")
    assert outdated(study, folder)["cohort"].startswith("changed: ")
    assert run_stages(edited, folder.root).patients() == {"lung": 0}
    assert run_stages(study, folder.root).patients() == {"lung": 1}


def test_the_start_clears_what_earlier_runs_left_but_not_the_scratch_of_a_forced_job(done):
    study, folder = done
    (folder.scratch / "old").mkdir()
    (folder.scratch / "old" / "rows").touch()
    (folder.scratch / "unpacked").touch()
    for path in folder.scratch.iterdir():
        os.utime(path, (0, 0))
    with planned(edit_study(study, diseases={"lung": "C50"}), folder) as plan:
        (folder.scratch / "in use").mkdir()
        start_run(plan, folder)
    assert [path.name for path in folder.scratch.iterdir()] == ["in use"]


def test_another_order_of_the_diseases_is_a_change(tmp_path):
    study = write_study(tmp_path, STAYS, diseases={"lung": "C34", "colon": "C18"})
    out = run_stages(study).root
    swapped = edit_study(study, diseases={"colon": "C18", "lung": "C34"})
    assert list(run_stages(swapped, out).patients()) == ["colon", "lung"]


def test_a_folder_that_cannot_take_results_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"is a file\. Choose a folder"):
        ResultFolder(tmp_path / "file").create()
    with pytest.raises(InputError, match=r"Not a directory\. Choose another folder"):
        ResultFolder(tmp_path / "file" / "out").create()
    with pytest.raises(InputError, match=r"a path with a `\?`"):
        ResultFolder(tmp_path / "why?" / "out").create()
    later = ResultFolder(tmp_path / "later")
    later.create()
    (later.private / "format.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="written by a later hospcore"):
        later.create()


@pytest.mark.parametrize("manifest", [None, "{", "[]", '{"format_version": "1", "results": {}, "inputs": []}'])
def test_an_unfinished_folder_does_not_open(tmp_path, manifest):
    if manifest:
        (tmp_path / "manifest.json").write_text(manifest)
    with pytest.raises(InputError, match="is missing or damaged"):
        load(tmp_path)
    with pytest.raises(InputError, match="has no private/hospcore"):
        open_run(ResultFolder(tmp_path))


def test_a_profile_that_cannot_work_is_refused(tmp_path, monkeypatch):
    study = write_study(tmp_path, STAYS)
    with pytest.raises(InputError, match=r"no built-in profile or folder\. Did you mean 'slurm'"):
        run_study(study, tmp_path / "out", RunOptions(profile="slrum"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch is not on the path"):
        run_study(study, tmp_path / "out", RunOptions(profile="slurm"))


def test_a_faulty_study_leaves_none_of_the_folders_that_were_made_for_it(tmp_path):
    study = write_study(tmp_path, STAYS, covariates={"old": "agee > 65"})
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="agee"):
        run_study(study, tmp_path / "empty" / "a" / "b" / "out", RunOptions())
    assert list((tmp_path / "empty").iterdir()) == []


def test_the_result_folder_may_have_wildcards_in_its_name(tmp_path):
    results = run_stages(write_study(tmp_path, STAYS), tmp_path / "a*b [1] 'c'")
    assert results.sql("SELECT count(*) FROM stays") == [(2,)]


def test_a_config_that_snakemake_cannot_use_is_refused():
    with pytest.raises(InputError, match="config has no study"):
        locate({}, ["theirs.yaml"], is_module=True)
    with pytest.raises(InputError, match="for a wildcard"):
        locate({"study": "study.yaml", "out": "results/{year}"}, [], is_module=False)


def test_a_module_that_is_put_off_is_found_and_loads_on_first_use(tmp_path, monkeypatch):
    (tmp_path / "put_off.py").write_text("import pathlib; pathlib.Path(__file__).with_name('loaded').touch(); one = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "put_off", OnFirstUse(find_spec("put_off")))
    put_off = import_module("put_off")

    assert find_spec("put_off")
    assert not (tmp_path / "loaded").exists()
    assert (put_off.one, put_off.one) == (1, 1)
    assert (tmp_path / "loaded").exists()
