"""The `hospcore` command. Commands import what they need themselves, so that help is instant."""

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hospcore.errors import InputError
from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.job import do_without_pandas

if TYPE_CHECKING:
    from hospcore.pipeline.launch.study import RunOptions

app = typer.Typer(
    help="Survival by diagnosis from hospital discharge files.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use. By default, all that this process may use.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same patients.")]
Files = Annotated[
    list[str] | None, typer.Option(help="A file, glob or folder in place of source.files. May be repeated.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show Snakemake's own log.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")]
StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"hospcore {version('hospcore')}")
        raise typer.Exit


def _synthetic_layouts() -> list[str]:
    from hospcore.synth.layouts import WRITERS

    return list(WRITERS)


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Typer takes the options of `hospcore` itself from this signature."""


@app.command(epilog="Example: hospcore run study.yaml --out results/lung --cores 4")
def run(
    study: StudyPath,
    out: Annotated[Path, typer.Option(help="The result folder.")],
    snakemake: Annotated[list[str] | None, typer.Argument(metavar="[-- SNAKEMAKE ARGS]")] = None,
    cores: Cores = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would run and why.")] = False,
    profile: Annotated[str | None, typer.Option(help="slurm, or the folder of a Snakemake profile.")] = None,
    files: Files = None,
    verbose: Verbose = False,
) -> None:
    """Run a study. Only what is out of date is redone."""
    from hospcore.pipeline.launch.study import RunOptions

    _run(study, out, RunOptions(cores, dry_run, files, profile, snakemake or ()), verbose)


@app.command(epilog="Example: hospcore demo --out results/demo")
def demo(
    out: Annotated[Path, typer.Option(help="The result folder.")] = Path("results/demo"),
    cores: Cores = None,
    verbose: Verbose = False,
) -> None:
    """Write synthetic discharge files, and run the study of Kuhlmey and Minke on them."""
    from hospcore.pipeline.launch.study import RunOptions
    from hospcore.synth.delivery import DEMO_STAYS, write_delivery

    folder = ResultFolder(out)
    folder.create()
    study = folder.private / "synthetic" / "study.yaml"
    # The user may have edited the study since the last run.
    if not study.is_file():
        with folder.locked():
            write_delivery(study.parent, DEMO_STAYS, seed=1, demo=True)
    print(f"Study: {study.absolute()}")
    _run(study, out, RunOptions(cores), verbose)


@app.command(epilog="Example: hospcore synth --out data --stays 1000000 --seed 7")
def synth(
    out: Annotated[Path, typer.Option(help="The folder for raw/, study.yaml and truth.csv.")],
    stays: Annotated[int, typer.Option(min=1, help="The number of rows.")],
    seed: Seed = 1,
    layout: Annotated[
        str, typer.Option(help="The built-in layout to write.", autocompletion=_synthetic_layouts)
    ] = "standard",
    linked: Annotated[bool, typer.Option("--linked", help="Include the dates of deaths outside hospital.")] = False,
) -> None:
    """Write synthetic annual files, their true survival, and a study for them."""
    from hospcore.synth.delivery import write_delivery

    print(f"Study: {write_delivery(out, stays, seed, layout, linked).absolute()}")


@app.command(epilog="Example: hospcore init data/*.csv > study.yaml")
def init(files: Annotated[list[str], typer.Argument(help="Files, globs or folders.")]) -> None:
    """Look at discharge files, and print a study file to start from."""
    from hospcore.ingest.propose.proposal import propose_study

    sys.stdout.buffer.write(propose_study(files).encode(errors="replace"))


@app.command(epilog="Example: hospcore schema > study.schema.json")
def schema() -> None:
    """Print the JSON Schema of the study file, for editors."""
    from hospcore.analyses.registry import study_model
    from hospcore.study.schema import schema_text

    print(schema_text(study_model()), end="")


@app.command(epilog="Example: hospcore check study.yaml")
def check(study: StudyPath, files: Files = None) -> None:
    """Check a study on a sample of each file, and show how the files are read. This prints some stays."""
    from hospcore.cli.terminal import show_preview
    from hospcore.pipeline.preview import preview

    show_preview(preview(study, files))


@app.command(epilog="Example: hospcore explain results/demo --patient 000000008")
def explain(folder: RunFolder, patient: Annotated[str, typer.Option(help="The identifier, as in the files.")]) -> None:
    """Follow one patient from file and line to episodes, spells and cohorts."""
    from hospcore.cli.terminal import as_text
    from hospcore.pipeline.audit.explain import explain as tables_of

    for title, table in tables_of(ResultFolder(folder), patient):
        print(f"{title}\n{as_text(table) if table.height else '  none'}\n")


@app.command(epilog='Example: hospcore sql results/demo "SELECT step, count(*) FROM excluded GROUP BY step"')
def sql(folder: RunFolder, query: Annotated[str, typer.Argument(metavar="QUERY", help="A DuckDB query.")]) -> None:
    """Query stays, rejected, excluded, episodes, spells or any result table. Piped, the output is CSV."""
    from hospcore.cli.terminal import show_rows
    from hospcore.pipeline.audit.queries import query as batches_of

    show_rows(batches_of(ResultFolder(folder), query))


@app.command(epilog="Example: hospcore verify results/demo")
def verify(folder: RunFolder) -> None:
    """Check a run's inputs and results against its manifest. The status is 1 if any differs."""
    from hospcore.pipeline.audit.manifest import verify as differences

    checked, faults = differences(ResultFolder(folder))
    print("\n".join(faults) or f"All {checked} inputs and results are as the manifest records them.")
    raise typer.Exit(1 if faults else 0)


def _run(study: Path, out: Path, options: "RunOptions", verbose: bool) -> None:
    # Planning is mostly imports, and searching their objects for garbage would take a tenth of its time.
    gc.set_threshold(200_000)
    from hospcore.cli.progress import progress
    from hospcore.pipeline.launch.limits import usable_cores
    from hospcore.pipeline.launch.study import RunError, run_study

    folder = ResultFolder(out.absolute())
    # A profile, or a flag for Snakemake, may send the jobs to a queue.
    cores = None if options.profile or options.snakemake else options.cores or usable_cores()
    try:
        with progress(folder, cores, verbose) as on_event:
            outcome = run_study(study, out, options, on_event)
    except RunError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    if outcome.printed:
        print(outcome.printed, end="")
        # Alone, so that the graph of `--dag` can be piped to Graphviz.
        if not outcome.jobs:
            return
    if outcome.was_current and not outcome.jobs:
        print("Nothing to do: every result is up to date.")
    if outcome.dry_run:
        for job, reason in outcome.jobs.items():
            print(f"Would run {job} ({reason})")
    elif not outcome.was_current and not outcome.started:
        print("No job ran, and the results are not up to date.")
    elif folder.manifest.is_file():
        # Only now, since its imports would hold up the run's start.
        from hospcore.cli.terminal import closing_summary

        print(closing_summary(folder))


def main() -> None:
    """Run the command line. The status is 2 if the study or an input is at fault, and 1 for any other failure."""
    # Names in any script must be printable in any locale.
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    do_without_pandas()
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    finally:
        # Collecting the libraries' objects at exit would take a third of a second.
        gc.freeze()
