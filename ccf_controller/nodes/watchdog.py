"""The watchdog node: zero torque when the controller dies or hangs with a torque standing."""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import Empty, Float64MultiArray

from ..core.settings import WatchdogSettings
from . import topics
from .base import SettingsNode, best_effort, command_publisher, send_last_zero
from .wiring import DISCOVERY_TIME, has_driver


class WatchdogNode(SettingsNode[WatchdogSettings]):
    """Silent unless the last command that it heard is not zero, and is getting old."""

    def __init__(self) -> None:
        super().__init__(topics.WATCHDOG, WatchdogSettings)
        self._standing = 0  # The length of the last command, if it is not zero.
        self._heard = 0.0
        self._next_greeting, self._unasked_at = 0.0, time.monotonic()
        self._guarding = self.create_publisher(Empty, topics.GUARDING, 1)
        self._commands = command_publisher(self)
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self.create_subscription(Float64MultiArray, topics.COMMANDS, self._on_command, best_effort(1))

    def _on_command(self, message: Any) -> None:
        self._standing, self._heard = len(message.data) if any(message.data) else 0, time.monotonic()

    def tend(self, now: float) -> float | None:
        """Send the zero when it is due. Hearing it back is what ends the alarm."""
        timeout = self.settings.watchdog_timeout
        left = self._heard + timeout - now
        if self._standing and left <= 0:
            self._heard = now
            self._commands.publish(Float64MultiArray(data=[0.0] * self._standing))
            self._announce(f"no command for {timeout:g} s: the controller is dead or stuck; sent zero torque")
        if now >= self._next_greeting:
            self._next_greeting = now + 0.05
            self._greet(now)
        return min(left, 0.1) if self._standing and left > 0 else min(timeout, 0.1)

    def _greet(self, now: float) -> None:
        """Tell a controller that waits for it that we hear its commands, and that our zero would arrive."""
        if not self._guarding.get_subscription_count():
            self._unasked_at = now
            return
        topic = self._commands.topic_name
        # If no driver listens at all, the controller is the one to say so.
        reachable = has_driver(self, topic) or now - self._unasked_at > DISCOVERY_TIME
        if reachable and self.count_publishers(topic) > 1:
            self._guarding.publish(Empty())

    def _announce(self, text: str) -> None:
        status = DiagnosticStatus(name=self.get_name(), level=DiagnosticStatus.ERROR, message=text)
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        self.get_logger().error(text)

    def finish(self) -> None:
        """A run is taken down at once when its controller dies, which may be before the timeout."""
        if self._standing:
            send_last_zero(self._commands, self._standing)
            self._announce("stopping with a torque standing; sent zero torque")
