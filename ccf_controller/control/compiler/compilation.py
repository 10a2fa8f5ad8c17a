"""When the kernel is compiled and loaded.

By default, constructing a controller waits for the entries that it needs. A process that must not wait calls
``defer``, runs ``load`` in a thread, and constructs its controller again when that returns.
"""

from __future__ import annotations

from collections.abc import Sequence

from . import cache, loader
from .marks import Routine, entries, with_dependencies


def defer() -> None:
    """From now on, controllers neither load nor compile. They use ECOS until ``load`` has succeeded."""
    loader.state.deferred = True


def is_cached(functions: Sequence[Routine] = ()) -> bool:
    """Whether these entries are on disk, so that loading needs no compiling; all, if none is named."""
    return all(map(cache.read, with_dependencies(functions or entries())))


def load(
    functions: Sequence[Routine] = (), progress: loader.Progress = lambda _: None, in_background: bool = False
) -> str:
    """Load these entries, or all, and any other that is cached. Return "" or why they are not to be had.

    It blocks, and neither prints nor warns. Once ``load_cached`` has run it holds the GIL only briefly, so
    other threads keep their pace.
    """
    load_cached()
    loader.fetch(functions or entries(), progress, in_background)
    return loader.state.failure


def load_cached() -> None:
    """Load LLVM, and the entries that need no compiling."""
    cached = set(filter(cache.read, entries()))
    loader.fetch([each for each in entries() if cached.issuperset(with_dependencies([each]))], lambda _: None)
