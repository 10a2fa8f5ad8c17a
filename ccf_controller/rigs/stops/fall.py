"""Keeps a joint off its stops in the first moments, when it may fall faster than a model can be learned.

A push that saves a joint with a weak motor throws one with a strong motor onto the other stop, and the delay
hides for some cycles which of them it is. So every pair of a strength and a delay has a Kalman filter of the
position, the speed and gravity's acceleration. Each pair is weighed by its innovations, and a command is
corrected to the one that takes the joint least near a stop on the weighted average.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...design.record import Span

_STRENGTHS = np.geomspace(4.0, 3000.0, 36)[:, None]  # rad/s² that the torque limit may give.
_DELAYS = np.array([0, 0.33, 0.67, 1, 1.33, 1.67, 2, 2.5, 3.5, 5, 8])  # Periods.
_USUAL_DELAY = 3.0  # Periods. Longer delays are taken to be rare.
_NOISE = 7e-4  # rad: the encoder's standard deviation, until the innovations show another.
_NOISE_SAMPLES = 4  # That guess counts as so many samples.
_GRAVITY = 60.0  # rad/s²: the standard deviation of gravity's acceleration, and of its change over a rad.
_HOLDING = 0.6  # Share of the limit. Gravity is unlikely to take much more.
_DRIFT = 10.0  # rad/s² by which friction and the like change the acceleration in a second.
_BRAKING = 0.8  # Share of the limit on which braking counts.
_LEAST_BRAKING = 0.1  # Share of the limit that is taken to be spare, whatever gravity takes.
_FREE = 0.5  # Share of the way from the start to each stop that costs nothing.
_CORRECTION_COST = 1e-3  # Of a correction by the whole limit. Reaching a stop costs about 1.
_NEGLIGIBLE = 1e-5  # A pair with less weight is left out of the average.
_LEAST_PUSH = 0.01  # Share of the limit.
_PUSHES = np.outer((-1, 1), np.geomspace(_LEAST_PUSH, 1.0, 18)).ravel()  # Shares of the limit to choose from.


class FallGuard:
    """A safety filter for a joint at rest at ``start``. Each cycle: ``update``, then ``correct``.

    Commands are shares of the torque limit. Arrays have a row for each strength and a column for each delay.
    """

    def __init__(self, t: float, start: float, stops: Span, rate: float) -> None:
        self._start = start
        self._rooms = (stops[0] - start, stops[1] - start)
        self._period = 1 / rate
        self._delays = _DELAYS / rate
        self._times = [t]
        self._impulses = [0.0]  # The integral of the commands up to each of those times.
        self._states = np.zeros((3, len(_STRENGTHS), len(_DELAYS)))
        self._covariance = np.diag([_NOISE**2, 0.0, _GRAVITY**2])  # It is the same for every pair.
        self._squares = np.full_like(self._states[0], _NOISE_SAMPLES)
        self._weights = np.zeros_like(self._squares)

    def update(self, t: float, angle: float, command: float) -> None:
        """Take the angle that was measured at ``t``, and the command that was sent a cycle before."""
        before = self._times[-1]
        step = t - before
        self._times.append(t)
        self._impulses.append(self._impulses[-1] + step * command)
        states = self._predict(before, step)
        transition = np.array([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]])
        covariance = transition @ self._covariance @ transition.T
        speed = np.sum(self._weights * states[1])
        # Gravity changes as the joint turns, and in the same direction for some three cycles.
        covariance[2, 2] += 3 * (_GRAVITY * speed * step) ** 2 + _DRIFT**2 * step

        variance = covariance[0, 0] + _NOISE**2
        gains = covariance[0] / variance
        innovations = angle - self._start - states[0]
        self._states = states + gains[:, None, None] * innovations
        self._covariance = covariance - np.outer(gains, covariance[0])

        # Student's likelihood, as the size of the noise is unknown.
        self._squares += innovations**2 / variance
        weights = (self._squares.min() / self._squares) ** ((len(self._times) + _NOISE_SAMPLES) / 2)
        # The priors.
        weights /= 1 + (_DELAYS / _USUAL_DELAY) ** 6
        weights /= 1 + (self._states[2] / (_HOLDING * _STRENGTHS)) ** 8
        self._weights = weights / weights.sum()

    def correct(self, wanted: float) -> float:
        """Return the command for which the risk and the cost of the correction are least."""
        states = self._predict(self._times[-1], self._delays)
        if self._risks(states, np.array([wanted]))[0] < _CORRECTION_COST * _LEAST_PUSH:
            return wanted
        pushes = np.append(wanted, _PUSHES)
        costs = self._risks(states, pushes) + _CORRECTION_COST * np.abs(pushes - wanted)
        return float(pushes[costs.argmin()])

    def _risks(self, states: Array, pushes: Array) -> Array:
        """Return each push's mean cost, if it is held until its effect shows and the joint is then braked."""
        rows, columns = np.nonzero(self._weights > _NEGLIGIBLE)
        angle, speed, gravity = states[:, rows, columns]
        strength = _STRENGTHS[rows, 0]
        held = self._delays[columns] + 1.5 * self._period
        change = held * (gravity + strength * pushes[:, None])
        angle = angle + held * (speed + change / 2)
        speed = speed + change
        braking = np.maximum(_BRAKING * strength - np.sign(speed) * gravity, _LEAST_BRAKING * strength)
        halt = angle + speed * np.abs(speed) / (2 * braking)
        way = np.maximum(halt / self._rooms[0], halt / self._rooms[1])
        excess = np.maximum(way - _FREE, 0) / (1 - _FREE)
        return np.log1p(excess**2) @ self._weights[rows, columns]

    def _predict(self, t: float, spans: Array | float) -> Array:
        """Return the states, which are those of ``t``, a span later. Each delay may have its own."""
        shares = np.linspace(0, 1, 7)[:, None]
        impulses = np.interp(t - self._delays + shares * spans, self._times, self._impulses)
        impulses -= impulses[0]
        moment = spans * np.mean(impulses[1:] + impulses[:-1], axis=0) / 2
        angle, speed, gravity = self._states
        angle = angle + spans * (speed + gravity * spans / 2) + _STRENGTHS * moment
        return np.array([angle, speed + gravity * spans + _STRENGTHS * impulses[-1], gravity])
