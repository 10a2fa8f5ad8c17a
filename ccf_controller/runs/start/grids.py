"""The paper's datasets: exact derivatives of the true plant on a grid."""

from __future__ import annotations

import itertools

import numpy as np

from ...core.dataset import Dataset
from ...core.model import Model, predict

_STEPS_PER_UNIT = 40
_TORQUES = {"sparse": (-5, -1), "dense": (-5, -3, -1, 1, 3, 5)}


def paper_grid(plant: Model, scenario: str, density: str) -> Dataset:
    """Return θ in [0, 1], or [0, 0.25] for ``safety``, by θ̇ in [−0.25, 0.25], by ``density``'s torques."""
    quarter = _STEPS_PER_UNIT // 4
    angles = np.arange((quarter if scenario == "safety" else _STEPS_PER_UNIT) + 1) / _STEPS_PER_UNIT
    speeds = np.arange(-quarter, quarter + 1) / _STEPS_PER_UNIT
    grid = np.array(list(itertools.product(angles, speeds, _TORQUES[density])))
    states, torques = np.hsplit(grid, [2])
    return Dataset(states, torques, predict(plant, states, torques))
