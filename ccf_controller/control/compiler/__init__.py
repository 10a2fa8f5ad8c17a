"""Turns the kernels into machine code, if numba is to be had. No mathematics lives here.

A kernel is a folder ``control/*/kernel`` of inner loops, which work in the caller's arrays and allocate
nothing. Each is plain Python, and stays callable as such. numba compiles the same source for
``compiled_for``. A module in a kernel is found, compiled and cached without being listed anywhere:

    @entry
    def advance(filter: Filter, step: float) -> bool: ...

    @example_of(advance)
    def _example() -> tuple[Filter, float]:
        return new_filter(1), 0.0

    run = compiled_for(advance, new_filter(n))

An entry's annotation says what it returns. Read a NamedTuple by its fields' names. A count that a function
changes is an array of shape (1,), because a NamedTuple's fields are fixed.
"""

from .loader import compiled_for, is_available
from .marks import entry, example_of, inlined, inner, vectorised

__all__ = ["compiled_for", "entry", "example_of", "inlined", "inner", "is_available", "vectorised"]
