"""Times a call in a process of its own, so that its memory is its own too."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parents[2]
# Does the imports and makes the data, and returns the call to time.
Preparation = Callable[..., Callable[[], object]]


@dataclass(frozen=True)
class Cost:
    """Seconds of CPU and of the clock, and the peak of memory."""

    cpu: float
    wall: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.cpu:.3g} CPU s, {self.wall:.3g} s, {self.gigabytes:.2f} GB"


def command(checkout: Path, arguments: list[str]) -> Callable[[], object]:
    """A checkout's `hospcore` command, with its own .venv if it has one. It does not pay for compiling its source."""
    own = checkout / ".venv" / "bin" / "python"
    python = own if own.is_file() else sys.executable
    subprocess.run([python, "-m", "compileall", "-q", checkout / "hospcore"], check=True)
    line, environment = [python, "-m", "hospcore", *arguments], os.environ | {"PYTHONPATH": str(checkout)}
    return lambda: subprocess.run(line, cwd=checkout, env=environment, stdout=subprocess.DEVNULL, check=True)


def measure(prepare: Preparation, *arguments: Any, threads: int = 1, repeats: int = 1) -> Cost:
    """The quickest of `repeats` calls. Memory is the peak of the largest process, data included."""
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), str(threads))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, prepare, arguments, repeats).result()


def _timed(prepare: Preparation, arguments: tuple[Any, ...], repeats: int) -> Cost:
    call = prepare(*arguments)
    times = []
    for _ in range(repeats):
        cpu, wall = _cpu(), time.perf_counter()
        call()
        times.append((_cpu() - cpu, time.perf_counter() - wall))
    # A process's own maximum in getrusage starts from its parent's.
    status = Path("/proc/self/status").read_text().splitlines()
    own_kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    kilobytes = max(own_kilobytes, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    cpu, wall = min(times)
    return Cost(cpu, wall, kilobytes * 1024 / 1e9)


def _cpu() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def show(what: str, cost: Cost) -> Cost:
    """Print a cost, and pass it on."""
    print(f"  {what}: {cost}", flush=True)
    return cost


def judge(what: str, value: float, most: float | None = None, least: float | None = None) -> bool:
    """Print a value beside its target, and return whether it meets it."""
    met = (most is None or value <= most) and (least is None or value >= least)
    target = f"at most {most:g}" if least is None else f"at least {least:g}"
    print(f"  => {what}: {value:.3g} ({target}: {'met' if met else 'MISSED'})", flush=True)
    return met
