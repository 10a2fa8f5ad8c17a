"""Runs the kernels as machine code, which numba compiles. No mathematics lives here.

A kernel is a folder ``control/*/kernel`` of inner loops, which work in the caller's arrays and allocate
nothing. It imports only from other kernels and from here. Each function is plain Python, and stays callable
as such. A module in a kernel is found, compiled and cached without being listed anywhere:

    class Filter(NamedTuple):
        state: Annotated[Floats, "n"]
        gain: Annotated[Floats, "n", "n"]

    @entry
    def advance(filter: Filter, step: float) -> bool: ...

    run = compiled_for(advance, allocate(Filter, {"n": 2}))
    run(0.01)

The annotations give the types that are compiled. A NamedTuple of arrays and numbers is called a *record*.
It declares the shape of each array, with names for the lengths, and ``allocate`` is told those. Read it by
its fields' names. Its fields are fixed, so a number that changes is a ``Count`` or a ``Scalar``.
Without an allocator, a function can take views of arrays but not return them.

Every function that compiled code runs has one of three marks:

- ``entry``: Python may call it through ``compiled_for``. It takes records first, and then numbers.
- ``inner``: only kernel functions call it. It is compiled once for all of them.
- ``inlined``: it is compiled into each of its callers, where sizes that are constant unroll its loops.
"""

from .cache import unchanged as entry
from .cache import unchanged as inlined
from .cache import unchanged as inner
from .compilation import compiled_for, is_available
from .records import Routine, SharesArrays, allocate

__all__ = ["Routine", "SharesArrays", "allocate", "compiled_for", "entry", "inlined", "inner", "is_available"]
