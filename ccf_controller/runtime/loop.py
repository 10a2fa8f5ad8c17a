"""The control cycle: measurement, estimate, watch, desired input, filter, engagement."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..control.laws import Excitation, Sweep
from ..control.quiet import QuietLaw
from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import describe
from ..core.settings import ControllerSettings
from .engagement import Engagement
from .guard import Guard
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

    Times called ``now`` are on the steady clock of the measurements' arrivals. With that ``clock``, the
    time that a cycle takes counts towards its delay; without it, a run is repeatable.

    Attributes:
        stages: Another thread may assign it at any time.
        stopped: Why the run is over: its duration has passed, or a collect sweep left its box.
    """

    def __init__(
        self, settings: ControllerSettings, stages: Stages, clock: Callable[[], float] | None = None
    ) -> None:
        joints = len(settings.joint_names)
        self.stages, self.engagement, self.stopped = stages, Engagement(settings), ""
        measured = MeasuredState(joints, settings.velocity_window, settings.wrap_angles)
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self._collecting, sweep = settings.controller == "collect", Sweep(settings)
        self._sweep = sweep if self._collecting or settings.desired == "sweep" else None
        self._zero = np.zeros(joints)
        self._excitation = Excitation(joints, settings.excitation_seed)
        self._wish, self._wished_at = self._zero, -math.inf
        self.guard: Guard | None = None
        self._quiet: QuietLaw | None = None
        self._clock, self._clock_jumps = clock, 0
        self.configure(settings)
        self._adopt(stages)

    def _adopt(self, stages: Stages) -> None:
        """Take new stages. What the guard and the quiet law know of the motion carries over."""
        self._adopted, settings = stages, self._settings
        if stages.local_models is None:
            self.guard = None
        else:
            self.guard = self.guard or Guard(settings, len(stages.task.certificates))
            self.guard.adopt(stages)
        if stages.quiet is None:
            self._quiet = None
        else:
            delay = (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2
            self._quiet = self._quiet or QuietLaw(
                len(self._zero), 1 / settings.rate, delay, settings.wrap_angles
            )
            self._quiet.adopt(*stages.quiet)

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
            self.interrupt(str(error), measurement.arrival)
            return False
        return True

    def expire(self, now: float, silence: str) -> bool:
        """Disengage, and return True, if no cycle has run for too long. ``silence`` is the likely reason."""
        if self.stream.time_left(now) > 0:
            return False
        self.interrupt(self.stream.flaw or silence, now)
        return True

    def interrupt(self, reason: str, now: float) -> None:
        """Take a fault between two cycles, for which the caller sends zero."""
        self.engagement.fault(reason, now)
        if self.guard:
            self.guard.restart()

    def enable(self, enabled: bool, now: float) -> None:
        """Allow or forbid torque. On forbidding it, the caller sends zero."""
        self.engagement.enable(enabled, now)
        if self.guard and not enabled:
            self.guard.restart()

    def cycle(self) -> Cycle | None:
        """Decide on the newest state, if a cycle is due. The decision's input holds until the next."""
        stream, start = self.stream, perf_counter()
        x, measurement, t = stream.take_due(), stream.latest, stream.elapsed
        if x is None or measurement is None:
            return None
        if 0 < self._settings.duration <= t + 1e-6:
            self.stopped = "the duration has passed"
            return None
        if (stages := self.stages) is not self._adopted:
            self._adopt(stages)
        guard, engagement, now = self.guard, self.engagement, measurement.arrival
        if guard:
            if stream.clock_jumps != self._clock_jumps:
                self._clock_jumps = stream.clock_jumps
                guard.restart()
            x = guard.estimate(t, x, measurement.velocities)
        fault = self._fault_at(x)
        if fault:
            if self._collecting and engagement.engaged:
                self.stopped = fault
            engagement.fault(fault, now)
        desired, decision = self._decide(t, x, now, stages)
        age = max(measurement.age, 0.0) if self._settings.check_stamps else 0.0
        age += self._clock() - now if self._clock else 0.0
        if guard:
            guard.check_timing(decision, age)
        if fault or not engagement.admit(decision, now, not guard or guard.is_ready):
            decision = self._rest(Status.DISENGAGED, engagement.reason)
        elif guard and guard.watch.refutation and decision.status is Status.CERTIFIED:
            decision.status, decision.reason = Status.REFUTED, guard.watch.refutation
        if guard:
            guard.sent(decision.input, age)
        if self._quiet:
            self._quiet.sent(decision.input)
        return Cycle(t, measurement.stamp, x, desired, decision, perf_counter() - start, stages.task)

    def _fault_at(self, x: Array) -> str:
        if self.guard and self.guard.watch.refutation and self._settings.when_refuted == "stop":
            return self.guard.watch.refutation
        return self.engagement.outside_box(x)

    def _decide(self, t: float, x: Array, now: float, stages: Stages) -> tuple[Array, Decision]:
        try:
            quiet = self._quiet(t, x) if self._quiet else None  # Its estimate must see every cycle.
            desired = self._wish if self.follows_wish(now) else self._own_law(t, x, stages.task, quiet)
        except Exception as error:
            return self._zero, self._rest(Status.INVALID, f"the desired input fails: {describe(error)}")
        if self.guard:
            return desired, self.guard.filter(x, desired)
        if stages.controller is not None:
            return desired, stages.controller.solve(x, desired)
        decision = self._rest(Status.UNPROVED, "collecting data")
        decision.input = np.clip(desired, *stages.task.input_limits)
        return desired, decision

    def _own_law(self, t: float, x: Array, task: Task, desired: Array | None) -> Array:
        if self._sweep is not None and not self.engagement.engaged:
            self._sweep.restart()
        if desired is None:
            desired = np.asarray((self._sweep or task.desired)(x), dtype=np.float64).reshape(self._zero.shape)
        if self._amplitude is not None:
            desired = desired + self._amplitude * self._excitation.at(t, self._settings.excitation_period)
        return desired

    def _rest(self, status: Status, reason: str) -> Decision:
        margins = (-math.inf,) * len(self.stages.task.certificates)
        return Decision(self._zero, status, -math.inf, margins, reason)
