"""The controller's slow work, on a thread of its own: loading, rebuilding and learning."""

from __future__ import annotations

import queue
import threading

from ..control.loop import ControlLoop
from ..core.errors import describe
from ..core.setting import Settings
from .assembly import Assembly

_LEARNING_PERIOD = 0.5


class Builder(threading.Thread):
    """Builds controllers, and hands each finished one to the loop, which takes it at its next cycle.

    Attributes:
        results: For each request, an empty string or why it failed.
        trouble: Why the last attempt to learn failed, if it did.
    """

    def __init__(self, assembly: Assembly, loop: ControlLoop, learn: bool) -> None:
        super().__init__(name="builder", daemon=True)
        self._assembly, self._loop, self._learn = assembly, loop, learn
        self._requests: queue.SimpleQueue[tuple[Settings, bool]] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.trouble = ""
        self.start()

    def request(self, settings: Settings, reload: bool) -> None:
        """Ask for a controller with these settings."""
        self._requests.put((settings, reload))

    def run(self) -> None:
        while True:
            try:
                request = self._requests.get(timeout=_LEARNING_PERIOD if self._learn else None)
            except queue.Empty:
                self._take_up()
                continue
            try:
                self._assembly.reconfigure(*request)
                self._loop.setup = self._assembly.setup
                self.results.put("")
            except Exception as error:
                self.results.put(describe(error))

    def _take_up(self) -> None:
        try:
            if self._assembly.learn():
                self._loop.setup = self._assembly.setup
            self.trouble = ""
        except Exception as error:
            self.trouble = f"cannot learn: {describe(error)}"
