"""All contact with numba: importing it, compiling an entry, and turning the result into bytes and back.

numba's own cache is not used. It cannot be read without being writable or without starting the compiler,
which takes longer than all the rest, and it overlooks edits to the files that an entry calls into.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import os
import pickle
import sys
from typing import Any

from ...core.errors import CcfError
from .cache import package_folder
from .marks import Routine, examples, is_inlined, name_of

# Without numba's runtime there is no reference counting, which otherwise costs more than the arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_DIGEST_SIZE = hashlib.sha256().digest_size
_registered: set[Routine] = set()


def _preload_llvm() -> None:
    """Map LLVM's library. Python would hold the GIL for that; in a foreign call it is released."""
    folder = package_folder("llvmlite")
    with contextlib.suppress(OSError, AttributeError, TypeError):
        for library in folder.glob("binding/libllvmlite.*") if folder else ():
            ctypes.CDLL(None).dlopen(os.fsencode(library), os.RTLD_NOW)


@functools.cache
def import_numba() -> Any:
    """Import numba, with ``coverage`` out of its sight: it fails on versions that have no ``Tracer``."""
    _preload_llvm()
    hidden = "numba" not in sys.modules and not os.environ.get("NUMBA_JIT_COVERAGE")
    coverage = {name: sys.modules[name] for name in ["coverage"] if name in sys.modules}
    if hidden:
        sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        import numba
    finally:
        if hidden:
            del sys.modules["coverage"]
            sys.modules.update(coverage)
    if numba.config.DISABLE_JIT:
        raise CcfError("NUMBA_DISABLE_JIT is set")
    return numba


def types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return numba's type of each argument."""
    return tuple(map(import_numba().typeof, arguments))


def compile_entry(function: Routine) -> Any:
    """Compile an entry for the types of its example, and return numba's ``CompileResult``."""
    numba = import_numba()
    from numba.extending import register_jitable

    if function not in examples:
        raise CcfError(f"the entry {name_of(function)} has no example_of")
    for callee in [callee for callee in is_inlined if callee not in _registered]:
        register_jitable(forceinline=is_inlined[callee], **_OPTIONS)(callee)
        _registered.add(callee)
    dispatcher, types = numba.njit(**_OPTIONS)(function), types_of(examples[function]())
    dispatcher.compile(types)
    return dispatcher.overloads[types]


def _target() -> tuple[Any, Any]:
    """Return numba's context for this processor, and what code must have been compiled for to run in it."""
    numba = import_numba()
    from numba.core.registry import cpu_target

    context = cpu_target.target_context
    return context, (numba.__version__, context.codegen().magic_tuple())


def to_bytes(result: Any) -> bytes:
    """Serialise a compiled entry, behind a digest."""
    from numba.core.serialize import dumps

    if result.library.has_dynamic_globals:
        raise CcfError(f"{result.fndesc.qualname} holds addresses of this process, so it cannot be cached")
    content = pickle.dumps((_target()[1], dumps(result._reduce())))
    return hashlib.sha256(content).digest() + content


def from_bytes(stored: bytes) -> Any:
    """Return the compiled entry, or None if ``stored`` is damaged or was made for another machine."""
    context, target = _target()
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    digest, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
    if hashlib.sha256(content).digest() != digest:
        return None
    made_for, payload = pickle.loads(content)
    if made_for != target:
        return None
    with global_compiler_lock:
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))
