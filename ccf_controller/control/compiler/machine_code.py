"""An entry as an object file for this processor, and as a function in this process. It needs no numba."""

from __future__ import annotations

import ctypes
import functools
from typing import Any, get_type_hints

import numpy as np

from .layout import Field, lay_out
from .marks import Routine, examples, name_of


def target_machine() -> Any:
    """Return LLVM's description of this processor."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), features, jit=True)


@functools.cache
def engine() -> Any:
    """Return what links object files into this process. The first call loads LLVM."""
    from llvmlite import binding

    machine = target_machine()
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def signature(function: Routine) -> tuple[list[Field], Any]:
    """Return the layout of each argument in an entry's example, and the type that it returns."""
    return [lay_out(argument)[0] for argument in examples[function]()], get_type_hints(function)["return"]


def link(function: Routine, code: bytes) -> int:
    """Put an entry's object file into this process, and return its address. Those that it calls go first."""
    from llvmlite import binding

    engine().add_object_file(binding.ObjectFileRef.from_data(code))
    engine().finalize_object()
    return int(engine().get_function_address(name_of(function)))


@functools.cache
def _callable(function: Routine, address: int) -> tuple[Routine, list[Field]]:
    """Return an entry as a function that lets go of the GIL, and the layouts of its NamedTuples."""
    arguments, result = signature(function)
    kinds = [
        ctypes.c_void_p if each.fields else np.ctypeslib.as_ctypes_type(each.dtype) for each in arguments
    ]
    returns = None if result is type(None) else np.ctypeslib.as_ctypes_type(result)
    return ctypes.CFUNCTYPE(returns, *kinds)(address), [
        each for each in arguments if each.fields or each.ndim
    ]


class _Bound(functools.partial[Any]):
    """Keeps alive what the machine code has only the addresses of. A copy is bound to the copied arrays."""

    rebind: Routine
    records: tuple[Any, ...]
    tables: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.rebind, self.records


def bind(function: Routine, address: int, records: tuple[Any, ...], rebind: Routine) -> Routine:
    """Give an entry its NamedTuples. Nothing checks them after this, so they must be like its example's.

    ``rebind`` takes copies of them, perhaps in another process, and does the same.
    """
    (call, expected), (layouts, tables) = _callable(function, address), zip(*map(lay_out, records))
    if list(layouts) != expected or not all(each.fields for each in expected):
        raise TypeError(f"{name_of(function)} is compiled for {expected}, got {layouts}")
    bound = _Bound(call, *(ctypes.c_void_p(table.ctypes.data) for table in tables))
    bound.rebind, bound.records, bound.tables = rebind, records, tables
    return bound
