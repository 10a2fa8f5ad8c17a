"""The swing-up and the balance of a pendulum that has been commissioned."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import RoughModel
from ...control.laws.quiet import FittedModel, quiet_bandwidth
from ...control.task import Task
from ...core.arrays import Array
from ...core.certificate import QuadraticCertificate
from ...core.model import Pendulum
from ...core.settings import GuaranteeSettings
from .swing import Swing

_OBSERVER = 4.0  # The observer's bandwidth over ω, where the encoder allows it.
_STIFFNESS = 2.0  # How fast the capture point is steered, over ω.
_FALLEN = 2.0  # rad
_AROUND = 1.5  # It is caught wherever xᵀPx seems to be within this many times the region.


class PendulumSwingUp:
    """See :class:`SwingUp`. It reads only the angle."""

    def __init__(self, settings: GuaranteeSettings) -> None:
        self._settings, self._form = settings, [0.0, 0.0, 0.0]
        self._swing = Swing(RoughModel(1, 1, 0, 0, 0), 0.0, 1.0, _STIFFNESS)

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        model, settings, swing = task.model, self._settings, self._swing
        assert isinstance(model, Pendulum)
        omega, gain = math.sqrt(model.gravity / model.length), 1 / (model.mass * model.length**2)
        drag, gain = gain * model.damping, gain + (float(fitted.gain_terms[0, 0, 0]) if fitted else 0.0)
        delay = (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2
        swing.limit = float(task.input_limits[1][0])
        swing.model = RoughModel(omega, gain, drag, 0.0, delay)
        kp, kd = _STIFFNESS * omega**2, (1 + _STIFFNESS) * omega
        error, strength = settings.position_error[0], gain * swing.limit
        swing.bandwidth = quiet_bandwidth(_OBSERVER * omega, kp, kd, error, strength)
        if isinstance(certificate := task.certificates[0], QuadraticCertificate):
            self._form = certificate.P.flat[[0, 1, 3]].tolist()

    @property
    def can_catch(self) -> bool:
        (a, b, c), angle, speed = self._form, self._swing.angle, self._swing.speed
        value = a * angle * angle + 2 * b * angle * speed + c * speed * speed
        return self._swing.can_catch or value < _AROUND * self._settings.region

    @property
    def has_fallen(self) -> bool:
        return abs(self._swing.angle) > _FALLEN

    def update(self, t: float, x: Array) -> None:
        self._swing.update(t, float(x[0]))

    def torque(self) -> Array:
        return np.array([self._swing.hold(0.0) if self.can_catch else self._swing.up()])

    def sent(self, u: Array, age: float) -> None:
        self._swing.sent(float(u[0]))
