"""What an experiment does once it can steer a joint: all that a hostile policy could, within bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..control.laws.observer import RoughModel

_GUARD = 6.0  # How fast the point of rest may approach its bounds, over ω,
_GUARD_PER_PERIOD = 0.5  # but by no more than this share of the distance in a period.


class Steerable(Protocol):
    """A law that steers the point at which a joint would come to rest."""

    model: RoughModel
    limit: float
    stiffness: float

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Return the torque that steers that point to ``target``, at ``stiffness`` times ω."""


class Trials:
    """One ``lap`` yields a torque per cycle. Durations are in units of 1/ω.

    Attributes:
        reach: The point of rest stays within ± this. It may change at any time.
        inner_reach: Steps and shaking stay within ± this. Likewise.
        leaning: How long it leans to a side. Likewise.
    """

    def __init__(self, law: Steerable, rate: float) -> None:
        self.inner_reach = 0.0
        self.leaning = 5.0
        self._law, self._turn, self.reach = law, law.model.omega / rate, 0.0
        self._guard = max(min(_GUARD, _GUARD_PER_PERIOD / self._turn), law.stiffness)
        self._random = np.random.default_rng(0)

    def lap(self) -> Iterator[float]:
        """Every kind of use once, in about 70/ω."""
        side = float(self._random.choice((-1, 1)))
        yield from self._wander(12)
        yield from self._shake(14, side)
        for direction in (side, -side):
            yield from (self._guarded(direction, 0.0, self.reach) for _ in self._cycles(self.leaning))
        yield from self._steps(14)
        yield from self._creep(14, side)
        yield from (self._law.hold(0.0) for _ in self._cycles(4))

    def _cycles(self, duration: float) -> range:
        return range(max(round(duration / self._turn), 1))

    def _guarded(self, share: float, centre: float, width: float) -> float:
        """Return this share of the limit, or the nearest torque that keeps the point of rest in bounds."""
        low, high = (self._law.hold(centre + side * width, self._guard) for side in (-1, 1))
        return min(max(share * self._law.limit, low), high)

    def _wander(self, duration: float) -> Iterator[float]:
        """Jump between random angles, for smooth torques of every size."""
        while duration > 0:
            stay, target = self._random.uniform(0.8, 2.0), math.sin(self._random.uniform(0, math.tau))
            yield from (self._law.hold(target * self.reach) for _ in self._cycles(stay))
            duration -= stay

    def _shake(self, duration: float, side: float) -> Iterator[float]:
        """A square wave that slows from every cycle to about 3ω, on the way from side to side.

        That finds what rings in the drive, and times the steps of torque while friction stays the same.
        """
        cycles, phase = self._cycles(duration), 0.25
        for k in cycles:
            done = k / len(cycles)
            phase += min(self._turn**done, 1.0)
            width = self.inner_reach / 2
            yield self._guarded((-1) ** int(phase), width * side * math.sin(2 * math.tau * done), width)

    def _steps(self, duration: float) -> Iterator[float]:
        """Random steps, most of them to the limit."""
        while duration > 0:
            stay = math.exp(self._random.uniform(math.log(0.05), math.log(0.8)))
            share = min(max(self._random.uniform(-2, 2), -1.0), 1.0)
            yield from (self._guarded(share, 0.0, self.inner_reach) for _ in self._cycles(stay))
            duration -= max(stay, self._turn)

    def _creep(self, duration: float, side: float) -> Iterator[float]:
        """Move slowly there and back, so that the joint sticks, breaks loose, and shows its cogging."""
        cycles = self._cycles(duration)
        for k in cycles:
            yield self._law.hold(0.3 * side * self.reach * math.sin(math.tau * k / len(cycles)))
