"""Where the tuples lie, and how much their inputs vary there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ...core.dataset import Dataset, evenly
from .fit import LEAST_VARIETY

_CELLS = 10
_NEIGHBOURS = 30


@dataclass(frozen=True)
class Coverage:
    """How well the data fill their own range.

    Attributes:
        filled: Per joint, the share of 10 × 10 cells over the range of (θ, θ̇) that hold a tuple.
        states: Some recorded states, shape (P, n).
        acting: The inputs that are not zero throughout.
        varieties: At each state, the standard deviation of each input among the neighbours, shape (P, m).
        variety: The same in the least varied direction of the acting inputs, shape (P,). Where it is 0, the
            data cannot tell the input gain from the drift.
        is_varied: Whether that is usually enough, for the size of each input.
    """

    filled: list[float]
    states: Array
    acting: list[int]
    varieties: Array
    variety: Array
    is_varied: bool


def coverage(data: Dataset) -> Coverage:
    """Measure the coverage of ``data``."""
    joints = data.states.shape[1] // 2
    cells = (np.histogramdd(data.states[:, [j, joints + j]], bins=_CELLS)[0] for j in range(joints))
    filled = [float(np.mean(counts > 0)) for counts in cells]
    states = data.states[evenly(len(data), 3000)]
    count = min(_NEIGHBOURS * joints, len(data))
    inputs = data.inputs[KDTree(data.states).query(states, k=range(1, count + 1))[1]]
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    sizes = np.abs(data.inputs).max(axis=0)
    acting = np.flatnonzero(sizes).tolist()
    relative = _least_spread(inputs[..., acting] / sizes[acting])
    is_varied = bool(np.median(relative) > LEAST_VARIETY)
    return Coverage(filled, states, acting, inputs.std(axis=1), _least_spread(inputs[..., acting]), is_varied)


def _least_spread(inputs: Array) -> Array:
    """Return the standard deviation of centred inputs (P, neighbours, m) in their least varied direction."""
    if not inputs.size:
        return np.zeros(len(inputs))
    return np.sqrt(np.linalg.eigvalsh(inputs.transpose(0, 2, 1) @ inputs / inputs.shape[1])[:, 0].clip(0))
