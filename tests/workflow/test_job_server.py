"""A job in a fork of the server runs, fails and ends as it would in a process of its own."""

import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hospcore.bundled import ROOT
from hospcore.pipeline.launch.job_server import serving

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="the server runs on Linux")]
PRODUCT = """
import os
import numpy as np
before = len(os.listdir("/proc/self/task"))
np.ones((400, 400)) @ np.ones((400, 400))
print(len(os.listdir("/proc/self/task")) - before)
"""


def test_a_fit_has_one_thread_whatever_the_users_shell_says(tmp_path, monkeypatch):
    """Sums on two threads differ in their last digits."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script, log = tmp_path / "job.py", tmp_path / "log"
    script.write_text(PRODUCT)
    with serving(tmp_path, tmp_path / "pipes", is_wanted=True) as variables, log.open("w") as file:
        command = [sys.executable, ROOT / "workflow" / "scripts" / "hand_over.py", script, "plan"]
        subprocess.run(command, env=os.environ | variables, stdout=file, check=True, timeout=120)
    assert log.read_text() == "0\n"


@pytest.mark.parametrize("module", [["job_server", "."], ["waiting_snakemake"]], ids=lambda module: module[0])
def test_a_process_ends_if_its_run_was_killed_before_it_had_loaded(tmp_path, module):
    run = subprocess.Popen(["true"])
    run.wait()
    command = [sys.executable, "-m", f"hospcore.pipeline.launch.{module[0]}", *module[1:], str(run.pid)]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.wait(timeout=120)
        finally:
            process.kill()
        assert process.stderr.read() == b""


JOB = """
import os, sys, time
what = sys.argv[1]
print(os.getpid(), what, os.environ["MARK"], flush=True)
if what == "fail":
    sys.exit(2)
if what == "die":
    os.kill(os.getpid(), 9)
if what == "hang":
    time.sleep(600)
if what == "hold":
    sys.held = b"x" * 1_300_000_000
"""


@pytest.fixture
def start(tmp_path):
    """Starts a job's client, and gives it with its log."""
    numbers = itertools.count()

    def start(what, script="job.py", threads="1", code=JOB):
        number = next(numbers)
        log = tmp_path / f"log{number}"
        (tmp_path / script).write_text(code)
        command = [sys.executable, ROOT / "workflow" / "scripts" / "hand_over.py", tmp_path / script, what]
        own = {"MARK": str(number), "OMP_NUM_THREADS": threads}
        with log.open("w") as file:
            return subprocess.Popen(command, env=os.environ | variables | own, stdout=file), log

    with serving(tmp_path, tmp_path / "pipes", is_wanted=True) as variables:
        yield start


def finished(client, log):
    """The status, and the words of the log."""
    return client.wait(timeout=120), *log.read_text().split()


def test_only_a_job_of_the_same_kind_follows_in_the_same_process(start):
    first, second = (finished(*start("ok")) for _ in range(2))
    assert second == (0, first[1], "ok", "1")
    others = finished(*start("ok", threads="2")), finished(*start("ok", script="other.py", threads="2"))
    assert len({first[1], *(other[1] for other in others)}) == 3


@pytest.mark.parametrize(("what", "status"), [("fail", 2), ("die", 1), ("hold", 0)])
def test_no_job_follows_one_that_failed_or_left_much_memory(start, what, status):
    before, after = finished(*start(what)), finished(*start("ok"))
    assert (before[0], after[0]) == (status, 0)
    assert before[1] != after[1]


SPILLING = """
import os
from pathlib import Path
from hospcore import sql
from hospcore.pipeline.job import running

with running(), sql.sealed() as connection:
    connection.execute("CREATE TEMP TABLE wide AS SELECT hash(range) a, hash(range + 1) b FROM range(8000000)")
    (spilled,) = Path(os.environ["HOSPCORE_JOB_SCRATCH"]).glob("spill")
    print(os.getpid(), any(spilled.iterdir()), spilled)
"""


def test_jobs_that_follow_each_other_can_each_spill_to_disk(start, tmp_path, monkeypatch):
    monkeypatch.setenv("HOSPCORE_JOB_MB", "60")
    plan = tmp_path / "private" / "plan" / "merge.json"
    plan.parent.mkdir(parents=True)
    plan.write_text(json.dumps({"job": "merge", "settings": {}, "inputs": {}, "outputs": []}))
    first, second = (finished(*start(plan, code=SPILLING)) for _ in range(2))
    assert first == second
    assert (first[0], first[2]) == (0, "True")
    assert Path(first[3]).is_relative_to(tmp_path)


def test_a_job_ends_with_its_client_and_leaves_the_others_alone(start):
    client, log = start("hang")
    while not log.read_text():
        assert client.poll() is None
        time.sleep(0.02)
    assert finished(*start("ok"))[0] == 0
    client.kill()
    process, deadline = Path("/proc", finished(client, log)[1]), time.monotonic() + 60
    while process.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not process.exists()
    assert finished(*start("ok"))[0] == 0
