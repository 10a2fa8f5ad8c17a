"""Swinging a pendulum up, holding it and letting it down, on a rough model. Nothing is proved.

With p = θ̇/ω, a pendulum comes to rest upright by itself where p = −2·sin(θ/2). So every law steers the
capture point c = 2·sin(θ/2) + p, for which ċ = ω·c·cos(θ/2) + (gain·u + disturbance)/ω.
"""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import JointObserver, RoughModel, clip
from ...control.laws.quiet import FittedModel
from ...control.task import Task
from ...core.arrays import Array
from ...core.joints import wrap
from ...core.model import Pendulum
from ...core.settings import GuaranteeSettings
from ..swing import EnergyCorrection

OVERSPEED = 2.6
"""A pendulum's speed limit, in units of its own frequency ω. Falling from upright gives 2."""

WEAKEST = 0.15
"""The least authority with which a swing-up is worth trying."""

_OBSERVER = 4.0  # The observer's bandwidth over ω, where the encoder allows it.
_CATCH = 1.0  # rad from upright, at most.
_RESERVE = 0.95  # Share of the motor's authority up to which a capture point can be brought back.
_STALLED = 0.05  # Speed over ω below which the direction of the motion is not told from noise.
_BOTTOM = 0.2  # rad from hanging, within which gravity gives no direction either.
_PUMP = 0.9  # The most torque that adds energy, over gravity's. More would only whirl it up.
_STIFFNESS = 2.0  # How fast a commissioned pendulum's capture point is steered, over ω.
_SLEW = 2.5  # Limits by which its torque changes in a time of 1/ω at most, until it is caught.
_PATIENCE = 15.0  # In units of 1/ω. A usual swing-up is over by then; later, the slew rises as time squared.
_FALLEN = 2.0  # rad
_AROUND = 1.22  # It is also caught wherever it seems to be in the proved set, enlarged by this factor.


class PendulumSwing(JointObserver):
    """Each cycle: ``update``, one of the laws, then ``sent``. ``angle`` is from upright, and wrapped.

    The capture point is steered at ``stiffness`` times ω.
    """

    def __init__(self, model: RoughModel, limit: float, stiffness: float) -> None:
        super().__init__(model, limit)
        self.bandwidth = _OBSERVER * model.omega
        self.stiffness = stiffness
        self._direction = 1.0
        self._correction = EnergyCorrection()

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
        self._correction.update(self.angle, self.speed, (self.speed / self.model.omega) ** 2 / 2)

    def up(self, lead: float = 0.0) -> float:
        """Give the pendulum the energy of upright rest. The torque turns ``lead``/ω s before the swing."""
        model = self.model
        speed = self.speed / model.omega
        coming = speed + lead * math.sin(self.angle)
        if abs(coming) > _STALLED:
            self._direction = math.copysign(1.0, coming)
        elif abs(self.angle) < math.pi - _BOTTOM:
            self._direction = math.copysign(1.0, self.angle)
        shortfall = 2 * abs(math.sin(self.angle / 2)) - math.sqrt(self._correction.scale) * abs(speed)
        pump = min(self.stiffness * shortfall, _PUMP)
        losses = model.drag * abs(self.speed) + model.friction
        return self.torque_for(self._direction * (pump * model.omega**2 + losses))

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Steer ``capture`` to ``target``. The angle follows it, and neither overshoots."""
        model = self.model
        capture = self.capture
        wanted = capture * math.cos(self.angle / 2) + (stiffness or self.stiffness) * (capture - target)
        return self.torque_for(model.drag * self.speed - self.disturbance - model.omega**2 * wanted)

    def down(self) -> float:
        """Brake about as hard as leaves no swing. Near upright, tip it over first."""
        if abs(self.angle) < 0.3:
            return self.hold(math.copysign(0.5, self.capture))
        return self.torque_for(-1.5 * self.model.omega * self.speed)


class PendulumSwingUp:
    """The :class:`SwingUp` of a pendulum that has been commissioned. It reads only the angle."""

    def __init__(self, settings: GuaranteeSettings) -> None:
        self._settings = settings
        self._swing = PendulumSwing(RoughModel(), 0.0, _STIFFNESS)
        self._last_torque = 0.0
        self._cycles = 0  # Of this swing-up.

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        assert isinstance(task.model, Pendulum)
        swing = self._swing
        swing.limit = float(task.input_limits[1][0])
        swing.model = RoughModel.of(task.model, self._settings)
        if fitted:
            swing.model.gain += float(fitted.gain_terms[0, 0, 0])
        swing.bandwidth = _OBSERVER * swing.model.omega
        swing.spare_the_motor(_STIFFNESS, self._settings.position_error[0])
        self._task = task

    @property
    def can_catch(self) -> bool:
        swing = self._swing
        region = self._settings.region
        if swing.can_catch:
            return True
        if not region or self.has_fallen:
            return False
        return self._task.is_in_region(np.array((swing.angle, swing.speed)) / _AROUND, region)

    @property
    def has_fallen(self) -> bool:
        return abs(self._swing.angle) > _FALLEN

    def update(self, t: float, x: Array) -> None:
        self._swing.update(t, float(x[0]))

    def torque(self) -> Array:
        swing = self._swing
        if self.can_catch:
            self._cycles = 0
            return np.array([swing.hold(0.0)])
        # Gentle turns of the torque cost energy, which a weak motor under heavy damping cannot spare.
        self._cycles += 1
        step = swing.model.omega / self._settings.rate
        slew = _SLEW * max(self._cycles * step / _PATIENCE, 1.0) ** 2
        change = clip(swing.up(1 / slew) - self._last_torque, slew * step * swing.limit)
        return np.array([self._last_torque + change])

    def sent(self, u: Array, age: float) -> None:
        self._last_torque = float(u[0])
        self._swing.sent(self._last_torque)
