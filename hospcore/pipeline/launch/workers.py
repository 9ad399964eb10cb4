"""The job server's forks, each of which runs jobs of one kind in turn.

A fresh process spends up to a fifth of a job on getting memory from the system, which the next job can use again.
"""

import gc
import os
import runpy
import select
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

# Snakemake counts only the memory of jobs that run. So a worker ends if it holds more than this, or waits longer.
_MOST_KEPT_BYTES, _MOST_IDLE_SECONDS = 1_200_000_000, 1.0
_FAILED = b"\1"


@dataclass(frozen=True)
class _Client:
    """The command that Snakemake has started for a job. Its `arguments` are the script and the plan file."""

    arguments: list[str]
    variables: dict[str, str]

    @classmethod
    def read(cls, process: str) -> Self:
        variables, arguments = (
            os.fsdecode(Path("/proc", process, name).read_bytes()).split("\0")[:-1] for name in ("environ", "cmdline")
        )
        return cls(arguments[-2:], dict(text.partition("=")[::2] for text in variables if "=" in text[1:]))

    @property
    def kind(self) -> tuple[str | None, ...]:
        """Jobs of one script need memory alike, and Polars starts its threads only once."""
        return *self.arguments[:1], self.variables.get("OMP_NUM_THREADS")


@dataclass(frozen=True)
class _Worker:
    process: int
    kind: tuple[str | None, ...]
    # The server's ends of two pipes, which carry a client's process number there, and its job's status back.
    orders: int
    answers: int

    def resident_bytes(self) -> int:
        return int(Path(f"/proc/{self.process}/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")


class Workers:
    """Runs the jobs of clients, each of which waits on a pipe in the folder `pipes` that has its process number."""

    def __init__(self, pipes: Path) -> None:
        self._pipes = pipes
        # By the pipe on which the client waits.
        self.busy: dict[int, _Worker] = {}
        # With the time at which each became so.
        self._idle: dict[_Worker, float] = {}
        self._ending: list[int] = []

    def start_job(self, client: str) -> None:
        """Raises OSError if the client has gone."""
        kind = _Client.read(client).kind
        reply = os.open(self._pipes / client, os.O_WRONLY | os.O_NONBLOCK)
        if worker := next((idle for idle in self._idle if idle.kind == kind and idle.resident_bytes()), None):
            del self._idle[worker]
        else:
            self._end(self._idle)
            worker = self._fork(kind, reply)
        self.busy[reply] = worker
        os.write(worker.orders, client.encode())

    def wait(self, milliseconds: int, also_for: int) -> bool:
        """Wait for jobs to end, and tell their clients. Gives whether the descriptor `also_for` can be read."""
        events = select.poll()
        events.register(also_for, select.POLLIN)
        for reply, worker in self.busy.items():
            events.register(reply, select.POLLERR)
            events.register(worker.answers, select.POLLIN)
        ready = dict(events.poll(milliseconds))
        for reply, worker in list(self.busy.items()):
            if reply in ready:
                # Snakemake has ended the client, and means the job.
                self._finish(reply, _FAILED)
            elif worker.answers in ready:
                # A worker that was killed, as for lack of memory, sends nothing.
                self._finish(reply, os.read(worker.answers, 1) or _FAILED)
        self._end([worker for worker, since in self._idle.items() if time.monotonic() - since > _MOST_IDLE_SECONDS])
        self._ending = [process for process in self._ending if not os.waitpid(process, os.WNOHANG)[0]]
        return also_for in ready

    def _finish(self, reply: int, status: bytes) -> None:
        worker = self.busy.pop(reply)
        with suppress(BrokenPipeError):
            os.write(reply, status)
        os.close(reply)
        self._idle[worker] = time.monotonic()
        if any(status) or worker.resident_bytes() > _MOST_KEPT_BYTES:
            self._end([worker])

    def _end(self, idle: Collection[_Worker]) -> None:
        for worker in list(idle):
            os.kill(worker.process, signal.SIGKILL)
            os.close(worker.orders)
            os.close(worker.answers)
            del self._idle[worker]
            self._ending.append(worker.process)

    def _fork(self, kind: tuple[str | None, ...], reply: int) -> _Worker:
        try:
            (their_orders, orders), (answers, their_answers) = os.pipe(), os.pipe()
            process = os.fork()
        except OSError:
            # The waiting clients then fail, where they would otherwise wait for ever.
            os._exit(1)
        if not process:
            of_others = (end for worker in self.busy.values() for end in (worker.orders, worker.answers))
            _work(their_orders, their_answers, self._pipes, [reply, orders, answers, *self.busy, *of_others])
        os.close(their_orders)
        os.close(their_answers)
        return _Worker(process, kind, orders, answers)


def _work(orders: int, answers: int, folder: Path, servers_descriptors: Iterable[int]) -> NoReturn:
    """`folder` lies under private/, and goes at the end of the run."""
    try:
        os.environ["HOSPCORE_WORKER_SCRATCH"] = tempfile.mkdtemp(dir=folder)
        for descriptor in servers_descriptors:
            os.close(descriptor)
        os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
        while client := os.read(orders, select.PIPE_BUF).decode():
            os.write(answers, bytes([_run_as(client) % 256]))
            gc.collect()
    finally:
        os._exit(1)


def _run_as(process: str) -> int:
    """Run the client's script, with its log and its environment, and give the exit status."""
    try:
        log = os.open(f"/proc/{process}/fd/1", os.O_WRONLY | os.O_APPEND)
        for stream in sys.stdout, sys.stderr:
            os.dup2(log, stream.fileno())
        os.close(log)
        client = _Client.read(process)
        os.environ.update(client.variables)
        sys.argv = client.arguments
        with suppress(OSError):
            # The peak of memory starts again, from what the worker holds now.
            Path("/proc/self/clear_refs").write_bytes(b"5")
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as stop:
        if isinstance(stop.code, int):
            return stop.code
        print(stop.code, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
    return 0
