"""The most that Ċ + α(C) can be, over a box of states and a box of accelerations."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import inlined, inner
from .local_model import Interval


class Conditions(NamedTuple):
    """K certificates, for states x = (q, q̇) of J joints. Each is of one kind, and zero in the other's fields.

    Attributes:
        origin: The state at which the certificates have x = 0: whole turns of the angles, (2J,).
        seam: How far from ``origin`` each position may be. A wrapped angle jumps at π, and so may C, (K, J).
        matrix: P of a quadratic certificate xᵀPx − level with α(r) = rate·r, (K, 2J, 2J).
        form: Q, for which xᵀQx = rate·xᵀPx + 2(Px)_qᵀq̇, (K, 2J, 2J).
        constant: −rate·level. For any other certificate, the greatest α(C) that the state can reach, (K,).
        anchor: Where the others were evaluated, (2J,).
        gradient: Their ∇C there, (K, 2J).
        curvature: Bounds on the norm of their Hessians, (K,).
        linear: For a linear certificate, Ċ + α(C) is the lesser of two rows on (q, q̇, q̈, 1), (K, 2, 3J + 1).
        is_linear: (K,).
        weight: 0 for a hard certificate, (K,).
        push: Scratch, (J,).
    """

    origin: Array
    seam: Array
    matrix: Array
    form: Array
    constant: Array
    anchor: Array
    gradient: Array
    curvature: Array
    linear: Array
    is_linear: Array
    weight: Array
    push: Array


def new_conditions(count: int, joints: int) -> Conditions:
    """Allocate room for ``count`` certificates."""
    n = 2 * joints
    return Conditions(
        origin=np.zeros(n),
        seam=np.full((count, joints), np.inf),
        matrix=np.zeros((count, n, n)),
        form=np.zeros((count, n, n)),
        constant=np.zeros(count),
        anchor=np.zeros(n),
        gradient=np.zeros((count, n)),
        curvature=np.zeros(count),
        linear=np.zeros((count, 2, 3 * joints + 1)),
        is_linear=np.zeros(count),
        weight=np.zeros(count),
        push=np.zeros(joints),
    )


@inlined
def _at_worst_corner(conditions: Conditions, k: int, box: Interval, acceleration: Interval) -> float:
    """With one joint it is convex along each axis, so the greatest value is at a corner: the exact bound."""
    matrix, form, greatest = conditions.matrix, conditions.form, -math.inf
    for q in (box.low[0] - conditions.origin[0], box.high[0] - conditions.origin[0]):
        for v in (box.low[1], box.high[1]):
            s = matrix[k, 1, 0] * q + matrix[k, 1, 1] * v
            value = form[k, 0, 0] * q * q + 2 * form[k, 0, 1] * q * v + form[k, 1, 1] * v * v
            greatest = max(greatest, value + 2 * max(s * acceleration.low[0], s * acceleration.high[0]))
    return greatest


@inlined
def _of_row(conditions: Conditions, k: int, row: int, box: Interval, acceleration: Interval) -> float:
    """The exact bound, at the corner that each sign picks."""
    n, greatest = len(box.low), conditions.linear[k, row, len(box.low) + len(acceleration.low)]
    for i in range(n):
        slope = conditions.linear[k, row, i]
        greatest += max(slope * box.low[i], slope * box.high[i]) - slope * conditions.origin[i]
    for j in range(len(acceleration.low)):
        slope = conditions.linear[k, row, n + j]
        greatest += max(slope * acceleration.low[j], slope * acceleration.high[j])
    return greatest


@inner
def greatest_excess(conditions: Conditions, k: int, box: Interval, acceleration: Interval) -> float:
    """Bound Ċ + α(C) of certificate k from above.

    For a quadratic it is xᵀQx + 2sᵀq̈ − rate·level, with s = (Px)_q̇. Over q̈ = middle ± w the greatest sⱼq̈ⱼ
    is sⱼ·middleⱼ + wⱼ|sⱼ|, and |sⱼ| lies under its chord across the box. What is left is quadratic in x: its
    value at the centre, the linear part at the worst corner, and a bound on the rest.
    """
    joints, matrix, form, push = len(conditions.push), conditions.matrix, conditions.form, conditions.push
    excess = conditions.constant[k]
    for j in range(joints):
        if (
            max(box.high[j] - conditions.origin[j], conditions.origin[j] - box.low[j])
            >= conditions.seam[k, j]
        ):
            return math.inf
    if conditions.is_linear[k]:
        return min(_of_row(conditions, k, 0, box, acceleration), _of_row(conditions, k, 1, box, acceleration))
    if joints == 1 and matrix[k, 1, 1] > 0 and min(form[k, 0, 0], form[k, 1, 1]) >= 0:
        return excess + _at_worst_corner(conditions, k, box, acceleration)
    for j in range(joints):
        middle = radius = 0.0
        for i in range(2 * joints):
            middle += matrix[k, joints + j, i] * ((box.low[i] + box.high[i]) / 2 - conditions.origin[i])
            radius += abs(matrix[k, joints + j, i]) * (box.high[i] - box.low[i]) / 2
        doubt = (acceleration.high[j] - acceleration.low[j]) / 2
        chord = min(max(middle / radius, -1.0), 1.0) if radius > 0 else 0.0
        push[j] = (acceleration.low[j] + acceleration.high[j]) / 2 + doubt * chord
        excess += 2 * doubt * (abs(middle) + radius - chord * middle - abs(chord) * radius)
        excess += 2 * middle * push[j]
    distance = speed = 0.0
    for i in range(2 * joints):
        radius, pull, slope = (box.high[i] - box.low[i]) / 2, 0.0, 0.0
        for h in range(2 * joints):
            pull += form[k, i, h] * ((box.low[h] + box.high[h]) / 2 - conditions.origin[h])
            excess += abs(form[k, i, h]) * radius * (box.high[h] - box.low[h]) / 2
        for j in range(joints):
            slope += matrix[k, joints + j, i] * push[j]
        excess += (
            pull * ((box.low[i] + box.high[i]) / 2 - conditions.origin[i]) + 2 * abs(pull + slope) * radius
        )
        # Any other certificate: ∇C(x)ᵀẋ ≤ ∇C(anchor)ᵀẋ + curvature·‖x − anchor‖·‖ẋ‖.
        if i < joints:
            least, most = box.low[joints + i], box.high[joints + i]
        else:
            least, most = acceleration.low[i - joints], acceleration.high[i - joints]
        excess += max(conditions.gradient[k, i] * least, conditions.gradient[k, i] * most)
        distance += max(box.high[i] - conditions.anchor[i], conditions.anchor[i] - box.low[i]) ** 2
        speed += max(-least, most) ** 2
    return excess + conditions.curvature[k] * math.sqrt(distance * speed)
