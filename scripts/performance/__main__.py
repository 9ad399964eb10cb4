"""The command behind `scripts/benchmark`. Its status is 1 if a target is missed."""

import argparse
import os
import platform
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.performance import fits, side_by_side, workflow
from scripts.performance.options import NATIONAL_STAYS, Options

FITS = {
    "single-risk": fits.single_risk,
    "logit": fits.logit,
    "frailty": fits.frailty,
    "recapture": fits.recapture,
    "combined": fits.combined,
}
# `third`, `millions` and `analyses` replace the diseases in the folder of `national`, so they come after that.
STUDIES = {
    "ingest": workflow.ingest,
    "national": workflow.national,
    "growth": workflow.growth,
    "third": workflow.third,
    "millions": workflow.millions,
    "analyses": workflow.analyses,
    "shards": workflow.shards,
    "demo": side_by_side.demo,
    "small": side_by_side.small,
}
CASES = [*FITS, *STUDIES]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--stays", type=int, default=NATIONAL_STAYS, help="of the national study (%(default)s)")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keeps the synthetic deliveries between runs")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="to compare `demo` and `small` with")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}")
    if given.beside and not (given.beside / "hospcore" / "__main__.py").is_file():
        parser.error(f"--beside: {given.beside} is no checkout of hospcore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    met = []
    with TemporaryDirectory() as scratch:
        cache = (given.cache or Path(scratch)).absolute()
        options = Options(given.stays, cache, Path(scratch), given.beside and given.beside.absolute())
        for case in (case for case in CASES if case in (given.cases or CASES)):
            print(f"{case}: {(FITS.get(case) or STUDIES[case]).__doc__}", flush=True)
            met += FITS[case]() if case in FITS else STUDIES[case](options)
    sys.exit(not all(met))
