"""Desired inputs for a system of joints, x = (q, q̇)."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import SweepSettings

_APPROACH_SPEED = 0.5  # rad/s at which the sweep's reference may leave the starting position.


class FeedbackLinearisation:
    """The input for which the model gives q̈ = −kp·q − kd·q̇."""

    def __init__(self, model: Model, kp: float, kd: float) -> None:
        self._model, self._kp, self._kd = model, kp, kd

    def __call__(self, x: Array) -> Array:
        drift, gain, joints = self._model.drift(x), self._model.actuation(x), len(x) // 2
        if joints == 1:
            return np.array(((-self._kp * x[0] - self._kd * x[1] - drift[1]) / gain[1][0],))
        acceleration = -self._kp * x[:joints] - self._kd * x[joints:]
        return np.asarray(np.linalg.solve(gain[joints:], acceleration - drift[joints:]), dtype=np.float64)


class Sweep:
    """PID tracking of a triangle wave between two angles. It uses no model. Call it once per cycle."""

    def __init__(self, settings: SweepSettings) -> None:
        def array(values: tuple[float, ...]) -> Array:
            return np.array(settings.per_joint(values))

        self._low, self._high = array(settings.sweep_min), array(settings.sweep_max)
        if np.any(self._low > self._high):
            raise InputError(f"sweep_min {self._low.tolist()} is above sweep_max {self._high.tolist()}")
        self._kp, self._kd, self._ki = map(array, (settings.sweep_kp, settings.sweep_kd, settings.sweep_ki))
        self._period, self._limit = array(settings.sweep_period), array(settings.torque_limit)
        self._step = 1 / settings.rate
        self._reference: Array | None = None
        self._phase, self._integral = np.zeros(len(self._low)), np.zeros(len(self._low))

    def restart(self) -> None:
        """Begin again from wherever the joints are at the next call."""
        self._reference = None

    def __call__(self, x: Array) -> Array:
        position, velocity = x[: len(x) // 2], x[len(x) // 2 :]
        span = self._high - self._low
        if self._reference is None:
            self._reference, self._integral = position.copy(), 0 * position
            self._phase = np.clip((position - self._low) / np.maximum(span, 1e-9), 0, 1) / 2
        self._phase = (self._phase + self._step / self._period) % 1
        target = self._low + span * (1 - np.abs(2 * self._phase - 1))
        fastest = np.maximum(_APPROACH_SPEED, 2 * span / self._period)
        speed = np.clip((target - self._reference) / self._step, -fastest, fastest)
        self._reference = self._reference + speed * self._step
        error = self._reference - position
        self._integral = np.clip(self._integral + self._ki * error * self._step, -self._limit, self._limit)
        return self._kp * error + self._kd * (speed - velocity) + self._integral


class Excitation:
    """Seeded steps, uniform in [−1, 1] per joint."""

    def __init__(self, joints: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._value, self._until = np.zeros(joints), -math.inf

    def at(self, t: float, period: float) -> Array:
        """Return the step that holds at time ``t``."""
        if t >= self._until:
            self._value, self._until = self._random.uniform(-1, 1, len(self._value)), t + 0.999 * period
        return self._value
