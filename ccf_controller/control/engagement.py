"""When the controller may act. While it may not, the torque is zero."""

from __future__ import annotations

from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import InputError
from ..core.setting import Settings, joint_names, per_joint

_DISABLED = "disabled: call the enable service to start"


class Engagement:
    """Engaged or not, and why not.

    Attributes:
        engaged: Whether the last decision went to the motor.
        reason: What keeps it disengaged.
        faults: How often a fault has disengaged it.
    """

    def __init__(self, settings: Settings) -> None:
        self.engaged, self.faults, self._uncertified = False, 0, 0
        self.configure(settings)
        self.enable(settings["enabled"])

    def configure(self, settings: Settings) -> None:
        """Take new limits; the engagement itself stays as it is."""
        box = list(
            zip(
                joint_names(settings),
                *(per_joint(settings, n) for n in ("angle_min", "angle_max", "speed_max")),
            )
        )
        for _, low, high, _ in box:
            if low >= high:
                raise InputError(f"angle_min {low:g} must be below angle_max {high:g}")
        self._settings, self._box = settings, box

    def enable(self, enabled: bool) -> None:
        """Allow or forbid engaging. Allowing also clears a latched fault."""
        self.enabled, self.engaged = enabled, self.engaged and enabled
        if not self.engaged:
            self.reason = "waiting for a state" if enabled else _DISABLED

    def fault(self, reason: str) -> None:
        """Disengage, and stay so if faults latch."""
        if self.enabled:
            self.reason = reason
        if self.engaged:
            self.engaged, self.faults = False, self.faults + 1
            if self._settings["latch_faults"]:
                self.enabled, self.reason = False, f"{reason}; latched: call the enable service to resume"

    def outside_box(self, x: Array) -> str:
        """Say how the state is outside the box, or return an empty string."""
        values = x.tolist()
        for (name, low, high, fastest), angle, speed in zip(self._box, values, values[len(self._box) :]):
            if not low <= angle <= high:
                return f"outside the state box: the angle of {name} is not within {low:g} to {high:g} rad"
            if not abs(speed) <= fastest:
                return f"outside the state box: the speed of {name} is above {fastest:g} rad/s"
        return ""

    def admit(self, decision: Decision) -> bool:
        """Return whether ``decision`` may go to the motor. Controllers that prove nothing count as fine."""
        fine = decision.status is Status.CERTIFIED or decision.status is Status.UNPROVED
        if not self.enabled:
            return False
        if not self.engaged:
            if not fine and (self._settings["engage_certified"] or self.faults):
                self.reason = f"waiting for a certified state: {decision.status} ({decision.reason})"
                return False
            self.engaged, self.reason, self._uncertified = True, "", 0
        self._uncertified = 0 if fine else self._uncertified + 1
        if 0 < self._settings["max_uncertified"] <= self._uncertified:
            self.fault(
                f"{self._uncertified} uncertified cycles in a row: {decision.status} ({decision.reason})"
            )
        return self.engaged
