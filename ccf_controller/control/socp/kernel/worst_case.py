"""The worst model error that a working set allows: max gᵀW(1, u) over ‖W(1, uᵢ) − Fᵢ‖ ≤ εᵢ.

Each ball is the intersection of the half-spaces nᵀ(W(1, uᵢ) − Fᵢ) ≤ εᵢ over unit vectors n, so this is a
linear program in d = r·(m + 1) unknowns, solved by the dual simplex method. With one uncertain row n is ±1,
and the method walks the corners of a polytope. The multipliers of every basis are the λᵢ of Theorem 1:
they prove an upper bound, whether or not the walk went well.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...compiler import inlined, inner
from ...compiler.records import Count, Floats, Indices, Matrix
from .problem import DONE, FAILED, INCONSISTENT
from .tree import Error, Search, Tree, find_violators, of_w
from .vectors import add_scaled, copy, divide, dot, fill, multiply

_MAX_PIVOTS = 2000
_PIVOTS_PER_INVERSE = 16  # After so many updates the inverse is computed afresh.
_SLOTS = 512  # The most tuples in the working set.
_MEMORY = 3  # Solves for which an unused tuple stays.

_Square = Annotated[Floats, "d", "d"]


class Members(NamedTuple):
    """The working set: the few tuples that a round is solved on, one per *slot*.

    The first m + 1 are the anchors, whose inputs span all others. They never leave.

    Attributes:
        size: The number of slots in use.
        rows: Each member's row in the tree.
        ages: The number of solves since it was of use.
        regressors: (1, uᵢ).
        residuals: Fᵢ.
        radii: εᵢ at the present state.
        search: For new members, at that state.
    """

    size: Count
    rows: Annotated[Indices, _SLOTS]
    ages: Annotated[Indices, _SLOTS]
    regressors: Annotated[Floats, _SLOTS, "m + 1"]
    residuals: Annotated[Floats, _SLOTS, "r"]
    radii: Annotated[Floats, _SLOTS]
    search: Search


@inlined
def forget(working_set: Members, anchors: int) -> None:
    """Drop the tuples that have not been of use lately, and leave at least half of the slots free."""
    rows = working_set.rows
    ages = working_set.ages
    kept = anchors
    for slot in range(anchors, working_set.size[0]):
        if ages[slot] < _MEMORY and kept < _SLOTS // 2:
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
    if size < _SLOTS:
        working_set.rows[size] = row
        working_set.ages[size] = 1
        working_set.size[0] = size + 1


@inlined
def admit_violators(working_set: Members, tree: Tree, error: Floats, widening: float) -> int:
    """Test an error against all tuples, at the state last loaded. Admit the worst, and return how many."""
    search = working_set.search
    copy(error, search.error)
    found = find_violators(tree, search, widening + 2 * tree.tolerance)
    for i in range(found):
        admit(working_set, search.rows[i])
    return found


@inlined
def load(working_set: Members, tree: Tree, point: Floats, widening: float) -> None:
    """Copy the members' tuples, with εᵢ = (L_f + L_g‖uᵢ‖)·‖x − xᵢ‖ + noiseᵢ + ``widening`` + tolerance."""
    tuples = tree.tuples
    copy(point, working_set.search.point)
    for slot in range(working_set.size[0]):
        i = working_set.rows[slot]
        for k in range(tree.m):
            working_set.regressors[slot, 1 + k] = tuples.inputs[k, i]
        copy(tuples.residuals[:, i], working_set.residuals[slot])
        square = 0.0
        for j in range(tree.p):
            square += (tuples.points[j, i] - point[j]) ** 2
        radius = tuples.lipschitz[i] * math.sqrt(square) + tuples.noise[i]
        working_set.radii[slot] = radius + widening + tree.tolerance


@inlined
def is_among(error: Floats, errors: Matrix, count: int, tolerance: float) -> bool:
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
        objective: g(1, u)ᵀ, laid out like W.
        error: W, the corner at which the basis meets.
        multipliers: One per half-space of the basis, so that Σ multiplier·normal = objective.
        normals: Those of the basis, and last the entering one.
        offsets: The same.
        slots: The member of the working set behind each.
        edges: The transposed inverse of the basis's normals: how the corner moves with each offset.
        anchor_normals: With ``anchor_edges``, the basis of the anchors' upper half-spaces.
        shares: The entering normal as a combination of those of the basis.
        gaps: What rounding leaves of the d equations that are being refined.
        mismatch: W(1, uᵢ) − Fᵢ of one member. ``direction`` is n, that of the worst at unit length.
    """

    objective: Error
    error: Error
    multipliers: Annotated[Floats, "d"]
    normals: Annotated[Floats, "d + 1", "d"]
    offsets: Annotated[Floats, "d + 1"]
    slots: Annotated[Indices, "d + 1"]
    edges: _Square
    anchor_normals: _Square
    anchor_edges: _Square
    shares: Annotated[Floats, "d"]
    gaps: Annotated[Floats, "d"]
    mismatch: Annotated[Floats, "r"]
    direction: Annotated[Floats, "r"]


def set_anchors(working_set: Members, simplex: Simplex, tree: Tree, anchors: Indices) -> None:
    """Begin with ``anchors``, which are m + 1 rows whose vectors (1, uᵢ) are independent."""
    working_set.size[0] = len(anchors)
    working_set.rows[: len(anchors)] = anchors
    working_set.regressors[:, 0] = 1.0
    regressors = np.insert(tree.tuples.inputs.T[anchors], 0, 1.0, axis=1)
    simplex.anchor_normals[:] = np.kron(np.eye(tree.r), regressors)
    simplex.anchor_edges[:] = np.linalg.inv(simplex.anchor_normals).T


@inlined
def aim(simplex: Simplex, row: int, weight: float, u: Floats, origin: Floats) -> None:
    """Write one row of the objective, for weight·(b + A·u)."""
    m = len(u)
    simplex.objective[of_w(row, 0, m)] = weight
    for i in range(m):
        simplex.objective[of_w(row, 1 + i, m)] = weight * (u[i] - origin[i])


@inlined
def _start(simplex: Simplex, working_set: Members, m: int) -> None:
    """Take the anchors' upper half-spaces as the basis."""
    for a in range(len(simplex.error)):
        row, anchor = divmod(a, m + 1)
        copy(simplex.anchor_normals[a], simplex.normals[a])
        copy(simplex.anchor_edges[a], simplex.edges[a])
        simplex.offsets[a] = working_set.residuals[anchor, row] + working_set.radii[anchor]
        simplex.slots[a] = anchor
        simplex.error[a] = 0.0


@inlined
def _face_objective(simplex: Simplex, radii: Floats) -> None:
    """Find the multipliers of the basis. A half-space that would pull gives way to its ball's far side."""
    for a in range(len(simplex.error)):
        multiplier = dot(simplex.objective, simplex.edges[a])
        simplex.multipliers[a] = abs(multiplier)
        if multiplier < 0:
            simplex.offsets[a] = 2 * radii[simplex.slots[a]] - simplex.offsets[a]
            divide(simplex.normals[a], -1.0)
            divide(simplex.edges[a], -1.0)


@inlined
def _exchange(edges: Matrix, shares: Floats, leaving: int) -> None:
    """Update the edges, for a normal with these shares that takes the place of number ``leaving``."""
    edge = edges[leaving]
    divide(edge, shares[leaving])
    for a in range(len(edges)):
        if a != leaving:
            add_scaled(edges[a], -shares[a], edge)


@inner
def _invert(simplex: Simplex) -> None:
    """Compute the edges and the multipliers afresh, by Gauss-Jordan elimination. Updates lose digits."""
    edges = simplex.edges
    shares = simplex.shares
    d = len(edges)
    for a in range(d):
        fill(edges[a], 0.0)
        edges[a, a] = 1.0
    for a in range(d):
        multiply(edges, simplex.normals[a], shares)
        best = a
        for b in range(a + 1, d):
            if abs(shares[b]) > abs(shares[best]):
                best = b
        _exchange(edges, shares, best)
        for b in range(d):
            edges[a, b], edges[best, b] = edges[best, b], edges[a, b]
    for a in range(d):
        simplex.multipliers[a] = max(dot(simplex.objective, edges[a]), 0.0)


@inlined
def _refine_corner(simplex: Simplex) -> None:
    """Move W to the corner of the basis. Working from the gaps keeps rounding from piling up."""
    error = simplex.error
    for a in range(len(error)):
        simplex.gaps[a] = simplex.offsets[a] - dot(error, simplex.normals[a])
    for a in range(len(error)):
        add_scaled(error, simplex.gaps[a], simplex.edges[a])


@inlined
def _enter(simplex: Simplex, working_set: Members, m: int, tolerance: float) -> bool:
    """Write the half-space that W violates most as the entering one. False if there is none."""
    regressors = working_set.regressors
    residuals = working_set.residuals
    radii = working_set.radii
    direction = simplex.direction
    worst = tolerance
    slot = -1
    for i in range(working_set.size[0]):
        square = 0.0
        for row in range(len(direction)):
            mismatch = -residuals[i, row]
            for k in range(m + 1):
                mismatch += simplex.error[of_w(row, k, m)] * regressors[i, k]
            simplex.mismatch[row] = mismatch
            square += mismatch**2
        if square > (radii[i] + worst) ** 2:
            length = math.sqrt(square)
            worst = length - radii[i]
            slot = i
            copy(simplex.mismatch, direction)
            divide(direction, length)
    if slot < 0:
        return False
    entering = len(simplex.error)
    simplex.offsets[entering] = radii[slot] + dot(direction, residuals[slot])
    simplex.slots[entering] = slot
    for row in range(len(direction)):
        for k in range(m + 1):
            simplex.normals[entering, of_w(row, k, m)] = direction[row] * regressors[slot, k]
    return True


@inlined
def _pivot(simplex: Simplex) -> bool:
    """Swap the entering half-space in. False if it contradicts the basis."""
    normals = simplex.normals
    shares = simplex.shares
    multipliers = simplex.multipliers
    d = entering = len(shares)
    multiply(simplex.edges, normals[entering], shares)
    limit = math.inf
    for a in range(d):
        if shares[a] > 1e-11:
            limit = min(limit, (multipliers[a] + 1e-13) / shares[a])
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
    _exchange(simplex.edges, shares, leaving)
    copy(normals[entering], normals[leaving])
    simplex.offsets[leaving] = simplex.offsets[entering]
    simplex.slots[leaving] = simplex.slots[entering]
    multipliers[leaving] = step
    return True


@inlined
def _proved_bound(simplex: Simplex, radii: Floats, tolerance: float) -> float:
    """Return Σ λᵢᵀFᵢ + ‖λᵢ‖(εᵢ + tolerance), or infinity unless Σ λᵢ(1, uᵢ)ᵀ = g(1, u)ᵀ to rounding."""
    normals = simplex.normals
    multipliers = simplex.multipliers
    d = len(multipliers)
    for _ in range(4):
        balanced = True
        size = 1e-300
        bound = 0.0
        for a in range(d):
            epsilon = radii[simplex.slots[a]]
            residual = simplex.offsets[a] - epsilon  # nᵀFᵢ
            bound += multipliers[a] * residual + abs(multipliers[a]) * (epsilon + tolerance)
            size += abs(multipliers[a])
        for b in range(d):
            gap = simplex.objective[b]
            terms = 0.0
            for a in range(d):
                gap -= multipliers[a] * normals[a, b]
                terms = max(terms, size * abs(normals[a, b]))
            simplex.gaps[b] = gap
            balanced &= abs(gap) <= 1e-13 * terms
        if balanced:
            return bound
        for a in range(d):
            multipliers[a] += dot(simplex.gaps, simplex.edges[a])
    return math.inf


@inlined
def _is_refuted(simplex: Simplex, radii: Floats) -> bool:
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
    m = working_set.regressors.shape[1] - 1
    radii = working_set.radii
    if not warm:
        _start(simplex, working_set, m)
    _face_objective(simplex, radii)
    for pivots in range(1, _MAX_PIVOTS):
        if pivots % _PIVOTS_PER_INVERSE == 0:
            _invert(simplex)
        _refine_corner(simplex)
        if not _enter(simplex, working_set, m, tolerance / 2):
            bound = _proved_bound(simplex, radii, tolerance)
            gap = bound - dot(simplex.objective, simplex.error)
            if not abs(gap) <= 1e4 * tolerance * (1 + abs(bound)) < math.inf:
                return FAILED, bound
            for a in range(len(simplex.error)):
                working_set.ages[simplex.slots[a]] = 0
            return DONE, bound
        if not _pivot(simplex):
            if _is_refuted(simplex, radii):
                return INCONSISTENT, math.inf
            break
    return FAILED, math.inf
