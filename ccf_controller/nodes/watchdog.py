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

    spin_timeout = 0.0
    _joints = 0  # In the last command that was heard.
    _is_torque_standing = False
    _quick_zeros = 0  # That are still to be sent.
    _zero_due = math.inf

    def __init__(self) -> None:
        super().__init__(topics.WATCHDOG, WatchdogSettings)
        self._timeout = self.settings.watchdog_timeout
        self._poll_period = min(self._timeout / 10, 0.05)
        self._unasked_at = time.monotonic()  # When no controller was last seen to wait for us.
        self._ready = self.create_publisher(Empty, topics.WATCHDOG_READY, 1)
        self._commands = command_publisher(self)
        self._heard = PollingSubscription(self, Float64MultiArray, topics.COMMANDS, 1)

    def _listen(self, now: float) -> None:
        for torques, info in self._heard.take():
            if not torques:
                continue
            self._joints = len(torques)
            self._is_torque_standing = any(torques)
            if self._is_torque_standing:
                self._quick_zeros = 0
            if not self._quick_zeros:
                waited = min(known_wait(info), self._poll_period)
                self._zero_due = now - waited + _TRIP * self._timeout

    def update(self, now: float) -> bool:
        """Poll the commands for a while. Then tell a waiting controller that the watchdog is ready."""
        until = now + _ROUND
        while now < until:
            # Commands are looked at ten times per timeout, not each.
            time.sleep(min(max(self._zero_due - now, 0.0), self._poll_period))
            now = time.monotonic()
            self._listen(now)
            if now >= self._zero_due:
                self._send_zero(now)
        self._announce_ready(now)
        return True

    def _send_zero(self, now: float) -> None:
        self._commands.publish(Float64MultiArray(data=[0.0] * self._joints))
        if self._is_torque_standing:
            self.alarm(
                f"no command within {self._timeout:g} s: the controller is dead or stuck; sent zero torque"
            )
            self._is_torque_standing = False
            self._quick_zeros = _QUICK_ZEROS
        elif self._quick_zeros:
            self._quick_zeros -= 1
        self._zero_due = now + (self._timeout / 5 if self._quick_zeros else self._timeout)

    def _announce_ready(self, now: float) -> None:
        """Tell a controller that waits for it that we hear its commands, and that our zero would arrive."""
        if not self._ready.get_subscription_count():
            self._unasked_at = now
            return
        # If no driver listens at all, the controller is the one to say so.
        is_reachable = has_driver(self) or now - self._unasked_at > DISCOVERY_TIME
        if is_reachable and self.count_publishers(self._commands.topic_name) > 1:
            self._ready.publish(Empty())

    def finish(self) -> None:
        """A run is taken down at once when its controller dies, which may be before the timeout."""
        self._listen(time.monotonic())
        if self._joints:
            send_last_zero(self._commands, self._joints)
        if self._is_torque_standing:
            self.alarm("stopping with a torque standing; sent zero torque")
