"""Swinging up, and the change between that and the proved controller."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..control.guarantee.safety_filter import LOOK_BACK
from ..control.swing import RoughModel, Swing
from ..control.task import Task
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.decision import Decision, Status
from ..core.errors import InputError
from ..core.model import Pendulum
from ..core.settings import GuaranteeSettings
from .guard import Guard
from .stages import Stages

SWINGING, CATCHING, BALANCING = "swinging up", "catching it, until it is provably in the region", "balancing"
_FALLEN = 2.0  # rad


def check_swing_up(settings: GuaranteeSettings, task: Task) -> None:
    """Refuse ``swing_up`` where there is no pendulum, or no region to hand over in."""
    if settings.guarantee != "continuous" or not settings.region:
        raise InputError("swing_up needs guarantee:=continuous and a region, as commissioning gives them")
    if (
        type(task.model) is not Pendulum
        or type(task.certificates[0]) is not QuadraticCertificate
        or task.model.gravity <= 0
        or not settings.wrap_angles
    ):
        raise InputError(
            "swing_up needs the pendulum model and certificate, with gravity above 0 and wrap_angles"
        )


class Handover:
    """Each cycle: ``update``, ``decide``, then ``sent``.

    Attributes:
        phase: ``SWINGING``, ``CATCHING`` or ``BALANCING``.
    """

    def __init__(self, settings: GuaranteeSettings) -> None:
        self._settings, self.phase, self._inside, self._last = settings, SWINGING, 0, 0.0
        # The proof of the region counts on the estimator having seen the state there for this long.
        self._needed = LOOK_BACK + 2 + math.ceil(settings.delay_max * settings.rate)
        self._swing = Swing(RoughModel(1, 1, 0, 0, 0), 0.0)

    def adopt(self, stages: Stages) -> None:
        """Work with this model, certificate and limit from now on. The data know the gain best."""
        task = stages.task
        model, certificate, settings = task.model, task.certificates[0], self._settings
        assert isinstance(model, Pendulum) and isinstance(certificate, QuadraticCertificate)
        gain, delay = 1 / (model.mass * model.length**2), (settings.delay_min + settings.delay_max) / 2
        drag, gain = (
            gain * model.damping,
            gain + (float(stages.quiet[0].gain_terms[0, 0, 0]) if stages.quiet else 0.0),
        )
        friction = gain * settings.disturbance[0] / 2
        omega = math.sqrt(model.gravity / model.length)
        self._swing.model = RoughModel(omega, gain, drag, friction, delay)
        self._swing.limit, self._P = float(task.input_limits[1][0]), certificate.P

    def update(self, t: float, angle: float) -> bool:
        """Take the measured angle. Return whether the guard has a part in this cycle."""
        self._swing.update(t, angle, self._last)
        if self.phase != BALANCING:
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        return self.phase != SWINGING

    def decide(self, guard: Guard | None, x: Array, solve: Callable[[], Decision]) -> Decision:
        """Return what ``solve`` decides while the pendulum is balanced, and else the swing's torque.

        The nominal controller has no guard. It takes over by the measured state, and keeps on until it falls.
        """
        region = self._settings.region
        if self.phase == BALANCING:
            decision = solve()
            holds = abs(x[0]) < _FALLEN if guard is None else decision.status is Status.CERTIFIED
            if holds or x @ self._P @ x <= region:
                return decision
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        is_inside = x @ self._P @ x <= region if guard is None else guard.is_inside(self._P, region)
        self._inside = self._inside + 1 if is_inside else 0
        if self._inside >= self._needed and (
            (decision := solve()).status is Status.CERTIFIED or guard is None
        ):
            self.phase, self._inside = BALANCING, 0
            return decision
        return Decision(np.array([self._swing.up()]), Status.UNPROVED, -math.inf, (-math.inf,), self.phase)

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._last = torque
