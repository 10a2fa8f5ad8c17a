"""One cycle's problem, as every solver reads it, and the place for its answer."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry
from ...compiler.records import Floats, Indices
from .vectors import dot

DONE, INCONSISTENT, FAILED, AGAIN, AGAIN_WITNESSED = range(5)
"""How a round ends. After the last two the answer holds for the working set only."""

IGNORED = -1.0
"""The weight of a certificate that takes no part. Hard ones have weight 0."""


Input = Annotated[Floats, "m"]
Point = Annotated[Floats, "p"]
PerCertificate = Annotated[Floats, "K"]


class Problem(NamedTuple):
    """Arrays that live as long as the controller, for n states, m inputs and K certificates.

    Each certificate asks c + aᵀu + max gᵀW(1, u) ≤ 0, which is Ċ + α(C) ≤ 0 divided by its scale.
    ``prepare`` fills the fields from ``point`` to ``scales``.

    Attributes:
        state: x.
        drift: f̂(x).
        actuation: ĝ(x).
        gradients: ∇C(x).
        alphas: α(C(x)).
        weights: The cost of each certificate's slack; 0 if it is hard, or IGNORED.
        desired: The desired input. ``lower`` and ``upper`` are the limits.
        rows: The r uncertain rows of ẋ.
        depends_on: The p coordinates that distances are taken over.
        point: Those coordinates of x.
        offsets: c = (∇Cᵀf̂ + α(C))/scale.
        slopes: a = ĝᵀ∇C/scale.
        directions: g, the uncertain rows of ∇C/scale.
        input: The answer.
        margins: Its proved margins.
    """

    state: Annotated[Floats, "n"]
    drift: Annotated[Floats, "n"]
    actuation: Annotated[Floats, "n", "m"]
    gradients: Annotated[Floats, "K", "n"]
    alphas: PerCertificate
    weights: PerCertificate
    desired: Input
    lower: Input
    upper: Input
    rows: Indices
    depends_on: Indices
    point: Point
    offsets: PerCertificate
    slopes: Annotated[Floats, "K", "m"]
    directions: Annotated[Floats, "K", "r"]
    scales: PerCertificate
    input: Input
    margins: PerCertificate


@entry
def prepare(problem: Problem) -> bool:
    """Fill ``point`` and the scaled conditions from the rest. False if anything is not finite."""
    state = problem.state
    total = dot(state, state) + dot(problem.desired, problem.desired)  # Finite only if all of its terms are.
    for j in range(len(problem.point)):
        problem.point[j] = state[problem.depends_on[j]]
    for k in range(len(problem.gradients)):
        gradient = problem.gradients[k]
        slopes = problem.slopes[k]
        direction = problem.directions[k]
        offset = problem.alphas[k] + dot(gradient, problem.drift)
        scale = 1e-6 * abs(offset)
        for j in range(len(state)):
            scale = max(scale, abs(gradient[j]))
        if not scale > 0:
            scale = 1.0
        problem.scales[k] = scale
        problem.offsets[k] = offset / scale
        for i in range(len(slopes)):
            slopes[i] = dot(gradient, problem.actuation[:, i]) / scale
        for row in range(len(direction)):
            direction[row] = gradient[problem.rows[row]] / scale
        total += problem.offsets[k] ** 2 + dot(slopes, slopes) + dot(direction, direction)
    return total < math.inf
