"""Keeps a joint near where it started, while nothing is known of it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

_LEAD = 0.05  # s. The joint is pushed back by where it will be this much later,
_LENGTH, _SHORTEST = 0.1, 0.025  # with all the torque at this share of its room, or at this many rad.
_PROGRESSION = 1.5  # The push grows with this power, so that a light joint is first pushed gently.
_SPAN = 0.016  # s over which positions are averaged, at least.
_RINGING = 0.09  # s. Pushes that swing to and fro within this time answer a belt, and not the joint.
_FIRM = 0.2  # Share of the limit from which a push counts for that.


class Leash:
    """Call it once per cycle. It returns a share of the torque limit.

    Attributes:
        is_slipping: Whether the joint is twice as far off as where it gets all the torque.
    """

    def __init__(self, stops: tuple[float, float], rate: float) -> None:
        self._stops, self._rate, self._steps = stops, rate, math.ceil(_SPAN * rate)
        self._turns: deque[int] = deque(maxlen=3)  # The cycles in which the push last turned round.
        self._side, self.is_slipping = 0.0, False

    def __call__(self, angles: Sequence[float]) -> float:
        start, steps = angles[0], self._steps
        recent = angles[-steps - 1 :]
        span = steps / self._rate
        off = sum(recent[-steps:]) / len(recent[-steps:]) - start
        off += (recent[-1] - recent[0]) * (_LEAD / span + 0.5 - 0.5 / steps)
        room = abs(self._stops[off > 0] - start)
        length = max(_LENGTH * room, _SHORTEST)
        push = -math.copysign(min(abs(off) / length, 1.0) ** _PROGRESSION, off)
        self.is_slipping = abs(angles[-1] - start) > 2 * length
        if abs(push) > _FIRM and push * self._side <= 0:
            self._side = push
            self._turns.append(len(angles))
            period = self._turns[-1] - self._turns[0]
            if len(self._turns) == 3 and period < _RINGING * self._rate:
                # A mean over whole periods of a ringing holds none of it.
                self._steps = period * math.ceil(2 * _SPAN * self._rate / period)
        return push
