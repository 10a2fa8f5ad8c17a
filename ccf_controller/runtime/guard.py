"""The middle of a robust cycle: a safety filter, inside one shell for the monitor and the timing."""

from __future__ import annotations

import math
from typing import Protocol

from ..control.guarantee.timing import Timing
from ..core.arrays import Array
from ..core.decision import Decision, Status
from .measurement import Sample
from .stages import Stages

_LINGER = 0.2  # s of agreement before a refutation is lifted.
_SECOND_LOOK = 0.1  # s between two descriptions of a refutation, which are slow to make.
_OUTSIDE = "the state is not known to be in the safe set, so the desired input is ignored until it is"


class Filter(Protocol):
    """An estimator with a safety filter. Each cycle: ``observe``, perhaps ``solve``, then ``sent``.

    Attributes:
        timing: When commands act. None if the promise is only about the samples.
        has_set: Whether certified cycles keep the state in a set.
    """

    timing: Timing | None
    has_set: bool

    @property
    def is_ready(self) -> bool:
        """Whether it knows enough of the state to solve."""

    @property
    def latest_onset(self) -> float:
        """The latest start of this cycle's command that it allows for, in s after the measurement."""

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on."""

    def restart(self) -> None:
        """Forget the past."""

    def observe(self, t: float, x: Array, velocities: list[float], age: float) -> bool:
        """Take a measurement, and return whether the recent ones agree with the bounds."""

    def disagreement(self) -> float:
        """Return at least how far the measurements were outside the bounds, if they disagreed."""

    def describe_disagreement(self) -> str:
        """Say what was seen, as the rest of the sentence "the measurements contradict the bounds"."""

    def estimate(self, x: Array) -> Array:
        """Return its estimate of the state that was measured as ``x``."""

    def predicted_state(self) -> tuple[list[float], list[float]]:
        """Return the state when this cycle's command can first act, and bounds on its error."""

    def is_provably_inside(self) -> bool:
        """Return whether the measurements show the state to be in the set, until the command acts."""

    def solve(self, x: Array, desired: Array) -> Decision:
        """Return the certified command that is nearest to the desired one, or else the least bad one."""

    def last_command_holds(self, onset: float) -> bool:
        """Check the last cycle's certified command until ``onset`` seconds after this cycle's measurement."""

    def late_command_holds(self, decision: Decision, onset: float) -> bool:
        """Check this cycle's certified command again, for a start as late as ``onset``."""

    def sent(self, u: Array, age: float) -> None:
        """Take the command that went out, when the measurement was ``age`` seconds old."""


class Monitor:
    """The runtime monitor's verdict on the stated bounds. A refutation stands until it is well past.

    Attributes:
        refutation: What contradicts the bounds; empty while nothing does.
        excess: The most by which the measurements were outside the bounds meanwhile.
        count: How often the bounds have been refuted.
    """

    def __init__(self) -> None:
        self.count = 0
        self.clear()

    def clear(self) -> None:
        """Lift the refutation."""
        self.refutation = ""
        self.excess = 0.0
        self._until = self._next_look = -math.inf

    def refute(self, t: float, what_was_seen: str) -> None:
        """Take a contradiction of the bounds at time ``t``."""
        if not self.refutation:
            self.count += 1
        self.refutation = f"the measurements contradict the bounds {what_was_seen}"
        self._until = t + _LINGER
        self._next_look = t + _SECOND_LOOK

    def disagree(self, t: float, source: Filter) -> None:
        """Take a cycle in which the measurements were outside the bounds."""
        self.excess = max(self.excess, source.disagreement())
        self._until = t + _LINGER
        if t >= self._next_look:
            self.refute(t, source.describe_disagreement())

    def agree(self, t: float) -> None:
        """Take a cycle in which they were within them."""
        if t >= self._until:
            self.clear()


class Guard:
    """Decides what a filter's answer is worth. Each cycle: ``estimate``, ``filter``, ``confirm``, ``sent``.

    Attributes:
        is_inside: Whether the true state is known to be in the filter's set. That is known once the
            measurements show it, and then for as long as every cycle is certified.
        can_solve: Whether the filter knows enough of the state in this cycle.
    """

    def __init__(self, safety_filter: Filter) -> None:
        self.monitor = Monitor()
        self.is_inside = self._was_certified = self._is_open = self.can_solve = False
        self._filter = safety_filter
        self._t = -math.inf
        self._lateness = ""
        self._certified: Array | None = None

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on. Their set may be another one."""
        self._task = stages.task
        self._filter.adopt(stages)
        self.is_inside = False

    def restart(self) -> None:
        """Forget the past: a torque went out between two cycles, or the clock jumped."""
        self._filter.restart()
        self.can_solve = self._filter.is_ready
        self.is_inside = self._was_certified = self._is_open = False

    def stand_by(self) -> None:
        """Take no part in this cycle, as the state is far from where the bounds were estimated."""
        self.restart()
        self.monitor.clear()

    def refute(self, what_was_seen: str) -> None:
        """Take a contradiction of the bounds that was found between two cycles."""
        self.monitor.refute(self._t, what_was_seen)

    def estimate(self, sample: Sample) -> Array:
        """Take a measurement, and return the state that the cycle works with."""
        source = self._filter
        monitor = self.monitor
        t = sample.t
        x = sample.state
        self._gap = t - self._t
        self._t = t
        self._certified = None
        self._timely_age = math.nan  # An age at which this cycle was found not to be late.
        try:
            if not source.observe(t, x, sample.velocities, sample.age):
                monitor.disagree(t, source)
            elif monitor.refutation:
                monitor.agree(t)
            self.can_solve = source.is_ready
            self._lateness = self._harmful_lateness(sample.age, None)
            if monitor.refutation or not (source.has_set and self.can_solve):
                self.is_inside = False
            elif self._lateness or not self.is_inside:
                self.is_inside = source.is_provably_inside()
        except Exception:  # The user's model fails here, which the decision will say.
            self.restart()
            return x
        self._is_open = True
        return source.estimate(x)

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return the safe torque nearest to ``desired``."""
        if self.can_solve:
            return self._filter.solve(x, desired)
        if self._is_open:
            return self._task.without_proof(Status.UNPROVED, "the measurements do not bound the state yet")
        return self._task.without_proof(Status.INVALID, "the model fails at this state")

    def backup_torque(self) -> Array | None:
        """Return a torque of its own, for when the desired input must not be followed. None is zero."""
        return None

    def restrain(self, x: Array, backup: Array) -> Array | None:
        """Return the torque nearest to a backup torque that meets the certificates' conditions, if any does.

        The proof that a set survives a stall rests on this, as the state is then not known to be inside.
        """
        if self.monitor.refutation or not self.can_solve:
            return None
        decision = self._filter.solve(x, backup)
        return decision.input if decision.status is Status.CERTIFIED else None

    def outside(self, u: Array) -> Decision:
        """Return the decision for this torque, while the state is not known to be in the set."""
        if self.monitor.refutation:
            return self._task.without_proof(Status.REFUTED, self.monitor.refutation, u)
        if self._lateness:
            return self._task.without_proof(Status.OUT_OF_TIME, self._lateness, u)
        return self._task.without_proof(Status.UNPROVED, _OUTSIDE, u)

    def confirm(self, decision: Decision, age: float) -> None:
        """Take back the certificate of a cycle that is harmfully late, or whose bounds are refuted.

        The measurement is ``age`` seconds old by now.
        """
        is_certified = decision.status is Status.CERTIFIED
        if not is_certified and decision.status is not Status.INFEASIBLE:
            return
        lateness = self._lateness
        if not lateness and age != self._timely_age:
            lateness = self._harmful_lateness(age, decision)
        if lateness:
            decision.status = Status.OUT_OF_TIME
            decision.reason = lateness
        elif is_certified and self.monitor.refutation:
            decision.status = Status.REFUTED
            decision.reason = self.monitor.refutation
        elif is_certified:
            self._certified = decision.input

    def _harmful_lateness(self, age: float, decision: Decision | None) -> str:
        """Say what makes this cycle late, unless the commands are proved for their real timing."""
        source = self._filter
        timing = source.timing
        lateness = timing.lateness(self._gap, age, source.latest_onset) if timing and self.can_solve else ""
        if not (timing and lateness):
            self._timely_age = age
            return ""
        onset = timing.onset(age, age)[1]
        if self._was_certified and not source.last_command_holds(max(onset, age)):
            return lateness
        if decision is None:
            return ""
        if decision.status is Status.CERTIFIED and source.late_command_holds(decision, onset):
            return ""
        return lateness

    def sent(self, u: Array, age: float) -> None:
        """Take the torque that went to the motor."""
        self._was_certified = u is self._certified
        self.is_inside &= self._was_certified
        try:
            if self._is_open:
                self._filter.sent(u, age)
        except Exception:  # The user's model fails here. The next cycle meets that too, and reports it.
            self.restart()
        self._is_open = False
