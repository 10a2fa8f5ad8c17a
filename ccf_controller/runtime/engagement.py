"""When the controller may act. While it may not, the torque is zero."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from ..core.arrays import Array
from ..core.decision import Decision
from ..core.errors import InputError
from ..core.settings import FaultSettings

_DISABLED = "disabled: call the enable service to start"


class Outage(NamedTuple):
    """A time at zero torque. It begins ``t`` seconds after the first engagement."""

    t: float
    seconds: float
    fault: bool
    reason: str


class Engagement:
    """Engaged or not, and why not. Times called ``now`` are on a steady clock.

    Attributes:
        engaged: Whether the last decision went to the motor.
        reason: What keeps it disengaged.
        faults: How often a fault has disengaged it.
        outages: Those that are over, for whoever records them to take.
    """

    def __init__(self, settings: FaultSettings) -> None:
        self.engaged = False
        self.faults = self._uncertified = 0
        self.configure(settings)
        self.outages: deque[Outage] = deque(maxlen=10_000)
        self._first_engaged = math.inf
        self._outage: Outage | None = None
        self.enable(settings.enabled, 0.0)

    def configure(self, settings: FaultSettings) -> None:
        """Take new limits; the engagement itself stays as it is."""
        limits = map(settings.per_joint, (settings.angle_min, settings.angle_max, settings.speed_max))
        box = list(zip(settings.joint_names, *limits))
        for _, low, high, _ in box:
            if low >= high:
                raise InputError(f"angle_min {low:g} must be below angle_max {high:g}")
        self._settings = settings
        self._box = box

    def enable(self, enabled: bool, now: float) -> None:
        """Allow or forbid engaging. Allowing also clears a latched fault."""
        self.enabled = enabled
        if self.engaged and not enabled:
            self._disengage(_DISABLED, False, now)
        if not self.engaged:
            self.reason = "waiting for a state" if enabled else _DISABLED

    def fault(self, reason: str, now: float) -> None:
        """Disengage, and stay so if faults latch."""
        if self.enabled:
            self.reason = reason
        if self.engaged:
            self.faults += 1
            self._disengage(reason, True, now)
            if self._settings.latch_faults:
                self.enabled = False
                self.reason = f"{reason}; latched: call the enable service to resume"

    def _disengage(self, reason: str, fault: bool, now: float) -> None:
        self.engaged = False
        self._uncertified = 0
        self._outage = Outage(now - self._first_engaged, 0.0, fault, reason)

    def end_outage(self, now: float) -> None:
        """Complete the record of the present time at zero torque, if this is one."""
        if self._outage:
            seconds = now - self._first_engaged - self._outage.t
            self.outages.append(self._outage._replace(seconds=max(seconds, 0.0)))
            self._outage = None

    def outside_box(self, x: Array, circling: bool) -> str:
        """Say how the state is outside the box, or return an empty string. ``circling`` frees the angles."""
        values = x.tolist()
        for (name, low, high, fastest), angle, speed in zip(self._box, values, values[len(self._box) :]):
            if not circling and not low <= angle <= high:
                return f"outside the state box: the angle of {name} is not within {low:g} to {high:g} rad"
            if not abs(speed) <= fastest:
                return f"outside the state box: the speed of {name} is above {fastest:g} rad/s"
        return ""

    def admit(self, decision: Decision, now: float, is_fine: bool) -> bool:
        """Return whether ``decision`` may go to the motor. One that ``is_fine`` counts as certified."""
        if not self.enabled:
            return False
        if not self.engaged:
            if not is_fine and (self._settings.engage_certified or self.faults):
                self.reason = f"waiting for a certified state: {decision.status} ({decision.reason})"
                return False
            self.engaged = True
            self.reason = ""
            self._first_engaged = min(self._first_engaged, now)
            self.end_outage(now)
        if is_fine:
            self._uncertified = 0
            return True
        self._uncertified += 1
        if 0 < self._settings.max_uncertified <= self._uncertified:
            self.fault(
                f"{self._uncertified} uncertified cycles in a row: {decision.status} ({decision.reason})", now
            )
        return self.engaged
