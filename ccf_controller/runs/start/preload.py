"""Load the plotting code while a run is under way, so that neither its start nor its end waits for that."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from importlib import import_module


@contextlib.contextmanager
def preloading_summary(trajectory: str) -> Iterator[None]:
    """Import the summary in the background, once the controller is ready and has made ``trajectory``."""
    over = threading.Event()

    def load() -> None:
        if sys.platform == "linux":  # Only there is a priority the thread's own.
            os.nice(10)
        while not os.path.exists(trajectory):
            if over.wait(0.1):
                return
        with contextlib.suppress(Exception):  # The import that counts will raise it again.
            import_module("..results.summary", __package__)

    thread = threading.Thread(target=load)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
