"""Teaches numba, through its extension interface, to read a NamedTuple from the table of ``layout``."""

from __future__ import annotations

import functools
import hashlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from .layout import Field

_WORD = ir.IntType(64)


class Reference(types.Type):
    """numba's type of a NamedTuple that is passed by address. Tuples with the same fields have the same."""

    def __init__(self, record: Field) -> None:
        self.fields = {field.name: field for field in record.fields}
        super().__init__(f"record_{hashlib.sha256(repr(record.fields).encode()).hexdigest()[:12]}")


def type_of(field: Field) -> Any:
    """Return numba's type of a NamedTuple, an array or a number."""
    if field.fields:
        return Reference(field)
    number = numba.from_dtype(np.dtype(field.dtype))
    return types.Array(number, field.ndim, "C") if field.ndim else number


@extending.register_model(Reference)
class _Address(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, _WORD.as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return type_of(reference.fields[name]) if name in reference.fields else None


@extending.lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, reference: Reference, table: Any, name: str) -> Any:
    field = reference.fields[name]
    kind = type_of(field)

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(table, [_WORD(field.place + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # So that it can leave loops.
        return value

    if field.fields:
        return builder.gep(table, [_WORD(field.place)])
    if not field.ndim:
        convert = builder.bitcast if isinstance(kind, types.Float) else builder.trunc
        return convert(word(0), context.get_value_type(kind))
    shape, strides = [word(1 + axis) for axis in range(field.ndim)], [_WORD(np.dtype(field.dtype).itemsize)]
    for size in reversed(shape):
        strides.insert(0, builder.mul(strides[0], size))
    place_of, array = context.data_model_manager[kind].get_field_position, context.get_value_type(kind)(None)
    data = builder.inttoptr(word(0), array.type.elements[place_of("data")])
    for name, value in (
        ("data", data),
        ("nitems", functools.reduce(builder.mul, shape)),
        ("itemsize", strides[-1]),
    ):
        array = builder.insert_value(array, value, place_of(name))
    for axis in range(field.ndim):
        array = builder.insert_value(array, shape[axis], [place_of("shape"), axis])
        array = builder.insert_value(array, strides[1 + axis], [place_of("strides"), axis])
    return array
