"""The controller's slow work, on a thread of its own: loading, rebuilding and learning."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Sequence

from ..control.compiler import Routine, compilation
from ..core.errors import describe
from ..core.settings import ControllerSettings
from .factory import ControllerFactory
from .loop import Runtime

WITHOUT_KERNEL = "running on ECOS, which is slower: the compiled solver is not to be had ({})"
_LEARNING_PERIOD = 0.5  # s between two looks for new tuples.


class Rebuilder(threading.Thread):
    """Builds controllers, and hands each finished one to the runtime, which takes it at its next cycle.

    Attributes:
        results: For each request, an empty string or why it failed.
        trouble: Why the last attempt to learn failed, if it did.
        news: What the log should tell.
    """

    def __init__(self, factory: ControllerFactory, runtime: Runtime, learn: bool) -> None:
        super().__init__(name="rebuilder", daemon=True)
        self._factory = factory
        self._runtime = runtime
        self._learn = learn
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.news: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.trouble = ""
        self.start()

    def request(self, settings: ControllerSettings, reload: bool) -> None:
        """Ask for a controller with these settings."""

        def reconfigure() -> None:
            self.results.put(self._build(lambda: self._factory.reconfigure(settings, reload)))

        self._jobs.put(reconfigure)

    def load_kernel(self, functions: Sequence[Routine]) -> None:
        """Compile the kernel without holding up other requests, and then change over to it."""

        def load() -> None:
            if failure := compilation.load(functions, in_background=True):
                self.news.put(WITHOUT_KERNEL.format(failure))
            else:
                self._jobs.put(self._change_over)

        threading.Thread(target=load, name="compiler", daemon=True).start()

    def run(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_LEARNING_PERIOD if self._learn else None)
            except queue.Empty:
                job = self._take_new_tuples
            job()

    def _build(self, work: Callable[[], object]) -> str:
        """Let the factory work, and hand its stages over. Return why that failed, if it did."""
        try:
            work()
        except Exception as error:
            return describe(error)
        self._runtime.stages = self._factory.stages
        return ""

    def _change_over(self) -> None:
        failure = self._build(self._factory.rebuild)
        self.news.put(WITHOUT_KERNEL.format(failure) if failure else "changed over to the compiled solver")

    def _take_new_tuples(self) -> None:
        failure = self._build(self._factory.learn)
        self.trouble = f"cannot learn: {failure}" if failure else ""
