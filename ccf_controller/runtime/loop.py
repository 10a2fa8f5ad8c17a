"""The control cycle: measurement, estimate, watch, desired input, filter, engagement."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from ..control.guarantee.correction import Correction
from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.settings import ControllerSettings
from ..rigs import kind_of
from .between_stops import BetweenStops
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import AnyGuard
from .measurement import BadState, MeasuredState, Measurement
from .modes import Experimenting, Filtering, Mode, Sample
from .stages import Stages
from .state_stream import StateStream
from .swing_up import Balancing, SwingingUp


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
        measured = MeasuredState(joints, settings.velocity_window, settings.wrapped)
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self._gathers = settings.controller in ("collect", "commission")
        self.desired, self._clock, self._clock_jumps = DesiredInput(settings), clock, 0
        correction = Correction(settings)
        self._correction = correction if correction.is_needed and not self._gathers else None
        self._mode, self._adopted = self._mode_for(settings), stages
        self.configure(settings)
        self._mode.adopt(stages)

    def _mode_for(self, settings: ControllerSettings) -> Mode:
        kind, task = kind_of(settings), self.stages.task
        if settings.controller == "commission":
            return Experimenting(settings, kind.experiment(), self.engagement)
        if settings.controller == "balance":
            return Balancing(settings, kind.swing_up(task))
        parts = settings, self.desired, self.engagement, self._clock is not None
        if settings.swing_up and not self._gathers:
            return SwingingUp(*parts, kind.swing_up(task))
        return BetweenStops(*parts) if settings.certificates == "stops" else Filtering(*parts)

    @property
    def phase(self) -> str:
        """In words, where commissioning or swinging up has got to. Empty without either."""
        return self._mode.phase

    @property
    def guard(self) -> AnyGuard | None:
        """The estimator and the watch of the robust controller."""
        return self._mode.guard

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings that need no new controller. If it raises, nothing has changed."""
        settings.per_input(settings.excitation)
        self.engagement.configure(settings)
        self.desired.configure(settings)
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
        self._forget()

    def enable(self, enabled: bool, now: float) -> None:
        """Allow or forbid torque. On forbidding it, the caller sends zero."""
        self.engagement.enable(enabled, now)
        if not enabled:
            self._forget()

    def _forget(self) -> None:
        """A torque went out between two cycles, or the clock jumped."""
        for part in (self.guard, self._correction):
            if part:
                part.restart()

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
        mode, engagement, now = self._mode, self.engagement, measurement.arrival
        if (stages := self.stages) is not self._adopted:
            self._adopted = stages
            mode.adopt(stages)
        if stream.clock_jumps != self._clock_jumps:
            self._clock_jumps = stream.clock_jumps
            self._forget()
        corrected = self._correction(t, x) if self._correction else (t, x)
        sample = Sample(*corrected, measurement.velocities, self._age(measurement), now)
        x, guard = mode.estimate(sample), mode.guard
        refutation = guard.watch.refutation if guard else ""
        fault = refutation if self._settings.when_refuted == "stop" else ""
        if fault := fault or engagement.outside_box(x, mode.frees_angles):
            if self._gathers and engagement.engaged:
                self.stopped = fault
            engagement.fault(fault, now)
        desired, decision = mode.decide(sample, x)
        self.stopped, age = self.stopped or mode.verdict, self._age(measurement)
        if guard:
            guard.check_timing(decision, age)
        if fault or not engagement.admit(decision, now, mode.is_ready):
            decision = mode.without_proof(Status.DISENGAGED, engagement.reason)
        elif guard and refutation and (decision.status is Status.CERTIFIED or not guard.holds_on):
            decision.status, decision.reason = Status.REFUTED, refutation
        if send:
            pause = perf_counter()
            send(decision.input)
            start += perf_counter() - pause
        mode.sent(decision.input, age)
        if self._correction:
            self._correction.sent(decision.input[0])
        return Cycle(t, measurement.stamp, x, desired, decision, perf_counter() - start, age, stages.task)

    def _age(self, measurement: Measurement) -> float:
        age = max(measurement.age, 0.0) if self._settings.check_stamps else 0.0
        return age + self._clock() - measurement.arrival if self._clock else age
