"""From an entry's source to an object file. Only a worker's process imports this, and with it numba.

numba optimises every function together with all that it calls, and so the innermost loops once more at each
level above them. Here it only translates, with NUMBA_OPT=0, and LLVM optimises each entry once.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
import re
from typing import Any, get_args

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types

from ...core.errors import CcfError
from .machine_code import signature, target_machine
from .marks import Routine, entries, has_long_loops, is_inlined, name_of
from .reference import type_of

# The kernel allocates nothing, so it needs no reference counts. As in numpy, a division by zero gives inf.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def _in_c(kind: Any) -> Any:
    """numba's bool is one bit, and C's a byte."""
    return types.uint8 if kind == types.boolean else kind


def _returned(annotation: Any) -> Any:
    if parts := get_args(annotation):
        return types.Tuple([_returned(part) for part in parts])
    return types.void if annotation is type(None) else _in_c(numba.from_dtype(np.dtype(annotation)))


@functools.cache
def _signature(function: Routine) -> Any:
    arguments, result = signature(function)
    return _returned(result)(*(_in_c(type_of(argument)) for argument in arguments))


def _declare(function: Routine) -> None:
    """Make a call of an entry one of its symbol, so that it is not translated again for each caller."""
    symbol = name_of(function)
    binding.add_symbol(symbol, 1)  # numba links all that it translates, though none of that is run.

    @extending.type_callable(function)
    def _(_: Any) -> Any:
        def typer(*_: Any) -> Any:
            return _signature(function)

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        return typer

    @extending.lower_builtin(function, types.VarArg(types.Any))
    def _(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(called.return_type), [each.type for each in arguments])
        return builder.call(
            builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol), arguments
        )


@functools.cache
def _register() -> None:
    for function in entries():
        _declare(function)
    for function in is_inlined:
        extending.register_jitable(**_OPTIONS)(function)


def compile_entry(function: Routine) -> bytes:
    """Return an object file whose one symbol is the entry, under its ``name_of`` and with C's conventions."""
    _register()
    translated = numba.cfunc(_signature(function), **_OPTIONS)(function)
    inlined = [function, *(each for each, wanted in is_inlined.items() if wanted)]
    module, machine = binding.parse_assembly(_inlining(translated.inspect_llvm(), inlined)), target_machine()
    for each in (*module.functions, *module.global_variables):
        if each.name == translated.native_name:
            each.name = name_of(function)
        elif not each.is_declaration:
            each.linkage = "internal"
    module.verify()
    _optimise(module, machine, function in has_long_loops)
    if unknown := _unknown_symbols(module):
        raise CcfError(f"{name_of(function)} may raise or allocate: it needs {unknown[0]}")
    return bytes(machine.emit_object(module))


def _inlining(assembly: str, functions: list[Routine]) -> str:
    """Mark these functions to be inlined, in the text: llvmlite's method for that marks the return value."""
    paths = ((*function.__module__.split("."), function.__name__) for function in functions)
    mangled = ("_ZN" + "".join(f"{len(part)}{part}" for part in path) for path in paths)
    symbols = "|".join(mangled)
    return re.sub(rf"^(define .*@(?:{symbols}).*) {{$", r"\1 alwaysinline {", assembly, flags=re.MULTILINE)


def _optimise(module: Any, machine: Any, unrolls: bool) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = unrolls
    builder = binding.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    # Only by then is it plain that no function raises, so that the code which reports an exception can go.
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)


def _unknown_symbols(module: Any) -> list[str]:
    """A symbol that cannot be linked would end the process that loads it, and that one has no numba."""
    process, known = ctypes.CDLL(None), ("llvm.", *map(name_of, entries()))
    names = (each.name for each in (*module.functions, *module.global_variables) if each.is_declaration)
    return [name for name in names if not name.startswith(known) and not hasattr(process, name)]
