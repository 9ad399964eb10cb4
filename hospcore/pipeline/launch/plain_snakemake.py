"""Lets the Snakefile run without the `hospcore` command, alone or as a module of another workflow."""

import atexit
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hospcore.errors import InputError
from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.launch.planning import planned


def locate(config: Mapping[str, Any], config_files: Sequence[Path], is_module: bool) -> tuple[Path | None, Path]:
    """The study file, which is None for the demo, and the result folder."""
    study = config.get("study")
    # Snakemake's own reading of a config file would turn codes into numbers, so only its path is used.
    # A module does not take the config files of the workflow that uses it.
    if config_files and not is_module:
        study = config_files[-1]
    if is_module and not study:
        raise InputError('The module\'s config has no study. Give it one, as in {"study": "study.yaml"}.')
    out = str(config.get("out", "results/study" if study else "results/workflow-demo"))
    if "{" in out or "}" in out:
        raise InputError(
            f"out: Snakemake would take the braces in {out!r} for a wildcard. Choose another, or use `hospcore run`."
        )
    return (Path(str(study)) if study else None), Path(out)


def plan_until_exit(study: Path | None, out: Path, checkout: Path) -> None:
    """Plan the run, and hold its folder for as long as this Snakemake lives."""
    held = ExitStack()
    held.enter_context(planned(study or _demo_study(checkout), ResultFolder(out.absolute())))
    atexit.register(held.close)


def _demo_study(checkout: Path) -> Path:
    from hospcore.synth.delivery import DEMO_STAYS, write_delivery

    data = checkout / "results" / "demo-data"
    if not (data / "study.yaml").is_file():
        write_delivery(data, DEMO_STAYS, seed=1, demo=True)
    return checkout / "config" / "config.yaml"
