"""The workflow against DuckDB's bare loading of the same files."""

import csv
import shutil
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from scripts.performance.measure import HERE, Cost, command, judge, measure, show
from scripts.performance.options import Options

_MOST_STAYS_IN_A_FILE = 2_000_000
# Hypertension or chronic lung disease, in any position.
_COMMON_CODES = ["I10", "J44"]
_FEW_STAYS = 50_000


def _bare_load(files: Path) -> Callable[[], object]:
    from hospcore import sql

    def load() -> None:
        with sql.connect() as connection:
            connection.execute(f"CREATE TABLE stays AS FROM read_csv({sql.text(files)})")

    return load


def _our_ingest(file: Path) -> Callable[[], object]:
    from hospcore.ingest.files import RawFile
    from hospcore.ingest.job import FileSettings, ingest_file
    from hospcore.study.layout import Layout

    settings = FileSettings(file=RawFile(path=file, label=file.name), layout=Layout(), max_rejected=0.01)
    return lambda: ingest_file(settings, file.parent)


def ingest(options: Options) -> list[bool]:
    """one clean UTF-8 CSV file of up to 2,000,000 stays, on one core"""
    years = sorted((options.delivery(min(options.stays, _MOST_STAYS_IN_A_FILE)) / "raw").iterdir())
    file = options.scratch / "stays.csv"
    with file.open("wb") as out:
        for number, year in enumerate(years):
            header, _, rows = year.read_bytes().partition(b"\n")
            out.write(header + b"\n" + rows if number == 0 else rows)
    ours = show("hospcore", measure(_our_ingest, file, repeats=3))
    peer = show("DuckDB read_csv into a table", measure(_bare_load, file, repeats=3))
    return [judge("times DuckDB's time", ours.cpu / peer.cpu, most=2.2)]


def _run(what: str, study: Path, out: Path, cores: int = 2) -> Cost:
    arguments = ["run", str(study), "--out", str(out), "--cores", str(cores)]
    return show(what, measure(command, HERE, arguments, threads=cores))


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _largest_job(out: Path) -> float:
    """Print what each stage has cost, and return the gigabytes of the largest job."""
    stages = defaultdict(list)
    for job in _rows(out / "audit" / "jobs.csv"):
        stages[job["job"].partition("/")[0]].append((float(job["cpu_seconds"]), float(job["peak_mb"]) * 2**20 / 1e9))
    for stage, jobs in stages.items():
        seconds, gigabytes = zip(*jobs, strict=True)
        print(f"    {stage}: {len(jobs)} jobs, {sum(seconds):.1f} CPU s, at most {max(gigabytes):.2f} GB")
    return max(gigabytes for jobs in stages.values() for _, gigabytes in jobs)


def _results(options: Options, stays: int) -> Path:
    return options.scratch / f"results-{stays}"


@cache
def _whole_run(options: Options, stays: int) -> tuple[Cost, float]:
    """The cost of the delivery's own study from an empty folder, and its largest job's gigabytes."""
    out = _results(options, stays)
    shutil.rmtree(out, ignore_errors=True)
    return _run(f"the whole study, {stays:,} stays", options.study(stays, "study"), out), _largest_job(out)


def national(options: Options) -> list[bool]:
    """the default survival study of ten diseases and eight cohorts, on two cores"""
    stays, out = options.stays, _results(options, options.stays)
    files = options.delivery(stays) / "raw" / "*.csv"

    def loads() -> list[float]:
        return [show("DuckDB read_csv into a table", measure(_bare_load, files, threads=2)).wall for _ in range(2)]

    # A shared machine has fast and slow spells, which one short load may fall into and the long study does not.
    before = loads()
    whole, largest = _whole_run(options, stays)
    peer = fmean([*before, *loads()])
    idle = _run("again, with nothing to do", options.study(stays, "study"), out)
    eleven = options.study(stays, "study", lambda study: study["diseases"].update(eleventh={"codes": ["K70"]}))
    added = _run("with an eleventh disease", eleven, out)
    return [
        judge("times DuckDB's time", whole.wall / peer, most=7),
        judge("GB of the largest job", largest, most=2),
        judge("the eleventh disease's part of the time", added.wall / whole.wall, most=0.15),
        judge("an idle run's part of the time", idle.wall / whole.wall, most=0.05),
    ]


def growth(options: Options) -> list[bool]:
    """the national study, against the same on a tenth of the stays"""
    small, small_job = _whole_run(options, options.stays // 10)
    large, large_job = _whole_run(options, options.stays)
    return [
        judge("times the time", large.wall / small.wall, most=10),
        judge("times the memory", large_job / small_job, most=3),
    ]


def third(options: Options) -> list[bool]:
    """the national study of one disease that a third of all patients have"""
    return _common_disease(options, {})


def millions(options: Options) -> list[bool]:
    """the same, with every year as a cohort, and everybody followed to the end of the files"""
    return _common_disease(options, {"cohorts": {"first_year": 1998, "last_year": 2014}})


def analyses(options: Options) -> list[bool]:
    """the study of `third`, with every analysis but survival"""
    others = "hospital_quality", "admission_rates", "readmissions", "mortality", "provider_clusters"
    return _common_disease(options, {"analyses": {name: {} for name in others}})


def _common_disease(options: Options, sections: dict[str, Any]) -> list[bool]:
    # After `national`, the folder has the linked shards already.
    out = _results(options, options.stays)
    changes = sections | {"diseases": {"common": {"codes": _COMMON_CODES}}}
    _run("the study", options.study(options.stays, "study", lambda study: study.update(changes)), out)
    left = {row["step"]: int(row["patients_left"]) for row in _rows(out / "tables" / "attrition.csv")}
    print(f"  {left['other_patients']:,} patients have it, and {left['after_follow_up']:,} are in the cohort's years")
    failed = [row for row in _rows(out / "tables" / "fits.csv") if row["status"] == "failed"]
    return [
        judge("their share of all patients", left["other_patients"] / left["after_death"], least=1 / 3),
        judge("GB of the largest job", _largest_job(out), most=4),
        judge("failed fits", len(failed), most=0),
    ]


def shards(options: Options) -> list[bool]:
    """two diseases in 50,000 stays: one shard on one core, against five shards on two"""

    def tables(count: int, cores: int) -> dict[str, bytes]:
        def change(study: dict[str, Any]) -> None:
            study["diseases"] = {name: study["diseases"][name] for name in ("lung", "liver_disease")}
            study["compute"] = {"shards": count}

        out = options.scratch / f"shards-{count}"
        _run(f"shards: {count}", options.study(_FEW_STAYS, "shards", change), out, cores)
        return {path.name: path.read_bytes() for path in (out / "tables").iterdir()}

    one, five = tables(1, cores=1), tables(5, cores=2)
    differing = sorted(name for name in one | five if one.get(name) != five.get(name))
    return [judge(f"tables that differ in any byte {differing}", len(differing), most=0)]
