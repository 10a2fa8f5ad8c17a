"""The decorators that mark a function as part of the kernel. They take note of it, and leave it as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Routine = Callable[..., Any]
Example = Callable[[], tuple[Any, ...]]
Function = TypeVar("Function", bound=Routine)

CONTROL = Path(__file__).resolve().parent.parent

is_inlined: dict[Routine, bool] = {}
"""Every marked function but the entries, and whether it is compiled into its callers."""

examples: dict[Routine, Example] = {}
has_long_loops: set[Routine] = set()
_entries: list[Routine] = []


def inner(function: Function) -> Function:
    """Mark a function that only other kernel functions call."""
    is_inlined[function] = False
    return function


def inlined(function: Function) -> Function:
    """Mark a function to be compiled into each of its callers.

    Sizes that are constant there unroll its loops.
    """
    is_inlined[function] = True
    return function


def entry(function: Function) -> Function:
    """Mark a function that is compiled on its own, once, whatever calls it. It needs an ``example_of``.

    Python can call it through ``compiled_for``, if it takes NamedTuples and then numbers.
    """
    _entries.append(function)
    return function


def vectorised(function: Function) -> Function:
    """Mark an entry whose loops run over many tuples. Those over a few joints are quicker as they are."""
    has_long_loops.add(function)
    return function


def example_of(function: Routine) -> Callable[[Example], Example]:
    """Mark a function that returns arguments for an entry. Only their types count, not sizes or values."""

    def mark(example: Example) -> Example:
        examples[function] = example
        return example

    return mark


def name_of(function: Routine) -> str:
    """Return ``module.function``."""
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


def callees(function: Routine) -> list[Routine]:
    """Return the marked functions that a function names."""
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    return [each for each in named if callable(each) and (each in is_inlined or each in _entries)]


def with_dependencies(functions: Iterable[Routine]) -> list[Routine]:
    """Return the entries among these functions and all that they call, each after those that it calls."""
    found: dict[Routine, None] = {}
    for function in functions:
        found |= dict.fromkeys(with_dependencies(callees(function)) + [function] * (function in _entries))
    return list(found)


def sources() -> list[Path]:
    """Return the modules of all kernels."""
    return sorted(CONTROL.glob("*/kernel/[a-z]*.py"))


def entries() -> list[Routine]:
    """Return the entries of all kernels."""
    package = __name__.rsplit(".", 2)[0]
    for path in sources():
        import_module(".".join((package, *path.relative_to(CONTROL).with_suffix("").parts)))
    return sorted(_entries, key=name_of)
