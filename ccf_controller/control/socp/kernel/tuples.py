"""The recorded tuples, each of which confines the model error W = (b, A) to ‖W(1, uᵢ) − Fᵢ‖ ≤ εᵢ.

Throughout the kernel u is measured from an *origin*, one of the recorded inputs, so that inputs which are
nearly equal lose no digits. So b stands for b + A·origin. Only the norm in εᵢ is that of u itself.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import inlined


class Tuples(NamedTuple):
    """N tuples. A *row* is a position along the last axis, which lets the processor test several at once.

    Attributes:
        points: The coordinates of xᵢ that distances are taken over, (p, N).
        inputs: uᵢ − origin, (m, N).
        residuals: The uncertain rows of Fᵢ, (r, N).
        lipschitz: L_f + L_g‖uᵢ‖, (N,).
        noise: noiseᵢ, (N,).
    """

    points: Array
    inputs: Array
    residuals: Array
    lipschitz: Array
    noise: Array


def new_tuples(count: int, p: int, m: int, r: int) -> Tuples:
    """Allocate ``count`` tuples."""
    return Tuples(
        np.zeros((p, count)), np.zeros((m, count)), np.zeros((r, count)), np.zeros(count), np.zeros(count)
    )


@inlined
def radius(tuples: Tuples, i: int, p: int, point: Array) -> float:
    """Return εᵢ = (L_f + L_g‖uᵢ‖)·‖x − xᵢ‖ + noiseᵢ at ``point``."""
    square = 0.0
    for j in range(p):
        square += (tuples.points[j, i] - point[j]) ** 2
    return tuples.lipschitz[i] * math.sqrt(square) + tuples.noise[i]


@inlined
def of_w(row: int, column: int, m: int) -> int:
    """Return the place of W[row, column] in a vector that holds W's r rows in sequence."""
    return row * (m + 1) + column


@inlined
def of_b(row: int, m: int) -> int:
    """Return the place of b[row] in such a vector."""
    return of_w(row, 0, m)


@inlined
def of_a(row: int, i: int, m: int) -> int:
    """Return the place of A[row, i] in such a vector."""
    return of_w(row, 1 + i, m)
