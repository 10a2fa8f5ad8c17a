"""The compiled inner loops. They work in arrays that the caller owns, and allocate nothing."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
# Without numba's runtime there is no reference counting, which otherwise costs more than the arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


class _Notice(event.Listener):
    """Tells a person at a terminal why the first start is slow. numba is silent when it loads its cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith(__name__):
            self.said = True
            if sys.stderr and sys.stderr.isatty():
                print("Compiling the solver, once: up to a minute.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def inner(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers, where sizes that are constant there unroll its loops."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba only notices edits to the function's own file; the stamp covers the files that it calls into.
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder for the cache is writable.
        return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)


def compiled_for(function: Any, *bound: Any, example: tuple[Any, ...] = ()) -> Callable[..., Any]:
    """Compile an entry now, and bind its first arguments. Later calls must have the types of ``example``.

    That spares numba's look at the type of every array, on every call.
    """
    return partial(function.compile(tuple(map(numba.typeof, (*bound, *example)))), *bound)
