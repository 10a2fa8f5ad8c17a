"""The worst model error that a working set allows: max gᵀW(1, u) over ‖W(1, uᵢ) − Fᵢ‖ ≤ εᵢ.

Each ball is the intersection of the half-spaces nᵀ(W(1, uᵢ) − Fᵢ) ≤ εᵢ over unit vectors n, so this is a
linear program in d = r·(m + 1) unknowns, solved by the dual simplex method. With one uncertain row n is ±1,
and the method walks the corners of a polytope. The multipliers of every basis are the λᵢ of Theorem 1:
they prove an upper bound, whether or not the walk went well.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import entry, example_of, inlined, inner
from .members import Members, new_members, size_of
from .problem import DONE, FAILED, INCONSISTENT
from .tree import Tree, example_tree
from .tuples import of_w

_MAX_PIVOTS = 2000
_PIVOTS_PER_INVERSE = 16


class Simplex(NamedTuple):
    """The state of the method. Its *basis* is d half-spaces normalᵀW ≤ offset; one more is *entering*.

    Attributes:
        objective: g(1, u)ᵀ, laid out like W, (d,).
        error: W, the corner at which the basis meets, (d,).
        multipliers: One per half-space of the basis, so that Σ multiplier·normal = objective, (d,).
        normals: Those of the basis, and last the entering one, (d + 1, d).
        offsets: The same, (d + 1,).
        slots: The member of the working set behind each, (d + 1,).
        inverse: The inverse of the basis's normals, (d, d). ``spare`` is scratch of its shape.
        anchor_inverse: The inverse of the anchors' matrix of (1, uᵢ), (m + 1, m + 1).
        shares: The entering normal as a combination of those of the basis, (d,).
        gaps: What rounding leaves of the d equations that are being refined, (d,).
        misfit: W(1, uᵢ) − Fᵢ of one member, (r,). ``direction`` is n, that of the worst at unit length.
    """

    objective: Array
    error: Array
    multipliers: Array
    normals: Array
    offsets: Array
    slots: Indices
    inverse: Array
    spare: Array
    anchor_inverse: Array
    shares: Array
    gaps: Array
    misfit: Array
    direction: Array


def new_simplex(tree: Tree, anchors: Indices) -> Simplex:
    """Allocate the method's state. ``anchors`` are m + 1 rows whose vectors (1, uᵢ) are independent."""
    d, regressors = tree.r * (tree.m + 1), np.insert(tree.tuples.inputs.T[anchors], 0, 1.0, axis=1)
    return Simplex(
        objective=np.zeros(d),
        error=np.zeros(d),
        multipliers=np.zeros(d),
        normals=np.zeros((d + 1, d)),
        offsets=np.zeros(d + 1),
        slots=np.zeros(d + 1, dtype=np.int64),
        inverse=np.zeros((d, d)),
        spare=np.zeros((d, d)),
        anchor_inverse=np.ascontiguousarray(np.linalg.inv(regressors)),
        shares=np.zeros(d),
        gaps=np.zeros(d),
        misfit=np.zeros(tree.r),
        direction=np.zeros(tree.r),
    )


@inlined
def _start(simplex: Simplex, working_set: Members, m: int, r: int) -> None:
    """Take the anchors' half-spaces as the basis, each facing the way that the objective pushes."""
    normals, inverse, d = simplex.normals, simplex.inverse, len(simplex.error)
    for a in range(d):
        simplex.error[a] = 0.0
        for b in range(d):
            normals[a, b] = inverse[a, b] = 0.0
    for row in range(r):
        for anchor in range(m + 1):
            a, push = of_w(row, anchor, m), 0.0
            for k in range(m + 1):
                push += simplex.anchor_inverse[k, anchor] * simplex.objective[of_w(row, k, m)]
            sign = 1.0 if push >= 0 else -1.0
            for k in range(m + 1):
                normals[a, of_w(row, k, m)] = sign * working_set.regressors[anchor, k]
                inverse[of_w(row, k, m), a] = sign * simplex.anchor_inverse[k, anchor]
            simplex.offsets[a] = sign * working_set.residuals[anchor, row] + working_set.radii[anchor]
            simplex.multipliers[a], simplex.slots[a] = abs(push), anchor


@inner
def _invert(simplex: Simplex) -> None:
    """Compute the inverse and the multipliers afresh, by Gauss-Jordan elimination. Updates lose digits."""
    inverse, spare, d = simplex.inverse, simplex.spare, len(simplex.error)
    for a in range(d):
        for b in range(d):
            spare[a, b], inverse[a, b] = simplex.normals[a, b], 1.0 if a == b else 0.0
    for a in range(d):
        best = a
        for row in range(a + 1, d):
            if abs(spare[row, a]) > abs(spare[best, a]):
                best = row
        scale = 1 / spare[best, a]
        for b in range(d):
            spare[best, b], spare[a, b] = spare[a, b], spare[best, b] * scale
            inverse[best, b], inverse[a, b] = inverse[a, b], inverse[best, b] * scale
        for row in range(d):
            factor = spare[row, a] if row != a else 0.0
            for b in range(d):
                spare[row, b] -= factor * spare[a, b]
                inverse[row, b] -= factor * inverse[a, b]
    for a in range(d):
        multiplier = 0.0
        for b in range(d):
            multiplier += inverse[b, a] * simplex.objective[b]
        simplex.multipliers[a] = max(multiplier, 0.0)


@inlined
def _resume(simplex: Simplex, radii: Array) -> None:
    """Keep the basis for a new objective. A half-space that would pull gives way to its ball's far side."""
    d = len(simplex.error)
    for a in range(d):
        multiplier = 0.0
        for b in range(d):
            multiplier += simplex.inverse[b, a] * simplex.objective[b]
        simplex.multipliers[a] = abs(multiplier)
        if multiplier < 0:
            simplex.offsets[a] = 2 * radii[simplex.slots[a]] - simplex.offsets[a]
            for b in range(d):
                simplex.normals[a, b], simplex.inverse[b, a] = -simplex.normals[a, b], -simplex.inverse[b, a]


@inlined
def _refine_corner(simplex: Simplex) -> None:
    """Move W to the corner of the basis. Working from the gaps keeps rounding from piling up."""
    d = len(simplex.error)
    for a in range(d):
        gap = simplex.offsets[a]
        for b in range(d):
            gap -= simplex.normals[a, b] * simplex.error[b]
        simplex.gaps[a] = gap
    for a in range(d):
        step = 0.0
        for b in range(d):
            step += simplex.inverse[a, b] * simplex.gaps[b]
        simplex.error[a] += step


@inlined
def _enter(simplex: Simplex, working_set: Members, m: int, r: int, tolerance: float) -> bool:
    """Write the half-space that W violates most as the entering one. False if there is none."""
    regressors, residuals, radii = working_set.regressors, working_set.residuals, working_set.radii
    worst, slot = tolerance, -1
    for i in range(size_of(working_set)):
        square = 0.0
        for row in range(r):
            misfit = -residuals[i, row]
            for k in range(m + 1):
                misfit += simplex.error[of_w(row, k, m)] * regressors[i, k]
            simplex.misfit[row] = misfit
            square += misfit * misfit
        if square > (radii[i] + worst) ** 2:
            length = math.sqrt(square)
            worst, slot = length - radii[i], i
            for row in range(r):
                simplex.direction[row] = simplex.misfit[row] / length
    if slot < 0:
        return False
    entering = len(simplex.error)
    simplex.offsets[entering], simplex.slots[entering] = radii[slot], slot
    for row in range(r):
        simplex.offsets[entering] += simplex.direction[row] * residuals[slot, row]
        for k in range(m + 1):
            simplex.normals[entering, of_w(row, k, m)] = simplex.direction[row] * regressors[slot, k]
    return True


@inlined
def _pivot(simplex: Simplex) -> bool:
    """Swap the entering half-space in. False if it contradicts the basis."""
    normals, inverse, shares = simplex.normals, simplex.inverse, simplex.shares
    multipliers, limit = simplex.multipliers, math.inf
    d = entering = len(simplex.error)
    for a in range(d):
        share = 0.0
        for b in range(d):
            share += inverse[b, a] * normals[entering, b]
        shares[a] = share
        if share > 1e-11:
            limit = min(limit, (multipliers[a] + 1e-13) / share)
    leaving, pivot = -1, 1e-11
    for a in range(d):  # Harris's ratio test: of the near ties, the largest pivot.
        if shares[a] > pivot and multipliers[a] / shares[a] <= limit:
            leaving, pivot = a, shares[a]
    if leaving < 0:
        return False
    step = multipliers[leaving] / pivot
    for a in range(d):
        multipliers[a] = max(0.0, multipliers[a] - step * shares[a])
        column = inverse[a, leaving] / pivot
        for b in range(d):
            inverse[a, b] -= column * shares[b]
        inverse[a, leaving] = column
    for b in range(d):
        normals[leaving, b] = normals[entering, b]
    simplex.offsets[leaving], simplex.slots[leaving] = simplex.offsets[entering], simplex.slots[entering]
    multipliers[leaving] = step
    return True


@inlined
def _proved_bound(simplex: Simplex, radii: Array, tolerance: float) -> float:
    """Return Σ λᵢᵀFᵢ + ‖λᵢ‖(εᵢ + tolerance), or infinity unless Σ λᵢ(1, uᵢ)ᵀ = g(1, u)ᵀ to rounding."""
    normals, multipliers, d = simplex.normals, simplex.multipliers, len(simplex.error)
    for _ in range(4):
        balanced, size = True, 1e-300
        for a in range(d):
            size += abs(multipliers[a])
        for b in range(d):
            gap, terms = simplex.objective[b], 0.0
            for a in range(d):
                gap -= multipliers[a] * normals[a, b]
                terms = max(terms, size * abs(normals[a, b]))
            simplex.gaps[b] = gap
            balanced = balanced and abs(gap) <= 1e-13 * terms
        if balanced:
            bound = 0.0
            for a in range(d):
                epsilon = radii[simplex.slots[a]]
                residual = simplex.offsets[a] - epsilon  # nᵀFᵢ
                bound += multipliers[a] * residual + abs(multipliers[a]) * (epsilon + tolerance)
            return bound
        for a in range(d):
            for b in range(d):
                multipliers[a] += simplex.inverse[b, a] * simplex.gaps[b]
    return math.inf


@inner
def _is_refuted(simplex: Simplex, radii: Array) -> bool:
    """After a failed pivot: whether the basis provably keeps W out of the entering half-space."""
    d = entering = len(simplex.error)
    for a in range(d):
        simplex.multipliers[a], simplex.objective[a] = -simplex.shares[a], -simplex.normals[entering, a]
    return -_proved_bound(simplex, radii, 0.0) > simplex.offsets[entering]


@entry
def maximise(simplex: Simplex, working_set: Members, tolerance: float, warm: bool) -> tuple[int, float]:
    """Maximise objective·W over the working set. Return DONE, INCONSISTENT or FAILED, and the proved bound.

    The members that hold the maximum count as used. A ``warm`` call goes on from the last basis, which must
    have been found since the working set was loaded.
    """
    m, r = len(simplex.anchor_inverse) - 1, len(simplex.misfit)
    if warm:
        _resume(simplex, working_set.radii)
    else:
        _start(simplex, working_set, m, r)
    for pivots in range(1, _MAX_PIVOTS):
        if pivots % _PIVOTS_PER_INVERSE == 0:
            _invert(simplex)
        _refine_corner(simplex)
        if not _enter(simplex, working_set, m, r, tolerance / 2):
            gap = bound = _proved_bound(simplex, working_set.radii, tolerance)
            for a in range(len(simplex.error)):
                gap -= simplex.objective[a] * simplex.error[a]
            if not abs(gap) <= 1e4 * tolerance * (1 + abs(bound)) < math.inf:
                return FAILED, bound
            for a in range(len(simplex.error)):
                working_set.ages[simplex.slots[a]] = 0
            return DONE, bound
        if not _pivot(simplex):
            return (INCONSISTENT if _is_refuted(simplex, working_set.radii) else FAILED), math.inf
    return FAILED, math.inf


@example_of(maximise)
def _example() -> tuple[Simplex, Members, float, bool]:
    return new_simplex(example_tree(), np.arange(2)), new_members(example_tree(), np.arange(2)), 0.0, True
