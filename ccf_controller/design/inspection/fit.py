"""A least-squares model of the accelerations, to start from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.model import Pendulum
from ..fit import Rows, fit_joint

LEAST_VARIETY = 0.02  # Share of a torque that must vary apart from the state, or its gain cannot be told.
UNKNOWN_GAIN = "the data do not determine the input gain; record with random torque steps"
_WEAK_GRAVITY = 0.5  # rad/s²: that of a pendulum of 20 m.


@dataclass(frozen=True)
class Fit:
    """q̈ ≈ gravity·sin q + friction·q̇ + gain·u, beside dry friction.

    Row j is joint j, and ``gain`` has shape (J, m).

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


def fit_model(data: Dataset, driven: Sequence[int] | None = None) -> Fit:
    """Fit the model of one joint to each, with the other joints' torques as further terms.

    ``driven`` gives the joint of each input, if some joints have none.
    """
    count, inputs = data.states.shape[1] // 2, data.inputs.shape[1]
    driven, columns = list(range(count) if driven is None else driven), []
    for j in range(count):
        motor = driven.index(j) if j in driven else None
        rows = Rows.of_tuples(data, j, motor)
        fit = fit_joint(rows, upright=0.0, has_offset=False)
        gains = [fit.terms["gain" if k == motor else str(k)] for k in range(inputs)]
        error = fit.errors["gain"] if motor is not None and _is_varied(rows) else math.inf
        spread = float(np.std(fit.residuals))
        columns.append((fit.stiffness, -fit.terms["damping"], gains, spread, error, *_gravity(rows)))
    return Fit(*(np.array(column) for column in zip(*columns)))


def _is_varied(rows: Rows) -> bool:
    """Only the part of a torque that the state does not dictate says anything about its gain."""
    torque = rows.torques["gain"]
    by_state = replace(rows, torques={"damping": rows.torques["damping"]}, acceleration=torque)
    return bool(np.std(fit_joint(by_state).residuals) > LEAST_VARIETY * np.std(torque) > 1e-9)


def _gravity(rows: Rows) -> tuple[float, str]:
    """Return the angle at which a joint seems to balance, and why gravity may not be what acts on it."""
    spring = np.column_stack((rows.angle, np.ones(len(rows.angle))))
    fits = [
        fit_joint(replace(rows, gravity=each), has_offset=False)
        for each in (rows.gravity, spring, 0 * spring)
    ]
    with_gravity, with_spring, without = (float(np.mean((rows.weights * fit.residuals) ** 2)) for fit in fits)
    upright, size = fits[0].upright, fits[0].stiffness
    pull = size * float(np.sqrt(np.mean(np.sin(rows.angle - upright) ** 2)))
    if size < _WEAK_GRAVITY or (size < 4 * _WEAK_GRAVITY and pull < 0.05 * np.std(rows.acceleration)):
        return upright, f"gravity is negligible here (its term is at most {size:.2g} rad/s²)"
    if (without - with_gravity) * len(rows.angle) / rows.overlap < 9 * with_gravity:
        return upright, "gravity is negligible here, or the angles vary too little to show it"
    if with_spring < with_gravity / 2:
        return upright, "a spring explains the motion better than gravity does"
    return upright, ""
