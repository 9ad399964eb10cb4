"""A Snakemake that loads while the run is planned, and then reads its arguments from standard input."""

import gc
import importlib.util
import json
import sys
import threading
from importlib.machinery import ModuleSpec
from types import ModuleType

from hospcore.pipeline.watchdog import end_with_parent


class OnFirstUse(ModuleType):
    """Stands in for a module until something in it is asked for."""

    def __init__(self, spec: ModuleSpec) -> None:
        super().__init__(spec.name)
        # Snakemake asks `find_spec` whether it is installed, which reads this.
        self.__spec__ = spec

    def __getattr__(self, name: str) -> object:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


def _main() -> None:
    end_with_parent(int(sys.argv[1]))
    gc.disable()
    # The plugin for Slurm imports it for an optional report, and that is a quarter of Snakemake's start.
    if spec := importlib.util.find_spec("pandas"):
        sys.modules[spec.name] = OnFirstUse(spec)
    from snakemake.cli import get_argument_parser, main

    # This loads the plugins.
    get_argument_parser()
    gc.freeze()
    gc.enable()
    # Without a line, planning has failed or the run was killed.
    if not (line := sys.stdin.readline()):
        return
    sys.argv = ["snakemake", *json.loads(line)]
    try:
        main()
    finally:
        # The scheduler leaves a timer behind, which would keep the process for another second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        gc.freeze()


if __name__ == "__main__":
    _main()
