"""Finds the jobs that are out of date, and clears the way for them once a real run starts.

A job's result is current if its plan file holds the recipe that the study now asks for, if its receipt lists files
that all exist, and if the same is true of every job before it. No file's date plays a part in that.
"""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hospcore.pipeline.folder import ResultFolder, write_if_changed
from hospcore.pipeline.graph import FOLDER_STAGES, Plan, PlannedJob

# Settings whose own names would not tell a user what has changed.
_WORDING = {"sha256": "the file's content", "private": "the folder's place"}


def outdated_jobs(jobs: Mapping[str, PlannedJob], versions: str, folder: ResultFolder) -> dict[str, str]:
    """The jobs that have to run, each with the reason. This only reads."""
    outdated: dict[str, str] = {}
    for name, job in jobs.items():
        before = _read_json(folder.plan_of(name))
        if before is None:
            outdated[name] = "new"
        elif changes := _changes(before, job.recipe(versions)):
            outdated[name] = f"changed: {', '.join(changes)}"
        elif (receipt := _read_json(folder.receipt_of(name))) is None:
            outdated[name] = "not done yet"
        elif not all((folder.private / file).is_file() for file in receipt["files"]):
            outdated[name] = "a result is missing"
        elif any(earlier in outdated for earlier in job.needs):
            outdated[name] = "an earlier job runs"
    return outdated


def start_run(plan: Plan, folder: ResultFolder) -> None:
    """Remove what is out of date or no longer planned, and write the plan files of the jobs that have to run.

    The order lets a run be killed at any point: a receipt goes before its result, and both before the old recipe.
    """
    # Until the run has finished, the folder must not pass for a whole one.
    folder.manifest.unlink(missing_ok=True)
    if "report" in plan.outdated:
        # It may have been made under a laxer policy, and this run may never get as far as replacing it.
        shutil.rmtree(folder.report.parent, ignore_errors=True)
    current = plan.jobs.keys() - plan.outdated.keys()
    for name, receipt in _files_by_job(folder.usage, ".json").items():
        if name not in current:
            receipt.unlink()
    for name, result in _result_folders(folder).items():
        if name not in current:
            shutil.rmtree(result)
    for name, file in [*_files_by_job(folder.plan, ".json").items(), *_files_by_job(folder.logs, ".log").items()]:
        # Only stages with several jobs can lose one, and the run's own log lies beside the others'.
        if "/" in name and name not in plan.jobs:
            file.unlink()
    shutil.rmtree(folder.errors, ignore_errors=True)
    _clear_old_scratch(folder)
    for name in plan.outdated:
        write_if_changed(folder.plan_of(name), json.dumps(plan.jobs[name].recipe(plan.versions), indent=1))


def _clear_old_scratch(folder: ResultFolder) -> None:
    """Remove what killed runs have left, which a Snakemake that the user starts has not done before.

    A job that is forced, or whose input has a newer date, does not wait for the start, and may be using its own.
    """
    planned_at = folder.run_plan.stat().st_mtime_ns
    for path in folder.scratch.glob("*"):
        with suppress(FileNotFoundError):
            if path.stat().st_mtime_ns >= planned_at:
                continue
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink()


def _read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged, which both mean that its job runs again."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    # Another version may have written its plan files in another form.
    if before.get("versions") != now["versions"]:
        return ["hospcore or a library"]
    old, new = before["settings"], now["settings"]
    # As text, because the order of diseases or covariates shows in the results, and NaN does not equal itself.
    keys = [key for key in new | old if json.dumps(old.get(key)) != json.dumps(new.get(key))]
    changes = [_WORDING.get(key, key) for key in keys]
    if before["inputs"] != now["inputs"]:
        changes.append("the jobs that it reads")
    return changes


def _files_by_job(parent: Path, suffix: str) -> dict[str, Path]:
    return {path.relative_to(parent).as_posix().removesuffix(suffix): path for path in parent.rglob(f"*{suffix}")}


def _result_folders(folder: ResultFolder) -> dict[str, Path]:
    """Those on disk, by the name of their job."""
    patterns = [stage if stage in ("survey", "review") else f"{stage}/*" for stage in FOLDER_STAGES]
    found = [path for pattern in patterns for path in folder.private.glob(pattern) if path.is_dir()]
    return {path.relative_to(folder.private).as_posix(): path for path in found}
