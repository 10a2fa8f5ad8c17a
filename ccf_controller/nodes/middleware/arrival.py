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


Info = Mapping[str, Any]
"""What the middleware knows of a message's way here."""

Messages = Iterable[tuple[Any, Info]]


class Timed(NamedTuple):
    """A message, with the time ``sent`` by its sender's clock and its ``arrival`` by ours, in seconds."""

    message: Any
    info: Info
    sent: float
    arrival: float


class _Sender:
    """The messages of one topic, and the offset of its sender's clock.

    Attributes:
        waiting: The messages that are not yet popped, each with the time when it was seen as its arrival.
        lags: Pairs of a take's time and its least (seen − sent). Both rise, so the first has the least lag.
        taken: When the topic was last taken.
        settled: From when the offset counts as known.
        late_since: Since when the messages have seemed too late for the offset; infinite if they do not.
    """

    taken = settled = -math.inf
    late_since = math.inf

    def __init__(self) -> None:
        self.waiting: list[Timed] = []
        self.lags: deque[tuple[float, float]] = deque()

    @property
    def offset(self) -> float:
        return self.lags[0][1]

    def note(self, batch: list[Timed], previous_take: float) -> bool:
        """Keep the messages of the latest take. Return whether their least lag is too low for the offset."""
        lags = self.lags
        now = self.taken
        if lags and not self.waiting and now - lags[-1][0] > _MEMORY:
            lags.clear()
        self.waiting += batch
        lag = min(each.arrival - each.sent for each in batch)
        is_early = False
        if not lags:
            is_exact = any(each.arrival < now for each in batch)  # The middleware has told the true arrival.
            self.settled = now if is_exact else now + _SETTLING
        elif now >= self.settled:
            is_early = lag < self.offset - _STEP
            # The newest message came after the previous take, unless the transport held it up.
            if batch[-1].sent + self.offset >= previous_take - _STEP:
                self.late_since = math.inf
            else:
                self.late_since = min(self.late_since, now)
        while lags and lags[-1][1] >= lag:
            lags.pop()
        lags.append((now, lag))
        while now - lags[0][0] > _MEMORY and self.late_since > now:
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
        return all(each.settled <= each.taken < each.late_since for each in self._senders.values())

    def broken(self) -> bool:
        """Return whether an offset jumped since the last call, so that the latest times are uncertain."""
        was_broken = self._is_broken
        self._is_broken = False
        return was_broken

    def add(self, name: str, messages: Messages) -> None:
        """Take all the messages that wait on one topic."""
        sender = self._senders[name]
        begin = self._clock()
        previous_take = max(sender.taken, begin - _MEMORY)
        sender.taken = begin
        batch = []
        for message, info in messages:
            seen = self._clock()
            received = 1e-9 * (info.get("received_timestamp") or 0)
            if previous_take - _STEP < received < seen:
                seen = received
            sent = 1e-9 * (info.get("source_timestamp") or 0)
            if sent > 0 or seen < begin:
                batch.append(Timed(message, info, sent if sent > 0 else seen, seen))
            else:
                self.warnings.add(
                    f"the middleware tells neither when messages on {name} were sent nor when they arrived, "
                    "so they are not logged"
                )
        is_early = batch and sender.note(batch, previous_take)
        if is_early or begin - sender.late_since > _SETTLING:
            self.warnings.add(
                f"the time from sending to arrival on {name} jumped by over {_STEP:g} s, "
                "so the samples around that are left out"
            )
            self._is_broken = True
            sender.late_since = math.inf
            sender.lags.clear()
            for each in self._senders.values():
                each.waiting.clear()

    def pop(self, name: str) -> list[Timed]:
        """Return the messages of one topic that were added since the last call, oldest first."""
        sender = self._senders[name]
        timed = [each._replace(arrival=each.sent + sender.offset) for each in sender.waiting]
        sender.waiting.clear()
        return timed
