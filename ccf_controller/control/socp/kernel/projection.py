"""The point nearest to a target under a growing list of linear cuts (Goldfarb and Idnani, unit Hessian)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import inlined, inner
from ...compiler.records import Indices, Matrix, Vector


class Projection(NamedTuple):
    """The state of the method, in q unknowns v. A cut is normalᵀv ≤ offset.

    Attributes:
        normals: (cuts, q).
        offsets: (cuts,).
        point: v. It starts at the target, with no cut active.
        active: The cuts that bind, and after them the one that is entering, (q + 1,).
        active_count: How many bind, (1,).
        multipliers: One per active cut.
        axes: Q of the active normals' QR factors, one row each, (q + 1, q).
        shares: Rᵀ: each of those normals in terms of the axes, (q + 1, q).
    """

    normals: Matrix
    offsets: Vector
    point: Vector
    active: Indices
    active_count: Indices
    multipliers: Vector
    axes: Matrix
    shares: Matrix


def new_projection(cuts: int, q: int) -> Projection:
    """Allocate room for ``cuts`` cuts."""
    return Projection(
        normals=np.zeros((cuts, q)),
        offsets=np.zeros(cuts),
        point=np.zeros(q),
        active=np.zeros(q + 1, dtype=np.int64),
        active_count=np.zeros(1, dtype=np.int64),
        multipliers=np.zeros(q + 1),
        axes=np.zeros((q + 1, q)),
        shares=np.zeros((q + 1, q)),
    )


@inlined
def reset(projection: Projection, desired: Vector, lower: Vector, upper: Vector) -> None:
    """Start from the desired input and no slack, with the limits as the only cuts."""
    normals = projection.normals
    m = len(desired)
    projection.active_count[0] = 0
    for j in range(len(projection.point)):
        projection.point[j] = desired[j] if j < m else 0.0
    for i in range(m):
        ceiling = 2 * i
        floor = 2 * i + 1
        for j in range(len(projection.point)):
            normals[ceiling, j] = normals[floor, j] = 0.0
        normals[ceiling, i] = 1.0
        normals[floor, i] = -1.0
        projection.offsets[ceiling] = upper[i]
        projection.offsets[floor] = -lower[i]


@inlined
def _split(projection: Projection, held: int) -> float:
    """Split the entering normal into shares of the ``held`` active ones and a rest; return ‖rest‖².

    The rest is left in ``axes[held]`` and the shares in ``shares[held]``.
    """
    axes = projection.axes
    shares = projection.shares
    q = len(projection.point)
    square = 0.0
    for a in range(held + 1):
        for j in range(q):
            axes[a, j] = projection.normals[projection.active[a], j]
            shares[a, j] = 0.0
        for _ in range(2):  # Gram-Schmidt twice is accurate to rounding.
            for b in range(a):
                share = 0.0
                for j in range(q):
                    share += axes[a, j] * axes[b, j]
                for j in range(q):
                    axes[a, j] -= share * axes[b, j]
                shares[a, b] += share
        square = 0.0
        for j in range(q):
            square += axes[a, j] ** 2
        if a < held:
            shares[a, a] = math.sqrt(square)
            for j in range(q):
                axes[a, j] /= shares[a, a]
    for b in range(held - 1, -1, -1):
        for c in range(b + 1, held):
            shares[held, b] -= shares[c, b] * shares[held, c]
        shares[held, b] /= shares[b, b]
    return square if held < q else 0.0


@inner
def project(projection: Projection, count: int) -> bool:
    """Move the point until it meets the first ``count`` cuts. False if it cannot."""
    normals = projection.normals
    point = projection.point
    active = projection.active
    multipliers = projection.multipliers
    shares = projection.shares
    q = len(point)
    for _ in range(20 * count):
        held = projection.active_count[0]
        worst = 0.0
        entering = -1
        for i in range(count):
            violation = -projection.offsets[i]
            terms = 1.0
            for j in range(q):
                violation += normals[i, j] * point[j]
                terms += abs(normals[i, j] * point[j])
            if violation > worst and violation > 1e-12 * terms:
                worst = violation
                entering = i
        if entering < 0:
            return True
        size = 0.0
        multiplier = 0.0
        for j in range(q):
            size += normals[entering, j] ** 2
        while True:
            active[held] = entering
            square = _split(projection, held)
            if square <= 1e-22 * size:
                square = 0.0
            step = worst / square if square > 0 else math.inf
            leaving = -1
            for a in range(held):
                if shares[held, a] > 0 and multipliers[a] < step * shares[held, a]:
                    step = multipliers[a] / shares[held, a]
                    leaving = a
            if not step < math.inf:
                return False
            if square > 0:
                for j in range(q):
                    point[j] -= step * projection.axes[held, j]
            for a in range(held):
                multipliers[a] -= step * shares[held, a]
            worst -= step * square
            multiplier += step
            if leaving < 0:
                break
            held -= 1
            active[leaving] = active[held]
            multipliers[leaving] = multipliers[held]
        multipliers[held] = multiplier
        projection.active_count[0] = held + 1
    return False
