"""A least-squares model of the accelerations, to start from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Indices
from ...core.dataset import Dataset
from ...core.dataset import subset as subset
from ...core.model import Pendulum

LEAST_VARIETY = 0.02  # Share of a torque that must vary apart from the state, or its gain cannot be told.
UNKNOWN_GAIN = "the data do not determine the input gain; record with random torque steps"
_WEAK_GRAVITY = 0.5  # rad/s²: that of a pendulum of 20 m.
_OVERLAPPING = 10  # Up to so many windows share their samples.


@dataclass(frozen=True)
class Fit:
    """q̈ ≈ gravity·sin q + friction·q̇ + gain·u. Row j is joint j, and ``gain`` has shape (J, m).

    Attributes:
        spread: The standard deviation of what the fit leaves, per joint.
        gain_error: The standard error of each joint's own gain; inf where the data do not determine it.
        upright: The angle at which each joint seems to balance.
        weightless: For each joint, why it is no pendulum under gravity, or "".
    """

    gravity: Array
    friction: Array
    gain: Array
    spread: Array
    gain_error: Array
    upright: Array
    weightless: np.ndarray

    def obstacle(self) -> str:
        """Return why this is no pendulum that is upright at θ = 0, or ""."""
        if len(self.gain) > 1:
            return "the built-in model has one joint"
        if not abs(self.gain[0, 0]) > 2 * self.gain_error[0]:
            return UNKNOWN_GAIN
        if self.gain[0, 0] < 0:
            return "the input gain is negative, so the torque has the opposite sign to the angle"
        if self.weightless[0]:
            return f"{self.weightless[0]}, so the built-in pendulum is the wrong model"
        if not self.gravity[0] > 1e-3:
            return f"θ = 0 is not upright; import again with {self.upright[0]:.2f} added to --angle-offset"
        return ""

    def pendulum(self, gravity: float) -> Pendulum | None:
        """Return the pendulum with these terms, rounded as it is printed; None if there is an obstacle."""
        if self.obstacle():
            return None
        gravity = gravity if gravity > 0 else 9.81
        length, gain = gravity / self.gravity[0], self.gain[0, 0]
        values = (1 / (gain * length**2), length, gravity, -self.friction[0] / gain)
        return Pendulum(*(float(f"{value:.4g}") for value in values))


def evenly(count: int, most: int) -> Indices:
    """Return at most ``most`` indices below ``count``, in order, one from each of as many equal stretches."""
    if count <= most:
        return np.arange(count)
    cuts = np.linspace(0, count, most + 1).astype(np.int64)
    return np.random.default_rng(0).integers(cuts[:-1], cuts[1:])  # A fixed stride would alias with a grid.


def weights_of(data: Dataset) -> Array:
    """Return weights that trust tuples with a small error bound more, but never by much."""
    scale = data.noise + np.median(data.noise) + 1e-6
    return scale.min() / scale


def fit_model(data: Dataset, driven: Sequence[int] | None = None) -> Fit:
    """Fit each joint's acceleration to its own angle and velocity, and to all torques.

    ``driven`` gives the joint of each input, if some joints have none.
    """
    count = data.states.shape[1] // 2
    driven = list(range(count) if driven is None else driven)
    weights, rows = weights_of(data), []
    for j in range(count):
        angle, target = data.states[:, j], data.derivatives[:, count + j]
        features = np.column_stack((np.sin(angle), data.states[:, count + j], data.inputs))
        terms = _solve(features, target, weights)
        spread = float(np.std(target - features @ terms))
        own = 2 + driven.index(j) if j in driven else None
        error = math.inf if own is None else _gain_error(features, own, angle, spread, weights)
        rows.append(
            (terms[0], terms[1], terms[2:], spread, error, *_gravity(features, angle, target, weights))
        )
    return Fit(*(np.array(column) for column in zip(*rows)))


def _gain_error(features: Array, own: int, angle: Array, spread: float, weights: Array) -> float:
    """Only the part of a torque that the state does not dictate says anything about its gain."""
    torque = features[:, own]
    others = np.column_stack((np.delete(features, own, axis=1), np.ones(len(torque))))
    size = float(np.linalg.norm(_left(others, torque, weights))) / math.sqrt(_OVERLAPPING)
    free = _left(np.column_stack((others, np.cos(angle))), torque, weights)
    return spread / size if size > 1e-6 and np.std(free) > LEAST_VARIETY * np.std(torque) else math.inf


def _gravity(features: Array, angle: Array, target: Array, weights: Array) -> tuple[float, str]:
    """Return the angle at which a joint seems to balance, and why gravity may not be what acts on it."""
    turned, rest = np.column_stack((np.cos(angle), features)), features[:, 1:]
    terms = _solve(turned, target, weights)
    upright, size = math.atan2(-terms[0], terms[1]), math.hypot(terms[0], terms[1])
    spring = np.column_stack((rest, angle, np.ones(len(angle))))
    with_gravity, with_spring, without = (
        float(np.mean((weights * _left(each, target, weights)) ** 2)) for each in (turned, spring, rest)
    )
    pull = float(np.sqrt(np.mean((turned[:, :2] @ terms[:2]) ** 2)))
    if size < _WEAK_GRAVITY or (size < 4 * _WEAK_GRAVITY and pull < 0.05 * np.std(target)):
        return upright, f"gravity is negligible here (its term is at most {size:.2g} rad/s²)"
    if (without - with_gravity) * len(angle) / _OVERLAPPING < 9 * with_gravity:
        return upright, "gravity is negligible here, or the angles vary too little to show it"
    if with_spring < with_gravity / 2:
        return upright, "a spring explains the motion better than gravity does"
    return upright, ""


def _left(features: Array, target: Array, weights: Array) -> Array:
    return target - features @ _solve(features, target, weights)


def _solve(features: Array, target: Array, weights: Array) -> Array:
    return np.asarray(np.linalg.lstsq(features * weights[:, None], target * weights, rcond=1e-9)[0], float)
