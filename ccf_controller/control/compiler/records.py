"""How records are allocated and reach the machine code, and how objects that hold them are copied.

A record is passed as one address, that of a table of 64-bit words which never changes. An array has the
address of its data and its shape there, a number its value, and a nested record its own fields in turn.
Passing the record itself would unpack dozens of arrays in every call, which costs more than the arithmetic.
"""

from __future__ import annotations

import functools
import io
import pickle
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Annotated, Any, NamedTuple, TypeVar, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Routine = Callable[..., Any]
Record = TypeVar("Record")

Shape = tuple[int | str, ...]
"""The length of each axis of an array, or a name for it."""

Sizes = Mapping[str, int]
"""The lengths that such names stand for."""

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]
Matrix = Annotated[Floats, "rows", "columns"]
Scalar = Annotated[Floats, 1]
Count = Annotated[Indices, 1]

_NUMBERS = {bool: np.bool_, int: np.int64, float: np.float64}
_ARRAYS = {Indices: np.int64, Floats: np.float64}


class Field(NamedTuple):
    """The type of a number, of an array of ``shape``, or of a record with these ``fields``.

    ``kind`` is numpy's type of the numbers, or the record's class.
    """

    name: str
    kind: Any
    shape: Shape = ()
    fields: tuple[Field, ...] = ()

    @property
    def words(self) -> int:
        """The room that it takes in a table."""
        return sum(field.words for field in self.fields) or 1 + len(self.shape)


def name_of(function: Routine) -> str:
    """Return ``module.function``, by which a kernel's function is known in every process."""
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


@functools.cache
def fields_of(annotated: Any, shape: Shape = ("length",)) -> tuple[Field, ...]:
    """Return the types of a function's arguments, or of a record's fields.

    An array is a vector, unless an ``Annotated`` around it or around its record gives another shape.
    """
    hints = get_type_hints(annotated, include_extras=True)
    return tuple(_field(name, hint, shape) for name, hint in hints.items() if name != "return")


def _field(name: str, hint: Any, shape: Shape) -> Field:
    if get_origin(hint) is Annotated:
        return _field(name, hint.__origin__, hint.__metadata__)
    if hint in _NUMBERS:
        return Field(name, _NUMBERS[hint])
    if hint in _ARRAYS:
        return Field(name, _ARRAYS[hint], shape)
    return Field(name, hint, fields=fields_of(hint, shape))


def allocate(record: type[Record], sizes: Sizes, **given: Any) -> Record:
    """Return a record of zeros in the shapes that it declares, apart from the fields that are ``given``."""
    fields = fields_of(record)  # type: ignore[arg-type]
    return record(**given, **{f.name: _zeros(f, sizes) for f in fields if f.name not in given})


def _zeros(field: Field, sizes: Sizes) -> Any:
    if field.fields:
        return field.kind._make(_zeros(part, sizes) for part in field.fields)
    return np.zeros([sizes[axis] if isinstance(axis, str) else axis for axis in field.shape], field.kind)


def words_of(field: Field, value: Any) -> list[int]:
    """Return a value's words in a table. The machine code checks nothing, so its type is checked here."""
    if field.fields:
        return [word for part in field.fields for word in words_of(part, getattr(value, part.name))]
    if not field.shape:
        return [np.float64(value).view(np.int64).item() if field.kind is np.float64 else int(value)]
    if value.dtype != field.kind or value.ndim != len(field.shape) or not value.flags.carray:
        raise TypeError(
            f"{field.name} must be a writable, C-contiguous array of {field.kind.__name__} "
            f"with {len(field.shape)} dimension(s)"
        )
    return [value.ctypes.data, *value.shape]


class SharesArrays:
    """A base for objects whose parts write to arrays that they share. It makes any pickler safe for them.

    joblib and others treat arrays in their own way: they map them read-only, or store one that is used twice
    as two. So the arrays are pickled here, as bytes. The user's own objects are left to the caller's pickler.
    """

    def __getstate__(self) -> tuple[bytes, list[Any]]:
        file = io.BytesIO()
        pickler = _Pickler(file, self)
        pickler.dump(vars(self))
        return file.getvalue(), pickler.foreign

    def __setstate__(self, state: tuple[bytes, list[Any]]) -> None:
        vars(self).update(_Unpickler(*state).load())


class _Pickler(pickle.Pickler):
    """Pickles this package's objects, arrays and containers. It lists the rest in ``foreign``."""

    _PACKAGES = ("ccf_controller", "numpy", "builtins", "collections", "functools")

    def __init__(self, file: io.BytesIO, owner: object) -> None:
        super().__init__(file, protocol=4)  # Protocol 5 would keep a read-only array read-only.
        self.foreign = [owner]

    def persistent_id(self, value: Any) -> int | None:
        if value is self.foreign[0]:
            return 0
        package = type(value).__module__.partition(".")[0]
        if package in self._PACKAGES and not isinstance(value, (type, FunctionType)):
            return None
        self.foreign.append(value)
        return len(self.foreign) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, foreign: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._foreign = foreign

    def persistent_load(self, place: int) -> Any:
        return self._foreign[place]
