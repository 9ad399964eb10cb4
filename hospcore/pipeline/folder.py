"""A result folder: what goes where, and who may write to it."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hospcore.errors import InputError, listing
from hospcore.pipeline.lock import holding

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ResultFolder:
    """The paths under the `--out` of a run."""

    root: Path

    @property
    def private(self) -> Path:
        """Everything about single patients."""
        return self.root / "private"

    @property
    def plan(self) -> Path:
        """The plan file of each job that a run has started on."""
        return self.private / "plan"

    @property
    def run_plan(self) -> Path:
        """The whole plan of the run that holds the folder."""
        return self.private / "run.json"

    @property
    def scratch(self) -> Path:
        """Temporary files."""
        return self.private / "tmp"

    @property
    def errors(self) -> Path:
        """The message of each job that met bad input."""
        return self.private / "errors"

    @property
    def logs(self) -> Path:
        """Snakemake's log, and one for each job."""
        return self.private / "logs"

    @property
    def usage(self) -> Path:
        """The receipts of finished jobs."""
        return self.private / "usage"

    @property
    def drawings(self) -> Path:
        """The charts of the last report."""
        return self.private / "drawings"

    @property
    def audit(self) -> Path:
        """The jobs' costs, their graph, and the dictionary of the private tables."""
        return self.root / "audit"

    @property
    def manifest(self) -> Path:
        """Exists only while the results are whole."""
        return self.root / "manifest.json"

    @property
    def tables(self) -> Path:
        """Exact aggregates."""
        return self.root / "tables"

    @property
    def report(self) -> Path:
        """The page, in the folder that may be released."""
        return self.root / "report" / "index.html"

    @property
    def _marker(self) -> Path:
        return self.private / "format.json"

    def plan_of(self, job: str) -> Path:
        """The recipe from which a job's result is made."""
        return self.plan / f"{job}.json"

    def receipt_of(self, job: str) -> Path:
        """What a finished job cost, and which files it wrote."""
        return self.usage / f"{job}.json"

    def is_ours(self) -> bool:
        """Whether a run has written here."""
        return self._marker.is_file()

    def check(self) -> None:
        """Raise unless a run may write here."""
        # DuckDB takes it for the start of a query, and puts its log of writes in the wrong place.
        if "?" in str(self.root.resolve()):
            raise InputError(f"{self.root.resolve()}: no database can have a path with a `?`. Choose another --out.")
        if self.is_ours():
            if json.loads(self._marker.read_bytes() or b"{}").get("format_version", 0) > FORMAT_VERSION:
                raise InputError(f"{self.root} was written by a later hospcore. Upgrade, or choose another --out.")
        elif self.root.is_dir():
            found = list(self.root.iterdir())
            # A run that was killed at its very start leaves an empty private/.
            if self.private.is_dir() and not any(self.private.iterdir()):
                found.remove(self.private)
            if found and not self._has_our_manifest():
                raise InputError(
                    f"{self.root} holds files that are not hospcore's results "
                    f"({listing(sorted(p.name for p in found))}). "
                    "Choose a new or empty folder for --out."
                )
        elif self.root.exists():
            raise InputError(f"{self.root} is a file. Choose a folder for --out.")

    def create(self) -> None:
        """Make the folder if need be, with a private part that only its owner can open."""
        self.check()
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self.private.mkdir(mode=0o700, exist_ok=True)
        except (PermissionError, NotADirectoryError) as error:
            raise InputError(f"{self.root}: {error.strerror}. Choose another folder for --out.") from None
        self.private.chmod(0o700)
        # Even empty, as on a full disk, the marker lets the next run use the folder.
        if not self.is_ours():
            self._marker.touch()
        write_if_changed(self._marker, json.dumps({"format_version": FORMAT_VERSION}))

    def locked(self) -> AbstractContextManager[None]:
        """Hold the folder, or raise `InputError` if another run does."""
        return holding(self.private / "lock", self.root)

    def _has_our_manifest(self) -> bool:
        # Users do delete `private/` once a study is done.
        try:
            return json.loads(self.manifest.read_bytes())["format_version"] <= FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError):
            return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write beside the file and then rename, so that nobody sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    yield partial
    partial.replace(path)


def write_if_changed(path: Path, text: str) -> None:
    """Replace the file in one step, and leave it and its date alone if it holds the text already."""
    if not path.is_file() or path.read_bytes() != text.encode(errors="replace"):
        with replacing(path) as partial:
            partial.write_bytes(text.encode(errors="replace"))
