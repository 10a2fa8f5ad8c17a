"""Where the tuples lie, and how much their inputs vary there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ...core.dataset import Dataset
from .fit import evenly

_CELLS = 10
_NEIGHBOURS = 30


@dataclass(frozen=True)
class Coverage:
    """How well the data fill their own range.

    Attributes:
        filled: Per joint, the share of 10 × 10 cells over the range of (θ, θ̇) that hold a tuple.
        states: Some recorded states, shape (P, n).
        variety: At each, the standard deviation of the neighbours' inputs in their least varied direction,
            shape (P,). Where it is 0, the data cannot tell the input gain from the drift.
    """

    filled: list[float]
    states: Array
    variety: Array


def coverage(data: Dataset) -> Coverage:
    """Measure the coverage of ``data``."""
    joints = data.inputs.shape[1]
    cells = (np.histogramdd(data.states[:, [j, joints + j]], bins=_CELLS)[0] for j in range(joints))
    states = data.states[evenly(len(data), 3000)]
    count = min(_NEIGHBOURS * joints, len(data))
    inputs = data.inputs[KDTree(data.states).query(states, k=range(1, count + 1))[1]]
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    least = np.linalg.eigvalsh(inputs.transpose(0, 2, 1) @ inputs / count)[:, 0]
    return Coverage([float(np.mean(counts > 0)) for counts in cells], states, np.sqrt(least.clip(0)))
