"""What each script of the workflow runs in. A script's one argument is its job's plan file."""

import json
import os
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hospcore.errors import InputError
from hospcore.pipeline.folder import ResultFolder, write_if_changed
from hospcore.pipeline.graph import FOLDER_STAGES, stage_of
from hospcore.pipeline.watchdog import end_with_parent


@dataclass(frozen=True)
class Job:
    """What a script works with. Its paths start from private/, which is the working directory.

    Attributes
    ----------
    settings
        For the stage's settings model to read.
    out
        An empty folder, which takes the job's name once the job has succeeded.
    results
        The run's result folder.
    processes
        Into how many it may fork.
    """

    settings: dict[str, Any]
    out: Path
    results: ResultFolder
    processes: int
    _inputs: dict[str, list[str]]

    def inputs(self, stage: str) -> list[Path]:
        """The folders of the jobs of `stage` that this job reads."""
        return [Path(name) for name in self._inputs.get(stage, [])]


@contextmanager
def running() -> Iterator[Job]:
    """Run the block as the job of the command line. Enter it before using Polars, which starts its threads once."""
    started, plan_file = (time.perf_counter(), _cpu_seconds()), Path(sys.argv[1]).absolute()
    planned = plan_file.read_bytes()
    recipe = json.loads(planned)
    name = recipe["job"]
    # Only the rules set this, so it is absent where jobs share their caller's process.
    has_own_process = "HOSPCORE_JOB_MB" in os.environ
    # The plan file is private/plan/NAME.json, and the name may hold a slash.
    private = plan_file.parents[name.count("/") + 1]
    # Relative paths, since the folder's own may hold characters that readers take for patterns.
    results = ResultFolder(Path(".."))
    with chdir(private), _scratch_folder() as scratch:
        if has_own_process:
            _set_up_own_process()
        out = scratch / "out"
        out.mkdir()
        # A caller's process may have threads already, and on macOS the system's libraries do.
        can_fork = has_own_process and sys.platform == "linux"
        processes = int(os.environ.get("OMP_NUM_THREADS", 1)) if can_fork else 1
        try:
            yield Job(recipe["settings"], out, results, processes, recipe["inputs"])
        except InputError as error:
            write_if_changed(results.errors / name.replace("/", "_"), str(error))
            print(error, file=sys.stderr)
            sys.exit(2)
        # A job on a cluster can outlive its run, and the next run's plan may differ.
        if plan_file.read_bytes() != planned:
            sys.exit("The plan has changed since this job started.")
        if stage_of(name) in FOLDER_STAGES:
            shutil.rmtree(name, ignore_errors=True)
            Path(name).parent.mkdir(exist_ok=True)
            out.rename(name)
        _write_receipt(name, recipe["outputs"], started, results)


class _WithoutPandas:
    """PyArrow and DuckDB import pandas if they can, which takes longer than a small job itself."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command and its jobs do without pandas", name=name)


def do_without_pandas() -> None:
    sys.meta_path.insert(0, _WithoutPandas())


@cache
def _set_up_own_process() -> None:
    end_with_parent()
    # Snakemake sets OMP_NUM_THREADS to the job's threads.
    os.environ["POLARS_MAX_THREADS"] = os.environ.get("OMP_NUM_THREADS", "1")
    if "polars" in sys.modules:
        # The job server has imported it, but has not started its threads.
        sys.modules["polars"].Config.reload_env_vars()
    do_without_pandas()


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """Whatever a library spills to disk holds patients' rows, so it must stay under private/."""
    parent = Path("tmp")
    parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent.absolute()) as scratch:
        tempfile.tempdir = scratch
        # Libraries make their folders once, so in a process that goes on to other jobs those must outlast this one.
        spill = os.environ.get("HOSPCORE_WORKER_SCRATCH", scratch)
        os.environ.update(dict.fromkeys(("POLARS_TEMP_DIR", "POLARS_OOC_SPILL_DIR", "HOSPCORE_JOB_SCRATCH"), spill))
        yield parent / Path(scratch).name


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def _write_receipt(name: str, outputs: list[str], started: tuple[float, float], results: ResultFolder) -> None:
    """Record that the job has finished, what it cost, and which files make its result whole."""
    files = []
    for output in map(Path, outputs):
        files += sorted(path for path in output.rglob("*") if path.is_file()) if output.is_dir() else [output]
    # macOS counts bytes, and Linux kilobytes.
    units_per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    usage = {
        "job": name,
        "seconds": round(time.perf_counter() - started[0], 2),
        "cpu_seconds": round(_cpu_seconds() - started[1], 2),
        "peak_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_megabyte),
    }
    write_if_changed(results.receipt_of(name), json.dumps({"usage": usage, "files": list(map(str, files))}))
