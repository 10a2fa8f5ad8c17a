"""The middle of a robust cycle: a safety filter, inside one shell for the monitor and the timing."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..control.guarantee.timing import Timing
from ..core.arrays import Array
from ..core.decision import Decision, Status, without_margin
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

    def observe(self, t: float, x: Array, velocities: list[float], age: float, is_inside: bool) -> bool:
        """Take a measurement, and return whether the recent ones agree with the bounds.

        ``is_inside`` says whether the last cycle was certified, with the state in the set.
        """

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

    def update(self, t: float, agrees: bool, source: Filter) -> None:
        """Take the outcome of the comparison at time ``t``."""
        if not agrees:
            self.excess = max(self.excess, source.disagreement())
            self._until = t + _LINGER
            if t >= self._next_look:
                self.refute(t, source.describe_disagreement())
        elif self.refutation and t >= self._until:
            self.clear()


class Guard:
    """Decides what a filter's answer is worth. Each cycle: ``estimate``, ``filter``, ``confirm``, ``sent``.

    Attributes:
        is_inside: Whether the true state is known to be in the filter's set. That is known once the
            measurements show it, and then for as long as every cycle is certified.
    """

    def __init__(self, safety_filter: Filter) -> None:
        self.monitor = Monitor()
        self.is_inside = False
        self._filter = safety_filter
        self._t = -math.inf
        self._gap = 0.0
        self._lateness = ""
        self._timely_age: float | None = None  # An age at which this cycle was found not to be late.
        self._is_open = False
        self._certified: Array | None = None
        self._was_certified = False
        self.predicted_state = safety_filter.predicted_state

    @property
    def is_ready(self) -> bool:
        """Whether the filter has what it needs of the state."""
        return self._filter.is_ready

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on. Their set may be another one."""
        self._count = len(stages.task.certificates)
        self._filter.adopt(stages)
        self.is_inside = False

    def restart(self) -> None:
        """Forget the past: a torque went out between two cycles, or the clock jumped."""
        self._filter.restart()
        self.is_inside = self._was_certified = self._is_open = False

    def stand_by(self) -> None:
        """Take no part in this cycle, as the state is far from where the bounds were estimated."""
        self.restart()
        self.monitor.clear()

    def refute(self, what_was_seen: str) -> None:
        """Take a contradiction of the bounds that was found between two cycles."""
        self.monitor.refute(self._t, what_was_seen)

    def estimate(self, t: float, x: Array, velocities: list[float], age: float) -> Array:
        """Take the measured state and the velocity signal. Return the state that the cycle works with."""
        source = self._filter
        self._gap = t - self._t
        self._t = t
        self._certified = self._timely_age = None
        try:
            self.monitor.update(t, source.observe(t, x, velocities, age, self.is_inside), source)
            self._lateness = self._harmful_lateness(age, None)
            if self.monitor.refutation or not (source.has_set and source.is_ready):
                self.is_inside = False
            elif self._lateness or not self.is_inside:
                self.is_inside = source.is_provably_inside()
        except Exception:  # The user's model fails here, which the decision will say.
            self.restart()
            return x
        self._is_open = True
        return source.estimate(x)

    def why_outside(self) -> tuple[Status, str]:
        """Return the status and the reason of a cycle in which the state is not known to be in the set."""
        if self.monitor.refutation:
            return Status.REFUTED, self.monitor.refutation
        if self._lateness:
            return Status.OUT_OF_TIME, self._lateness
        return Status.UNPROVED, _OUTSIDE

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return the safe torque nearest to ``desired``."""
        if self._filter.is_ready:
            return self._filter.solve(x, desired)
        if self._is_open:
            status = Status.UNPROVED
            reason = "the measurements do not bound the state yet"
        else:
            status = Status.INVALID
            reason = "the model fails at this state"
        return without_margin(np.zeros(len(desired)), status, reason, self._count)

    def restrain(self, x: Array, backup: Array) -> Array | None:
        """Return the torque nearest to a backup torque that meets the certificates' conditions, if any does.

        The proof that a set survives a stall rests on this, as the state is then not known to be inside.
        """
        if self.monitor.refutation or not self._filter.is_ready:
            return None
        decision = self._filter.solve(x, backup)
        return decision.input if decision.status is Status.CERTIFIED else None

    def confirm(self, decision: Decision, age: float) -> None:
        """Take back the certificate of a cycle that is harmfully late, or whose bounds are refuted.

        The measurement is ``age`` seconds old by now.
        """
        if decision.status is not Status.CERTIFIED and decision.status is not Status.INFEASIBLE:
            return
        lateness = self._lateness
        if not lateness and age != self._timely_age:
            lateness = self._harmful_lateness(age, decision)
        if lateness:
            decision.status = Status.OUT_OF_TIME
            decision.reason = lateness
        elif decision.status is Status.CERTIFIED and self.monitor.refutation:
            decision.status = Status.REFUTED
            decision.reason = self.monitor.refutation
        elif decision.status is Status.CERTIFIED:
            self._certified = decision.input

    def _harmful_lateness(self, age: float, decision: Decision | None) -> str:
        """Say what makes this cycle late, unless the commands are proved for their real timing."""
        source = self._filter
        if source.timing is None or not source.is_ready:
            return ""
        lateness = source.timing.lateness(self._gap, age, source.latest_onset)
        if not lateness:
            self._timely_age = age
            return ""
        onset = source.timing.onset(age, age)[1]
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
