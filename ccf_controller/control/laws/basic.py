"""Desired inputs for a system of joints, x = (q, q̇)."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.declaration import Numbers
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import SweepSettings

_APPROACH_SPEED = 0.5  # rad/s at which the sweep's reference may leave the starting position.


class FeedbackLinearisation:
    """The input for which the model gives each ``driven`` joint q̈ = −kp·q − kd·q̇."""

    def __init__(self, model: Model, kp: float, kd: float, driven: list[int]) -> None:
        self._model = model
        self._kp = kp
        self._kd = kd
        self._driven = np.array(driven)

    def __call__(self, x: Array) -> Array:
        drift = self._model.drift(x)
        gain = self._model.actuation(x)
        if len(x) == 2:  # Far quicker than a linear solve.
            return np.array([(-self._kp * x[0] - self._kd * x[1] - drift[1]) / gain[1][0]])
        speeds = self._driven + len(x) // 2
        needed = -self._kp * x[self._driven] - self._kd * x[speeds] - np.asarray(drift)[speeds]
        return np.asarray(np.linalg.solve(np.asarray(gain)[speeds], needed))


class Sweep:
    """PID tracking of a triangle wave between two angles. It uses no model. Call it once per cycle."""

    def __init__(self, settings: SweepSettings) -> None:
        def per_joint(values: Numbers) -> Array:
            return np.array(settings.per_joint(values))

        self._low = low = per_joint(settings.sweep_min)
        high = per_joint(settings.sweep_max)
        if any(low > high):
            raise InputError(f"sweep_min {low.tolist()} is above sweep_max {high.tolist()}")
        self._span = high - low
        self._kp = per_joint(settings.sweep_kp)
        self._kd = per_joint(settings.sweep_kd)
        self._ki = per_joint(settings.sweep_ki)
        self._period = per_joint(settings.sweep_period)
        self._limit = np.zeros(len(high))
        self._limit[settings.driven] = settings.per_input(settings.torque_limit)
        self._step = 1 / settings.rate
        self._reference: Array | None = None

    def restart(self) -> None:
        """Begin again from wherever the joints are at the next call."""
        self._reference = None

    def __call__(self, x: Array) -> Array:
        position, velocity = x.reshape(2, -1)
        if self._reference is None:
            self._reference = position.copy()
            self._integral = 0 * position
            self._phase = np.clip((position - self._low) / np.maximum(self._span, 1e-9), 0, 1) / 2
        self._phase = (self._phase + self._step / self._period) % 1
        target = self._low + self._span * (1 - np.abs(2 * self._phase - 1))
        fastest = np.maximum(_APPROACH_SPEED, 2 * self._span / self._period)
        speed = np.clip((target - self._reference) / self._step, -fastest, fastest)
        self._reference = self._reference + speed * self._step
        error = self._reference - position
        self._integral = np.clip(self._integral + self._ki * error * self._step, -self._limit, self._limit)
        return self._kp * error + self._kd * (speed - velocity) + self._integral


class Excitation:
    """Seeded steps, uniform in [−1, 1] per joint."""

    def __init__(self, joints: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._value = np.zeros(joints)
        self._until = -math.inf

    def at(self, t: float, period: float) -> Array:
        """Return the step that holds at time ``t``."""
        if t >= self._until:
            self._value = self._random.uniform(-1, 1, len(self._value))
            self._until = t + 0.999 * period
        return self._value
