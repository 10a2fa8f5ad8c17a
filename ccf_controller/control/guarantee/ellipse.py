"""The sets xᵀPx ≤ value of one joint."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array


def extents(P: Array, value: float) -> Array:
    """Return the greatest |θ| and |θ̇| of xᵀPx ≤ value."""
    return np.sqrt(value * np.linalg.inv(P).diagonal())


def least_values(P: Array, centres: Array, halves: Array) -> Array:
    """Return the least xᵀPx over each box: 0 if it holds the origin, and else the least along an edge."""
    low = centres - halves
    high = centres + halves
    values = []
    for i, j in ((0, 1), (1, 0)):
        for edge in (low[:, i], high[:, i]):
            along = np.clip(-P[i, j] / P[j, j] * edge, low[:, j], high[:, j])
            values.append(P[i, i] * edge**2 + 2 * P[i, j] * edge * along + P[j, j] * along**2)
    return np.where(((low <= 0) & (high >= 0)).all(axis=1), 0.0, np.min(values, axis=0))
