"""Operations on vectors, for all kernels. numpy's own would allocate, or call BLAS for a few numbers."""

from __future__ import annotations

from ...compiler import inlined
from ...compiler.records import Floats, Matrix


@inlined
def fill(target: Floats, value: float) -> None:
    """Set every entry to ``value``."""
    for i in range(len(target)):
        target[i] = value


@inlined
def copy(source: Floats, target: Floats) -> None:
    """Write ``source`` at the front of ``target``."""
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """Add factor·source to the front of ``target``."""
    for i in range(len(source)):
        target[i] += factor * source[i]


@inlined
def divide(target: Floats, divisor: float) -> None:
    """Divide every entry by ``divisor``."""
    for i in range(len(target)):
        target[i] /= divisor


@inlined
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product of ``left`` and the front of ``right``."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def multiply(matrix: Matrix, vector: Floats, product: Floats) -> None:
    """Write matrix·vector into ``product``."""
    for i in range(len(product)):
        product[i] = dot(vector, matrix[i])
