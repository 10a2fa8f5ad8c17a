"""When messages arrived, for a node that takes them in batches. Needs no ROS.

``received_timestamp`` cannot say: Cyclone DDS gives the time of the take, and on Humble 0. Every middleware
passes on ``source_timestamp``, but that is by the sender's clock. No message is seen before it was sent, so
the least of (seen − sent) over many batches is that clock's offset from ours, plus the quickest transport.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

_SETTLING = 0.3  # s for which a new sender's messages wait, if only the times of takes show its offset.
_MEMORY = 10.0  # s over which the least lag is taken. Two quartz clocks drift up to 1 ms apart in that time.
_STEP = 0.1  # s. A lag that changes by more, and stays so, is a clock that was set.


class Timed(NamedTuple):
    """A message, with the time ``sent`` by its sender's clock and its ``arrival`` by ours, in seconds."""

    message: Any
    info: Mapping[str, Any]
    sent: float
    arrival: float


class _Topic:
    """One sender's messages, and the offset of its clock."""

    def __init__(self) -> None:
        self.waiting: list[tuple[Any, Mapping[str, Any], float]] = []
        self.lags: deque[tuple[float, float]] = deque()  # (when, seen − sent), both rising.
        self.taken = self.settled = -math.inf
        self.late_since: float | None = None

    @property
    def offset(self) -> float:
        return self.lags[0][1]

    def note(self, now: float, lag: float, is_exact: bool) -> None:
        lags = self.lags
        if not lags:
            self.settled = now if is_exact else now + _SETTLING
        while lags and lags[-1][1] >= lag:
            lags.pop()
        lags.append((now, lag))
        while now - lags[0][0] > _MEMORY and self.late_since is None:
            lags.popleft()


class Arrivals:
    """Puts the messages of several topics on one clock. ``add`` each topic's batch, and ``pop`` if ``ready``.

    Attributes:
        warnings: What kept messages from being timed.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock, self._broken = clock, False
        self._topics: defaultdict[str, _Topic] = defaultdict(_Topic)
        self.warnings: set[str] = set()

    @property
    def ready(self) -> bool:
        """Whether every sender's offset is known. Until then, take as often as you can."""
        return all(each.taken >= each.settled and each.late_since is None for each in self._topics.values())

    def broken(self) -> bool:
        """Return whether an offset jumped since the last call, so that the latest times are in doubt."""
        broken, self._broken = self._broken, False
        return broken

    def add(self, name: str, messages: Iterable[tuple[Any, Mapping[str, Any]]]) -> None:
        """Take all the messages that wait on one topic."""
        topic, begin = self._topics[name], self._clock()
        count, least, is_exact = len(topic.waiting), math.inf, False
        before, topic.taken = max(topic.taken, begin - _MEMORY), begin
        for message, info in messages:
            now, received = self._clock(), 1e-9 * (info.get("received_timestamp") or 0)
            seen = received if before - _STEP < received < now else now
            sent = 1e-9 * (info.get("source_timestamp") or 0)
            if sent <= 0 and seen >= begin:
                self.warnings.add(
                    f"the middleware tells neither when messages on {name} were sent nor when they arrived, "
                    "so they are not logged"
                )
                continue
            sent = sent if sent > 0 else seen
            least, is_exact = min(least, seen - sent), is_exact or seen < begin
            topic.waiting.append((message, info, sent))
        early = False
        if len(topic.waiting) > count:
            if topic.lags and begin - topic.lags[-1][0] > _MEMORY and not count:
                topic.lags.clear()
            if topic.lags and begin >= topic.settled:
                # The newest message came after the last take, unless the transport held it up.
                early, late = (
                    least < topic.offset - _STEP,
                    topic.waiting[-1][2] + topic.offset < before - _STEP,
                )
                topic.late_since = (topic.late_since or begin) if late else None
            topic.note(begin, least, is_exact)
        if early or (topic.late_since is not None and begin - topic.late_since > _SETTLING):
            self.warnings.add(
                f"the time from sending to arrival on {name} jumped by over {_STEP:g} s, so the samples "
                "around that are left out"
            )
            self._broken, topic.late_since = True, None
            topic.lags.clear()
            for each in self._topics.values():
                each.waiting.clear()

    def pop(self, name: str) -> list[Timed]:
        """Return the messages of one topic that were added since the last call, oldest first."""
        topic = self._topics[name]
        waiting, topic.waiting = topic.waiting, []
        return [Timed(message, info, sent, sent + topic.offset) for message, info, sent in waiting]
