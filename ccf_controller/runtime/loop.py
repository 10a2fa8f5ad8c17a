"""The control cycle: measurement, estimate, runtime monitor, desired input, filter, engagement."""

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
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import Guard
from .measurement import BadState, MeasuredState, Measurement, StateStream
from .modes import Experimenting, Filtering, Mode, Sample
from .polygon import InPolygon
from .stages import Stages
from .swing_up import Balancing, SwingingUp


class Cycle(NamedTuple):
    """What happened in one cycle: ``t`` counts from the first, and ``seconds`` is what it took.

    ``age`` is how old its measurement was by the end, counted from its stamp.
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
        self.stages = self._adopted = stages
        self.stopped = ""
        self.engagement = Engagement(settings)
        self.desired = DesiredInput(settings)
        self._clock = clock
        self._clock_jumps = 0
        self._last_age = 0.0
        self._gathers = settings.controller in ("collect", "commission")
        correction = Correction(settings)
        self._correction = correction if correction.is_needed and not self._gathers else None
        self._mode = self._mode_for(settings)
        measured = MeasuredState(
            stages.task.joints, settings.velocity_window, settings.wrapped, self._mode.starts_at_once
        )
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self.configure(settings)
        self._mode.adopt(stages)

    def _mode_for(self, settings: ControllerSettings) -> Mode:
        kind = kind_of(settings)
        task = self.stages.task
        if settings.controller == "commission":
            return Experimenting(settings, kind.experiment(), self.engagement)
        if settings.controller == "balance":
            return Balancing(settings, kind.swing_up(task))
        mode_class = InPolygon if task.polygon and settings.guarantee == "continuous" else Filtering
        filtering = mode_class(settings, self.desired, self.engagement, self._clock is not None)
        if settings.swing_up and not self._gathers:
            return SwingingUp(settings, filtering, kind.swing_up(task))
        return filtering

    @property
    def phase(self) -> str:
        """In words, where commissioning or swinging up has got to. Empty without either."""
        return self._mode.phase

    @property
    def guard(self) -> Guard | None:
        """The safety filter and the runtime monitor of the robust controller."""
        return self._mode.guard

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings that need no new controller. If it raises, nothing has changed."""
        settings.per_input(settings.excitation)
        self.stages.task.check_speed_max(settings.per_joint(settings.speed_max))
        self.engagement.configure(settings)
        self.desired.configure(settings)
        self._settings = self.stream.settings = settings

    def observe(self, measurement: Measurement) -> bool:
        """Take a measurement. False means a fault: the torque must be zero at once."""
        latest = self.stream.latest
        if latest and measurement.stamp == latest.stamp:
            self._compare(measurement, latest)
        try:
            self.stream.accept(measurement)
        except BadState as error:
            self.stream.flaw = str(error)
            self.interrupt(str(error), measurement.arrival)
            return False
        return True

    def _compare(self, first: Measurement, second: Measurement) -> None:
        """Two measurements of one instant cannot be further apart than their errors allow."""
        settings = self._settings
        if self.guard is None or settings.guarantee != "continuous":
            return
        for one, other, error in zip(
            first.angles, second.angles, settings.per_joint(settings.position_error)
        ):
            if abs(one - other) > 2 * error:
                self.guard.refute(f"(two positions with the same stamp are {abs(one - other):.2g} apart)")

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
        if self.guard:
            self.guard.restart()
        if self._correction:
            self._correction.restart()

    def cycle(self, send: Callable[[Array], None] | None = None) -> Cycle | None:
        """Decide on the newest state, if a cycle is due. The decision's input holds until the next.

        ``send`` gets that input at once, before the work that only later cycles need.
        """
        start = perf_counter()
        stream = self.stream
        x = stream.take_due()
        measurement = stream.latest
        t = stream.elapsed
        if x is None or measurement is None:
            return None
        if 0 < self._settings.duration <= t + 1e-6:
            self.stopped = "the duration has passed"
            return None
        mode = self._mode
        stages = self.stages
        if stages is not self._adopted:
            self._adopted = stages
            mode.adopt(stages)
        if stream.clock_jumps != self._clock_jumps:
            self._clock_jumps = stream.clock_jumps
            self._forget()

        sample, stamp_error = self._sample(measurement, t, x)
        x = mode.estimate(sample)
        fault = self._fault(x, sample.now)
        desired, decision = mode.decide(sample, x)
        self.stopped = self.stopped or mode.verdict
        age = self._age(measurement, stamp_error)
        if mode.guard:
            mode.guard.confirm(decision, age)
        if fault or not self.engagement.admit(decision, sample.now, mode.is_ready):
            decision = mode.without_proof(Status.DISENGAGED, self.engagement.reason)
        elif self.desired.discarded:
            decision.reason = "; ".join(filter(None, (self.desired.discarded, decision.reason)))

        if send:
            pause = perf_counter()
            send(decision.input)
            start += perf_counter() - pause
        mode.sent(decision.input, age)
        if self._correction:
            self._correction.sent(decision.input[0])
        seconds = perf_counter() - start
        return Cycle(t, measurement.stamp, x, desired, decision, seconds, age - stamp_error, stages.task)

    def _sample(self, measurement: Measurement, t: float, x: Array) -> tuple[Sample, float]:
        """Take the known errors out of a measurement. Also return how much too late its stamp is."""
        stamp_error = 0.0
        if self._correction:
            stamped = t
            t, x = self._correction(t, x)
            # An age that stays the same while the stamps scatter was not measured from them.
            if measurement.age != self._last_age and self._trusts_ages():
                stamp_error = stamped - t
            self._last_age = measurement.age
        age = self._age(measurement, stamp_error)
        return Sample(t, x, measurement.velocities, age, measurement.arrival), stamp_error

    def _trusts_ages(self) -> bool:
        """A node reads the age off two hosts' clocks, which may differ. A caller's own age always counts."""
        return self._settings.check_stamps or self._clock is None

    def _age(self, measurement: Measurement, stamp_error: float) -> float:
        age = max(measurement.age + stamp_error, 0.0) if self._trusts_ages() else 0.0
        if self._clock:
            age += self._clock() - measurement.arrival
        return age

    def _fault(self, x: Array, now: float) -> str:
        """Disengage if the state is outside its box, or if a refutation is to stop the run. Return the
        reason.
        """
        guard = self._mode.guard
        if guard and guard.monitor.refutation and self._settings.when_refuted == "stop":
            fault = guard.monitor.refutation
        else:
            fault = self.engagement.outside_box(x, self._mode.frees_angles)
        if fault:
            if self._gathers and self.engagement.engaged:
                self.stopped = fault
            self.engagement.fault(fault, now)
        return fault
