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

from ...compiler import inlined, inner
from ...compiler.records import Indices, Matrix, Vector
from .problem import DONE, FAILED, INCONSISTENT
from .tree import Tree, of_w, radius

_MAX_PIVOTS = 2000
_PIVOTS_PER_INVERSE = 16  # After so many updates the inverse is computed afresh.
_SLOTS = 512  # The most tuples in the working set.
_MEMORY = 3  # Solves for which an unused tuple stays.


class Members(NamedTuple):
    """The working set: the few tuples that a round is solved on, one per *slot*.

    The first m + 1 are the anchors, whose inputs span all others. They never leave.

    Attributes:
        size: The number of slots in use, (1,).
        rows: Each member's row in the tree.
        ages: The number of solves since it was of use.
        regressors: (1, uᵢ), (slots, m + 1).
        residuals: Fᵢ, (slots, r).
        radii: εᵢ at the present state, (slots,).
    """

    size: Indices
    rows: Indices
    ages: Indices
    regressors: Matrix
    residuals: Matrix
    radii: Vector


def new_members(tree: Tree, anchors: Indices) -> Members:
    """Allocate a working set that holds the rows ``anchors``."""
    working_set = Members(
        size=np.array([len(anchors)], dtype=np.int64),
        rows=np.zeros(_SLOTS, dtype=np.int64),
        ages=np.zeros(_SLOTS, dtype=np.int64),
        regressors=np.ones((_SLOTS, tree.m + 1)),
        residuals=np.zeros((_SLOTS, tree.r)),
        radii=np.zeros(_SLOTS),
    )
    working_set.rows[: len(anchors)] = anchors
    return working_set


@inlined
def forget(working_set: Members, anchors: int) -> None:
    """Drop the tuples that have not been of use lately, and leave at least half of the slots free."""
    rows = working_set.rows
    ages = working_set.ages
    kept = anchors
    for slot in range(anchors, working_set.size[0]):
        if ages[slot] < _MEMORY and kept < len(rows) // 2:
            rows[kept] = rows[slot]
            ages[kept] = ages[slot] + 1
            kept += 1
    working_set.size[0] = kept


@inlined
def admit(working_set: Members, row: int) -> None:
    """Add a row, if it is new and there is room."""
    size = working_set.size[0]
    for slot in range(size):
        if working_set.rows[slot] == row:
            return
    if size < len(working_set.rows):
        working_set.rows[size] = row
        working_set.ages[size] = 1
        working_set.size[0] = size + 1


@inlined
def load(working_set: Members, tree: Tree, point: Vector, widening: float) -> None:
    """Copy the members' tuples, with their εᵢ at ``point``, plus ``widening`` and the tolerance."""
    for slot in range(working_set.size[0]):
        i = working_set.rows[slot]
        for k in range(tree.m):
            working_set.regressors[slot, 1 + k] = tree.tuples.inputs[k, i]
        for row in range(tree.r):
            working_set.residuals[slot, row] = tree.tuples.residuals[row, i]
        working_set.radii[slot] = radius(tree.tuples, i, tree.p, point) + widening + tree.tolerance


@inlined
def is_among(error: Vector, errors: Matrix, count: int, tolerance: float) -> bool:
    """Whether ``error`` is one of the first ``count`` ``errors``, and so needs no test of its own."""
    for k in range(count):
        gap = 0.0
        for a in range(len(error)):
            gap += abs(error[a] - errors[k, a])
        if gap <= tolerance:
            return True
    return False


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
        mismatch: W(1, uᵢ) − Fᵢ of one member, (r,). ``direction`` is n, that of the worst at unit length.
    """

    objective: Vector
    error: Vector
    multipliers: Vector
    normals: Matrix
    offsets: Vector
    slots: Indices
    inverse: Matrix
    spare: Matrix
    anchor_inverse: Matrix
    shares: Vector
    gaps: Vector
    mismatch: Vector
    direction: Vector


def new_simplex(tree: Tree, anchors: Indices) -> Simplex:
    """Allocate the method's state. ``anchors`` are m + 1 rows whose vectors (1, uᵢ) are independent."""
    d = tree.r * (tree.m + 1)
    regressors = np.insert(tree.tuples.inputs.T[anchors], 0, 1.0, axis=1)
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
        mismatch=np.zeros(tree.r),
        direction=np.zeros(tree.r),
    )


@inlined
def _start(simplex: Simplex, working_set: Members, m: int, r: int) -> None:
    """Take the anchors' half-spaces as the basis, each facing the way that the objective pushes."""
    normals = simplex.normals
    inverse = simplex.inverse
    d = len(simplex.error)
    for a in range(d):
        simplex.error[a] = 0.0
        for b in range(d):
            normals[a, b] = inverse[a, b] = 0.0
    for row in range(r):
        for anchor in range(m + 1):
            a = of_w(row, anchor, m)
            push = 0.0
            for k in range(m + 1):
                push += simplex.anchor_inverse[k, anchor] * simplex.objective[of_w(row, k, m)]
            sign = 1.0 if push >= 0 else -1.0
            for k in range(m + 1):
                normals[a, of_w(row, k, m)] = sign * working_set.regressors[anchor, k]
                inverse[of_w(row, k, m), a] = sign * simplex.anchor_inverse[k, anchor]
            simplex.offsets[a] = sign * working_set.residuals[anchor, row] + working_set.radii[anchor]
            simplex.multipliers[a] = abs(push)
            simplex.slots[a] = anchor


@inner
def _invert(simplex: Simplex) -> None:
    """Compute the inverse and the multipliers afresh, by Gauss-Jordan elimination. Updates lose digits."""
    inverse = simplex.inverse
    spare = simplex.spare
    d = len(simplex.error)
    for a in range(d):
        for b in range(d):
            spare[a, b] = simplex.normals[a, b]
            inverse[a, b] = 1.0 if a == b else 0.0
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
def _resume(simplex: Simplex, radii: Vector) -> None:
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
                simplex.normals[a, b] = -simplex.normals[a, b]
                simplex.inverse[b, a] = -simplex.inverse[b, a]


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
    regressors = working_set.regressors
    residuals = working_set.residuals
    radii = working_set.radii
    worst = tolerance
    slot = -1
    for i in range(working_set.size[0]):
        square = 0.0
        for row in range(r):
            mismatch = -residuals[i, row]
            for k in range(m + 1):
                mismatch += simplex.error[of_w(row, k, m)] * regressors[i, k]
            simplex.mismatch[row] = mismatch
            square += mismatch * mismatch
        if square > (radii[i] + worst) ** 2:
            length = math.sqrt(square)
            worst = length - radii[i]
            slot = i
            for row in range(r):
                simplex.direction[row] = simplex.mismatch[row] / length
    if slot < 0:
        return False
    entering = len(simplex.error)
    simplex.offsets[entering] = radii[slot]
    simplex.slots[entering] = slot
    for row in range(r):
        simplex.offsets[entering] += simplex.direction[row] * residuals[slot, row]
        for k in range(m + 1):
            simplex.normals[entering, of_w(row, k, m)] = simplex.direction[row] * regressors[slot, k]
    return True


@inlined
def _pivot(simplex: Simplex) -> bool:
    """Swap the entering half-space in. False if it contradicts the basis."""
    normals = simplex.normals
    inverse = simplex.inverse
    shares = simplex.shares
    multipliers = simplex.multipliers
    limit = math.inf
    d = entering = len(simplex.error)
    for a in range(d):
        share = 0.0
        for b in range(d):
            share += inverse[b, a] * normals[entering, b]
        shares[a] = share
        if share > 1e-11:
            limit = min(limit, (multipliers[a] + 1e-13) / share)
    leaving = -1
    pivot = 1e-11
    for a in range(d):  # Harris's ratio test: of the near ties, the largest pivot.
        if shares[a] > pivot and multipliers[a] / shares[a] <= limit:
            leaving = a
            pivot = shares[a]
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
    simplex.offsets[leaving] = simplex.offsets[entering]
    simplex.slots[leaving] = simplex.slots[entering]
    multipliers[leaving] = step
    return True


@inlined
def _proved_bound(simplex: Simplex, radii: Vector, tolerance: float) -> float:
    """Return Σ λᵢᵀFᵢ + ‖λᵢ‖(εᵢ + tolerance), or infinity unless Σ λᵢ(1, uᵢ)ᵀ = g(1, u)ᵀ to rounding."""
    normals = simplex.normals
    multipliers = simplex.multipliers
    d = len(simplex.error)
    for _ in range(4):
        balanced = True
        size = 1e-300
        for a in range(d):
            size += abs(multipliers[a])
        for b in range(d):
            gap = simplex.objective[b]
            terms = 0.0
            for a in range(d):
                gap -= multipliers[a] * normals[a, b]
                terms = max(terms, size * abs(normals[a, b]))
            simplex.gaps[b] = gap
            if not abs(gap) <= 1e-13 * terms:
                balanced = False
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


@inlined
def _is_refuted(simplex: Simplex, radii: Vector) -> bool:
    """After a failed pivot: whether the basis provably keeps W out of the entering half-space."""
    d = entering = len(simplex.error)
    for a in range(d):
        simplex.multipliers[a] = -simplex.shares[a]
        simplex.objective[a] = -simplex.normals[entering, a]
    return -_proved_bound(simplex, radii, 0.0) > simplex.offsets[entering]


@inner
def maximise(simplex: Simplex, working_set: Members, tolerance: float, warm: bool) -> tuple[int, float]:
    """Maximise objective·W over the working set. Return DONE, INCONSISTENT or FAILED, and the proved bound.

    The members that hold the maximum count as used. A ``warm`` call goes on from the last basis, which must
    have been found since the working set was loaded.
    """
    m = len(simplex.anchor_inverse) - 1
    r = len(simplex.mismatch)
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
            if _is_refuted(simplex, working_set.radii):
                return INCONSISTENT, math.inf
            break
    return FAILED, math.inf
