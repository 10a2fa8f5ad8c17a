"""How records reach the machine code, and how objects that hold them are copied.

A record is passed as one address, that of a table of 64-bit words which never changes. An array has the
address of its data and its shape there, a number its value, and a nested record its own fields in turn.
Passing the record itself would unpack dozens of arrays in every call, which costs more than the arithmetic.
"""

from __future__ import annotations

import functools
import io
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Routine = Callable[..., Any]

Indices = NDArray[np.int64]
Vector = NDArray[np.float64]
Matrix = Annotated[Vector, 2]
Array3D = Annotated[Vector, 3]
Array4D = Annotated[Vector, 4]

_NUMBERS = {bool: "bool", int: "int64", float: "float64"}


class Field(NamedTuple):
    """The type of a number, of an array, or of a record with these ``fields``."""

    name: str
    dtype: str = ""
    ndim: int = 0
    fields: tuple[Field, ...] = ()

    @property
    def words(self) -> int:
        """The room that it takes in a table."""
        if self.fields:
            return sum(field.words for field in self.fields)
        return 1 + self.ndim


def name_of(function: Routine) -> str:
    """Return ``module.function``, by which a kernel's function is known in every process."""
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


@functools.cache
def fields_of(annotated: Any, ndim: int = 1) -> tuple[Field, ...]:
    """Return the types of a function's arguments, or of a record's fields.

    An array has ``ndim`` dimensions, unless an ``Annotated`` around it or its record gives another number.
    """
    hints = get_type_hints(annotated, include_extras=True)
    return tuple(_field(name, hint, ndim) for name, hint in hints.items() if name != "return")


def _field(name: str, hint: Any, ndim: int) -> Field:
    if get_origin(hint) is Annotated:
        return _field(name, *get_args(hint))
    if hint in _NUMBERS:
        return Field(name, _NUMBERS[hint])
    if hint in (Indices, Vector):
        return Field(name, "int64" if hint == Indices else "float64", ndim)
    return Field(name, fields=fields_of(hint, ndim))


def words_of(field: Field, value: Any) -> list[int]:
    """Return a value's words in a table. The machine code checks nothing, so its type is checked here."""
    if field.fields:
        return [word for part in field.fields for word in words_of(part, getattr(value, part.name))]
    if not field.ndim:
        return [np.float64(value).view(np.int64).item() if field.dtype == "float64" else int(value)]
    if value.dtype != field.dtype or value.ndim != field.ndim or not value.flags.carray:
        raise TypeError(
            f"{field.name} must be a writable, C-contiguous array of {field.dtype} "
            f"with {field.ndim} dimension(s)"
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
