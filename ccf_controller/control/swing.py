"""Bringing a pendulum up, holding it and letting it down, on a rough model. Nothing is proved."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from ..core.joints import wrap

OVERSPEED = 2.6
"""A pendulum's speed limit, in units of its own frequency ω. Falling from upright gives 2."""

_PUMP = 2.5  # How fast the energy approaches that of upright rest, in units of ω per unit of strength.
_STIFFNESS = 5.0  # How fast the falling motion is undone, in units of ω. It holds a quarter of the gain too.
_CATCH = 0.6  # rad from upright, at most.


@dataclass(frozen=True)
class RoughModel:
    """θ̈ = ω²·sin θ − drag·θ̇ − friction·sign θ̇ + gain·u, for a torque that acts ``delay`` seconds late."""

    omega: float
    gain: float
    drag: float
    friction: float
    delay: float


class Swing:
    """Each cycle: ``update``, then one of the laws. Their torques are within the limit.

    Attributes:
        angle: From upright, when the next torque will act.
        speed: Likewise.
    """

    def __init__(self, model: RoughModel, limit: float) -> None:
        self.model, self.limit = model, limit
        self.angle = self.speed = 0.0
        self._recent: deque[tuple[float, float]] = deque()

    @property
    def strength(self) -> float:
        """The torque limit, over the greatest torque of gravity."""
        return self.model.gain * self.limit / self.model.omega**2

    @property
    def capture(self) -> float:
        """θ + θ̇/ω: the angle at which the pendulum could be brought to rest with a constant torque."""
        return self.angle + self.speed / self.model.omega

    @property
    def can_catch(self) -> bool:
        """Whether it is near upright, and slow enough to be held there."""
        return abs(self.angle) < _CATCH and abs(self.capture) < min(0.7 * self.strength, 0.35)

    def update(self, t: float, angle: float, torque: float) -> None:
        """Take the angle from upright that was measured at ``t``, and the last torque that was sent."""
        model, recent = self.model, self._recent
        while len(recent) > 1 and t - recent[1][0] >= 0.03 / model.omega:
            recent.popleft()
        span = t - recent[0][0] if recent else 0.0
        slope = wrap(angle - recent[0][1]) / span if 0 < span < 1 / model.omega else 0.0
        recent.append((t, angle))
        acceleration = model.omega**2 * math.sin(angle) + model.gain * torque / 2  # It may be weaker here.
        self.speed = slope + acceleration * (min(span, 0.1 / model.omega) / 2 + model.delay)
        self.angle = wrap(angle + self.speed * model.delay)

    def up(self) -> float:
        """Hold the pendulum if it can be caught. Otherwise give it the energy of upright rest."""
        if self.can_catch:
            return self.hold(0.0)
        model, pace = self.model, self.speed / self.model.omega
        lacking = 1 - math.cos(self.angle) - pace * pace / 2
        direction = math.copysign(1.0, pace) if abs(pace) > 0.02 else -math.copysign(1.0, self.angle)
        losses = (model.drag * abs(self.speed) + model.friction) / model.gain
        effort = _PUMP * lacking / (abs(pace) + 0.15) * min(self.limit, model.omega**2 / model.gain)
        return self._limited(direction * (min(effort, 0.9 * model.omega**2 / model.gain) + losses))

    def hold(self, target: float) -> float:
        """Steer ``capture`` to ``target``. The angle follows it, and neither overshoots."""
        model = self.model
        falling = math.sin(self.angle) + self.speed / model.omega
        return self._limited(
            -(model.omega**2) / model.gain * (falling + _STIFFNESS * (self.capture - target))
        )

    def down(self) -> float:
        """Brake as hard as leaves no swing. Near upright, tip it over first."""
        model = self.model
        if abs(self.angle) < 0.3:
            return self.hold(math.copysign(0.5, self.capture))
        return self._limited(-2 * model.omega * self.speed / model.gain)

    def _limited(self, torque: float) -> float:
        return min(max(torque, -self.limit), self.limit)
