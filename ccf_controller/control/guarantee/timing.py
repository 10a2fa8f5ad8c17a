"""When a torque acts: the computer's share of the delay, which each cycle knows, and the drive's."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...core.errors import InputError
from ...core.settings import GuaranteeSettings

HOLD = 1.25
"""A torque is proved until this many periods, and delay_max, after its measurement."""

_SOLVE_TIME = 1e-3  # s from opening a command to sending it: three times a cycle that corrects a policy,
_SOLVE_SHARE = 0.3  # but no more than this share of a period.
_ROUNDING = 1e-9  # s: stamps are whole nanoseconds.


def solve_time(rate: float) -> float:
    """Return the time that a cycle is given to decide, in seconds."""
    return min(_SOLVE_TIME, _SOLVE_SHARE / rate)


@dataclass(frozen=True)
class Timing:
    """Times in seconds after a measurement. A cycle's age is the time until its torque is sent.

    Attributes:
        delay_min: Bounds the whole delay from below.
        delay_max: And from above, for an age of up to ``age_max``.
        drive: Bounds on the time from sending a torque until it acts; None if only the whole is known.
    """

    rate: float
    delay_min: float
    delay_max: float
    age_max: float
    drive: tuple[float, float] | None = None

    @classmethod
    def from_settings(cls, settings: GuaranteeSettings) -> Timing:
        """Where nothing else is stated, all of ``delay_min`` may be the drive's share."""
        low, high, given = settings.delay_min, settings.delay_max, settings.drive_delay
        if low > high:
            raise InputError(f"delay_min {low:g} s is above delay_max {high:g} s")
        if max(given) < 0:
            age_max = high - low if settings.age_max < 0 else settings.age_max
            return cls(settings.rate, low, high, age_max)
        if len(given) != 2 or not 0 <= given[0] <= given[1] <= high:
            raise InputError(
                f"drive_delay must be [low, high], from 0 up to delay_max {high:g} s, got {list(given)}"
            )
        return cls(settings.rate, low, high, high - given[1], (given[0], given[1]))

    @property
    def span(self) -> float:
        """The longest time from a torque's earliest start until the next has begun for sure."""
        return self.delay_max - self.delay_min + HOLD * (1 / self.rate)

    @property
    def jitter(self) -> float:
        """How well it is known when a timely torque began, once it has been sent."""
        return self.drive[1] - self.drive[0] if self.drive else self.delay_max - self.delay_min

    @property
    def open_jitter(self) -> float:
        """Likewise, while it is still being decided."""
        return self.jitter + (solve_time(self.rate) if self.drive else 0.0)

    def onset(self, youngest: float, oldest: float) -> tuple[float, float]:
        """Return the earliest and the latest start of a torque that is sent between these two ages."""
        if self.drive and not math.isnan(oldest):
            earliest = max(youngest + self.drive[0], self.delay_min)
            return earliest, max(oldest + self.drive[1], earliest)
        # A drive may act at once, or wait for its next tick. A late torque must allow for both.
        return self.delay_min, self.delay_max + (oldest if oldest > self.age_max else 0.0)

    def lateness(self, gap: float, age: float, latest: float) -> str:
        """Say what makes a cycle late, or return "". Its torque was judged to start by ``latest``.

        ``gap`` is the time since the measurement before. That one's torque was proved for a limited time, so
        a cycle is late unless its own has surely begun by then.
        """
        last = self.onset(age, age)[1]
        if age > self.age_max and (last > self.delay_max + (HOLD - 1) / self.rate or last > latest):
            return (
                f"later than delay_max allows: the state was {1e3 * age:.1f} ms old, and the computer's "
                f"share of the delay (age_max) is {1e3 * self.age_max:.1f} ms"
            )
        if last > latest:
            return f"the cycle took over {1e3 * solve_time(self.rate):.1f} ms to decide"
        if gap + max(last, age) > HOLD / self.rate + self.delay_max + _ROUNDING:
            return (
                f"later than delay_max allows ({1e3 * gap:.1f} ms since the last cycle): a state was "
                "lost, or the driver's rate is no multiple of rate"
            )
        return ""
