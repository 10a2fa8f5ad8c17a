"""Steering a joint between stops on a rough model. Nothing is proved."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import JointObserver, RoughModel, clip
from ...control.laws.quiet import FittedModel
from ...control.task import Task
from ...core.arrays import Array
from ...core.model import Pendulum
from ...core.settings import GuaranteeSettings
from ...design.record import Span
from .learner import JointModel

_OBSERVER = 4.0  # The observer's bandwidth, over ω.
_STIFFNESS = 2.5  # How fast the capture point is steered, over ω.
_QUICKEST = 0.3  # That rate is at most this over the latency, unless gravity needs more.


def pace(stiffness: float, strength: float, latency: float) -> float:
    """Return the frequency ω at which a joint is steered, in rad/s.

    That is a pendulum's own, or what the motor's acceleration ``strength`` can keep up over a radian.
    ``latency`` is the delay and a period.
    """
    return max(math.sqrt(abs(stiffness)), min(math.sqrt(abs(strength) / 2), _QUICKEST / latency / _STIFFNESS))


class Steering(JointObserver):
    """Steers the capture point q + q̇/``approach``. The joint follows it, and neither overshoots.

    Attributes:
        middle: Where targets count from.
        fastest: A limit on the speed.
    """

    stiffness = _STIFFNESS

    def __init__(self, model: RoughModel, limit: float, middle: float, fastest: float) -> None:
        super().__init__(model, limit)
        self.middle = middle
        self.fastest = fastest
        self.approach = model.omega

    def tune(self, stiffness: float, rate: float) -> None:
        """Choose ω and the observer's bandwidth for the model's gain and delay, and gravity's stiffness."""
        model = self.model
        model.omega = pace(stiffness, model.gain * self.limit, model.delay + 1 / rate)
        self.bandwidth = _OBSERVER * model.omega

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Return the torque that steers the capture point to ``target``."""
        model = self.model
        rate = (stiffness or self.stiffness) * model.omega
        wanted_speed = self.approach * (self.middle + target - self.angle - self.speed / rate)
        acceleration = rate * (clip(wanted_speed, self.fastest) - self.speed)
        unforced = model.gravity(self.angle) - model.drag * self.speed + self.disturbance
        return self.torque_for(acceleration - unforced)


class Holding:
    """Holds the joint where it was found. It stands in for a :class:`SwingUp`."""

    can_catch = True
    has_fallen = False

    def __init__(self, settings: GuaranteeSettings, stops: Span) -> None:
        self._settings = settings
        self._stops = stops
        self._steering = Steering(JointModel(), 0.0, math.nan, math.inf)

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        pendulum = task.model
        assert isinstance(pendulum, Pendulum)
        steering = self._steering
        stiffness = pendulum.gravity / pendulum.length
        steering.model = model = JointModel.of(pendulum, self._settings)
        model.terms = (0.0, stiffness, 0.0)
        steering.limit = float(task.input_limits[1][0])
        steering.tune(stiffness, self._settings.rate)
        steering.approach = model.omega
        steering.spare_the_motor(_STIFFNESS, self._settings.position_error[0])

    def update(self, t: float, x: Array) -> None:
        angle = float(x[0])
        if math.isnan(self._steering.middle):
            self._steering.middle = float(np.clip(angle, *self._stops))
        self._steering.update(t, angle)

    def torque(self) -> Array:
        return np.array([self._steering.hold(0.0)])

    def sent(self, u: Array, age: float) -> None:
        self._steering.sent(float(u[0]))
