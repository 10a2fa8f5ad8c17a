"""Noticing a second publisher of our own joints. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

_MEMORY = 2.5  # s. A second publisher that is slower than this passes for a driver that restarts.


class DuplicatePublisherDetector:
    """Each publisher numbers its messages upward, so the numbers fall only when the sender changes.

    Humble does not pass the numbers on, and shows no second publisher.
    """

    def __init__(self) -> None:
        self._number, self._changed_at, self._until = -1, -math.inf, -math.inf

    def sender_changed(self, info: Mapping[str, Any], now: float) -> bool:
        """Note a message of our joints. Return whether it and the last are from different publishers."""
        number = info.get("publication_sequence_number")
        if number is None:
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
