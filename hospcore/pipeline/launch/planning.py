"""Plans a run in its result folder, and leaves the folder as it was unless the run then starts."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hospcore.pipeline.folder import ResultFolder, write_if_changed
from hospcore.pipeline.graph import Plan


@contextmanager
def planned(study: Path, folder: ResultFolder) -> Iterator[Plan]:
    """Check the study, and hold the folder while the block runs."""
    with held(folder):
        yield plan_in(folder, study)


@contextmanager
def held(folder: ResultFolder) -> Iterator[None]:
    """Make and lock the folder. A faulty study or a dry run leaves no new folder behind."""
    new = [path for path in (folder.private, folder.root, *folder.root.parents) if not path.exists()]
    folder.create()
    with folder.locked():
        try:
            yield
        except BaseException:
            # After a failure of the planned run the folder stays, since the message points to its log.
            if new and not folder.run_plan.exists():
                _remove(new, folder)
            raise
        finally:
            folder.run_plan.unlink(missing_ok=True)
        if new and not folder.plan.exists():
            _remove(new, folder)


def _remove(new: list[Path], folder: ResultFolder) -> None:
    """`new` are the folders that were made, from private/ upwards. Another run may have begun to use those above."""
    shutil.rmtree(folder.root if folder.root in new else folder.private)
    with suppress(OSError):
        for path in new[2:]:
            path.rmdir()


def plan_in(folder: ResultFolder, study: Path, files: list[str] | None = None) -> Plan:
    """Check and plan the study in a folder that is `held`. `files` stands in for its `source.files`.

    The plan is also put in `folder.run_plan`, where Snakemake and its jobs on other nodes find it.
    """
    # Only now, so that what the caller has started loads at the same time.
    from hospcore.pipeline.plan import plan_study
    from hospcore.pipeline.validation import check_study

    with _private_temporary_files(folder):
        plan = plan_study(check_study(study, files), folder)
    write_if_changed(folder.run_plan, plan.to_json())
    return plan


@contextmanager
def _private_temporary_files(folder: ResultFolder) -> Iterator[None]:
    """Even a look at a header can unpack patients' rows."""
    usual = tempfile.tempdir
    folder.scratch.mkdir(exist_ok=True)
    tempfile.tempdir = str(folder.scratch)
    try:
        yield
    finally:
        tempfile.tempdir = usual
