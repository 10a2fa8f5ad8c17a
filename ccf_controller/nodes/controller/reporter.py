"""What the controller node says of itself, in the log and on the diagnostics topic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...core.settings import ControllerSettings
from ...runtime.loop import Runtime
from ..base import SettingsNode
from ..middleware.graph_checks import graph_problems
from .diagnostics import CycleStatistics

PERIOD = 0.2
_GRAPH_PERIOD = 1.0


class Reporter:
    """Call ``report`` when it is ``due``, or at once if ``has_changed``.

    Attributes:
        statistics: Takes every cycle.
        due: When the next report is.
    """

    def __init__(
        self, node: SettingsNode[ControllerSettings], runtime: Runtime, topics: tuple[str, str]
    ) -> None:
        self._node, self._runtime, self._topics = node, runtime, topics
        self.statistics, self.due, self._next_graph_check = CycleStatistics(0.0), 0.0, 0.0
        self._announced = runtime.engagement.reason
        self._refutations, self._phase = 0, ""
        self._seen_once: set[str] = set()
        self._problems: set[str] = set()

    @property
    def has_changed(self) -> bool:
        """Whether the controller has engaged or disengaged since the last report."""
        return self._runtime.engagement.engaged == bool(self._announced)

    def report(self, now: float, troubles: Sequence[str], extra: dict[str, Any]) -> None:
        """Log what has changed, and publish the diagnostics. ``troubles`` that are not empty are alarms."""
        node, engagement, stream = self._node, self._runtime.engagement, self._runtime.stream
        self.due, reason = now + PERIOD, engagement.reason
        if _stable_part(reason) != _stable_part(self._announced):
            if reason:
                node.get_logger().warning(f"zero torque: {reason}")
            else:
                node.get_logger().info("engaged")
        self._announced = reason
        if (phase := self._runtime.phase) != self._phase:
            self._phase = phase
            node.get_logger().info(phase)
        if (
            now >= self._next_graph_check
        ):  # Discovery takes a moment, so a problem counts when it is seen twice.
            found = graph_problems(node, *self._topics)
            self._problems, self._seen_once = found & self._seen_once, found
            self._next_graph_check = now + _GRAPH_PERIOD
        alarms = [text for text in (*troubles, *sorted(self._problems)) if text]
        for text in alarms:
            node.warn_once(text)
        values = {
            "missed_cycles": stream.missed,
            "late_states": stream.late,
            "clock_jumps": stream.clock_jumps,
            "desired_from": "topic" if self._runtime.desired.follows_request(now) else "own law",
            **({"phase": phase} if phase else {}),
            **extra,
        }
        refutation = ""
        if self._runtime.guard:
            watch = self._runtime.guard.watch
            refutation, values["refutations"], values["refuted_by"] = (
                watch.refutation,
                watch.count,
                watch.excess,
            )
            if refutation and watch.count != self._refutations:
                self._refutations = watch.count
                node.get_logger().warning(f"nothing is proved: {refutation}", throttle_duration_sec=5.0)
        status = self.statistics.report(node.get_name(), engagement, alarms, values)
        if refutation and "contradict the bounds (" not in status.message:
            status.message += f"; {refutation}"
        status.hardware_id = node.settings.joint
        node.diagnose(status)


def _stable_part(reason: str) -> str:
    """The part of a reason that does not change from one cycle to the next."""
    return reason.partition(" (")[0].partition(": [")[0]
