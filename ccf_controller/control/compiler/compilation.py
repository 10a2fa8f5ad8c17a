"""When the kernel is compiled and loaded, and calls into it.

By default, constructing a controller waits for the entries that it needs. A process that must not wait calls
``defer``, runs ``load`` in a thread, and constructs its controller again when that returns. Calling a bound
entry never loads or compiles anything.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import CcfError, CcfWarning, describe
from .cache import Progress, kernel_cache
from .records import Routine, fields_of, name_of, words_of

Entries = Sequence[Routine]
"""Some of the entries. If it is empty, it stands for all."""


@dataclass
class KernelState:
    """The kernel in this process.

    Attributes:
        compiled: The machine code of each entry that is loaded, by name.
        is_complete: Whether all are loaded.
        failure: Why no more can be loaded.
        deferred: Only ``load`` loads entries, and nothing else waits for them.
    """

    compiled: dict[str, Routine] = field(default_factory=dict)
    is_complete: bool = False
    failure: str = ""
    deferred: bool = False

    def has(self, functions: Entries) -> bool:
        """Whether these entries are loaded; all, if none is named."""
        if not functions:
            return self.is_complete
        return all(name_of(function) in self.compiled for function in functions)


state = KernelState()
_lock = threading.Lock()


def defer() -> None:
    """From now on, controllers neither load nor compile. They use ECOS until ``load`` has succeeded."""
    state.deferred = True


def is_cached(functions: Entries = ()) -> bool:
    """Whether these entries are on disk, so that loading needs no compiling; all, if none is named."""
    with _recording_failure():
        return all(map(kernel_cache().jit.is_stored, _names(functions)))
    return False


def load(functions: Entries = (), progress: Progress = lambda _: None, in_background: bool = False) -> str:
    """Load these entries, or all, and any other that is cached. Return why that failed, or an empty string.

    It blocks, and neither prints nor warns. The compiling is done by other processes, so other threads keep
    their pace.
    """
    _load(functions, progress, in_background)
    load_cached()
    return state.failure


def load_cached() -> None:
    """Import numba, and load the entries that need no compiling."""
    with _lock, _recording_failure():
        _link(filter(kernel_cache().jit.is_stored, _names()))


def _load(functions: Entries, progress: Progress, in_background: bool = False) -> None:
    with _lock, _recording_failure():
        if state.failure:
            return
        cache = kernel_cache()
        names = _names(functions)
        if not all(map(cache.jit.is_stored, names)):
            cache.compile(names, progress, in_background)
        _link(names)


def _names(functions: Entries = ()) -> set[str]:
    """Return the names of these entries, or of all, that are not loaded yet."""
    return set(map(name_of, functions) if functions else kernel_cache().jit.ENTRIES) - state.compiled.keys()


def _link(names: Iterable[str]) -> None:
    for name in names:
        state.compiled[name] = kernel_cache().jit.load(name)
    state.is_complete = not _names()


@contextlib.contextmanager
def _recording_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = (
            str(error) if isinstance(error, CcfError) else f"numba cannot be used ({describe(error)[:300]})"
        )
        state.failure = state.failure or cause


@contextlib.contextmanager
def on_stderr() -> Iterator[Progress]:
    """Say in one line that the kernel is being compiled, if it is, and how far that has got."""
    tenths_shown = -1

    def say(text: str) -> None:
        if sys.stderr:
            print(text, end="", file=sys.stderr, flush=True)

    def show(share: float) -> None:
        nonlocal tenths_shown
        if tenths_shown < 0:
            often = "once" if kernel_cache().is_lasting else "at every start, as no cache folder is writable"
            say(f"Compiling the solver, {often}:")
        if int(10 * share) > tenths_shown:
            tenths_shown = int(10 * share)
            say(f" {share:.0%}")

    try:
        yield show
    finally:
        if tenths_shown >= 0:
            say("\n")


def is_available(*functions: Routine) -> bool:
    """Whether these entries run compiled; all, if none is named. Unless deferred, it waits for them.

    Name all that a task needs in one call, so that they are compiled side by side.
    """
    if not (state.has(functions) or state.deferred or state.failure):
        with on_stderr() as progress:
            _load(functions, progress)
        if state.failure:
            message = f"{state.failure}, so the solver is ECOS: the same answers, more slowly"
            warnings.warn(message, CcfWarning, stacklevel=2)
    return state.has(functions)


class _BoundEntry(functools.partial[Any]):
    """Keeps alive what the machine code has only the addresses of. A copy is bound to the copied records."""

    binding: tuple[Any, ...]
    tables: list[Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled_for, self.binding


def compiled_for(function: Routine, *records: Any) -> Routine:
    """Bind an entry's records. Later calls give its other arguments, which are numbers.

    Until the entry is loaded the result runs as plain Python, and then it changes over by itself.

    Raises:
        TypeError: If an array is read-only, or does not have the type of its annotation.
    """
    arguments = [argument for argument in fields_of(function) if argument.fields]
    tables = [np.array(words_of(*pair), dtype=np.int64) for pair in zip(arguments, records, strict=True)]
    addresses = [table.ctypes.data for table in tables]
    name = name_of(function)

    def plain_until_loaded(*numbers: Any) -> Any:
        if name in state.compiled:
            return state.compiled[name](*addresses, *numbers)
        with np.errstate(all="ignore"):  # As in compiled code, an overflow gives inf in silence.
            return function(*records, *numbers)

    if is_available(function):
        bound = _BoundEntry(state.compiled[name], *addresses)
    else:
        bound = _BoundEntry(plain_until_loaded)
    bound.binding = function, *records
    bound.tables = tables
    return bound
