"""Which states are fresh, and which of them start a cycle. Needs no ROS."""

from __future__ import annotations

import math
from typing import Any

from ..core.arrays import Array
from ..core.setting import Settings
from .joint_states import JointPicker, StateEstimator, stamp_of

_TRIP = 0.8  # Share of state_timeout at which to act, so that the zero is on the wire within all of it.
DISCOVERY_TIME = 4.0  # s before a state that has never come is reported: DDS discovery can take 3.


class StateStream:
    """Turns messages into at most ``rate`` states a second. Times called ``now`` are on a steady clock.

    Attributes:
        elapsed: Time of the latest state since the first cycle, by the stamps where there are any.
        missed: Cycles that were due between two states.
        last_fresh: When the latest usable state arrived; None before the first.
    """

    def __init__(self, settings: Settings, now: float) -> None:
        self.picker, self._estimator = JointPicker(settings), StateEstimator(settings)
        self.settings, self._period, self._start = settings, 1 / settings["rate"], now
        self.elapsed, self.missed = 0.0, 0
        self.last_fresh: float | None = None
        self._stamp: int | None = None
        self._nanoseconds, self._due, self._flaw = 0, -math.inf, ""

    def take(self, message: Any, now: float, ros_time: float) -> Array | None:
        """Return the state if a cycle is due on it. Raises ``BadState`` if it is not finite."""
        if not self.picker.finds(message):
            return None
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        if (
            stamp
            and self.settings["check_stamps"]
            and ros_time - stamp_of(message) > self.settings["state_timeout"]
        ):
            self._flaw = (
                "the state is stale: its stamps are older than state_timeout. Synchronise the clocks, "
                "or set use_sim_time:=true or check_stamps:=false"
            )
            return None
        stamp = stamp or round(now * 1e9)
        previous, self._stamp = self._stamp, stamp
        if previous is not None and stamp <= previous:
            self._flaw = "the state is stale: its stamps do not advance"
            if stamp < previous:
                self._estimator.restart()
            return None
        if self._due > -math.inf and previous is not None:
            self._nanoseconds += stamp - previous
        if self.time_left(now) <= 0:
            self._estimator.restart()
        self.last_fresh, self._flaw = now, ""
        x = self._estimator.state(
            1e-9 * stamp, self.picker.angles(message), self.picker.signed(message.velocity)
        )
        self.elapsed = t = 1e-9 * self._nanoseconds
        interval = self._period if previous is None else min(1e-9 * (stamp - previous), self._period)
        if x is None or t < self._due - interval / 2:  # The next state will be nearer to the due time.
            return None
        if self._due == -math.inf:
            self._due = t
        skipped = int((t - self._due) / self._period + 0.25)
        self.missed += skipped
        self._due += (skipped + 1) * self._period
        return x

    def skip_cycle(self) -> None:
        """Start the count of time again at the next state, because this one was not used."""
        self._nanoseconds, self._due = 0, -math.inf

    def time_left(self, now: float) -> float:
        """Return the time until the state counts as lost."""
        if self.last_fresh is None:
            return self._start + (1.0 if self._flaw or self.picker.others else DISCOVERY_TIME) - now
        return self.last_fresh + _TRIP * self.settings["state_timeout"] - now

    def complaint(self, topic: str) -> str:
        """Say why there is no fresh state."""
        if self._flaw:
            return self._flaw
        if self.last_fresh is not None:
            return f"the state has stopped: nothing for our joint on {topic} within state_timeout"
        if self.picker.others:
            return (
                f"unknown joint: no message on {topic} has {', '.join(self.picker.names)}; "
                f"the names seen are {sorted(self.picker.others)}. Set joint:=NAME"
            )
        return f"no states on {topic}: is the driver running, on this topic and ROS_DOMAIN_ID?"
