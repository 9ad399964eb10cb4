"""Ends a process when the one that started it has died."""

import os
import threading
import time

# Seconds. Far less than the next run takes to start.
_INTERVAL = 0.05


def end_with_parent(parent: int | None = None) -> None:
    """After `kill -9` of a run, nothing of it may live on and write beside the next one.

    Where the `parent` can say its own number, this also works if it has died already.
    """
    parent = parent or os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_INTERVAL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
