"""The known part of the dynamics, ẋ ≈ f̂(x) + ĝ(x)u."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .arrays import Array, number
from .errors import InputError, describe


class Model(Protocol):
    """Any object with these two methods is a model."""

    def drift(self, x: Array) -> Array:
        """Return f̂(x), shape (n,)."""

    def actuation(self, x: Array) -> Array:
        """Return ĝ(x), shape (n, m)."""


@dataclass(frozen=True)
class Pendulum:
    """The model θ̈ = (gravity/length)·sin θ + (u − damping·θ̇)/(mass·length²), with x = (θ, θ̇).

    θ is in rad, and 0 is upright. The input u is the torque at the joint, in N·m.

    Args:
        mass: Of a point at the end of the rod, in kg.
        length: Of the rod, in m.
        gravity: In m/s². A negative one makes θ = 0 hanging.
        damping: Viscous friction, in N·m·s/rad.

    Raises:
        InputError: If the mass or the length is not positive, or a value is not finite.

    Example:
        >>> import ccf_controller as ccf
        >>> ccf.Pendulum(mass=2.0, length=0.5).actuation([0.0, 0.0]).tolist()
        [[0.0], [2.0]]
    """

    mass: float = 0.63
    length: float = 0.63
    gravity: float = 10.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        for name in ("mass", "length"):
            object.__setattr__(self, name, number(name, getattr(self, name), above=0))
        for name in ("gravity", "damping"):
            object.__setattr__(self, name, number(name, getattr(self, name)))

    @cached_property
    def _gain(self) -> float:
        return 1.0 / (self.mass * self.length * self.length)

    @property
    def drift_slopes(self) -> tuple[float, float]:
        """Bounds on how fast θ̈ changes with θ and with θ̇."""
        return abs(self.gravity) / self.length, abs(self.damping) * self._gain

    @property
    def actuation_slopes(self) -> float:
        """The input gain is the same at every state."""
        return 0.0

    def drift(self, x: Array) -> Array:
        """Return f̂(x), shape (2,)."""
        speed = float(x[1])
        return np.array((speed, self._free_acceleration(x[0], speed)))

    def _free_acceleration(self, angle: float, speed: float) -> float:
        return self.gravity / self.length * math.sin(angle) - self.damping * self._gain * speed

    def actuation(self, x: Array) -> Array:
        """Return ĝ(x), shape (2, 1)."""
        return np.array([[0.0], [self._gain]])


def write_terms(model: Model, x: Array, drift: Array, actuation: Array) -> None:
    """Write f̂(x) into ``drift`` and ĝ(x) into ``actuation``. For the pendulum no array is made."""
    if type(model) is Pendulum:
        angle, speed = x.tolist()
        drift[0] = speed
        drift[1] = model._free_acceleration(angle, speed)
        actuation[0, 0] = 0.0
        actuation[1, 0] = model._gain
    else:
        drift[:] = model.drift(x)
        actuation[:] = model.actuation(x)


def predict(model: Model, states: Array, inputs: Array) -> Array:
    """Return f̂(xᵢ) + ĝ(xᵢ)uᵢ for every row, shape (N, n)."""
    if type(model) is Pendulum:
        angle, speed = states.T
        fall = model.gravity / model.length * np.sin(angle)
        return np.column_stack((speed, fall + model._gain * (inputs[:, 0] - model.damping * speed)))
    result = np.empty(states.shape)
    for i, (x, u) in enumerate(zip(states, inputs)):
        try:
            result[i] = model.drift(x) + np.dot(model.actuation(x), u)
        except Exception as error:
            raise InputError(f"the model fails at x = {x.tolist()}: {describe(error)}") from error
    if not np.isfinite(result).all():
        raise InputError(f"the model is not finite at x = {states[~np.isfinite(result).all(1)][0].tolist()}")
    return result
