"""Steering a joint between stops on a rough model. Nothing is proved."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import Observer, RoughModel
from ...control.laws.quiet import FittedModel, quiet_bandwidth
from ...control.task import Task
from ...core.arrays import Array
from ...core.model import Pendulum
from ...core.settings import GuaranteeSettings
from .learner import LocalModel

OBSERVER = 4.0
"""The observer's bandwidth, over the joint's pace."""

_STIFFNESS = 2.5  # How fast the point of rest is steered, over the pace.
_QUICKEST = 0.3  # The pace is at most this over the delay and a period.


def pace(stiffness: float, strength: float, lateness: float) -> float:
    """Return the frequency at which a joint is steered, in rad/s.

    That is a pendulum's own, or what the motor's acceleration ``strength`` can keep up over a radian.
    """
    return max(
        math.sqrt(abs(stiffness)), min(math.sqrt(abs(strength) / 2), _QUICKEST / lateness / _STIFFNESS)
    )


class Steering(Observer):
    """Steers the point of rest q + q̇/``approach``. The joint follows it, and neither overshoots.

    Attributes:
        middle: Where targets count from.
        fastest: A limit on the speed.
    """

    stiffness = _STIFFNESS

    def __init__(self, model: RoughModel, limit: float, middle: float, fastest: float) -> None:
        super().__init__(model, limit, OBSERVER * model.omega)
        self.middle, self.fastest, self.approach = middle, fastest, model.omega

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Return the torque that steers the point of rest to ``target``."""
        model, k, speed = self.model, self.approach, self.speed
        rate = (stiffness or self.stiffness) * model.omega
        wanted = rate * (k * (self.middle + target - self.angle) - speed) - k * speed
        wanted = min(max(wanted, rate * (-self.fastest - speed)), rate * (self.fastest - speed))
        return self.torque_for(wanted + model.drag * speed - model.gravity(self.angle) - self.lacking)


class Holding:
    """Holds the joint where it was found. It stands in for a :class:`SwingUp`."""

    can_catch, has_fallen = True, False

    def __init__(self, settings: GuaranteeSettings, stops: tuple[float, float]) -> None:
        self._settings, self._stops, self._steering = (
            settings,
            stops,
            Steering(LocalModel(1, 1, 0, 0, 0), 0, math.nan, math.inf),
        )

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        model, settings, steering = task.model, self._settings, self._steering
        assert isinstance(model, Pendulum)
        stiffness, gain = model.gravity / model.length, 1 / (model.mass * model.length**2)
        delay = (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2
        steering.limit = float(task.input_limits[1][0])
        steering.approach = omega = pace(stiffness, gain * steering.limit, delay + 1 / settings.rate)
        steering.model = LocalModel(omega, gain, gain * model.damping, 0.0, delay, (0.0, stiffness, 0.0))
        gains = _STIFFNESS * omega**2, (1 + _STIFFNESS) * omega
        steering.bandwidth = quiet_bandwidth(
            OBSERVER * omega, *gains, settings.position_error[0], gain * steering.limit
        )

    def update(self, t: float, x: Array) -> None:
        if math.isnan(self._steering.middle):
            self._steering.middle = min(max(float(x[0]), self._stops[0]), self._stops[1])
        self._steering.update(t, float(x[0]))

    def torque(self) -> Array:
        return np.array([self._steering.hold(0.0)])

    def sent(self, u: Array, age: float) -> None:
        self._steering.sent(float(u[0]))
