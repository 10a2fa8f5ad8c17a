"""What the controller tells of itself on the diagnostics topic."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ...core.decision import Decision, Status
from ...runtime.engagement import Engagement
from ...runtime.loop import Cycle

_SAMPLE_GAP = 39_000_000  # ns between the cycles in ``recent``, at least.


def _sample(cycle: Cycle, status: Status) -> list[Any]:
    """Return stamp, status, desired and sent torques, and the values of the hard certificates.

    The status is ``certified`` only if every cycle since the last sample was.
    """
    task = cycle.task
    try:
        values = [float(task.certificates[k].value(cycle.state)) for k in task.hard]
    except Exception:  # The decision has reported it already.
        values = [math.nan] * len(task.hard)
    return [cycle.stamp / 10**9, status.value, cycle.desired.tolist(), cycle.decision.input.tolist(), values]


class CycleStatistics:
    """Counts cycles, and remembers the worst of them from one report to the next."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self._counts = dict.fromkeys(Status, 0)
        self._late, self._slowest = 0, 0.0
        self._latest: Cycle | None = None
        self._uncertified: Decision | None = None
        self._recent: list[tuple[Cycle, Status]] = []
        self._sampled, self._flaw = 0, Status.CERTIFIED

    def add(self, cycle: Cycle) -> None:
        """Count one cycle."""
        self._latest, status = cycle, cycle.decision.status
        self._counts[status] += 1
        self._late += cycle.seconds > self.deadline
        self._slowest = max(self._slowest, cycle.seconds)
        if status is not Status.CERTIFIED:
            self._uncertified, self._flaw = cycle.decision, status
        if abs(cycle.stamp - self._sampled) >= _SAMPLE_GAP:
            self._recent.append((cycle, self._flaw))
            self._sampled, self._flaw = cycle.stamp, Status.CERTIFIED

    def report(self, name: str, engagement: Engagement, alarms: Sequence[str], extra: dict[str, Any]) -> Any:
        """Return a DiagnosticStatus. It is OK only if every cycle since the last one was certified."""
        latest = self._latest.decision if self._latest and engagement.engaged else None
        level, notes = DiagnosticStatus.OK, list(alarms)
        if latest is None:
            level, notes = DiagnosticStatus.ERROR, [f"disengaged: {engagement.reason}", *notes]
        elif self._uncertified is not None:
            level = DiagnosticStatus.WARN
            notes.append(f"{self._uncertified.status}: {self._uncertified.reason}")
        values = {
            "status": latest.status if latest else Status.DISENGAGED,
            "margin": latest.margin if latest else -math.inf,
            "solve_ms": round(1e3 * self._latest.seconds, 4) if self._latest else 0.0,
            "solve_ms_max": round(1e3 * self._slowest, 4),
            "missed_deadlines": self._late,
            "cycles": sum(self._counts.values()),
            **{status.value: count for status, count in self._counts.items()},
            "enabled": engagement.enabled,
            "faults": engagement.faults,
            **extra,
            "recent": json.dumps([_sample(*entry) for entry in self._recent[-10:]], separators=(",", ":")),
        }
        if latest and len(latest.margins) > 1:
            values.update({f"slack_{k + 1}": slack for k, slack in enumerate(latest.slacks)})
        self._slowest, self._uncertified, self._recent = 0.0, None, []
        return DiagnosticStatus(
            name=name,
            level=DiagnosticStatus.ERROR if alarms else level,
            message="; ".join(notes) or Status.CERTIFIED.value,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
