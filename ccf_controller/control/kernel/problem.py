"""One cycle's problem, as every solver reads it, and the place for its answer."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import entry

DONE, INCONSISTENT, FAILED, AGAIN, AGAIN_WITNESSED = range(5)
"""How a round ends. After the last two the answer holds for the working set only."""

IGNORED = -1.0
"""The weight of a certificate that takes no part. Hard ones have weight 0."""

DESIRED, LOWER, UPPER, INPUT = range(4)
ALPHA, WEIGHT, SCALE, MARGIN = range(4)


class Problem(NamedTuple):
    """Arrays that live as long as the controller, for K certificates.

    Attributes:
        inputs: Rows DESIRED, LOWER, UPPER, and the answer INPUT.
        scalars: Rows ALPHA, WEIGHT, SCALE, and the answer MARGIN; one column per certificate.
        point: The coordinates of the state that distances are taken over.
        conditions: Per certificate (c, a, g), divided by SCALE, for c + aᵀu + max gᵀW(1, u) ≤ 0.
    """

    state: Array
    drift: Array
    actuation: Array
    gradients: Array
    inputs: Array
    scalars: Array
    rows: Indices
    depends_on: Indices
    point: Array
    conditions: Array


@entry
def prepare(problem: Problem) -> bool:
    """Fill ``point``, ``conditions`` and SCALE from the rest. False if anything is not finite."""
    gradients, conditions = problem.gradients, problem.conditions
    n, m = problem.actuation.shape
    total = 0.0
    for j in range(n):
        total += problem.state[j] ** 2
    for j in range(m):
        total += problem.inputs[DESIRED, j] ** 2
    for j in range(len(problem.point)):
        problem.point[j] = problem.state[problem.depends_on[j]]
    for k in range(len(gradients)):
        offset, largest = problem.scalars[ALPHA, k], 0.0
        for j in range(n):
            offset += gradients[k, j] * problem.drift[j]
            largest = max(largest, abs(gradients[k, j]))
        scale = max(largest, 1e-6 * abs(offset))
        scale = problem.scalars[SCALE, k] = scale if scale > 0 else 1.0
        conditions[k, 0] = offset / scale
        for i in range(m):
            conditions[k, 1 + i] = 0.0
            for j in range(n):
                conditions[k, 1 + i] += gradients[k, j] / scale * problem.actuation[j, i]
        for j in range(len(problem.rows)):
            conditions[k, 1 + m + j] = gradients[k, problem.rows[j]] / scale
        for j in range(conditions.shape[1]):
            total += conditions[k, j] ** 2
    return total < math.inf
