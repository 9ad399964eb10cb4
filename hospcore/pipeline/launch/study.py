"""Runs a study through Snakemake."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hospcore.bundled import ROOT
from hospcore.errors import InputError, suggest
from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.launch.limits import usable_cores, usable_megabytes
from hospcore.pipeline.launch.planning import held, plan_in
from hospcore.pipeline.launch.process import Event, waiting_snakemake

_PROFILES = ROOT / "workflow" / "profiles"
# With fewer bytes free than this after a failure, the disk is the likely cause.
_FULL_DISK = 50_000_000


class RunError(Exception):
    """A job failed through no fault of the input."""


@dataclass(frozen=True)
class RunOptions:
    """The flags of `hospcore run`."""

    cores: int | None = None
    dry_run: bool = False
    files: list[str] | None = None
    # A built-in profile of Snakemake, or the folder of one.
    profile: str | None = None
    # Passed on as they are.
    snakemake: Sequence[str] = ()


@dataclass
class RunOutcome:
    """What a run did.

    Attributes
    ----------
    was_current
        Whether every result was up to date before.
    dry_run
        Whether the jobs were only listed, by hospcore's flag or by Snakemake's.
    started
        Whether Snakemake began on the jobs that were out of date.
    jobs
        The jobs that ran or would run, each with the reason.
    printed
        Snakemake's answer to a flag such as `--dag`.
    """

    was_current: bool
    dry_run: bool
    started: bool = False
    jobs: dict[str, str] = field(default_factory=dict)
    printed: str = ""


def run_study(
    study: Path, out: Path, options: RunOptions, on_event: Callable[[Event], None] = lambda event: None
) -> RunOutcome:
    """Run what is out of date, and pass each record of Snakemake's log to `on_event`.

    Raises
    ------
    InputError
        If the study, a file or an option is at fault.
    RunError
        If a job fails for another reason.
    """
    folder, arguments = ResultFolder(out.absolute()), _arguments(options)
    if not options.dry_run:
        _clear_scratch(folder)
    log = folder.logs / ("dry-run.log" if options.dry_run else "snakemake.log")
    # A flag for Snakemake may name another executor, whose jobs cannot reach the server.
    is_local = not (options.profile or options.snakemake or options.dry_run)
    with held(folder), waiting_snakemake(folder, with_server=is_local) as snakemake:
        plan = plan_in(folder, study, options.files)
        outcome = RunOutcome(was_current=not plan.outdated, dry_run=options.dry_run)
        # Every start writes the manifest's plan anew, and clears the faults of earlier runs.
        last_start = _modified(folder.plan_of("manifest"))

        def follow(event: Event) -> None:
            if event.kind == "planned":
                outcome.dry_run = event.dry_run
            elif event.kind == "started" and (job := event.job):
                outcome.jobs[job] = plan.outdated.get(job, "forced, or an input is newer")
            on_event(event)

        # Snakemake would find this by the files' dates too, but the clocks of a cluster can differ.
        forced = ["--forcerun", "start_run"] if plan.outdated else []
        status, outcome.printed = snakemake.run([*forced, *arguments], log, follow)
        outcome.started = _modified(folder.plan_of("manifest")) != last_start
        if status:
            faults = sorted(folder.errors.glob("[!.]*"))
            if faults and outcome.started:
                raise InputError(faults[0].read_text(encoding="utf-8"))
            cause = "A job failed" if outcome.jobs and not outcome.dry_run else "Snakemake stopped"
            if shutil.disk_usage(folder.root).free < _FULL_DISK:
                cause = "The disk is full"
            raise RunError(f"{cause}. See {log} and the log that it names. The same command resumes.")
    return outcome


def _modified(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _clear_scratch(folder: ResultFolder) -> None:
    """What a killed run left there may be what fills the disk, and planning needs a little room."""
    # Planning reports a folder that is in use or cannot be written.
    with suppress(InputError, OSError):
        if folder.is_ours():
            with folder.locked():
                shutil.rmtree(folder.scratch)


def _arguments(options: RunOptions) -> list[str]:
    if options.profile is None:
        cores = options.cores or usable_cores()
        where = ["--cores", str(cores), "--resources", f"mem_mb={usable_megabytes()}", "--drop-metadata"]
    else:
        cores = options.cores or 1
        where = ["--profile", str(_profile_folder(options.profile, options.dry_run))]
    return [
        *("--snakefile", str(ROOT / "Snakefile"), "--directory", "."),
        *("--config", "planned=1", f"cores={cores}"),
        *where,
        # The plan holds every reason to rerun, and the folder is locked already.
        *("--rerun-triggers", "mtime", "--nolock"),
        *("--scheduler", "greedy", "--nocolor"),
        *(["--dry-run"] if options.dry_run else []),
        *options.snakemake,
    ]


def _profile_folder(profile: str, dry_run: bool) -> Path:
    known = [path.name for path in _PROFILES.iterdir()]
    folder = _PROFILES / profile if profile in known else Path(profile).absolute()
    if not folder.is_dir():
        raise InputError(f"--profile: {profile!r} is no built-in profile or folder. {suggest(profile, known)}")
    if profile == "slurm" and not dry_run and not shutil.which("sbatch"):
        raise InputError("--profile slurm: sbatch is not on the path. Run this on the cluster's login node.")
    return folder
