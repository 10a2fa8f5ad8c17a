"""Bringing a pendulum up, holding it and letting it down, on a rough model. Nothing is proved.

With p = θ̇/ω, a pendulum comes to rest upright by itself where p = −2·sin(θ/2). So every law steers the
capture point c = 2·sin(θ/2) + p, for which ċ = ω·c·cos(θ/2) + (gain·u + the rest)/ω.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from ...core.joints import wrap

OVERSPEED = 2.6
"""A pendulum's speed limit, in units of its own frequency ω. Falling from upright gives 2."""

WEAKEST = 0.15
"""The least authority with which a swing-up is worth trying."""

_CATCH = 1.0  # rad from upright, at most.
_RESERVE = 0.95  # Share of the motor's authority up to which a capture point can be brought back.
_STALLED = 0.05  # Speed over ω below which the direction of the motion is not told from noise.
_BOTTOM = 0.2  # rad from hanging, within which gravity gives no direction either.
_PUMP = 0.9  # The most torque that adds energy, over gravity's. More would only whirl it up.


@dataclass
class RoughModel:
    """θ̈ = ω²·sin θ − drag·θ̇ − friction·sign θ̇ + gain·u, for a torque that acts ``delay`` seconds late.

    The gain is ``gain`` upright, and ``hanging_gain`` from the horizontal down.
    """

    omega: float
    gain: float
    hanging_gain: float
    drag: float
    friction: float
    delay: float

    def gain_at(self, angle: float) -> float:
        """Return the input gain at this angle from upright."""
        return self.hanging_gain + (self.gain - self.hanging_gain) * max(math.cos(angle), 0.0)


class Swing:
    """Each cycle: ``update``, one of the laws, then ``sent``. The laws' torques are within the limit.

    An observer with three poles at ``bandwidth`` rad/s estimates the speed, and the acceleration that the
    model lacks. The capture point is steered at ``stiffness`` times ω.

    Attributes:
        angle: From upright, when the next torque will act.
        speed: Likewise.
        lacking: The acceleration that the model lacks.
        driven: The torque that acted in the last step.
    """

    def __init__(self, model: RoughModel, limit: float, bandwidth: float, stiffness: float) -> None:
        self.model, self.limit, self.bandwidth, self.stiffness = model, limit, bandwidth, stiffness
        self.angle = self.speed = self.lacking = self.driven = 0.0
        self._t, self._estimate, self._samples, self._direction = -math.inf, (0.0, 0.0), 0, 1.0
        self._commands = deque([(-math.inf, 0.0)])  # When each begins to act, and its torque.

    @property
    def authority(self) -> float:
        """The torque limit less dry friction, over the greatest torque of gravity."""
        return (self.model.gain * self.limit - self.model.friction) / self.model.omega**2

    @property
    def capture(self) -> float:
        """The angle, nearly, at which the pendulum could be brought to rest with a constant torque."""
        return 2 * math.sin(self.angle / 2) + self.speed / self.model.omega

    @property
    def can_catch(self) -> bool:
        """Whether it is near upright, and slow enough to be held there."""
        return abs(self.angle) < _CATCH and abs(self.capture) < min(_RESERVE * self.authority, _CATCH)

    def update(self, t: float, angle: float) -> None:
        """Take the angle from upright that was measured at ``t``."""
        step, commands = t - self._t, self._commands
        if step * self.model.omega > 1:  # The first sample, or one after a pause.
            self._estimate, self.lacking, self._samples = (angle, 0.0), 0.0, 1
            commands.append((max(t - step / 2, commands[-1][0]), 0.0) if step < math.inf else commands[0])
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
        ahead, self.speed, _ = self._flow(*self._estimate, t, t + self.model.delay)
        self.angle = wrap(ahead)

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._commands.append((self._t + self.model.delay, torque))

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
        free, gain = model.omega**2 * math.sin(middle) + self.lacking, model.gain_at(middle)
        free -= model.drag * (speed + (free * span + gain * impulse) / 2)
        angle += span * (speed + free * span / 2) + gain * moment
        return angle, speed + free * span + gain * impulse, impulse / span

    def up(self) -> float:
        """Give the pendulum the energy of upright rest: no less, and no more."""
        model, pace = self.model, self.speed / self.model.omega
        if abs(pace) > _STALLED:
            self._direction = math.copysign(1.0, pace)
        elif abs(self.angle) < math.pi - _BOTTOM:
            self._direction = math.copysign(1.0, self.angle)
        pump = min(self.stiffness * (2 * abs(math.sin(self.angle / 2)) - abs(pace)), _PUMP)
        losses = model.drag * abs(self.speed) + model.friction
        return self._torque(self._direction * (pump * model.omega**2 + losses))

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Steer ``capture`` to ``target``. The angle follows it, and neither overshoots."""
        model, capture = self.model, self.capture
        wanted = capture * math.cos(self.angle / 2) + (stiffness or self.stiffness) * (capture - target)
        return self._torque(model.drag * self.speed - self.lacking - model.omega**2 * wanted)

    def down(self) -> float:
        """Brake about as hard as leaves no swing. Near upright, tip it over first."""
        if abs(self.angle) < 0.3:
            return self.hold(math.copysign(0.5, self.capture))
        return self._torque(-1.5 * self.model.omega * self.speed)

    def _torque(self, acceleration: float) -> float:
        return min(max(acceleration / self.model.gain_at(self.angle), -self.limit), self.limit)


class GainLearner:
    """Learns the input gain near upright while the pendulum is there, as it may be another than below.

    The observer's ``lacking`` is the model's error through a known filter. Passing the torque through the
    same filter gives a regression for the true gain.
    """

    _NEAR = 0.5  # rad within which a sample counts fully.
    _MEMORY = 30.0  # In units of 1/ω.
    _PRIOR = 0.02  # What the hanging gain counts for: the square of a share of gravity's torque, times ω·t.

    def __init__(self, swing: Swing) -> None:
        self._swing, self._torque, self._push = swing, [0.0] * 3, [0.0] * 3
        self._cross = self._square = 0.0

    def update(self, step: float) -> None:
        """Call it after each ``Swing.update``, ``step`` seconds after the last."""
        swing, model = self._swing, self._swing.model
        share, pushed = -math.expm1(-swing.bandwidth * step), swing.driven * model.gain_at(swing.angle)
        for stages, value in ((self._torque, swing.driven), (self._push, pushed)):
            for i in range(3):
                value = stages[i] = stages[i] + share * (value - stages[i])
        weight = math.exp(-((swing.angle / self._NEAR) ** 2)) * model.omega * step
        torque, kept = self._torque[2], 1 - weight / self._MEMORY
        self._cross = kept * self._cross + weight * torque * (swing.lacking + self._push[2])
        self._square = kept * self._square + weight * torque * torque
        prior = self._PRIOR * (model.omega**2 / model.hanging_gain) ** 2
        gain = (self._cross + prior * model.hanging_gain) / (self._square + prior)
        model.gain = min(max(gain, model.hanging_gain / 6), 2 * model.hanging_gain)
