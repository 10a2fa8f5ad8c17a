"""Noticing a second publisher of our own joints. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

_MEMORY = 2.5  # s. A second publisher that is slower than this passes for a driver that restarts.
CANNOT_DETECT = (
    "{topic} has several publishers, and its messages come without sequence numbers, so the check for a "
    "second publisher of our joint is off: make sure that only the driver sends that joint"
)


class DuplicatePublisherDetector:
    """Each publisher numbers its messages upward, so the numbers fall only when the sender changes.

    Attributes:
        can_detect: False once a message has come without a number, as under Cyclone DDS and on Humble.
    """

    def __init__(self) -> None:
        self._number, self._changed_at, self._until = -1, -math.inf, -math.inf
        self.can_detect = True

    def sender_changed(self, info: Mapping[str, Any], now: float) -> bool:
        """Note a message of our joints. Return whether it and the last are from different publishers."""
        number = info.get("publication_sequence_number")
        if number is None:
            self.can_detect = False
            return False
        changed, self._number = number <= self._number, number
        if changed:
            if (interval := now - self._changed_at) < _MEMORY:
                self._until = max(self._until, now + min(0.5 + 2 * interval, _MEMORY))
            self._changed_at = now
        return changed

    def detected(self, now: float) -> bool:
        """Return whether two publishers take turns. Which of them tells the truth cannot be known."""
        return now < self._until
