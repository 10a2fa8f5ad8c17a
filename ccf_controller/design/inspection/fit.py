"""A least-squares model of the accelerations, to start from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Indices
from ...core.dataset import Dataset
from ...core.model import Pendulum


@dataclass(frozen=True)
class Fit:
    """q̈ ≈ gravity·sin q + friction·q̇ + gain·u. Row j is joint j, and ``gain`` has shape (J, J).

    Attributes:
        spread: The standard deviation of what the fit leaves, per joint.
        gain_error: The standard error of each joint's own gain; inf where the data do not determine it.
        upright: The angle at which each joint seems to balance.
    """

    gravity: Array
    friction: Array
    gain: Array
    spread: Array
    gain_error: Array
    upright: Array

    def obstacle(self) -> str:
        """Return why this is no pendulum that is upright at θ = 0, or ""."""
        if len(self.gain) > 1:
            return "the built-in model has one joint"
        if not abs(self.gain[0, 0]) > 2 * self.gain_error[0]:
            return "the data do not determine the input gain; record with random torque steps"
        if self.gain[0, 0] < 0:
            return "the input gain is negative, so the torque has the opposite sign to the angle"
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


def subset(data: Dataset, indices: Indices) -> Dataset:
    """Return the tuples at ``indices``."""
    return Dataset(data.states[indices], data.inputs[indices], data.derivatives[indices], data.noise[indices])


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


def fit_model(data: Dataset) -> Fit:
    """Fit each joint's acceleration to its own angle and velocity, and to all torques."""
    count = data.inputs.shape[1]
    weights, rows = weights_of(data), []
    for j in range(count):
        angle, target = data.states[:, j], data.derivatives[:, count + j]
        features = np.column_stack((np.sin(angle), data.states[:, count + j], data.inputs))
        terms = _solve(features, target, weights)
        spread = float(np.std(target - features @ terms))
        others = np.column_stack((np.delete(features, 2 + j, axis=1), np.ones(len(data))))
        variety = data.inputs[:, j] - others @ _solve(others, data.inputs[:, j], weights)
        size = float(np.linalg.norm(variety)) / math.sqrt(10)  # Up to ten windows overlap.
        error = spread / size if size > 1e-6 else math.inf
        turned = _solve(np.column_stack((np.cos(angle), features)), target, weights)
        rows.append((terms[0], terms[1], terms[2:], spread, error, math.atan2(-turned[0], turned[1])))
    return Fit(*(np.array(column) for column in zip(*rows)))


def _solve(features: Array, target: Array, weights: Array) -> Array:
    return np.asarray(np.linalg.lstsq(features * weights[:, None], target * weights, rcond=1e-9)[0], float)
