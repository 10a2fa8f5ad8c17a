"""Bounds on the nonlinear remainder over a whole ellipsoid, slice by slice along θ."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from .model import CarriedPole
from .upright import Pair

GREATEST_ANGLE = 0.7
"""rad. Up to here, the functions of θ in the remainder are monotone."""

_EDGES = np.sin(np.linspace(0, np.pi / 2, 49))  # Of the slices, as shares of the greatest θ.
_ENDS = np.stack((_EDGES[:-1], _EDGES[1:]))
_WIDTH = np.sqrt(1 - _EDGES[:-1] ** 2)
_SIGNS = np.array([-1.0, 1.0])[:, None, None]
_SPEEDS = np.eye(4)[2:]


def _slices(shape: Array, rows: Array) -> tuple[Array, Array]:
    """Return the centre and the half-width of each row·x in each slice with θ ≥ 0."""
    along = rows @ shape[1] / np.sqrt(shape[1, 1])
    across = np.sqrt(np.maximum(np.sum(rows @ shape * rows, axis=1) - along**2, 0.0))
    doubt = across[:, None] * _WIDTH + np.abs(along)[:, None] * (_ENDS[1] - _ENDS[0]) / 2
    return along[:, None] * (_ENDS[0] + _ENDS[1]) / 2, doubt


def sizes_over(shape: Array) -> Array:
    """Return the greatest |θ|, |ṗ| and |θ̇| in each slice of xᵀ·shape⁻¹·x ≤ 1, shape (3, slices)."""
    centre, doubt = _slices(shape, _SPEEDS)
    return np.vstack((np.sqrt(shape[1, 1]) * _ENDS[1], np.abs(centre) + doubt))


def remainder_over(model: CarriedPole, shape: Array, rows: Array, slack: Array, lean: float) -> Pair:
    """Bound |n₁| and |n₂ − lean·θ| where xᵀ·shape⁻¹·x ≤ 1, and q̈ is within ``slack`` of ``rows``·x.

    n is ``Upright.remainder``. It is odd, so θ ≥ 0 is enough.
    """
    reach, (centre, doubt) = np.sqrt(shape[1, 1]), _slices(shape, np.vstack((_SPEEDS, rows)))
    doubt[2:] += slack[:, None]
    ranges = centre + _SIGNS * doubt  # Low and high, by row and slice.
    speed, rate, first, second = np.abs(centre) + doubt
    angles = reach * _ENDS
    sin, cos = np.sin(angles), np.cos(angles)
    driven = abs(model.coupling) * ((1 - cos[1]) * second + sin[1] * rate**2)
    driven += abs(model.swung) * sin[1] * (sin[1] * first + 2 * speed * rate)
    squares = np.stack((np.maximum(speed - 2 * doubt[0], 0.0), speed)) ** 2
    terms = (
        (model.lever * (1 - cos)[:, None] * ranges[:, 2]).reshape(4, -1),
        model.gravity * (sin - angles),
        model.spin * sin * cos * squares,
        -lean * angles,
    )
    low, high = sum(term.min(axis=0) for term in terms), sum(term.max(axis=0) for term in terms)
    return float(driven.max()), float(np.maximum(np.negative(low), high).max())
