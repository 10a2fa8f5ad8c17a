"""The kernels under numba. This runs only in their copy in the cache, where it stands in for ``compiler``.

There the marks are numba's decorators, and numba's own cache keeps the machine code. Records are a type of
numba's extension interface. Its ``structref`` counts references at every access, which slows a solve.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from .records import Field, Routine, fields_of, name_of

# The kernel allocates nothing, so it needs no reference counts. As in numpy, a division by zero gives inf.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)

ENTRIES: list[str] = []
_dispatchers: dict[str, Any] = {}


def entry(function: Routine) -> Any:
    """Mark a function that Python calls."""
    ENTRIES.append(name_of(function))
    return inner(function)


def inner(function: Routine) -> Any:
    """Mark a function that is compiled and cached on its own."""
    dispatcher = numba.njit(cache=True, nogil=True, forceinline=False, **_OPTIONS)(function)
    _dispatchers[name_of(function)] = dispatcher
    return dispatcher


def inlined(function: Routine) -> Any:
    """Mark a function that is compiled into its callers.

    numba optimises a function together with all that it calls. So one that calls a large function is inlined
    before it is compiled, which spares optimising that once more. The others are inlined by LLVM.
    """
    if _callees(function):
        return numba.njit(inline="always", **_OPTIONS)(function)
    return extending.register_jitable(forceinline=True, **_OPTIONS)(function)


def _callees(function: Routine) -> set[str]:
    found = set()
    for name in function.__code__.co_names:
        named = function.__globals__.get(name)
        callee = getattr(named, "py_func", named)
        if isinstance(callee, FunctionType):
            found |= _callees(callee) | (_dispatchers.keys() & {name_of(callee)})
    return found


@functools.cache
def dependencies(name: str) -> set[str]:
    """Return the ``entry`` and ``inner`` functions that this one calls, directly or not."""
    return _callees(_dispatchers[name].py_func)


def _files(name: str) -> list[Path]:
    return sorted(Path(_dispatchers[name].stats.cache_path).glob(f"{name}-*.nb[ci]"))


def _checksum_file(name: str) -> Path:
    return Path(_dispatchers[name].stats.cache_path, f"{name}.sha256")


def _checksum(name: str) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, _files(name)))).digest()


def is_stored(name: str) -> bool:
    """Whether a function's machine code is in the cache, and undamaged. numba would run it unchecked."""
    with contextlib.suppress(OSError):
        return _checksum_file(name).read_bytes() == _checksum(name)
    return False


@functools.cache
def load(name: str) -> Routine:
    """Return a stored function as machine code, which takes the address of a table for each record."""
    dispatcher = _dispatchers[name]
    compiled = dispatcher.compile(tuple(map(_type_of, fields_of(dispatcher.py_func))))
    dispatcher.disable_compile()  # So that its callers convert their arguments to this one signature.
    return compiled


def serve(done: str) -> None:
    """A worker's part: compile each function that stdin names, and then print ``done``."""
    for name in map(str.strip, sys.stdin):
        for dependency in dependencies(name):
            load(dependency)
        for damaged in _files(name):
            damaged.unlink()
        load(name)
        _checksum_file(name).write_bytes(_checksum(name))
        print(f"\n{done}", flush=True)


class RecordType(types.Type):
    """numba's type of a record that is passed as the address of its table."""

    def __init__(self, fields: tuple[Field, ...]) -> None:
        self.types = {field.name: _type_of(field) for field in fields}
        super().__init__(f"record_{hashlib.sha256(repr(self.types).encode()).hexdigest()[:12]}")
        self.places = {field.name: sum(each.words for each in fields[:k]) for k, field in enumerate(fields)}


@functools.cache
def _type_of(field: Field) -> Any:
    if field.fields:
        return RecordType(field.fields)
    number = numba.from_dtype(np.dtype(field.kind))
    return types.Array(number, len(field.shape), "C") if field.shape else number


@extending.register_model(RecordType)
class _RecordModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, _WORD.as_pointer())


@extending.unbox(RecordType)
def _unbox(record: RecordType, address: Any, c: Any) -> Any:
    return extending.NativeValue(c.builder.inttoptr(c.unbox(types.int64, address).value, _WORD.as_pointer()))


@extending.infer_getattr
class _RecordAttributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.types.get(name)


@extending.lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record: RecordType, table: Any, name: str) -> Any:
    kind = record.types[name]
    start = builder.gep(table, [_WORD(record.places[name])])

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(start, [_WORD(offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # So that it can leave loops.
        return value

    if isinstance(kind, RecordType):
        return start
    if not isinstance(kind, types.Array):
        convert = builder.bitcast if kind == types.float64 else builder.trunc
        return convert(word(0), context.get_value_type(kind))
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    parts = {
        "data": builder.inttoptr(word(0), context.get_value_type(types.CPointer(kind.dtype))),
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[kind]
    array = context.get_constant_null(kind)
    for part, value in parts.items():
        array = model.set(builder, array, value, part)
    return array
