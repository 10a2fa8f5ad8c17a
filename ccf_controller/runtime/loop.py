"""The control cycle: measurement, estimate, runtime monitor, desired input, filter, engagement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from ..control.guarantee.correction import Correction
from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.settings import ControllerSettings
from ..rigs import kind_of
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import Guard
from .measurement import BadState, MeasuredState, Measurement, Sample, StateStream
from .modes import Experimenting, Filtering, Mode
from .stages import Stages
from .swing_up import Balancing, SwingingUp

# Some controllers prove nothing, and the setting when_refuted says whether a refutation is a fault.
_TOLERATED = (Status.UNPROVED, Status.REFUTED)


@dataclass(slots=True)
class Cycle:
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
        self._mode.adopt(stages)
        measured = MeasuredState(settings.velocity_window, settings.wrapped, self._mode.starts_at_once)
        self.stream = StateStream(settings, 1 / settings.rate, measured)
        self.configure(settings)

    def _mode_for(self, settings: ControllerSettings) -> Mode:
        kind = kind_of(settings)
        task = self.stages.task
        if settings.controller == "commission":
            return Experimenting(settings, self.engagement, kind.experiment())
        if settings.controller == "balance":
            return Balancing(settings, self.engagement, kind.swing_up(task))
        is_clocked = self._clock is not None
        if settings.swing_up and not self._gathers:
            return SwingingUp(settings, self.engagement, self.desired, is_clocked, kind.swing_up(task))
        return Filtering(settings, self.engagement, self.desired, is_clocked)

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
        # A node reads the age off two hosts' clocks, which may differ. A caller's own age always counts.
        self._trusts_ages = settings.check_stamps or self._clock is None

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
        errors = settings.per_joint(settings.position_error)
        for one, other, error in zip(first.angles, second.angles, errors):
            distance = abs(one - other)
            if distance > 2 * error:
                self.guard.refute(f"(two positions with the same stamp are {distance:.2g} apart)")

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
        if x is None or measurement is None:
            return None
        t = stream.elapsed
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

        stamp, _, velocities, now, age_on_arrival = measurement
        clock = self._clock
        sample_time = t
        stamp_error = 0.0
        if self._correction:
            sample_time, x = self._correction(t, x)
            # An age that stays the same while the stamps scatter was not measured from them.
            if self._trusts_ages and age_on_arrival != self._last_age:
                stamp_error = t - sample_time
            self._last_age = age_on_arrival
        age_on_arrival = max(age_on_arrival + stamp_error, 0.0) if self._trusts_ages else 0.0
        age = age_on_arrival + (clock() - now if clock else 0.0)

        sample = Sample(sample_time, x, velocities, age, now)
        x = mode.estimate(sample)
        fault = self._fault(x, now)
        desired, decision = mode.decide(sample, x)
        self.stopped = self.stopped or mode.verdict
        if clock:
            age = age_on_arrival + (clock() - now)
        if mode.guard:
            mode.guard.confirm(decision, age)
        is_fine = decision.status is Status.CERTIFIED or (decision.status in _TOLERATED and mode.is_ready())
        if fault or not self.engagement.admit(decision, now, is_fine):
            decision = stages.task.without_proof(Status.DISENGAGED, self.engagement.reason)
        elif self.desired.discarded:
            decision.reason = "; ".join(filter(None, (self.desired.discarded, decision.reason)))

        u = decision.input
        if send:
            pause = perf_counter()
            send(u)
            start += perf_counter() - pause
        mode.sent(u, age)
        if self._correction:
            self._correction.sent(u[0])
        return Cycle(t, stamp, x, desired, decision, perf_counter() - start, age - stamp_error, stages.task)

    def _fault(self, x: Array, now: float) -> str:
        """Disengage if the state is outside its box, or if a refutation is to stop the run. Say why."""
        mode = self._mode
        if self._settings.when_refuted == "stop" and mode.guard and mode.guard.monitor.refutation:
            fault = mode.guard.monitor.refutation
        else:
            fault = self.engagement.outside_box(x, mode.frees_angles)
        if fault:
            if self._gathers and self.engagement.engaged:
                self.stopped = fault
            self.engagement.fault(fault, now)
        return fault
