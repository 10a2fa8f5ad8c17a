"""A plant of joints, x = (q, q̇), with its motor, friction, disturbances and sensors."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from .parameters import Physics
from .plant import Array

_PUSH_LENGTH = 0.1
_STICTION_SPEED = 0.01


class Simulator:
    """Advances ``plant`` one period at a time.

    Attributes:
        state: The true state.
        effort: The motor's mean torque over the last period; NaN before the first.
    """

    def __init__(self, plant: Any, period: float, settings: Physics) -> None:
        self.state = np.array(settings.initial_state, dtype=np.float64)
        self._joints = len(self.state) // 2
        self.effort = np.full(self._joints, math.nan)
        self._plant, self._period, self._settings = plant, period, settings
        self._noise, self._pushes = np.random.default_rng(settings.seed).spawn(2)
        whole, self._late = divmod(round(settings.command_delay / period, 9), 1)
        self._commands = deque([np.zeros(self._joints)] * (int(whole) + 2), maxlen=int(whole) + 2)
        self._push, self._push_left = np.zeros(self._joints), 0.0
        self._rubs = bool(settings.viscous_friction or settings.coulomb_friction)

    def measure(self) -> Array:
        """Return the state as the sensors report it."""
        reading, steps, noise = (
            self.state.copy(),
            self._settings.encoder_steps,
            self._settings.velocity_noise,
        )
        if steps:
            reading[: self._joints] = np.round(reading[: self._joints] * steps / math.tau) * math.tau / steps
        if noise:
            reading[self._joints :] += self._noise.uniform(-noise, noise, self._joints)
        return reading

    def step(self, command: Array) -> None:
        """Advance one period, given the command that was issued at its start."""
        self._commands.append(command)
        older, newer = self._commands[0], self._commands[1]
        push = self._next_push()
        if self._late:
            self._integrate(older + push, self._late * self._period)
        self._integrate(newer + push, (1 - self._late) * self._period)
        self.effort = self._late * older + (1 - self._late) * newer

    def _next_push(self) -> Array | float:
        size = self._settings.push_torque
        self._push_left -= self._period
        if (
            size
            and self._push_left <= 0
            and self._pushes.random() < self._period / self._settings.push_interval
        ):
            self._push, self._push_left = self._pushes.uniform(-size, size, self._joints), _PUSH_LENGTH
        return self._push if self._push_left > 1e-9 else 0.0

    def _derivative(self, x: Array, torque: Array) -> Array:
        if self._rubs:
            speed, settings = x[self._joints :], self._settings
            dry = settings.coulomb_friction * np.tanh(speed / _STICTION_SPEED)
            torque = torque - settings.viscous_friction * speed - dry
        return self._plant.drift(x) + np.dot(self._plant.actuation(x), torque)

    def _integrate(self, torque: Array, duration: float) -> None:
        """Classical Runge-Kutta, in shorter steps where dry friction makes the equation stiff."""
        count = math.ceil(duration / (0.002 if self._settings.coulomb_friction else 0.01) - 1e-9) or 1
        x, h = self.state, duration / count
        for _ in range(count):
            a = self._derivative(x, torque)
            b = self._derivative(x + h / 2 * a, torque)
            c = self._derivative(x + h / 2 * b, torque)
            x = x + h / 6 * (a + 2 * (b + c) + self._derivative(x + h * c, torque))
        self.state = x
