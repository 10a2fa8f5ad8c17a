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


class _Sender:
    """The messages of one topic, and the offset of its sender's clock.

    Attributes:
        waiting: The messages that are not yet popped, each with its info and the time when it was sent.
        lags: Pairs of a take's time and its least (seen − sent). Both rise, so the first has the least lag.
        taken: When the topic was last taken.
        settled: From when the offset counts as known.
        late_since: Since when the messages have seemed too late for the offset; None if they do not.
    """

    def __init__(self) -> None:
        self.waiting: list[tuple[Any, Mapping[str, Any], float]] = []
        self.lags: deque[tuple[float, float]] = deque()
        self.taken = self.settled = -math.inf
        self.late_since: float | None = None

    @property
    def offset(self) -> float:
        return self.lags[0][1]

    def note(self, lag: float, is_exact: bool, previous_take: float) -> bool:
        """Take the least lag of the newest batch. Return whether it is too low for the offset."""
        lags = self.lags
        now = self.taken
        is_early = False
        if not lags:
            self.settled = now if is_exact else now + _SETTLING
        elif now >= self.settled:
            is_early = lag < self.offset - _STEP
            # The newest message came after the previous take, unless the transport held it up.
            if self.waiting[-1][2] + self.offset >= previous_take - _STEP:
                self.late_since = None
            elif self.late_since is None:
                self.late_since = now
        while lags and lags[-1][1] >= lag:
            lags.pop()
        lags.append((now, lag))
        while now - lags[0][0] > _MEMORY and self.late_since is None:
            lags.popleft()
        return is_early


class Arrivals:
    """Puts the messages of several topics on one clock. ``add`` each topic's batch, and ``pop`` if ``ready``.

    Attributes:
        warnings: What kept messages from being timed.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.warnings: set[str] = set()
        self._clock = clock
        self._is_broken = False
        self._senders: defaultdict[str, _Sender] = defaultdict(_Sender)

    @property
    def ready(self) -> bool:
        """Whether every sender's offset is known. Until then, take as often as you can."""
        return all(each.taken >= each.settled and each.late_since is None for each in self._senders.values())

    def broken(self) -> bool:
        """Return whether an offset jumped since the last call, so that the latest times are uncertain."""
        was_broken = self._is_broken
        self._is_broken = False
        return was_broken

    def add(self, name: str, messages: Iterable[tuple[Any, Mapping[str, Any]]]) -> None:
        """Take all the messages that wait on one topic."""
        sender = self._senders[name]
        begin = self._clock()
        previous_take = max(sender.taken, begin - _MEMORY)
        sender.taken = begin
        is_forgotten = not sender.waiting and sender.lags and begin - sender.lags[-1][0] > _MEMORY
        lags = []
        is_exact = False  # Whether the middleware has told when a message really arrived.
        for message, info in messages:
            seen = self._clock()
            received = 1e-9 * (info.get("received_timestamp") or 0)
            if previous_take - _STEP < received < seen:
                seen = received
            sent = 1e-9 * (info.get("source_timestamp") or 0)
            if seen < begin:
                is_exact = True
            elif sent <= 0:
                self.warnings.add(
                    f"the middleware tells neither when messages on {name} were sent nor when they arrived, "
                    "so they are not logged"
                )
                continue
            if sent <= 0:
                sent = seen
            lags.append(seen - sent)
            sender.waiting.append((message, info, sent))
        if lags and is_forgotten:
            sender.lags.clear()
        is_early = bool(lags) and sender.note(min(lags), is_exact, previous_take)
        if is_early or (sender.late_since is not None and begin - sender.late_since > _SETTLING):
            self.warnings.add(
                f"the time from sending to arrival on {name} jumped by over {_STEP:g} s, "
                "so the samples around that are left out"
            )
            self._is_broken = True
            sender.late_since = None
            sender.lags.clear()
            for each in self._senders.values():
                each.waiting.clear()

    def pop(self, name: str) -> list[Timed]:
        """Return the messages of one topic that were added since the last call, oldest first."""
        sender = self._senders[name]
        timed = [Timed(message, info, sent, sent + sender.offset) for message, info, sent in sender.waiting]
        sender.waiting.clear()
        return timed
