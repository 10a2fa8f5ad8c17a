"""The violations ‖W(1, uᵢ) − Fᵢ‖ − εᵢ of neighbouring tuples, in loops that the compiler can vectorise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import inlined, inner
from .tuples import Tuples, of_a, of_b

BLOCK = 256
"""The most tuples in one sweep. Its scratch then stays in the processor's first cache."""


class Sweep(NamedTuple):
    """Each (BLOCK,): ‖x − xᵢ‖², one row of W(1, uᵢ) − Fᵢ, the sum of those rows' squares, and the result."""

    distances: Array
    misfits: Array
    squares: Array
    violations: Array


def new_sweep() -> Sweep:
    """Allocate the scratch."""
    return Sweep(*np.zeros((4, BLOCK)))


@inner
def measure(tuples: Tuples, start: int, stop: int, point: Array, error: Array, sweep: Sweep) -> None:
    """Write the violations of the rows from ``start`` to ``stop`` at the front of ``sweep.violations``."""
    distances, misfits, squares, violations = sweep.distances, sweep.misfits, sweep.squares, sweep.violations
    count, m = stop - start, len(tuples.inputs)
    for i in range(count):
        distances[i] = squares[i] = 0.0
    for j in range(len(point)):
        values, centre = tuples.points[j, start:stop], point[j]
        for i in range(count):
            distances[i] += (values[i] - centre) ** 2
    for row in range(len(tuples.residuals)):
        values, b = tuples.residuals[row, start:stop], error[of_b(row, m)]
        for i in range(count):
            misfits[i] = b - values[i]
        for k in range(m):
            values, a = tuples.inputs[k, start:stop], error[of_a(row, k, m)]
            for i in range(count):
                misfits[i] += a * values[i]
        for i in range(count):
            squares[i] += misfits[i] ** 2
    lipschitz, noise = tuples.lipschitz[start:stop], tuples.noise[start:stop]
    for i in range(count):
        violations[i] = math.sqrt(squares[i]) - (lipschitz[i] * math.sqrt(distances[i]) + noise[i])


@inlined
def any_above(violations: Array, threshold: float) -> bool:
    """Whether one is above ``threshold``, or NaN."""
    within = 0
    for i in range(len(violations)):
        within += violations[i] <= threshold
    return within < len(violations)
