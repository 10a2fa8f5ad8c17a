"""The control cycle: measurement, state, desired input, filter, engagement."""

from __future__ import annotations

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..control.laws import Excitation, Sweep
from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import describe
from ..core.settings import ControllerSettings
from .engagement import Engagement
from .measurement import BadState, MeasuredState, Measurement
from .stages import Stages
from .state_stream import StateStream


class Cycle(NamedTuple):
    """What happened in one cycle: ``t`` counts from the first, and ``seconds`` is what it took."""

    t: float
    stamp: int
    state: Array
    desired: Array
    decision: Decision
    seconds: float
    task: Task


class Runtime:
    """Give every measurement to ``observe``, then call ``cycle``. Call ``expire`` while none comes.

    Times called ``now`` are on the steady clock of the measurements' arrivals.

    Attributes:
        stages: Another thread may assign it at any time.
        stopped: Why the run is over: its duration has passed, or a collect sweep left its box.
    """

    def __init__(self, settings: ControllerSettings, stages: Stages) -> None:
        joints = len(settings.joint_names)
        self.stages, self.engagement, self.stopped = stages, Engagement(settings), ""
        measured = MeasuredState(joints, settings.velocity_window, settings.wrap_angles)
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self._collecting, sweep = settings.controller == "collect", Sweep(settings)
        self._sweep = sweep if self._collecting or settings.desired == "sweep" else None
        self._zero = np.zeros(joints)
        self._excitation = Excitation(joints, settings.excitation_seed)
        self._wish, self._wished_at = self._zero, -math.inf
        self.configure(settings)

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings that need no new controller. If it raises, nothing has changed."""
        amplitude = np.array(settings.per_joint(settings.excitation))
        self.engagement.configure(settings)
        self._amplitude = amplitude if amplitude.any() else None
        self._settings = self.stream.settings = settings

    def wish(self, desired: Array, now: float) -> None:
        """Take a desired input from outside. It replaces the own law for ``desired_timeout``."""
        self._wish, self._wished_at = desired, now

    def follows_wish(self, now: float) -> bool:
        """Return whether the desired input is the one from outside."""
        return now - self._wished_at <= self._settings.desired_timeout

    def observe(self, measurement: Measurement) -> bool:
        """Take a measurement. False means a fault: the torque must be zero at once."""
        try:
            self.stream.accept(measurement)
        except BadState as error:
            self.stream.flaw = str(error)
            self.engagement.fault(str(error), measurement.arrival)
            return False
        return True

    def expire(self, now: float, silence: str) -> bool:
        """Disengage, and return True, if no cycle has run for too long. ``silence`` is the likely reason."""
        if self.stream.time_left(now) > 0:
            return False
        self.engagement.fault(self.stream.flaw or silence, now)
        return True

    def cycle(self) -> Cycle | None:
        """Decide on the newest state, if a cycle is due. The decision's input holds until the next."""
        stream, start = self.stream, perf_counter()
        x, measurement, t = stream.take_due(), stream.latest, stream.elapsed
        if x is None or measurement is None:
            return None
        if 0 < self._settings.duration <= t + 1e-6:
            self.stopped = "the duration has passed"
            return None
        stages, engagement, now = self.stages, self.engagement, measurement.arrival
        outside = engagement.outside_box(x)
        if outside:
            if self._collecting and engagement.engaged:
                self.stopped = outside
            engagement.fault(outside, now)
        desired = self._zero
        try:
            desired = self._wish if self.follows_wish(now) else self._own_law(t, x, stages.task)
        except Exception as error:
            decision = self._rest(Status.INVALID, f"the desired input fails: {describe(error)}")
        else:
            decision = self._filter(stages, x, desired)
        if outside or not engagement.admit(decision, now):
            decision = self._rest(Status.DISENGAGED, engagement.reason)
        return Cycle(t, measurement.stamp, x, desired, decision, perf_counter() - start, stages.task)

    def _own_law(self, t: float, x: Array, task: Task) -> Array:
        if self._sweep is not None and not self.engagement.engaged:
            self._sweep.restart()
        desired = np.asarray((self._sweep or task.desired)(x), dtype=np.float64).reshape(self._zero.shape)
        if self._amplitude is not None:
            desired = desired + self._amplitude * self._excitation.at(t, self._settings.excitation_period)
        return desired

    def _filter(self, stages: Stages, x: Array, desired: Array) -> Decision:
        if stages.controller is not None:
            return stages.controller.solve(x, desired)
        decision = self._rest(Status.UNPROVED, "collecting data")
        decision.input = np.clip(desired, *stages.task.input_limits)
        return decision

    def _rest(self, status: Status, reason: str) -> Decision:
        margins = (-math.inf,) * len(self.stages.task.certificates)
        return Decision(self._zero, status, -math.inf, margins, reason)
