"""How an entry's arguments reach its machine code.

A NamedTuple is passed as one address, that of a table of 64-bit words which never changes. An array has its
data's address and its shape there, a number its value, and a nested tuple its own fields in turn. Copying the
tuple instead, at some eight words for each of dozens of arrays, would cost more than the arithmetic.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Indices


class Field(NamedTuple):
    """A number, an array, or a NamedTuple with these ``fields``. ``place`` counts words from its parent's."""

    name: str
    place: int
    dtype: str = ""
    ndim: int = 0
    fields: tuple[Field, ...] = ()


def lay_out(record: Any) -> tuple[Field, Indices]:
    """Return a NamedTuple's layout and its table. The caller must keep the tuple alive."""
    words: list[int] = []
    return _field(type(record).__name__, record, words, 0), np.array(words, dtype=np.int64)


def _field(name: str, value: Any, words: list[int], parent: int) -> Field:
    start = len(words)
    if hasattr(value, "_fields"):
        fields = tuple(_field(*pair, words, start) for pair in zip(value._fields, value))
        return Field(name, start - parent, fields=fields)
    array = np.asarray(value)
    if not array.flags.c_contiguous:
        raise TypeError(f"{name} must be C-contiguous")
    if array.ndim:
        words += [array.ctypes.data, *array.shape]
    else:
        words.append(int(array.view(np.int64) if isinstance(value, float) else value))
    return Field(name, start - parent, array.dtype.name, array.ndim)
