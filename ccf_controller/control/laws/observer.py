"""The state of one joint when its next torque will act, from its positions and a rough model."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from ...core.joints import wrap


@dataclass
class RoughModel:
    """θ̈ = gravity(θ) − drag·θ̇ − friction·sign θ̇ + gain_at(θ)·u, for a torque that acts ``delay`` s late.

    This is a pendulum of frequency ``omega``, with θ = 0 upright. For another joint, ``omega`` is its pace.
    """

    omega: float
    gain: float
    drag: float
    friction: float
    delay: float

    def gravity(self, angle: float) -> float:
        """Return the acceleration at rest with no torque."""
        return self.omega**2 * math.sin(angle)

    def gain_at(self, angle: float) -> float:
        """Return the input gain at this angle."""
        return self.gain


class Observer:
    """Each cycle: ``update``, then ``sent``. It has three poles at ``bandwidth`` rad/s.

    Attributes:
        angle: When the next torque will act.
        speed: Likewise.
        lacking: The acceleration that the model lacks.
        driven: The torque that acted in the last step.
    """

    def __init__(self, model: RoughModel, limit: float, bandwidth: float) -> None:
        self.model, self.limit, self.bandwidth = model, limit, bandwidth
        self.angle = self.speed = self.lacking = self.driven = 0.0
        self._t, self._estimate, self._samples = -math.inf, (0.0, 0.0), 0
        self._commands = deque([(-math.inf, 0.0)])  # When each begins to act, and its torque.

    def update(self, t: float, angle: float) -> None:
        """Take the angle that was measured at ``t``."""
        step, commands = t - self._t, self._commands
        if step * self.model.omega > 1:  # The first sample, or one after a pause with no torque.
            self._estimate, self.lacking, self._samples = (angle, 0.0), 0.0, 1
            commands.append((t, 0.0))
        else:
            expected, speed, self.driven = self._flow(*self._estimate, self._t, t)
            surprise, pole, n = wrap(angle - expected), math.exp(-self.bandwidth * step), self._samples + 1
            # At first a straight line through all samples is quicker than the observer.
            on_angle = max(1 - pole**3, 2 * (2 * n - 1) / (n * (n + 1)))
            on_speed = max(1.5 * (1 - pole**2) * (1 - pole), 6 / (n * (n + 1)))
            self._estimate = angle - (1 - on_angle) * surprise, speed + on_speed / step * surprise
            self.lacking += (1 - pole) ** 3 / step**2 * surprise
            self._samples = n
        self._t = t
        while len(commands) > 1 and commands[1][0] <= t:
            commands.popleft()
        self.angle, self.speed, _ = self._flow(*self._estimate, t, t + self.model.delay)

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._commands.append((max(self._t + self.model.delay, self._commands[-1][0]), torque))

    def torque_for(self, acceleration: float) -> float:
        """Return the torque within the limit that comes nearest to adding this acceleration."""
        return min(max(acceleration / self.model.gain_at(self.angle), -self.limit), self.limit)

    def _flow(self, angle: float, speed: float, start: float, end: float) -> tuple[float, float, float]:
        """Return the model's state at ``end``, and the mean torque until then."""
        impulse, moment, until, span = 0.0, 0.0, end, end - start
        if span <= 0:
            return angle, speed, 0.0
        for begins, torque in reversed(self._commands):
            if begins < until:
                since = max(begins, start)
                impulse += torque * (until - since)
                moment += torque * (until - since) * (end - (until + since) / 2)
                until = since
        model, middle = self.model, angle + speed * span / 2
        free, gain = model.gravity(middle) + self.lacking, model.gain_at(middle)
        free -= model.drag * (speed + (free * span + gain * impulse) / 2)
        angle += span * (speed + free * span / 2) + gain * moment
        return angle, speed + free * span + gain * impulse, impulse / span
