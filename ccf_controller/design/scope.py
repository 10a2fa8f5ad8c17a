"""The angles at which a design of one joint is to hold."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..core.arrays import Array
from ..core.joints import wrap
from .record import Mask

NEAR = 0.65  # rad. Of a pendulum, only the motion this near to upright is used.


class Scope(NamedTuple):
    """Between two ``stops``, as recorded angles; or without any, near upright."""

    stops: tuple[float, float] | None = None

    @property
    def centre(self) -> float | None:
        """The recorded angle in the middle, if that is known before upright is."""
        return self.stops and sum(self.stops) / 2

    @property
    def words(self) -> str:
        """Where that is."""
        return "between the stops" if self.stops else "near upright"

    def theta(self, angles: Array, zero: float) -> Array:
        """Return recorded angles as values of θ, which is 0 at the recorded angle ``zero``."""
        if self.centre is None or self.stops is None:
            return wrap(angles - zero)
        if self.stops[1] - self.stops[0] < math.tau:  # A store may hold them wrapped.
            return self.centre - zero + wrap(angles - self.centre)
        return angles - zero

    def covers(self, angles: Array, zero: float) -> Mask:
        """Return which of these recorded angles count."""
        low, high = (stop - zero for stop in self.stops) if self.stops else (-NEAR, NEAR)
        return (low <= (theta := self.theta(angles, zero))) & (theta <= high)

    def reach(self, low: float, high: float, zero: float) -> float:
        """Return how far values of θ from ``low`` to ``high`` reach from the middle, on the shorter side."""
        middle = 0.0 if self.centre is None else self.centre - zero
        return float(min(middle - low, high - middle))
