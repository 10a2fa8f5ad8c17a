"""The point nearest to a target under a growing list of linear cuts (Goldfarb and Idnani, unit Hessian)."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import inlined, inner
from ...compiler.records import Count, Floats, Indices, allocate
from .vectors import add_scaled, copy, divide, dot, fill


class Projection(NamedTuple):
    """The state of the method, in q unknowns v. A cut is normalᵀv ≤ offset.

    Attributes:
        size: How many cuts there are.
        point: v. It starts at the target, with no cut active.
        active: The cuts that bind, and after them the one that is entering.
        active_count: How many bind.
        multipliers: One per active cut.
        axes: Q of the active normals' QR factors, one row each.
        shares: Rᵀ: each of those normals in terms of the axes.
    """

    size: Count
    normals: Annotated[Floats, "cuts", "q"]
    offsets: Annotated[Floats, "cuts"]
    point: Annotated[Floats, "q"]
    active: Annotated[Indices, "q + 1"]
    active_count: Count
    multipliers: Annotated[Floats, "q + 1"]
    axes: Annotated[Floats, "q + 1", "q"]
    shares: Annotated[Floats, "q + 1", "q"]


def new_projection(cuts: int, q: int) -> Projection:
    """Allocate room for ``cuts`` cuts."""
    return allocate(Projection, {"cuts": cuts, "q": q, "q + 1": q + 1})


@inlined
def add_cut(projection: Projection, offset: float, unknown: int, slope: float) -> int:
    """Add the cut slope·v[unknown] ≤ offset. Return its number, for the caller to write further slopes."""
    cut = projection.size[0]
    projection.size[0] += 1
    projection.offsets[cut] = offset
    fill(projection.normals[cut], 0.0)
    projection.normals[cut, unknown] = slope
    return cut


@inlined
def reset(projection: Projection, desired: Floats, lower: Floats, upper: Floats) -> None:
    """Start from the desired input and no slack, with the limits as the only cuts."""
    projection.size[0] = projection.active_count[0] = 0
    fill(projection.point, 0.0)
    copy(desired, projection.point)
    for i in range(len(desired)):
        add_cut(projection, upper[i], i, 1.0)
        add_cut(projection, -lower[i], i, -1.0)


@inlined
def read_input(projection: Projection, lower: Floats, upper: Floats, u: Floats) -> None:
    """Write the point's input into ``u``. It is clipped, as rounding may leave it beyond a limit."""
    for i in range(len(u)):
        u[i] = min(max(projection.point[i], lower[i]), upper[i])


@inlined
def _split(projection: Projection, held: int) -> float:
    """Split the entering normal into shares of the ``held`` active ones and a rest; return ‖rest‖².

    The rest is left in ``axes[held]`` and the shares in ``shares[held]``.
    """
    axes = projection.axes
    shares = projection.shares
    square = 0.0
    for a in range(held + 1):
        axis = axes[a]
        copy(projection.normals[projection.active[a]], axis)
        fill(shares[a], 0.0)
        for _ in range(2):  # Gram-Schmidt twice is accurate to rounding.
            for b in range(a):
                share = dot(axis, axes[b])
                add_scaled(axis, -share, axes[b])
                shares[a, b] += share
        square = dot(axis, axis)
        if a < held:
            shares[a, a] = length = math.sqrt(square)
            divide(axis, length)
    entering = shares[held]
    for b in range(held - 1, -1, -1):
        for c in range(b + 1, held):
            entering[b] -= shares[c, b] * entering[c]
        entering[b] /= shares[b, b]
    return square if held < len(projection.point) else 0.0


@inner
def project(projection: Projection) -> bool:
    """Move the point until it meets all cuts. False if it cannot."""
    normals = projection.normals
    point = projection.point
    active = projection.active
    multipliers = projection.multipliers
    count = projection.size[0]
    for _ in range(20 * count):
        held = projection.active_count[0]
        worst = 0.0
        entering = -1
        for i in range(count):
            violation = -projection.offsets[i]
            terms = 1.0
            for j in range(len(point)):
                term = normals[i, j] * point[j]
                violation += term
                terms += abs(term)
            if violation > worst and violation > 1e-12 * terms:
                worst = violation
                entering = i
        if entering < 0:
            return True
        size = dot(normals[entering], normals[entering])
        multiplier = 0.0
        while True:
            active[held] = entering
            square = _split(projection, held)
            shares = projection.shares[held]
            if square <= 1e-22 * size:
                square = 0.0
            step = worst / square if square > 0 else math.inf
            leaving = -1
            for a in range(held):
                if shares[a] > 0 and multipliers[a] < step * shares[a]:
                    step = multipliers[a] / shares[a]
                    leaving = a
            if not step < math.inf:
                return False
            if square > 0:
                add_scaled(point, -step, projection.axes[held])
            add_scaled(multipliers, -step, shares)  # Those beyond ``held`` are 0.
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
