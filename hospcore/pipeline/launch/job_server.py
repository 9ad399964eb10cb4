"""Runs a local run's jobs in forks of one process that has imported the libraries, which is most of a small job.

Snakemake still runs a command for each job: `workflow/scripts/hand_over.py`, which writes its process number to the
pipe `requests`, and waits on a pipe of that name for the job's status. Jobs on a cluster start as usual.
"""

import gc
import importlib
import os
import select
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hospcore.pipeline.job import do_without_pandas
from hospcore.pipeline.launch.workers import Workers

# What jobs import, in the order of their stages. None may start a pool of threads on import: a fork has no threads.
_EARLY = ("duckdb", "pyarrow.dataset", "hospcore.ingest.job", "hospcore.pipeline.cohort")
# These wait until the first job runs, since planning and Snakemake's start need the cores.
_LATE = (
    "scipy.special", "hospcore.pipeline.shard", "hospcore.analyses.job", "hospcore.analyses.survival.compute",
    "hospcore.analyses.survival.combined.fit", "hospcore.analyses.survival.combined.own_shares",
    "hospcore.pipeline.merge", "hospcore.pipeline.reporting", "matplotlib.backends.backend_svg",
    "hospcore.analyses.survival.report.disease", "hospcore.pipeline.audit.manifest",
)  # fmt: skip
# A library's own variable outranks OMP_NUM_THREADS, and the user's shell may set it.
_NUMPY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS")
# Allocators hand freed memory back soon, and the next step or job must then page it in anew. Polars' (jemalloc) is told
# to wait, and to have one arena: a fork has no thread that would empty an idle one. Arrow shares NumPy's (glibc).
_KEEP_FREED_MEMORY = {
    "_RJEM_MALLOC_CONF": "oversize_threshold:0,dirty_decay_ms:3000,narenas:1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
_POLL_MILLISECONDS = 10


@contextmanager
def serving(private: Path, pipes: Path, is_wanted: bool) -> Iterator[dict[str, str]]:
    """Run the server during the block. Gives the variables that lead jobs to it, or none where it cannot run."""
    with ExitStack() as stack:
        variables = {}
        # It reads /proc, and needs a file system with named pipes.
        if is_wanted and sys.platform == "linux":
            with suppress(OSError):
                _start(private, pipes, stack)
                variables["HOSPCORE_JOB_SERVER"] = str(pipes)
        yield variables


def _start(private: Path, pipes: Path, stack: ExitStack) -> None:
    pipes.mkdir(parents=True)
    stack.callback(shutil.rmtree, pipes, ignore_errors=True)
    os.mkfifo(pipes / "requests")
    # The pipe is open from now on, so that requests wait in it while the server imports.
    requests = os.open(pipes / "requests", os.O_RDWR)
    own = _KEEP_FREED_MEMORY | {"POLARS_TEMP_DIR": str(pipes), "PYTHONUTF8": "1"}
    try:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(pipes), str(os.getpid())],
            cwd=private,
            # Only fits use NumPy's threads, and they have one. Polars and DuckDB get each job's own number.
            env=os.environ | dict.fromkeys(_NUMPY_THREADS, "1") | own,
            stdin=requests,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    finally:
        os.close(requests)
    stack.enter_context(server)
    stack.callback(server.kill)


def _serve(pipes: Path, parent: int) -> None:
    do_without_pandas()
    _import(*_EARLY)
    steps = _late_steps()
    workers, requests = Workers(pipes), sys.stdin.fileno()
    while os.getppid() == parent:
        # A job never waits for all of them. It imports for itself what is still missing.
        is_importing = bool(workers.busy) and next(steps, False)
        if workers.wait(0 if is_importing else _POLL_MILLISECONDS, also_for=requests):
            for client in os.read(requests, select.PIPE_BUF * 16).decode().split():
                with suppress(OSError):
                    workers.start_job(client)


def _import(*modules: str) -> None:
    gc.disable()
    for module in modules:
        importlib.import_module(module)
    # Otherwise each fork's first collection would copy all of this memory.
    gc.freeze()
    gc.enable()


def _late_steps() -> Iterator[bool]:
    """Do what later jobs would each repeat, and pause after each step."""
    for module in _LATE:
        _import(module)
        yield True
    from hospcore.analyses.registry import study_model

    study_model().model_rebuild()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
