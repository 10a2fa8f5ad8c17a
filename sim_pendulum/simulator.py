"""A plant of joints, x = (q, q̇), with its motor, friction, disturbances and sensors."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .parameters import Physics
from .plant import Array

_PUSH_LENGTH = 0.1
_STICTION_SPEED = 0.01
_MOST_STOPS = 8  # Times that a step is split where a joint comes to rest.


class Command(NamedTuple):
    """A torque that was issued at the start of period ``issued``, and acts from ``begins``, in periods."""

    torque: Array
    issued: int
    begins: float


class Stretch(NamedTuple):
    """Smooth motion under one command: ``seconds`` long, from ``offset`` seconds into its period."""

    offset: float
    seconds: float
    command: Command
    first_state: Array
    last_state: Array
    first_acceleration: Array
    last_acceleration: Array


class Simulator:
    """Advances ``plant`` one period at a time.

    Attributes:
        state: The true state.
        effort: The motor's mean torque over the last period; NaN before the first.
        stretches: The true motion in the last period.
    """

    def __init__(self, plant: Any, period: float, settings: Physics) -> None:
        self.state = np.array(settings.initial_state, dtype=np.float64)
        self._joints = len(self.state) // 2
        self.effort, self.stretches = np.full(self._joints, math.nan), list[Stretch]()
        self._plant, self._period, self._settings, self._count = plant, period, settings, 0
        self._noise, self._pushes, self._jitter = np.random.default_rng(settings.seed).spawn(3)
        self._commands = deque([Command(np.zeros(self._joints), -1, -math.inf)])
        self._push, self._push_left = np.zeros(self._joints), 0.0
        self._dry = settings.dry_friction + np.broadcast_to(settings.joint_friction, self._joints)
        self._sticks = bool(self._dry.any())
        self._rubs = bool(settings.viscous_friction or settings.coulomb_friction)

    def measure(self) -> Array:
        """Return the state as the sensors report it. Without a velocity signal, the velocities are NaN."""
        reading, settings, joints = self.state.copy(), self._settings, self._joints
        if all(settings.resolution):
            reading[:joints] = np.round(reading[:joints] / settings.resolution) * settings.resolution
        elif steps := settings.encoder_steps:
            reading[:joints] = np.round(reading[:joints] * steps / math.tau) * math.tau / steps
        if settings.velocity_noise:
            reading[joints:] += self._noise.uniform(-settings.velocity_noise, settings.velocity_noise, joints)
        if settings.velocity_sd:
            reading[joints:] += self._noise.normal(0, settings.velocity_sd, joints)
        if not settings.velocity_signal:
            reading[joints:] = math.nan
        return reading

    def step(self, command: Array, outside: Array | float = 0.0, delay: float | None = None) -> None:
        """Advance one period, given the command that was issued at its start.

        An ``outside`` torque acts throughout, and a ``delay`` replaces that of the settings for this command.
        """
        settings, commands, now = self._settings, self._commands, float(self._count)
        if delay is None:
            delay = settings.command_delay + settings.delay_jitter * self._jitter.random()
        begins = max(now + round(delay / self._period, 9), commands[-1].begins)  # They stay in order.
        commands.append(Command(command, self._count, begins))
        outside = outside + self._next_push()
        self.effort, self.stretches = np.zeros(self._joints), []
        while now < self._count + 1:
            while len(commands) > 1 and commands[1].begins <= now:
                commands.popleft()
            end = min(commands[1].begins if len(commands) > 1 else math.inf, self._count + 1)
            share = round(end - now, 9)
            self._integrate(commands[0], outside, (now - self._count) * self._period, share * self._period)
            self.effort, now = self.effort + share * commands[0].torque, end
        self._count += 1

    def _next_push(self) -> Array | float:
        size, chance = self._settings.push_torque, self._period / self._settings.push_interval
        self._push_left -= self._period
        if size and self._push_left <= 0 and self._pushes.random() < chance:
            self._push, self._push_left = self._pushes.uniform(-size, size, self._joints), _PUSH_LENGTH
        return self._push if self._push_left > 1e-9 else 0.0

    def _derivative(self, x: Array, torque: Array) -> Array:
        if self._rubs:
            speed, settings = x[self._joints :], self._settings
            torque = torque - settings.viscous_friction * speed
            if settings.coulomb_friction:
                torque = torque - settings.coulomb_friction * np.tanh(speed / _STICTION_SPEED)
        return self._plant.drift(x) + np.dot(self._plant.actuation(x), torque)

    def _integrate(self, command: Command, outside: Array | float, offset: float, duration: float) -> None:
        """Take shorter steps where smoothed dry friction makes the equation stiff."""
        count = math.ceil(duration / (0.002 if self._settings.coulomb_friction else 0.01) - 1e-9) or 1
        for _ in range(count):
            left, stops = duration / count, 0
            while left > 0:
                stretch = self._advance(command, outside, offset, left, stops < _MOST_STOPS)
                self.stretches.append(stretch)
                self._meet_stops()
                offset, left, stops = offset + stretch.seconds, left - stretch.seconds, stops + 1

    def _meet_stops(self) -> None:
        """A stretch that passes a stop stays as it is, for the judge to see. The next starts there."""
        low, high = self._settings.end_stops
        if low < high and not low <= self.state[0] <= high:
            self.state = self.state.copy()
            self.state[0], self.state[self._joints] = min(max(self.state[0], low), high), 0.0

    def _advance(
        self, command: Command, outside: Array | float, offset: float, h: float, stop: bool
    ) -> Stretch:
        """Advance by ``h`` seconds; with ``stop``, only until dry friction brings a joint to rest."""
        x, joints, torque = self.state, self._joints, command.torque + outside
        if not self._sticks:
            first, self.state = self._runge_kutta(x, torque, h)
            return Stretch(
                offset, h, command, x, self.state, first, self._derivative(self.state, torque)[joints:]
            )
        friction, stuck = self._dry_friction(x, torque)
        first, end = self._runge_kutta(x, torque + friction, h)
        speed, longest = x[joints:], h
        if stop and (reverses := speed * end[joints:] < 0).any():
            j = int(
                np.argmin(np.where(reverses, speed / np.where(reverses, speed - end[joints:], 1), np.inf))
            )
            for _ in range(3):  # The secant method, for the time at which joint j stops.
                h = min(h * speed[j] / (speed[j] - end[joints + j]), longest)
                end = self._runge_kutta(x, torque + friction, h)[1]
            end[joints + j] = 0.0
        last = self._derivative(end, torque + friction)[joints:]
        end[:joints][stuck], end[joints:][stuck], self.state = x[:joints][stuck], 0.0, end
        return Stretch(offset, h, command, x, end, np.where(stuck, 0.0, first), np.where(stuck, 0.0, last))

    def _dry_friction(self, x: Array, torque: Array) -> tuple[Array, Any]:
        """Return the friction torques, and which joints they hold at rest."""
        most, speed = self._dry, x[self._joints :]
        friction, stuck = -most * np.sign(speed), (speed == 0) & (most > 0)
        while stuck.any():
            friction[stuck] = 0.0
            free = self._derivative(x, torque + friction)[self._joints :][stuck]
            gain = np.asarray(self._plant.actuation(x))[self._joints :][stuck][:, stuck]
            friction[stuck] = np.linalg.solve(gain, -free)
            if (excess := np.abs(friction) - most).max() <= 0:
                break
            j = int(excess.argmax())  # It breaks loose; the others may still hold.
            friction[j], stuck[j] = math.copysign(most[j], friction[j]), False
        return friction, stuck

    def _runge_kutta(self, x: Array, torque: Array, h: float) -> tuple[Array, Array]:
        """Return the acceleration at ``x``, and the state after one classical step."""
        a = self._derivative(x, torque)
        b = self._derivative(x + h / 2 * a, torque)
        c = self._derivative(x + h / 2 * b, torque)
        return a[self._joints :], x + h / 6 * (a + 2 * (b + c) + self._derivative(x + h * c, torque))
