"""Snakemake as a child process, and the events that its logger plugin sends back."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Literal

from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.graph import RULES
from hospcore.pipeline.launch.job_server import serving

# After Ctrl-C, Snakemake has this long to cancel what it has submitted.
_SECONDS_TO_CANCEL = 15
_STAGE_OF_RULE = {rule: stage for stage, rule in RULES.items()}


@dataclass(frozen=True)
class Event:
    """One record of Snakemake's log, as `snakemake_logger_plugin_hospcore` writes it.

    Attributes
    ----------
    text
        The record as Snakemake would print it.
    kind
        Whether it lists the jobs to run, announces one, or says that one has finished.
    counts
        Of "planned": the number of jobs by rule.
    dry_run
        Of "planned": whether they are only listed.
    rule, wildcards
        Of "started" and "finished": which job.
    """

    text: str
    kind: Literal["planned", "started", "finished", "message"] = "message"
    counts: dict[str, int] = field(default_factory=dict)
    dry_run: bool = False
    rule: str = ""
    wildcards: dict[str, str] = field(default_factory=dict)

    @property
    def job(self) -> str | None:
        """The name in the plan of the job that it is about, if any."""
        return "/".join([_STAGE_OF_RULE[self.rule], *self.wildcards.values()]) if self.rule in _STAGE_OF_RULE else None


@dataclass(frozen=True)
class Snakemake:
    """A process inside private/ that waits for its arguments."""

    _process: subprocess.Popen[str]
    # The descriptor of its standard input.
    _orders: int
    _printed: IO[bytes]

    def run(self, arguments: Sequence[str], log_file: Path, on_event: Callable[[Event], None]) -> tuple[int, str]:
        """Returns its status and its standard output, such as the graph of `--dag`."""
        process = self._process
        log_file.parent.mkdir(exist_ok=True)
        # If it has died while loading, it says why on standard error.
        with suppress(BrokenPipeError), open(self._orders, "w", encoding="utf-8", closefd=False) as orders:
            print(json.dumps(["--logger", "hospcore", *arguments]), file=orders)
        with log_file.open("w", buffering=1, encoding="utf-8") as log:
            try:
                for line in process.stderr or ():
                    event = _event(line)
                    print(event.text, file=log)
                    on_event(event)
            except BaseException:
                process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.communicate(timeout=_SECONDS_TO_CANCEL)
                raise
        status = process.wait()
        self._printed.seek(0)
        return status, self._printed.read().decode(errors="replace")


@contextmanager
def waiting_snakemake(folder: ResultFolder, with_server: bool) -> Iterator[Snakemake]:
    """Snakemake and the job server take as long to load as a run takes to plan, so they start first."""
    records = folder.private / ".snakemake"
    # Snakemake's own records can be left half written, and nothing here needs them.
    for name in "metadata", "incomplete", "locks", "log", "server":
        shutil.rmtree(records / name, ignore_errors=True)
    # It also keeps a cache, and a locked-down account may have no home to write that to.
    environment = os.environ | {"XDG_CACHE_HOME": str(records / "cache"), "PYTHONUTF8": "1"}
    with (
        tempfile.TemporaryFile(dir=folder.private) as printed,
        serving(folder.private, records / "server", with_server) as to_server,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "hospcore.pipeline.launch.waiting_snakemake", str(os.getpid())],
            cwd=folder.private,
            env=environment | to_server,
            stdin=subprocess.PIPE,
            stdout=printed,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        ) as process,
    ):
        try:
            assert process.stdin
            yield Snakemake(process, process.stdin.fileno(), printed)
        finally:
            process.kill()


def _event(line: str) -> Event:
    try:
        return Event(**json.loads(line))
    except (ValueError, TypeError):
        # Some lines pass the logger by, such as a complaint about the arguments.
        return Event(line.rstrip("\n"))
