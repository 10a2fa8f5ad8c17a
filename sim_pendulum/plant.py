"""The true pendulum. By default it is the paper's, which the controller's model gets wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass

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
