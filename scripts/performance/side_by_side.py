"""Small studies through the command, in this checkout and in the one that `--beside` names."""

from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import polars as pl

from scripts.performance.measure import HERE, command, judge, measure, show
from scripts.performance.options import Options

_MOST_OF_THE_TIME = 0.6
_KEY = ["disease", "cohort", "method", "month"]


def _compare(options: Options, arguments: list[str], rounds: int) -> list[bool]:
    """The checkouts take turns, each time in an empty folder, and the quickest run of each counts."""
    checkouts = {"this checkout": HERE} | ({"the other": options.beside} if options.beside else {})
    seconds: dict[str, list[float]] = {name: [] for name in checkouts}
    results = {}
    for _ in range(rounds):
        for name, checkout in checkouts.items():
            results[name] = out = Path(mkdtemp(dir=options.scratch))
            cost = show(name, measure(command, checkout, [*arguments, "--out", str(out), "--cores", "2"], threads=2))
            seconds[name].append(cost.wall)
    if not options.beside:
        print("  Not judged: name another checkout with --beside.")
        return []
    _show_estimates(*results.values())
    ours, theirs = map(min, seconds.values())
    return [judge("part of the other's time", ours / theirs, most=_MOST_OF_THE_TIME)]


def _show_estimates(ours: Path, theirs: Path) -> None:
    """These are not judged, since a correction moves an estimate too."""
    own, other = (
        pl.read_csv(folder / "tables" / "survival.csv", infer_schema=False).select(
            *_KEY, pl.col("survival").cast(pl.Float64)
        )
        for folder in (ours, theirs)
    )
    gap = (pl.col("survival") - pl.col("survival_right")).abs()
    gaps = own.join(other, on=_KEY).group_by("method").agg(gap=gap.max()).drop_nulls().sort("method")
    print("  largest difference in survival:", ", ".join(f"{method} {gap:.2g}" for method, gap in gaps.rows()))


def demo(options: Options) -> list[bool]:
    """`hospcore demo`, with the writing of its files, on two cores"""
    return _compare(options, ["demo"], rounds=1)


def small(options: Options) -> list[bool]:
    """the default survival study of one disease in 500 stays, on two cores"""

    def one_disease(study: dict[str, Any]) -> None:
        study["diseases"] = {"liver_disease": study["diseases"]["liver_disease"]}

    return _compare(options, ["run", str(options.study(500, "small", one_disease))], rounds=3)
