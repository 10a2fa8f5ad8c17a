"""Which entries this process has as machine code, and calls into them."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import CcfError, CcfWarning, describe
from . import cache, machine_code, workers
from .marks import Routine, entries, with_dependencies

Progress = Callable[[float], None]
"""Is told the share of the compiling that is done: 0 when it begins, and 1 at its end."""


@dataclass
class State:
    """The kernel in this process.

    Attributes:
        compiled: The address of each entry that is loaded.
        failure: Why no more are to be had.
        deferred: Only ``compilation.load`` fetches entries; nothing else waits for them.
    """

    compiled: dict[Routine, int] = field(default_factory=dict)
    failure: str = ""
    deferred: bool = False


state = State()
_lock = threading.Lock()


def fetch(functions: Sequence[Routine], progress: Progress, in_background: bool = False) -> bool:
    """Load entries, and compile those that the cache lacks. Return whether this call was the one to fail."""
    with _lock:
        if state.failure:
            return False
        try:
            _check_usable()
            missing = [
                function for function in with_dependencies(functions) if function not in state.compiled
            ]
            codes = _cached(missing)
            if len(codes) < len(missing):
                with cache.alone():  # Another process may have done the work meanwhile.
                    codes = _cached(missing)
                    codes |= _compile(
                        [each for each in missing if each not in codes], progress, in_background
                    )
            for function in missing:
                state.compiled[function] = machine_code.link(function, codes[function])
        except Exception as error:
            state.failure = describe(error)
        return bool(state.failure)


def _check_usable() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise CcfError("numba cannot be used (NUMBA_DISABLE_JIT is set)")
    try:
        machine_code.engine()
    except Exception as error:
        raise CcfError(f"numba cannot be used ({describe(error)[:300]})") from None


def _cached(functions: Sequence[Routine]) -> dict[Routine, bytes]:
    return {function: code for function in functions if (code := cache.read(function))}


def _compile(functions: Sequence[Routine], progress: Progress, in_background: bool) -> dict[Routine, bytes]:
    efforts, codes, told = {function: workers.effort(function) for function in functions}, {}, -1.0
    for function, code in workers.compiled(functions, in_background):
        if function is not None:
            cache.write(function, code)
            codes[function] = code
        if (share := 100 * sum(efforts[each] for each in codes) // sum(efforts.values()) / 100) > told:
            progress(told := share)
    return codes


@contextlib.contextmanager
def on_stderr() -> Iterator[Progress]:
    """Say in one line that the kernel is being compiled, if it is, and how far that has got."""
    has_begun = False

    def say(text: str) -> None:
        if sys.stderr:
            print(text, end="", file=sys.stderr, flush=True)

    def show(share: float) -> None:
        nonlocal has_begun
        if not has_begun:
            often = "once" if cache.writable_folder() else "at every start, as no cache folder is writable"
            say(f"Compiling the solver, {often}:")
        has_begun = True
        say(f" {share:.0%}")

    try:
        yield show
    finally:
        say("\n" * has_begun)


def is_available(*functions: Routine) -> bool:
    """Whether these entries run compiled; all, if none is named. Unless deferred, it waits for them.

    Name all that a task needs in one call, so that they are compiled side by side.
    """
    wanted = functions or entries()
    if all(function in state.compiled for function in wanted):
        return True
    with on_stderr() as progress:
        has_failed = not state.deferred and fetch(wanted, progress)
    if has_failed:
        message = f"{state.failure}, so the solver is ECOS: the same answers, more slowly"
        warnings.warn(message, CcfWarning, stacklevel=2)
    return all(function in state.compiled for function in wanted)


def _bind(function: Routine, records: tuple[Any, ...]) -> Routine:
    return machine_code.bind(function, state.compiled[function], records, partial(compiled_for, function))


def compiled_for(function: Routine, *records: Any) -> Routine:
    """Bind an entry's NamedTuples. Later calls give its other arguments, which are numbers.

    Without the kernel the result runs as plain Python, and changes over by itself once the entry is loaded.
    """
    if is_available(function):
        return _bind(function, records)
    compiled: Routine | None = None

    def call(*numbers: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            if function not in state.compiled:
                with np.errstate(all="ignore"):  # As in compiled code, an overflow gives inf in silence.
                    return function(*records, *numbers)
            compiled = _bind(function, records)
        return compiled(*numbers)

    return call
