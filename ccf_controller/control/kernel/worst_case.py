"""The worst model error that a working set allows: max gᵀW(1, u) over ‖W(1, uᵢ) − Fᵢ‖ ≤ εᵢ.

Each ball is the intersection of the half-spaces nᵀ(W(1, uᵢ) − Fᵢ) ≤ εᵢ over unit vectors n, so this is a
linear program in d = r·(m + 1) unknowns, solved by the dual simplex method. With one uncertain row n is ±1,
and the method walks the corners of a polytope. The multipliers of every basis are the λᵢ of Theorem 1:
they prove an upper bound, whether or not the walk went well.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import inner

SOLVED, INCONSISTENT, FAILED = 0, 1, 2
_MAX_PIVOTS = 2000
_PIVOTS_PER_INVERSE = 16


class Simplex(NamedTuple):
    """A working set, and the state of the method.

    Attributes:
        tuples: Per slot: (1, uᵢ), Fᵢ and εᵢ. The first m + 1 are the anchors, whose inputs span all others.
        anchors: The inverse of the anchors' matrix of (1, uᵢ).
        basis: d half-spaces, each as its normal and then its offset. The last row is the entering one.
        inverse: The inverse of the basis's normals; ``spare`` is scratch of its shape.
        slots: The slot behind each row of ``basis``.
        vectors: W, the multipliers, the objective, and two of scratch.
    """

    tuples: Array
    anchors: Array
    basis: Array
    inverse: Array
    spare: Array
    slots: Indices
    vectors: Array


@inner
def _start(simplex: Simplex, r: int) -> None:
    """Take the anchors' half-spaces as the basis, each facing the way that the objective pushes."""
    tuples, basis, inverse, vectors = simplex.tuples, simplex.basis, simplex.inverse, simplex.vectors
    d, width = len(inverse), len(simplex.anchors)
    for a in range(d):
        vectors[0, a] = 0.0
        for b in range(d):
            basis[a, b] = inverse[a, b] = 0.0
    for row in range(r):
        for anchor in range(width):
            a, push = row * width + anchor, 0.0
            for k in range(width):
                push += simplex.anchors[k, anchor] * vectors[2, row * width + k]
            sign = 1.0 if push >= 0 else -1.0
            for k in range(width):
                basis[a, row * width + k] = sign * tuples[anchor, k]
                inverse[row * width + k, a] = sign * simplex.anchors[k, anchor]
            basis[a, d] = sign * tuples[anchor, width + row] + tuples[anchor, width + r]
            vectors[1, a], simplex.slots[a] = abs(push), anchor


@inner
def _invert(basis: Array, inverse: Array, spare: Array, vectors: Array) -> None:
    """Compute the inverse and the multipliers afresh, by Gauss-Jordan elimination. Updates lose digits."""
    d = len(inverse)
    for a in range(d):
        for b in range(d):
            spare[a, b], inverse[a, b] = basis[a, b], 1.0 if a == b else 0.0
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
            multiplier += inverse[b, a] * vectors[2, b]
        vectors[1, a] = max(multiplier, 0.0)


@inner
def _refine_corner(basis: Array, inverse: Array, vectors: Array) -> None:
    """Move W to the corner of the basis. Working from the residual keeps rounding from piling up."""
    d = len(inverse)
    for a in range(d):
        gap = basis[a, d]
        for b in range(d):
            gap -= basis[a, b] * vectors[0, b]
        vectors[3, a] = gap
    for a in range(d):
        step = 0.0
        for b in range(d):
            step += inverse[a, b] * vectors[3, b]
        vectors[0, a] += step


@inner
def _enter(simplex: Simplex, count: int, r: int, tolerance: float) -> bool:
    """Write the half-space that W violates most as the entering one. False if there is none."""
    tuples, basis, vectors = simplex.tuples, simplex.basis, simplex.vectors
    d, width = len(simplex.inverse), len(simplex.anchors)
    worst, slot = tolerance, -1
    for i in range(count):
        square = 0.0
        for row in range(r):
            misfit = -tuples[i, width + row]
            for k in range(width):
                misfit += vectors[0, row * width + k] * tuples[i, k]
            vectors[3, row] = misfit
            square += misfit * misfit
        if square > (tuples[i, width + r] + worst) ** 2:
            length = math.sqrt(square)
            worst, slot = length - tuples[i, width + r], i
            for row in range(r):
                vectors[4, row] = vectors[3, row] / length
    if slot < 0:
        return False
    basis[d, d], simplex.slots[d] = tuples[slot, width + r], slot
    for row in range(r):
        basis[d, d] += vectors[4, row] * tuples[slot, width + row]
        for k in range(width):
            basis[d, row * width + k] = vectors[4, row] * tuples[slot, k]
    return True


@inner
def _pivot(basis: Array, inverse: Array, slots: Indices, vectors: Array) -> bool:
    """Swap the entering half-space in. False if it contradicts the basis."""
    d, limit = len(inverse), math.inf
    for a in range(d):
        share = 0.0
        for b in range(d):
            share += inverse[b, a] * basis[d, b]
        vectors[3, a] = share
        if share > 1e-11:
            limit = min(limit, (vectors[1, a] + 1e-13) / share)
    leaving, pivot = -1, 1e-11
    for a in range(d):  # Harris's ratio test: of the near ties, the largest pivot.
        if vectors[3, a] > pivot and vectors[1, a] / vectors[3, a] <= limit:
            leaving, pivot = a, vectors[3, a]
    if leaving < 0:
        return False
    step = vectors[1, leaving] / pivot
    for a in range(d):
        vectors[1, a] = max(0.0, vectors[1, a] - step * vectors[3, a])
        column = inverse[a, leaving] / pivot
        for b in range(d):
            inverse[a, b] -= column * vectors[3, b]
        inverse[a, leaving] = column
    for b in range(d + 1):
        basis[leaving, b] = basis[d, b]
    vectors[1, leaving], slots[leaving] = step, slots[d]
    return True


@inner
def _proved_bound(simplex: Simplex, r: int, tolerance: float) -> float:
    """Return Σ λᵢᵀFᵢ + ‖λᵢ‖(εᵢ + tolerance), or infinity unless Σ λᵢ(1, uᵢ)ᵀ = g(1, u)ᵀ to rounding."""
    basis, inverse, vectors = simplex.basis, simplex.inverse, simplex.vectors
    d, last = len(inverse), len(simplex.anchors) + r
    for _ in range(4):
        balanced, size = True, 1e-300
        for a in range(d):
            size += abs(vectors[1, a])
        for b in range(d):
            gap, terms = vectors[2, b], 0.0
            for a in range(d):
                gap -= vectors[1, a] * basis[a, b]
                terms = max(terms, size * abs(basis[a, b]))
            vectors[3, b] = gap
            balanced = balanced and abs(gap) <= 1e-13 * terms
        if balanced:
            bound = 0.0
            for a in range(d):
                epsilon = simplex.tuples[simplex.slots[a], last]
                bound += vectors[1, a] * (basis[a, d] - epsilon) + abs(vectors[1, a]) * (epsilon + tolerance)
            return bound
        for a in range(d):
            for b in range(d):
                vectors[1, a] += inverse[b, a] * vectors[3, b]
    return math.inf


@inner
def _is_refuted(simplex: Simplex, r: int) -> bool:
    """After a failed pivot: whether the basis provably keeps W out of the entering half-space."""
    d, vectors = len(simplex.inverse), simplex.vectors
    for a in range(d):
        vectors[1, a], vectors[2, a] = -vectors[3, a], -simplex.basis[d, a]
    return -_proved_bound(simplex, r, 0.0) > simplex.basis[d, d]


@inner
def maximise(simplex: Simplex, count: int, r: int, tolerance: float) -> tuple[int, float]:
    """Maximise ``vectors[2]``·W over the first ``count`` slots. Return a code and the proved bound."""
    _start(simplex, r)
    for pivots in range(1, _MAX_PIVOTS):
        if pivots % _PIVOTS_PER_INVERSE == 0:
            _invert(simplex.basis, simplex.inverse, simplex.spare, simplex.vectors)
        _refine_corner(simplex.basis, simplex.inverse, simplex.vectors)
        if not _enter(simplex, count, r, tolerance / 2):
            bound = _proved_bound(simplex, r, tolerance)
            gap = bound
            for a in range(len(simplex.inverse)):
                gap -= simplex.vectors[2, a] * simplex.vectors[0, a]
            return (SOLVED if abs(gap) <= 1e4 * tolerance * (1 + abs(bound)) < math.inf else FAILED), bound
        if not _pivot(simplex.basis, simplex.inverse, simplex.slots, simplex.vectors):
            return (INCONSISTENT if _is_refuted(simplex, r) else FAILED), math.inf
    return FAILED, math.inf
