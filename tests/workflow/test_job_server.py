"""A job that is forked from the server has the threads that Snakemake would give it."""

import os
import subprocess
import sys

import pytest

from hospcore.bundled import ROOT
from hospcore.pipeline.launch.job_server import serving

PRODUCT = """
import os
import numpy as np
before = len(os.listdir("/proc/self/task"))
np.ones((400, 400)) @ np.ones((400, 400))
print(len(os.listdir("/proc/self/task")) - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the server runs on Linux")
def test_a_fit_has_one_thread_whatever_the_users_shell_says(tmp_path, monkeypatch):
    """Sums on two threads differ in their last digits."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script, log = tmp_path / "job.py", tmp_path / "log"
    script.write_text(PRODUCT)
    with serving(tmp_path, tmp_path / "pipes", is_wanted=True) as variables, log.open("w") as file:
        command = [sys.executable, ROOT / "workflow" / "scripts" / "hand_over.py", script, "plan"]
        subprocess.run(command, env=os.environ | variables, stdout=file, check=True, timeout=120)
    assert log.read_text() == "0\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the server runs on Linux")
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
