"""The controller's slow work, on a thread of its own: loading, rebuilding and learning."""

from __future__ import annotations

import queue
import threading

from ..core.errors import describe
from ..core.settings import ControllerSettings
from .factory import ControllerFactory
from .loop import Runtime

_LEARNING_PERIOD = 0.5


class Rebuilder(threading.Thread):
    """Builds controllers, and hands each finished one to the runtime, which takes it at its next cycle.

    Attributes:
        results: For each request, an empty string or why it failed.
        trouble: Why the last attempt to learn failed, if it did.
    """

    def __init__(self, factory: ControllerFactory, runtime: Runtime, learn: bool) -> None:
        super().__init__(name="rebuilder", daemon=True)
        self._factory, self._runtime, self._learn = factory, runtime, learn
        self._requests: queue.SimpleQueue[tuple[ControllerSettings, bool]] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.trouble = ""
        self.start()

    def request(self, settings: ControllerSettings, reload: bool) -> None:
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
                self._factory.reconfigure(*request)
                self._runtime.stages = self._factory.stages
                self.results.put("")
            except Exception as error:
                self.results.put(describe(error))

    def _take_up(self) -> None:
        try:
            if self._factory.learn():
                self._runtime.stages = self._factory.stages
            self.trouble = ""
        except Exception as error:
            self.trouble = f"cannot learn: {describe(error)}"
