"""What the controller node says of itself, in the log and on the diagnostics topic."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ..control.task import certificate_values
from ..core.decision import Decision, Status
from ..core.settings import ControllerSettings
from ..runtime.loop import Cycle, Runtime
from .base import SettingsNode
from .middleware.graph_checks import graph_problems

PERIOD = 0.2  # s between reports.
_GRAPH_PERIOD = 1.0  # s between looks at the ROS graph.
_SAMPLE_GAP = 39_000_000  # ns between the cycles in ``recent``, at least.


class Reporter:
    """Give it every cycle. Call ``report`` when it is ``due``, or at once if ``has_changed``.

    Attributes:
        due: When the next report is.
        deadline: The seconds that a cycle may take before it counts as a missed deadline.
    """

    due = deadline = _next_graph_check = 0.0
    _missed_deadlines = 0
    _latest: Cycle | None = None

    # Since the last report:
    _slowest = 0.0
    _uncertified: Decision | None = None
    _sample_stamp = 0
    _sample_status = Status.CERTIFIED

    # What the log has been told:
    _logged_phase = ""
    _logged_refutations = 0

    def __init__(self, node: SettingsNode[ControllerSettings], runtime: Runtime) -> None:
        self._node = node
        self._runtime = runtime
        self._counts = dict.fromkeys(Status, 0)
        self._samples: deque[tuple[Cycle, Status]] = deque(maxlen=10)
        self._logged_reason = runtime.engagement.reason
        self._suspected_problems: set[str] = set()
        self._problems: list[str] = []

    @property
    def has_changed(self) -> bool:
        """Whether the controller has engaged or disengaged since the last report."""
        return self._runtime.engagement.engaged == bool(self._logged_reason)

    def add(self, cycle: Cycle) -> None:
        """Count one cycle."""
        status = cycle.decision.status
        self._latest = cycle
        self._counts[status] += 1
        if cycle.seconds > self.deadline:
            self._missed_deadlines += 1
        self._slowest = max(self._slowest, cycle.seconds)
        if status is not Status.CERTIFIED:
            self._uncertified = cycle.decision
            self._sample_status = status
        if abs(cycle.stamp - self._sample_stamp) >= _SAMPLE_GAP:
            self._samples.append((cycle, self._sample_status))
            self._sample_stamp = cycle.stamp
            self._sample_status = Status.CERTIFIED

    def report(self, now: float, troubles: Sequence[str], extra: dict[str, Any]) -> None:
        """Log what has changed, and publish the diagnostics. ``troubles`` that are not empty are alarms.

        The level is OK only if every cycle since the last report was certified.
        """
        node = self._node
        engagement = self._runtime.engagement
        self.due = now + PERIOD
        self._log_changes()
        if now >= self._next_graph_check:
            self._next_graph_check = now + _GRAPH_PERIOD
            found = graph_problems(node)
            self._problems = sorted(found & self._suspected_problems)  # Discovery is slow, so twice counts.
            self._suspected_problems = found

        notes = [*filter(None, troubles), *self._problems]
        for text in notes:
            node.warn_once(text)
        level = DiagnosticStatus.ERROR if notes else DiagnosticStatus.OK
        latest = self._latest.decision if self._latest and engagement.engaged else None
        if latest is None:
            level = DiagnosticStatus.ERROR
            notes.insert(0, f"disengaged: {engagement.reason}")
        elif self._uncertified:
            level = max(level, DiagnosticStatus.WARN)
            notes.append(f"{self._uncertified.status}: {self._uncertified.reason}")
        message = "; ".join(notes) or Status.CERTIFIED.value

        values = self._values(now, latest) | extra
        if guard := self._runtime.guard:
            monitor = guard.monitor
            values |= {"refutations": monitor.count, "refuted_by": monitor.excess}
            if refutation := monitor.refutation:
                if monitor.count != self._logged_refutations:
                    self._logged_refutations = monitor.count
                    node.log.warning(f"nothing is proved: {refutation}", throttle_duration_sec=5.0)
                if "contradict the bounds (" not in message:
                    message += f"; {refutation}"
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        node.diagnose(level=level, message=message, hardware_id=node.settings.joint, values=pairs)
        self._slowest = 0.0
        self._uncertified = None
        self._samples.clear()

    def _log_changes(self) -> None:
        log = self._node.log
        reason = self._runtime.engagement.reason
        if _stable_part(reason) != _stable_part(self._logged_reason):
            if reason:
                log.warning(f"zero torque: {reason}")
            else:
                log.info("engaged")
        self._logged_reason = reason
        if (phase := self._runtime.phase) != self._logged_phase:
            self._logged_phase = phase
            log.info(phase)

    def _values(self, now: float, latest: Decision | None) -> dict[str, Any]:
        """Return the keys of the diagnostics. ``latest`` is the decision in force, if there is one."""
        runtime = self._runtime
        values = {
            "status": latest.status if latest else Status.DISENGAGED,
            "margin": latest.margin if latest else -math.inf,
            "solve_ms": round(1e3 * self._latest.seconds, 4) if self._latest else 0.0,
            "solve_ms_max": round(1e3 * self._slowest, 4),
            "missed_deadlines": self._missed_deadlines,
            "cycles": sum(self._counts.values()),
            **{status.value: count for status, count in self._counts.items()},
            "enabled": runtime.engagement.enabled,
            "faults": runtime.engagement.faults,
            "missed_cycles": runtime.stream.missed,
            "late_states": runtime.stream.late,
            "clock_jumps": runtime.stream.clock_jumps,
            "desired_from": "topic" if runtime.desired.follows_request(now) else "own law",
            "recent": json.dumps([_sample(*entry) for entry in self._samples], separators=(",", ":")),
        }
        if runtime.phase:
            values["phase"] = runtime.phase
        if latest and len(latest.margins) > 1:
            values |= {f"slack_{k}": slack for k, slack in enumerate(latest.slacks, 1)}
        return values


def _sample(cycle: Cycle, status: Status) -> list[Any]:
    """Return an entry of ``recent``: stamp, status, desired and sent torques, and the hard certificates.

    The status is ``certified`` only if every cycle since the last sample was.
    """
    values = certificate_values(cycle.task.hard_certificates, cycle.state)
    return [cycle.stamp / 1e9, status.value, cycle.desired.tolist(), cycle.decision.input.tolist(), values]


def _stable_part(reason: str) -> str:
    """Return the part of a reason that does not change from one cycle to the next."""
    return reason.partition(" (")[0].partition(": [")[0]
