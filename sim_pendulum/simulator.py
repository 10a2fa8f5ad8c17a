"""A plant of joints, x = (q, q̇), with its motor, friction, disturbances and sensors."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .parameters import Physics
from .plant import Array

PUSH_LENGTH = 0.1  # s
_STICTION_SPEED = 0.01  # rad/s below which Coulomb friction is smoothed.
_STEP = 0.01  # s. The longest step of the integration.
_STIFF_STEP = 0.002  # s. The same with smoothed Coulomb friction, which makes the equation stiff.
_MOST_SPLITS = 8  # Times that a step is split where a joint comes to rest.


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
        push: The torque from outside in the last period.
    """

    def __init__(self, plant: Any, period: float, settings: Physics) -> None:
        self.state = np.array(settings.initial_state, dtype=np.float64)
        self._joints = joints = len(self.state) // 2
        self.effort = np.full(joints, math.nan)
        self.stretches: list[Stretch] = []
        self._plant = plant
        self._period = period
        self._settings = settings
        self._periods = 0
        self._noise, self._pushes, self._jitter = np.random.default_rng(settings.seed).spawn(3)
        self._commands = deque([Command(np.zeros(joints), -1, -math.inf)])
        self.push = self._random_push = np.zeros(joints)
        self._push_left = 0.0
        self._dry_friction = settings.dry_friction + np.broadcast_to(settings.joint_friction, joints)
        self._sticks = self._dry_friction.any()

    def measure(self) -> Array:
        """Return the state as the sensors report it. Without a velocity signal, the velocities are NaN."""
        settings = self._settings
        joints = self._joints
        positions = self.state[:joints]
        velocities = self.state[joints:]
        if all(settings.resolution):
            positions = np.round(positions / settings.resolution) * settings.resolution
        elif steps := settings.encoder_steps:
            positions = np.round(positions * steps / math.tau) * math.tau / steps
        if noise := settings.velocity_noise:
            velocities = velocities + self._noise.uniform(-noise, noise, joints)
        if settings.velocity_sd:
            velocities = velocities + self._noise.normal(0, settings.velocity_sd, joints)
        if not settings.velocity_signal:
            velocities = velocities * math.nan
        return np.concatenate((positions, velocities))

    def step(self, command: Array, outside: Array | float = 0.0, delay: float | None = None) -> None:
        """Advance one period, given the command that was issued at its start.

        An ``outside`` torque acts throughout, and a ``delay`` replaces that of the settings for this command.
        """
        if delay is None:
            delay = self._settings.command_delay + self._settings.delay_jitter * self._jitter.random()
        commands = self._commands
        start = self._periods  # Times are in periods here.
        begins = max(start + round(delay / self._period, 9), commands[-1].begins)  # Commands stay in order.
        commands.append(Command(command, start, begins))
        self.push = outside + self._next_push()
        self.effort = np.zeros(self._joints)
        self.stretches = []
        self._periods += 1
        now: float = start
        while now < self._periods:
            while len(commands) > 1 and commands[1].begins <= now:
                commands.popleft()
            end = min(commands[1].begins, self._periods) if len(commands) > 1 else self._periods
            share = round(end - now, 9)
            self._integrate(commands[0], (now - start) * self._period, share * self._period)
            self.effort += share * commands[0].torque
            now = end

    def _next_push(self) -> Array:
        """Return the random push that acts in this period."""
        size = self._settings.push_torque
        self._push_left -= self._period
        if (
            size
            and self._push_left <= 0
            and self._pushes.random() < self._period / self._settings.push_interval
        ):
            self._random_push = self._pushes.uniform(-size, size, self._joints)
            self._push_left = PUSH_LENGTH
        return self._random_push if self._push_left > 1e-9 else np.zeros(self._joints)

    def derivative(self, x: Array, torque: Array) -> Array:
        """Return ẋ at any state, under this torque and all friction."""
        friction, _ = self._friction_and_stuck(x, torque)
        return self._derivative(x, torque + friction)

    def _derivative(self, x: Array, torque: Array) -> Array:
        """Return ẋ without the friction that sticks."""
        settings = self._settings
        if settings.viscous_friction:
            torque = torque - settings.viscous_friction * x[self._joints :]
        if settings.coulomb_friction:
            torque = torque - settings.coulomb_friction * np.tanh(x[self._joints :] / _STICTION_SPEED)
        return self._plant.drift(x) + np.dot(self._plant.actuation(x), torque)

    def _acceleration(self, x: Array, torque: Array) -> Array:
        return self._derivative(x, torque)[self._joints :]

    def _integrate(self, command: Command, offset: float, duration: float) -> None:
        """Advance by ``duration`` seconds under one command, and note each stretch of the motion."""
        torque = command.torque + self.push
        longest = _STIFF_STEP if self._settings.coulomb_friction else _STEP
        steps = max(math.ceil(duration / longest - 1e-9), 1)
        for _ in range(steps):
            left = duration / steps
            splits = 0
            while left > 0:
                start = self.state
                seconds, *accelerations = self._advance(torque, left, splits < _MOST_SPLITS)
                self.stretches.append(Stretch(offset, seconds, command, start, self.state, *accelerations))
                self._meet_stops()
                offset += seconds
                left -= seconds
                splits += 1

    def _meet_stops(self) -> None:
        """A stretch that passes a stop stays as it is, for the judge to see. The next starts at the stop."""
        low, high = self._settings.end_stops
        if low < high and not low <= self.state[0] <= high:
            self.state = self.state.copy()
            self.state[0] = np.clip(self.state[0], low, high)
            self.state[self._joints] = 0.0

    def _advance(self, torque: Array, h: float, may_split: bool) -> tuple[float, Array, Array]:
        """Advance by ``h`` seconds; with ``may_split``, only until dry friction brings a joint to rest.

        Return the time that passed, and the accelerations at its start and its end.
        """
        x = self.state
        if not self._sticks:
            first, self.state = self._runge_kutta(x, torque, h)
            return h, first, self._acceleration(self.state, torque)
        joints = self._joints
        friction, stuck = self._friction_and_stuck(x, torque)
        torque = torque + friction
        first, end = self._runge_kutta(x, torque, h)
        speed = x[joints:]
        reversing = np.flatnonzero(speed * end[joints:] < 0)
        if may_split and len(reversing):
            j = min(joints + reversing, key=lambda j: x[j] / (x[j] - end[j]))
            longest = h
            for _ in range(3):  # The secant method, for the time at which the velocity x[j] is zero.
                h = min(h * x[j] / (x[j] - end[j]), longest)
                end = self._runge_kutta(x, torque, h)[1]
            end[j] = 0.0
        last = self._acceleration(end, torque)
        end[:joints][stuck] = x[:joints][stuck]
        end[joints:][stuck] = first[stuck] = last[stuck] = 0.0
        self.state = end
        return h, first, last

    def _friction_and_stuck(self, x: Array, torque: Array) -> tuple[Array, Any]:
        """Return the dry friction torques, and which joints they hold at rest."""
        most = self._dry_friction
        speed = x[self._joints :]
        friction = -most * np.sign(speed)
        stuck = (speed == 0) & (most > 0)
        while stuck.any():
            friction[stuck] = 0.0
            free = self._acceleration(x, torque + friction)[stuck]
            gain = np.asarray(self._plant.actuation(x))[self._joints :][stuck][:, stuck]
            friction[stuck] = np.linalg.solve(gain, -free)
            excess = np.abs(friction) - most
            if excess.max() <= 0:
                break
            j = excess.argmax()  # It breaks loose; the others may still hold.
            friction[j] = math.copysign(most[j], friction[j])
            stuck[j] = False
        return friction, stuck

    def _runge_kutta(self, x: Array, torque: Array, h: float) -> tuple[Array, Array]:
        """Return the acceleration at ``x``, and the state after one classical step."""
        a = self._derivative(x, torque)
        b = self._derivative(x + h / 2 * a, torque)
        c = self._derivative(x + h / 2 * b, torque)
        d = self._derivative(x + h * c, torque)
        return a[self._joints :], x + h / 6 * (a + 2 * (b + c) + d)
