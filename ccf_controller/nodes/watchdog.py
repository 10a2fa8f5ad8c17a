"""The watchdog node: zero torque when the controller dies or hangs."""

from __future__ import annotations

import math
import time

from std_msgs.msg import Empty, Float64MultiArray

from ..core.settings import WatchdogSettings
from .base import SettingsNode, command_publisher, send_last_zero
from .middleware import topics
from .middleware.graph_checks import DISCOVERY_TIME, has_driver
from .middleware.subscription import PollingSubscription, known_wait

_TRIP = 0.85  # Share of the timeout at which to act, so that the zero is on the wire within all of it.
_ROUND = 0.045  # s between looks at anything but the commands.
_QUICK_ZEROS = 10  # After an alarm, this many zeros follow each other at a fifth of the timeout.


class WatchdogNode(SettingsNode[WatchdogSettings]):
    """Sends zero whenever commands have begun and then stop for the timeout, again and again.

    A driver may subscribe best-effort, so no single zero is sure to arrive, not even the controller's own.
    """

    def __init__(self) -> None:
        super().__init__(topics.WATCHDOG, WatchdogSettings)
        self.spin_timeout, self._poll_period = 0.0, min(self.settings.watchdog_timeout / 10, 0.05)
        self._joints, self._standing, self._quick_zeros = 0, False, 0
        self._due, self._unasked_at = math.inf, time.monotonic()
        self._ready = self.create_publisher(Empty, topics.WATCHDOG_READY, 1)
        self._commands = command_publisher(self)
        self._heard = PollingSubscription(self, Float64MultiArray, topics.COMMANDS, 1)

    def _listen(self, now: float) -> None:
        for torques, info in self._heard.take():
            if not torques:
                continue
            self._joints, self._standing = len(torques), any(torques)
            if self._standing:
                self._quick_zeros = 0
            if not self._quick_zeros:
                waited = min(known_wait(info), self._poll_period)
                self._due = now - waited + _TRIP * self.settings.watchdog_timeout

    def update(self, now: float) -> bool:
        """Poll the commands for a while. Then tell a waiting controller that the watchdog is ready."""
        until = now + _ROUND
        while now < until:
            now = self._check_timeout(now)
        self._announce_ready(now)
        return True

    def _check_timeout(self, now: float) -> float:
        """Sleep, and send the zero if it is due. Commands are looked at ten times per timeout, not each."""
        timeout = self.settings.watchdog_timeout
        time.sleep(min(max(self._due - now, 0.0), self._poll_period))
        now = time.monotonic()
        self._listen(now)
        if now >= self._due:
            self._commands.publish(Float64MultiArray(data=[0.0] * self._joints))
            if self._standing:
                self.alarm(
                    f"no command within {timeout:g} s: the controller is dead or stuck; sent zero torque"
                )
            self._quick_zeros = _QUICK_ZEROS if self._standing else max(self._quick_zeros - 1, 0)
            self._standing, self._due = False, now + (timeout / 5 if self._quick_zeros else timeout)
        return now

    def _announce_ready(self, now: float) -> None:
        """Tell a controller that waits for it that we hear its commands, and that our zero would arrive."""
        if not self._ready.get_subscription_count():
            self._unasked_at = now
            return
        topic = self._commands.topic_name
        # If no driver listens at all, the controller is the one to say so.
        reachable = has_driver(self, topic) or now - self._unasked_at > DISCOVERY_TIME
        if reachable and self.count_publishers(topic) > 1:
            self._ready.publish(Empty())

    def finish(self) -> None:
        """A run is taken down at once when its controller dies, which may be before the timeout."""
        self._listen(time.monotonic())
        if self._joints:
            send_last_zero(self._commands, self._joints)
        if self._standing:
            self.alarm("stopping with a torque standing; sent zero torque")
