"""Whether this process has the compiled kernel, and calls into it. It is loaded whole or not at all."""

from __future__ import annotations

import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import CcfWarning, describe
from .cache import file_of, folders, writable_folder, write
from .jit import compile_entry, from_bytes, import_numba, to_bytes, types_of
from .marks import Routine, entries, name_of


@dataclass
class State:
    """The kernel in this process.

    Attributes:
        compiled: numba's result for every entry; empty until all are there.
        failure: Why the kernel is not to be had.
        deferred: Only ``compilation.load`` fetches the kernel; nothing else waits for it.
    """

    compiled: dict[Routine, Any] = field(default_factory=dict)
    failure: str = ""
    deferred: bool = False


state = State()
_lock = threading.Lock()


def read(function: Routine, places: Sequence[Path]) -> Any:
    """Return an entry from the first folder that has a sound copy, or None."""
    for folder in places:
        try:
            stored = file_of(function, folder).read_bytes()
        except OSError:
            continue
        if (result := from_bytes(stored)) is not None:
            return result
    return None


def fetch(obtain: Callable[[Sequence[Routine]], dict[Routine, Any]]) -> bool:
    """Load the kernel through ``obtain``, unless that has been tried. Return whether this call failed."""
    with _lock:
        if state.compiled or state.failure:
            return False
        step = "numba cannot be used"
        try:
            import_numba()
            step = "the kernel cannot be compiled"
            state.compiled = obtain(entries())
        except Exception as error:
            state.failure = f"{step} ({describe(error)[:300]})"
        return bool(state.failure)


def _read_or_compile(functions: Sequence[Routine]) -> dict[Routine, Any]:
    results, said = {}, False
    for function in functions:
        result = read(function, folders())
        if result is None:
            folder = writable_folder()
            if not said and sys.stderr:
                often = "once" if folder else "at every start, as no cache folder is writable"
                print(f"Compiling the solver, {often}: a minute or two.", file=sys.stderr, flush=True)
            result, said = compile_entry(function), True
            if folder:
                with contextlib.suppress(Exception):  # A full disk costs the next start its time, no more.
                    write(file_of(function, folder), to_bytes(result))
        results[function] = result
    return results


def is_available() -> bool:
    """Whether entries run compiled. Unless that is deferred, the first call loads or compiles them."""
    if not state.compiled and not state.deferred and fetch(_read_or_compile):
        message = f"{state.failure}, so the solver is ECOS: the same answers, more slowly"
        warnings.warn(message, CcfWarning, stacklevel=2)
    return bool(state.compiled)


def compiled_for(function: Routine, *bound: Any, example: tuple[Any, ...] = ()) -> Routine:
    """Bind an entry's first arguments. Later calls give the others, and must have the types of ``example``.

    Types are checked here and never again, which spares numba's look at every array on every call. Without
    the kernel the result runs as plain Python, and changes over by itself once the kernel is loaded.
    """

    def bind() -> Routine:
        result, given = state.compiled[function], types_of((*bound, *example))
        if given != result.signature.args:
            raise TypeError(f"{name_of(function)} is compiled for {result.signature.args}, got {given}")
        return partial(result.entry_point, *bound)

    if is_available():
        return bind()
    compiled: Routine | None = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            if not state.compiled:
                with np.errstate(all="ignore"):  # As in compiled code, an overflow gives inf in silence.
                    return function(*bound, *arguments)
            compiled = bind()
        return compiled(*arguments)

    return call
