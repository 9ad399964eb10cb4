"""A Snakemake that loads while the run is planned, and then reads its arguments from standard input."""

import gc
import json
import sys
import threading

from hospcore.pipeline.watchdog import end_with_parent


def _main() -> None:
    end_with_parent(int(sys.argv[1]))
    gc.disable()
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
