"""Starts a local run's jobs as forks of one process that has imported the libraries, which is most of a small job.

Snakemake still runs a command for each job: `workflow/scripts/hand_over.py`, which writes its process number to the
pipe `requests`, and waits on a pipe of that name for the job's status. Jobs on a cluster start as usual.
"""

import gc
import importlib
import os
import runpy
import select
import shutil
import signal
import subprocess
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from hospcore.pipeline.job import do_without_pandas

# What jobs import, in the order of their stages. None may start a pool of threads on import: a fork has no threads.
_EARLY = ("duckdb", "pyarrow.dataset", "hospcore.ingest.job", "hospcore.pipeline.cohort")
# These wait until the first job runs, since planning and Snakemake's start need the cores.
_LATE = (
    "scipy.special", "hospcore.pipeline.shard", "hospcore.analyses.job", "hospcore.analyses.survival.compute",
    "hospcore.analyses.survival.combined.fit", "hospcore.analyses.survival.combined.own_shares",
    "hospcore.pipeline.merge", "hospcore.pipeline.reporting", "matplotlib.backends.backend_svg",
)  # fmt: skip
# A library's own variable outranks OMP_NUM_THREADS, and the user's shell may set it.
_NUMPY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS")
# In a fork, Polars' allocator (jemalloc) hands each block of over 8 MB back at once, and must page the next in anew.
_KEEP_LARGE_BLOCKS = {"_RJEM_MALLOC_CONF": "oversize_threshold:0"}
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
    own = _KEEP_LARGE_BLOCKS | {"POLARS_TEMP_DIR": str(pipes), "PYTHONUTF8": "1"}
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
    events = select.poll()
    events.register(sys.stdin, select.POLLIN)
    # By the pipe on which its client waits.
    jobs: dict[int, int] = {}
    while os.getppid() == parent:
        # A job never waits for all of them. It imports for itself what is still missing.
        is_busy = bool(jobs) and next(steps, False)
        for pipe, _ in events.poll(0 if is_busy else _POLL_MILLISECONDS):
            if pipe in jobs:
                # Snakemake has ended the client, and means the job.
                os.kill(jobs[pipe], signal.SIGKILL)
                continue
            for client in os.read(pipe, select.PIPE_BUF * 16).decode().split():
                with suppress(OSError):
                    reply = os.open(pipes / client, os.O_WRONLY | os.O_NONBLOCK)
                    jobs[reply] = _fork(Path("/proc", client), [*jobs, reply])
                    events.register(reply, select.POLLERR)
        for reply, job in list(jobs.items()):
            has_ended, status = os.waitpid(job, os.WNOHANG)
            if has_ended:
                with suppress(BrokenPipeError):
                    os.write(reply, bytes([os.waitstatus_to_exitcode(status) % 256]))
                events.unregister(reply)
                os.close(reply)
                del jobs[reply]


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


def _fork(client: Path, pipes: list[int]) -> int:
    try:
        job = os.fork()
    except OSError:
        # The waiting clients then fail, where they would otherwise wait for ever.
        os._exit(1)
    if not job:
        _run_as(client, pipes)
    return job


def _run_as(client: Path, pipes: list[int]) -> NoReturn:
    """Run the client's script, with its log and its environment."""
    status = 1
    try:
        for pipe in pipes:
            os.close(pipe)
        os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
        log = os.open(client / "fd" / "1", os.O_WRONLY | os.O_APPEND)
        for stream in sys.stdout, sys.stderr:
            os.dup2(log, stream.fileno())
        variables, arguments = (
            os.fsdecode((client / name).read_bytes()).split("\0")[:-1] for name in ("environ", "cmdline")
        )
        os.environ.update(variable.partition("=")[::2] for variable in variables if "=" in variable[1:])
        sys.argv = arguments[-2:]
        runpy.run_path(sys.argv[0], run_name="__main__")
        status = 0
    except SystemExit as stop:
        if isinstance(stop.code, int):
            status = stop.code
        else:
            print(stop.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
