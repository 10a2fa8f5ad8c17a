"""The controller's runtime, for a loop of the user's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..control.guarantee.timing import HOLD
from ..control.task import undriven_of
from ..core.arrays import Array
from ..core.certificate import CertificateLike
from ..core.dataset import Dataset
from ..core.decision import Decision, Status
from ..core.errors import InputError, describe
from ..core.model import Model
from ..core.settings import ControllerSettings
from ..runtime.factory import ControllerFactory, OwnObjects
from ..runtime.loop import Cycle, Runtime
from ..runtime.measurement import Measurement
from ..runtime.stages import Stages
from .settings.scenario import resolve


class ControlLoop:
    """Takes stamped measurements and returns decisions: the cycle that the controller node runs.

    The estimator, the watch and the fault handling are inside. Positions, velocities and torques are in the
    driver's coordinates, as on the topics. Use an instance from one thread at a time.

    Args:
        model: Takes the place of the setting ``model``.
        certificate: One or a list, in place of the setting ``certificates``.
        data: In place of the setting ``dataset``.
        settings: Any of the reference page's, ``config`` included, over those of the ``hardware`` scenario.
    """

    def __init__(
        self,
        model: Model | None = None,
        certificate: CertificateLike | Sequence[CertificateLike] | None = None,
        data: Dataset | None = None,
        **settings: Any,
    ) -> None:
        given = resolve("hardware", {"driver": "simulator", "deadline": 0, **settings})
        if given.learn:
            raise InputError("learn needs the logger: use `ccf run` or `ccf simulate`")
        given = replace(given, undriven=undriven_of(given, model))
        self._start(given, ControllerFactory(given, OwnObjects(model, certificate, data)).stages)

    def _start(self, given: ControllerSettings, stages: Stages) -> None:
        self._settings, self._runtime = given, Runtime(given, stages)
        self._sign, self._offset = (
            np.array(given.per_joint(v)) for v in (given.angle_sign, given.angle_offset)
        )
        self._command_sign = self._sign[given.driven]
        self._zero_at = self._sign * self._offset
        self._hold = HOLD / given.rate
        self._standing, self._now, self._stamp = self._zero("waiting for a state"), 0.0, math.nan

    def step(
        self,
        stamp: float,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        desired: ArrayLike | None = None,
        age: float = 0.0,
    ) -> Decision:
        """Decide the torque for a measurement taken at ``stamp`` seconds. Never raises.

        Without ``velocity`` it is estimated, and without ``desired`` the setting's own law is used.
        ``age`` is how old the measurement will be when the torque is sent. Apply every decision's
        input: where measurements come faster than ``rate``, the standing decision is returned again.
        """
        runtime = self._runtime
        try:
            angles = (self._per_joint("position", position) - self._zero_at).tolist()
            speeds = (
                [math.nan] * len(angles)
                if velocity is None
                else self._per_joint("velocity", velocity).tolist()
            )
            wish = self._command_sign if desired is None else self._per_input(desired)
            nanoseconds, age = round(1e9 * float(stamp)), float(age)
        except Exception as error:
            runtime.interrupt(describe(error), self._now)
            self._standing = self._zero(describe(error), Status.INVALID)
            return self._standing
        # The stamps are the only clock here. One that stands still or goes back counts as a usual step.
        self._now += stamp - self._stamp if stamp > self._stamp else runtime.stream.spacing
        self._stamp = stamp
        runtime.desired.request(wish, -math.inf if desired is None else self._now)
        if runtime.stream.last_cycle is not None:
            runtime.expire(self._now, "no cycle within state_timeout")
        runtime.observe(Measurement(nanoseconds, angles, speeds, self._now, age))
        if not runtime.stopped and (cycle := runtime.cycle()) is not None:
            self._note(cycle)
            u, decision = self._command_sign * cycle.decision.input + 0.0, cycle.decision
            self._standing = Decision(u, decision.status, decision.margin, decision.margins, decision.reason)
        elif runtime.stopped or not runtime.engagement.engaged:
            self._standing = self._zero(runtime.stopped or runtime.engagement.reason)
        elif self._now - (runtime.stream.last_cycle or 0.0) > self._hold:
            self._standing = replace(self._standing, status=Status.OUT_OF_TIME, reason=runtime.stream.flaw)
        return self._standing

    def reset(self) -> None:
        """Start anew, as for another episode: forget the motion, the stamps and any fault."""
        self._start(self._settings, self._runtime.stages)

    def enable(self, enabled: bool = True) -> None:
        """Allow or forbid torque from the next step on. Allowing also clears a latched fault."""
        self._runtime.enable(enabled, self._now)

    def _note(self, cycle: Cycle) -> None:
        """A subclass may keep each cycle."""

    def _per_joint(self, name: str, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=np.float64).ravel()
        if len(array) != len(self._sign):
            raise InputError(f"{name} has {len(array)} values, but joint names {len(self._sign)}")
        return self._sign * array

    def _per_input(self, desired: ArrayLike) -> Array:
        if len(self._command_sign) == len(self._sign):
            return self._per_joint("desired", desired)
        array = np.asarray(desired, dtype=np.float64).ravel()
        if len(array) != len(self._command_sign):
            raise InputError(
                f"desired has {len(array)} values, but {len(self._command_sign)} joint(s) are driven"
            )
        return np.asarray(self._command_sign * array)

    def _zero(self, reason: str, status: Status = Status.DISENGAGED) -> Decision:
        margins = (-math.inf,) * len(self._runtime.stages.task.certificates)
        return Decision(np.zeros(len(self._command_sign)), status, -math.inf, margins, reason)
