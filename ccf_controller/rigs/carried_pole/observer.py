"""A smooth estimate of the state and of the forces that the model lacks, for the laws that prove nothing."""

from __future__ import annotations

import math
from collections import deque

from ...control.underactuated.model import CarriedPole
from ...core.joints import wrap

_BANDWIDTH = 7.0  # Over ω: well above the balance law's poles.
_SAMPLED = 0.4  # The bandwidth is at most this share of the rate, taken in rad/s.
_SLIDING = 0.1  # Friction counts in full from the speed that it could stop within this many times 1/ω.
_LOST = 1.0  # In units of 1/ω. After so long without a sample the estimate starts afresh.


class Observer:
    """Each cycle: ``update``, then ``sent``.

    Attributes:
        ahead: The state in the middle of the next command's hold, with the angle wrapped.
        bandwidth: In rad/s.
        forces: d₁ beyond the model's dry friction, and d₂.
    """

    def __init__(self, rate: float) -> None:
        self._period, self._t, self._u = 1 / rate, -math.inf, 0.0
        self._x, self.ahead, self.forces = [0.0] * 4, [0.0] * 4, [0.0, 0.0]
        self._commands: deque[tuple[float, float]] = deque()  # When each is expected to act, and its value.

    def adopt(self, model: CarriedPole, delay: float) -> None:
        """Work with this model, and this time from a measurement until its command acts."""
        self._model, self._delay, self._omega = model, delay, math.sqrt(model.gravity)
        self.bandwidth = min(_BANDWIDTH * self._omega, _SAMPLED / self._period)
        self._sliding = _SLIDING / self._omega * abs(model.friction / model.free_inertia) or 1.0

    def friction(self, speed: float) -> float:
        """Return the command that dry friction takes at this speed."""
        return self._model.friction * min(max(speed / self._sliding, -1.0), 1.0)

    def start(self, t: float, x: list[float]) -> None:
        """Take this as the state at ``t``."""
        self._t, self._x, self.ahead, self.forces = t, list(x), list(x), [0.0, 0.0]

    def update(self, t: float, x: list[float]) -> None:
        """Take a measured state. Its velocities count only for a fresh start."""
        if not 0 < (step := t - self._t) * self._omega < _LOST:
            self._commands.clear()
            self._u = 0.0
            return self.start(t, x)
        p, angle, speed, rate = self._flow(self._x, self._t, t)
        while self._commands and self._commands[0][0] <= t:
            self._u = self._commands.popleft()[1]
        pole = math.exp(-self.bandwidth * step)  # A triple one, for each joint.
        near, quick, lacking = (
            1 - pole**3,
            1.5 * (1 - pole) ** 2 * (1 + pole) / step,
            (1 - pole) ** 3 / step**2,
        )
        first, second = x[0] - p, wrap(x[1] - angle)
        m11, m12, m21, _, _ = self._model.terms(p, angle, speed, rate)
        self.forces[0] += lacking * (m11 * first + m12 * second)
        self.forces[1] += lacking * (m21 * first + second)
        self._x = [
            p + near * first,
            wrap(angle + near * second),
            speed + quick * first,
            rate + quick * second,
        ]
        self._t, self.ahead = t, self._flow(self._x, t, t + self._delay + self._period / 2)
        self.ahead[1] = wrap(self.ahead[1])

    def sent(self, u: float) -> None:
        """Take the command that answers the last measurement."""
        if self._t > -math.inf:
            self._commands.append((self._t + self._delay, u))

    def _flow(self, x: list[float], start: float, end: float) -> list[float]:
        """Take one step of the midpoint rule, under the mean command."""
        step, u, mean = end - start, self._u, self._u
        for onset, value in self._commands:
            mean, u = mean + (value - u) * min(max((end - onset) / step, 0.0), 1.0), value
        (p, angle, speed, rate), half = x, step / 2
        force, pole = mean + self.forces[0] - self.friction(speed), self.forces[1]
        first, second = self._model.accelerations(x, force, pole)
        middle = p + half * speed, angle + half * rate, speed + half * first, rate + half * second
        first, second = self._model.accelerations(middle, force, pole)
        return [p + step * middle[2], angle + step * middle[3], speed + step * first, rate + step * second]
