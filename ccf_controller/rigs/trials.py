"""What an experiment does once it can steer a joint: all that an adversarial policy could, within bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..control.laws.observer import RoughModel

_GUARD = 6.0  # How fast the capture point may approach its bounds, over ω,
_GUARD_PER_PERIOD = 0.5  # but by no more than this share of the distance in a period.


class Steerable(Protocol):
    """A law that steers a joint's capture point, at which it would come to rest."""

    model: RoughModel
    limit: float
    stiffness: float

    def hold(self, target: float, stiffness: float | None = None) -> float:
        """Return the torque that steers that point to ``target``, at ``stiffness`` times ω."""


class Trials:
    """Yields a torque per cycle, in laps of about 70/ω. Durations are in units of 1/ω.

    Attributes:
        reach: The capture point stays within ± this. It may change at any time, as may the others.
        inner_reach: Likewise, under steps and shaking.
        push_time: How long full torque pushes to each side.
    """

    def __init__(self, law: Steerable, rate: float) -> None:
        self.reach = self.inner_reach = 0.0
        self.push_time = 5.0
        self._law = law
        self._period = law.model.omega / rate
        self._guard = max(min(_GUARD, _GUARD_PER_PERIOD / self._period), law.stiffness)
        self._random = np.random.default_rng(0)

    def __iter__(self) -> Iterator[float]:
        while True:
            side = float(self._random.choice((-1, 1)))
            yield from self._wander(12)
            yield from self._shake(14, side)
            for direction in (side, -side):
                for _ in self._cycles(self.push_time):
                    yield self._guarded(direction, 0.0, self.reach)
            yield from self._steps(14)
            yield from self._creep(14, side)
            for _ in self._cycles(4):
                yield self._law.hold(0.0)

    def _cycles(self, duration: float) -> list[float]:
        """Return the share of this duration that has passed, for each of its cycles."""
        return np.linspace(0, 1, max(round(duration / self._period), 1), endpoint=False).tolist()

    def _guarded(self, share: float, centre: float, width: float) -> float:
        """Return this share of the limit, or the nearest torque that keeps within ``centre`` ± ``width``."""
        low = self._law.hold(centre - width, self._guard)
        high = self._law.hold(centre + width, self._guard)
        return min(max(share * self._law.limit, low), high)

    def _wander(self, duration: float) -> Iterator[float]:
        """Jump between random angles, for smooth torques of every size."""
        while duration > 0:
            stay = self._random.uniform(0.8, 2.0)
            target = math.sin(self._random.uniform(0, math.tau))
            for _ in self._cycles(stay):
                yield self._law.hold(target * self.reach)
            duration -= stay

    def _shake(self, duration: float, side: float) -> Iterator[float]:
        """Apply a square wave that slows from every cycle to about 3ω, on the way from side to side.

        That finds what rings in the drive, and times the steps of torque while friction stays the same.
        """
        half_waves = 0.25
        for done in self._cycles(duration):
            half_waves += min(self._period**done, 1.0)
            width = self.inner_reach / 2
            yield self._guarded((-1) ** int(half_waves), width * side * math.sin(2 * math.tau * done), width)

    def _steps(self, duration: float) -> Iterator[float]:
        """Apply random steps, half of them to the limit."""
        while duration > 0:
            stay = 0.05 * 16 ** self._random.random()
            share = self._random.uniform(-2, 2)
            for _ in self._cycles(stay):
                yield self._guarded(share, 0.0, self.inner_reach)
            duration -= max(stay, self._period)

    def _creep(self, duration: float, side: float) -> Iterator[float]:
        """Move slowly there and back, so that the joint sticks, breaks loose, and shows its cogging."""
        for done in self._cycles(duration):
            yield self._law.hold(0.3 * side * self.reach * math.sin(math.tau * done))
