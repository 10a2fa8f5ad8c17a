"""The true pendulum. By default it is the paper's, which the controller's model gets wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class TruePendulum:
    """θ̈ = (g/ℓ)·sin θ + (1 − weakening·exp(−θ²))·u/(mℓ²): the motor is weakest upright, at θ = 0."""

    mass: float = 0.7
    length: float = 0.7
    gravity: float = 10.0
    weakening: float = 0.75

    def drift(self, x: Array) -> Array:
        """Return f(x), shape (2,)."""
        return np.array((x[1], self.gravity / self.length * math.sin(x[0])))

    def actuation(self, x: Array) -> Array:
        """Return g(x), shape (2, 1). It repeats with every turn."""
        weakening = self.weakening * math.exp(-(math.remainder(x[0], math.tau) ** 2))
        return np.array(((0.0,), ((1 - weakening) / (self.mass * self.length**2),)))


class _PaddedPlant:
    """A plant with inputs for its driven joints only. On the others no friction and no push can act."""

    def __init__(self, plant: Any, motors: tuple[float, ...]) -> None:
        self.drift = plant.drift
        self._plant = plant
        self._spread = np.eye(len(motors))[np.flatnonzero(motors)]

    def actuation(self, x: Array) -> Array:
        return self._plant.actuation(x) @ self._spread


def forced(plant: Any, motors: tuple[float, ...]) -> Any:
    """Return the plant with an input for every joint, as the simulator needs it.

    ``motors`` has 1 for each joint with a motor, and 0 for the others.
    """
    joints = len(motors)
    if all(motors) or not hasattr(plant, "actuation"):
        return plant
    inputs = np.shape(plant.actuation(np.zeros(2 * joints)))[-1]
    return plant if inputs == joints else _PaddedPlant(plant, motors)
