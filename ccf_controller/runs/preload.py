"""Load the plotting code while a run is under way, so that neither its start nor its end waits for that."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from importlib import import_module


def preload_summary(trajectory: str) -> None:
    """Import the summary in the background, once the controller is ready and has made ``trajectory``."""

    def load() -> None:
        while not os.path.exists(trajectory):
            time.sleep(0.1)
        with contextlib.suppress(ImportError):  # The import that counts will report it.
            import_module(f"{__package__}.summary")

    threading.Thread(target=load, daemon=True).start()
