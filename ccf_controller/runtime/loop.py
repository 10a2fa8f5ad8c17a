"""The control cycle: measurement, estimate, watch, desired input, filter, engagement."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import describe
from ..core.settings import ControllerSettings
from .commissioning import Commissioning
from .desired_input import Desire
from .engagement import Engagement
from .guard import Guard
from .handover import Handover
from .measurement import BadState, MeasuredState, Measurement
from .stages import Stages
from .state_stream import StateStream


class Cycle(NamedTuple):
    """What happened in one cycle: ``t`` counts from the first, and ``seconds`` is what it took.

    ``age`` is how old its measurement was by the end.
    """

    t: float
    stamp: int
    state: Array
    desired: Array
    decision: Decision
    seconds: float
    age: float
    task: Task


class Runtime:
    """Give every measurement to ``observe``, then call ``cycle``. Call ``expire`` while none comes.

    Times called ``now`` are on the steady clock of the measurements' arrivals. With that ``clock``, the
    time that a cycle takes counts towards its delay; without it, a run is repeatable.

    Attributes:
        stages: Another thread may assign it at any time.
        stopped: Why the run is over: its duration has passed, commissioning has ended, or data gathering
            has left its box.
    """

    def __init__(
        self, settings: ControllerSettings, stages: Stages, clock: Callable[[], float] | None = None
    ) -> None:
        joints = len(settings.joint_names)
        self.stages, self.engagement, self.stopped = stages, Engagement(settings), ""
        measured = MeasuredState(joints, settings.velocity_window, settings.wrap_angles)
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self._gathers, self._zero = settings.controller in ("collect", "commission"), np.zeros(joints)
        self.desire, self._clock, self._clock_jumps = Desire(settings), clock, 0
        self.guard: Guard | None = None
        self._commissioning: Commissioning | None = None
        self._handover: Handover | None = None
        if settings.controller == "commission":
            self._commissioning = Commissioning(settings.torque_limit[0], settings.speed_max[0])
        elif settings.swing_up and not self._gathers:
            self._handover = Handover(settings)
        self.configure(settings)
        self._adopt(stages)

    @property
    def phase(self) -> str:
        """In words, where commissioning or swinging up has got to. Empty without either."""
        part = self._commissioning or self._handover
        return part.phase if part else ""

    def _adopt(self, stages: Stages) -> None:
        """Take new stages. What is known of the motion carries over."""
        self._adopted = stages
        self.desire.adopt(stages)
        if self._handover:
            self._handover.adopt(stages)
        if stages.local_models is None:
            self.guard = None
        else:
            self.guard = self.guard or Guard(self._settings, len(stages.task.certificates))
            self.guard.adopt(stages)

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings that need no new controller. If it raises, nothing has changed."""
        settings.per_joint(settings.excitation)
        self.engagement.configure(settings)
        self.desire.configure(settings)
        self._settings = self.stream.settings = settings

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

    def cycle(self, send: Callable[[Array], None] | None = None) -> Cycle | None:
        """Decide on the newest state, if a cycle is due. The decision's input holds until the next.

        ``send`` gets that input at once, before the work that only later cycles need.
        """
        stream, start = self.stream, perf_counter()
        x, measurement, t = stream.take_due(), stream.latest, stream.elapsed
        if x is None or measurement is None:
            return None
        if 0 < self._settings.duration <= t + 1e-6:
            self.stopped = "the duration has passed"
            return None
        if (stages := self.stages) is not self._adopted:
            self._adopt(stages)
        engagement, now = self.engagement, measurement.arrival
        is_near = self._handover is None or self._handover.update(t, float(x[0]))
        guard = self._guard_for_this_cycle(is_near)
        if guard:
            x = guard.estimate(t, x, measurement.velocities)
        if fault := self._fault_at(x):
            if self._gathers and engagement.engaged:
                self.stopped = fault
            engagement.fault(fault, now)
        desired, decision = self._decide(t, x, now, is_near)
        age = max(measurement.age, 0.0) if self._settings.check_stamps else 0.0
        age += self._clock() - now if self._clock else 0.0
        if guard:
            guard.check_timing(decision, age)
        is_ready = guard is None or guard.is_ready or self._handover is not None
        if fault or not engagement.admit(decision, now, is_ready):
            decision = self._rest(Status.DISENGAGED, engagement.reason)
        elif guard and guard.watch.refutation and decision.status is Status.CERTIFIED:
            decision.status, decision.reason = Status.REFUTED, guard.watch.refutation
        if send:
            pause = perf_counter()
            send(decision.input)
            start += perf_counter() - pause
        self._sent(decision.input, age, guard)
        return Cycle(t, measurement.stamp, x, desired, decision, perf_counter() - start, age, stages.task)

    def _guard_for_this_cycle(self, is_near: bool) -> Guard | None:
        if self.guard and not is_near:
            self.guard.stand_by()
        if self.guard and self.stream.clock_jumps != self._clock_jumps:
            self._clock_jumps = self.stream.clock_jumps
            self.guard.restart()
        return self.guard if is_near else None

    def _fault_at(self, x: Array) -> str:
        if self.guard and self.guard.watch.refutation and self._settings.when_refuted == "stop":
            return self.guard.watch.refutation
        return self.engagement.outside_box(x, circling=bool(self._handover or self._commissioning))

    def _decide(self, t: float, x: Array, now: float, is_near: bool) -> tuple[Array, Decision]:
        if self._commissioning:
            return self._commission(self._commissioning, t, x)
        try:
            desired = self.desire.at(t, x, now, self.engagement.engaged) if is_near else self._zero
        except Exception as error:
            return self._zero, self._rest(Status.INVALID, f"the desired input fails: {describe(error)}")
        if self._handover:
            return desired, self._handover.decide(self.guard, x, lambda: self._filter(x, desired))
        return desired, self._filter(x, desired)

    def _commission(self, commissioning: Commissioning, t: float, x: Array) -> tuple[Array, Decision]:
        decision = self._rest(Status.UNPROVED, "waiting to commission")
        if self.engagement.enabled or commissioning.phase:
            decision.input = np.array([commissioning(t, float(x[0]))])
            decision.reason = commissioning.verdict or commissioning.phase
            self.stopped = self.stopped or commissioning.verdict
        return decision.input, decision

    def _filter(self, x: Array, desired: Array) -> Decision:
        if self.guard:
            return self.guard.filter(x, desired)
        if (controller := self._adopted.controller) is not None:
            return controller.solve(x, desired)
        decision = self._rest(Status.UNPROVED, "collecting data")
        decision.input = np.clip(desired, *self._adopted.task.input_limits)
        return decision

    def _sent(self, u: Array, age: float, guard: Guard | None) -> None:
        self.desire.sent(u)
        if guard:
            guard.sent(u, age)
        if part := self._commissioning or self._handover:
            part.sent(float(u[0]))

    def _rest(self, status: Status, reason: str) -> Decision:
        margins = (-math.inf,) * len(self.stages.task.certificates)
        return Decision(self._zero, status, -math.inf, margins, reason)
