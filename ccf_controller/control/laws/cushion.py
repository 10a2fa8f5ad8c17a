"""Lets a policy that leans on a stop rest there quietly."""

from __future__ import annotations

from ...core.arrays import Array
from .quiet import QuietLaw

_RETREAT = 1.25  # The rest moves out to this many times the distance at which the filter last stepped in,
_FURTHEST = 0.3  # but not beyond this share of the range.
_SLOW = 0.3  # It only counts if the joint moved at less than this share of the speed that k allows there.


class Cushion:
    """Each cycle: call it with the desired torque, then tell it what was ``sent``.

    The filter works on worst-case bounds, which jump with every sample. A torque that rests on it chatters.
    So once the filter has held a policy back from a stop, and while that asks for more, the quiet law
    holds the joint just short of where the filter acts. A policy that the filter passes is never changed.
    """

    def __init__(self, law: QuietLaw, stops: tuple[float, float], k: float, limit: float) -> None:
        self._law, self._stops, self._k, self._limit = law, stops, k, limit
        self._side, self._distance, self._asked = 0, 0.0, 0.0

    def __call__(self, desired: Array) -> Array:
        if self._side:
            most = self._law.torque_for(self._stops[self._side > 0] - self._side * self._distance)
            if self._side * (desired[0] - most[0]) > 0:
                desired = most
            else:
                self._side, self._distance = 0, 0.0
        self._asked = min(max(float(desired[0]), -self._limit), self._limit)
        return desired

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor, in a cycle in which it was called."""
        if torque == self._asked:
            return
        side, (angle, speed), (low, high) = 1 if torque < self._asked else -1, self._law.state, self._stops
        distance = side * (self._stops[side > 0] - angle)
        if distance < _FURTHEST * (high - low):
            is_slow = side == self._side and abs(speed) < _SLOW * self._k * distance
            self._side = side
            self._distance = max(self._distance, min(_RETREAT * distance, _FURTHEST * (high - low)) * is_slow)
