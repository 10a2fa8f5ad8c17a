"""One cycle's problem, as every solver reads it, and the place for its answer."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry
from ...compiler.records import Indices, Matrix, Vector

DONE, INCONSISTENT, FAILED, AGAIN, AGAIN_WITNESSED = range(5)
"""How a round ends. After the last two the answer holds for the working set only."""

IGNORED = -1.0
"""The weight of a certificate that takes no part. Hard ones have weight 0."""


class ScaledConditions(NamedTuple):
    """Each of K certificates asks c + aᵀu + max gᵀW(1, u) ≤ 0, which is Ċ + α(C) ≤ 0 divided by its scale.

    Attributes:
        offsets: c = (∇Cᵀf̂ + α(C))/scale, (K,).
        slopes: a = ĝᵀ∇C/scale, (K, m).
        directions: g, the uncertain rows of ∇C/scale, (K, r).
        scales: (K,).
    """

    offsets: Vector
    slopes: Matrix
    directions: Matrix
    scales: Vector


class Problem(NamedTuple):
    """Arrays that live as long as the controller, for K certificates.

    Attributes:
        state: x, (n,).
        drift: f̂(x), (n,).
        actuation: ĝ(x), (n, m).
        gradients: ∇C(x), (K, n).
        alphas: α(C(x)), (K,).
        weights: The cost of each certificate's slack; 0 if it is hard, or IGNORED. (K,).
        desired: The desired input, (m,). ``lower`` and ``upper`` are the limits.
        rows: The r uncertain rows of ẋ.
        depends_on: The p coordinates that distances are taken over.
        point: Those coordinates of x, (p,). ``prepare`` fills it, and ``conditions``.
        input: The answer, (m,).
        margins: Its proved margins, (K,).
    """

    state: Vector
    drift: Vector
    actuation: Matrix
    gradients: Matrix
    alphas: Vector
    weights: Vector
    desired: Vector
    lower: Vector
    upper: Vector
    rows: Indices
    depends_on: Indices
    point: Vector
    conditions: ScaledConditions
    input: Vector
    margins: Vector


def new_problem(n: int, m: int, certificates: int, rows: Indices, depends_on: Indices) -> Problem:
    """Allocate a problem with n states and m inputs."""
    return Problem(
        state=np.zeros(n),
        drift=np.zeros(n),
        actuation=np.zeros((n, m)),
        gradients=np.zeros((certificates, n)),
        alphas=np.zeros(certificates),
        weights=np.zeros(certificates),
        desired=np.zeros(m),
        lower=np.zeros(m),
        upper=np.zeros(m),
        rows=np.array(rows, dtype=np.int64),
        depends_on=np.array(depends_on, dtype=np.int64),
        point=np.zeros(len(depends_on)),
        conditions=ScaledConditions(
            offsets=np.zeros(certificates),
            slopes=np.zeros((certificates, m)),
            directions=np.zeros((certificates, len(rows))),
            scales=np.zeros(certificates),
        ),
        input=np.zeros(m),
        margins=np.zeros(certificates),
    )


@entry
def prepare(problem: Problem) -> bool:
    """Fill ``point`` and ``conditions`` from the rest. False if anything is not finite."""
    gradients = problem.gradients
    conditions = problem.conditions
    n, m = problem.actuation.shape
    total = 0.0  # A sum of squares, which is finite only if all of its terms are.
    for j in range(n):
        total += problem.state[j] ** 2
    for j in range(m):
        total += problem.desired[j] ** 2
    for j in range(len(problem.point)):
        problem.point[j] = problem.state[problem.depends_on[j]]
    for k in range(len(gradients)):
        offset = problem.alphas[k]
        largest = 0.0
        for j in range(n):
            offset += gradients[k, j] * problem.drift[j]
            largest = max(largest, abs(gradients[k, j]))
        scale = max(largest, 1e-6 * abs(offset))
        if not scale > 0:
            scale = 1.0
        conditions.scales[k] = scale
        conditions.offsets[k] = offset / scale
        total += conditions.offsets[k] ** 2
        for i in range(m):
            slope = 0.0
            for j in range(n):
                slope += gradients[k, j] / scale * problem.actuation[j, i]
            conditions.slopes[k, i] = slope
            total += slope**2
        for row in range(len(problem.rows)):
            conditions.directions[k, row] = gradients[k, problem.rows[row]] / scale
            total += conditions.directions[k, row] ** 2
    return total < math.inf
