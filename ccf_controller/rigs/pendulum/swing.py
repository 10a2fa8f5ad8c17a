"""Bringing a pendulum up, holding it and letting it down, on a rough model. Nothing is proved.

With p = θ̇/ω, a pendulum comes to rest upright by itself where p = −2·sin(θ/2). So every law steers the
capture point c = 2·sin(θ/2) + p, for which ċ = ω·c·cos(θ/2) + (gain·u + the rest)/ω.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...control.laws.observer import Observer, RoughModel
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
class SwingModel(RoughModel):
    """The input gain is ``gain`` upright, and ``hanging_gain`` from the horizontal down."""

    hanging_gain: float

    def gain_at(self, angle: float) -> float:
        return self.hanging_gain + (self.gain - self.hanging_gain) * max(math.cos(angle), 0.0)


class Swing(Observer):
    """Each cycle: ``update``, one of the laws, then ``sent``. ``angle`` is from upright, and wrapped.

    The capture point is steered at ``stiffness`` times ω.
    """

    def __init__(self, model: RoughModel, limit: float, bandwidth: float, stiffness: float) -> None:
        super().__init__(model, limit, bandwidth)
        self.stiffness, self._direction = stiffness, 1.0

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
        super().update(t, angle)
        self.angle = wrap(self.angle)

    def up(self) -> float:
        """Give the pendulum the energy of upright rest: no less, and no more."""
        model, pace = self.model, self.speed / self.model.omega
        if abs(pace) > _STALLED:
            self._direction = math.copysign(1.0, pace)
        elif abs(self.angle) < math.pi - _BOTTOM:
            self._direction = math.copysign(1.0, self.angle)
        pump = min(self.stiffness * (2 * abs(math.sin(self.angle / 2)) - abs(pace)), _PUMP)
        losses = model.drag * abs(self.speed) + model.friction
        return self.torque_for(self._direction * (pump * model.omega**2 + losses))

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Steer ``capture`` to ``target``. The angle follows it, and neither overshoots."""
        model, capture = self.model, self.capture
        wanted = capture * math.cos(self.angle / 2) + (stiffness or self.stiffness) * (capture - target)
        return self.torque_for(model.drag * self.speed - self.lacking - model.omega**2 * wanted)

    def down(self) -> float:
        """Brake about as hard as leaves no swing. Near upright, tip it over first."""
        if abs(self.angle) < 0.3:
            return self.hold(math.copysign(0.5, self.capture))
        return self.torque_for(-1.5 * self.model.omega * self.speed)


class GainLearner:
    """Learns the input gain near upright while the pendulum is there, as it may be another than below.

    The observer's ``lacking`` is the model's error through a known filter. Passing the torque through the
    same filter gives a regression for the true gain.
    """

    _NEAR = 0.5  # rad within which a sample counts fully.
    _MEMORY = 30.0  # In units of 1/ω.
    _PRIOR = 0.02  # What the hanging gain counts for: the square of a share of gravity's torque, times ω·t.

    def __init__(self, swing: Swing, model: SwingModel) -> None:
        self._model = model
        self._swing, self._torque, self._push = swing, [0.0] * 3, [0.0] * 3
        self._cross = self._square = 0.0

    def update(self, step: float) -> None:
        """Call it after each ``Swing.update``, ``step`` seconds after the last."""
        swing, model = self._swing, self._model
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
