"""When a torque acts: the computer's share of the delay, which each cycle knows, and the drive's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...core.errors import InputError
from ...core.settings import GuaranteeSettings

HOLD = 1.25
"""A torque is proved until this many periods, and delay_max, after its measurement."""

ROUNDING = 1e-9
"""s: stamps are whole nanoseconds."""

_SOLVE_TIME = 1e-3  # s from opening a command to sending it: three times a cycle that corrects a policy.
_SOLVE_SHARE = 0.3  # That time is at most this share of a period.


def solve_time(rate: float) -> float:
    """Return the time that a cycle is given to decide, in seconds."""
    return min(_SOLVE_TIME, _SOLVE_SHARE / rate)


class Tick(NamedTuple):
    """A driver that applies a command at its next tick. Its delay is a staircase in the state's age.

    Attributes:
        period: The time between ticks, s.
        caught: A command that is sent up to this age catches the first tick.
        missed: One that is sent at a greater age than this misses it. In between, either may happen.
    """

    period: float
    caught: float
    missed: float

    def wait(self, age: float, deadline: float) -> float:
        """Return how long after the first tick a command is applied, if that tick has this ``deadline``."""
        return self.period * max(math.ceil((age - deadline - ROUNDING) / self.period), 0)


@dataclass(frozen=True)
class Timing:
    """Times in seconds after a measurement. A cycle's age is the time until its torque is sent.

    Attributes:
        delay_min: Bounds the whole delay from below.
        delay_max: Bounds it from above, for an age of up to ``age_max``. A greater age is a stall.
        drive: For a driver that acts at once, bounds on the time from sending a torque until it acts.
        tick: For a driver that acts on ticks. With neither this nor ``drive``, only the whole is known.
    """

    rate: float
    delay_min: float
    delay_max: float
    age_max: float
    drive: tuple[float, float] | None = None
    tick: Tick | None = None

    @classmethod
    def from_settings(cls, settings: GuaranteeSettings) -> Timing:
        """Where nothing else is stated, all of ``delay_min`` may be the drive's share."""
        low = settings.delay_min
        high = settings.delay_max
        if low > high:
            raise InputError(f"delay_min {low:g} s is above delay_max {high:g} s")
        drive = settings.drive_delay
        tick = _tick_of(settings.drive_tick)
        if max(drive) >= 0:
            if len(drive) != 2 or not 0 <= drive[0] <= drive[1] <= high:
                raise InputError(
                    f"drive_delay must be [low, high], from 0 up to delay_max {high:g} s, got {list(drive)}"
                )
            if tick:
                raise InputError("drive_delay is for a driver that acts at once: give it or drive_tick")
            return cls(settings.rate, low, high, high - drive[1], (drive[0], drive[1]))
        age_max = high - low if settings.age_max < 0 else settings.age_max
        if tick and (wait := tick.wait(age_max, tick.caught)) > high - low + ROUNDING:
            raise InputError(
                f"with drive_tick, a command that is sent at age_max {age_max:g} s waits {wait:g} s longer "
                "than the earliest, so delay_max must be at least that much above delay_min"
            )
        return cls(settings.rate, low, high, age_max, tick=tick)

    @property
    def span(self) -> float:
        """The longest time from a torque's earliest start until the next has begun for sure."""
        return self.delay_max - self.delay_min + HOLD / self.rate

    @property
    def jitter(self) -> float:
        """How well it is known when a timely torque began, once it has been sent."""
        return self._uncertainty(0.0)

    @property
    def open_jitter(self) -> float:
        """Likewise, while it is still being decided."""
        return self._uncertainty(solve_time(self.rate))

    def _uncertainty(self, deciding: float) -> float:
        """Return the widest ``onset`` of a timely torque whose age is known to within ``deciding``."""
        if self.drive:
            return self.drive[1] - self.drive[0] + deciding
        whole = self.delay_max - self.delay_min
        if not (tick := self.tick):
            return whole
        unknown_wait = tick.wait(tick.missed + deciding, tick.caught)
        return min(whole, whole - tick.wait(self.age_max, tick.caught) + unknown_wait)

    def onset(self, youngest: float, oldest: float) -> tuple[float, float]:
        """Return the earliest and the latest start of a torque that is sent between these two ages.

        Behind a ticking driver, one that can still be sent by ``age_max`` is taken to be. If it is not,
        ``lateness`` says so.
        """
        if math.isnan(oldest):
            return self.delay_min, self.delay_max
        if self.drive:
            earliest = max(youngest + self.drive[0], self.delay_min)
            return earliest, max(oldest + self.drive[1], earliest)
        age_max = self.age_max
        if not (tick := self.tick):  # The driver may act at once, or wait for its next tick.
            return self.delay_min, self.delay_max + (oldest if oldest > age_max else 0.0)
        earliest = self.delay_min + tick.wait(min(youngest, age_max), tick.missed)
        first_tick = self.delay_max - tick.wait(age_max, tick.caught)
        if youngest > age_max:  # A stall may hold up the driver too, so its staircase is not trusted.
            return earliest, first_tick + max(oldest - tick.caught + tick.period, 0.0)
        return earliest, first_tick + tick.wait(min(oldest, age_max), tick.caught)

    def allowing(self, age_max: float) -> Timing:
        """Return the timing of the same driver, for states that are up to ``age_max`` old."""
        _, delay_max = self.onset(age_max, age_max)
        if tick := self.tick:
            delay_max = self.onset(0.0, 0.0)[1] + tick.wait(age_max, tick.caught)
        return replace(self, delay_max=delay_max, age_max=age_max)

    def lateness(self, gap: float, age: float, latest: float) -> str:
        """Say what makes a cycle late, or return "". Its torque was judged to start by ``latest``.

        ``gap`` is the time since the measurement before. That one's torque was proved for a limited time, so
        a cycle is late unless its own has surely begun by then.
        """
        _, last = self.onset(age, age)
        if age > self.age_max and last > min(self.delay_max + (HOLD - 1) / self.rate, latest):
            return (
                f"later than delay_max allows: the state was {1e3 * age:.1f} ms old, "
                f"and the computer's share of the delay (age_max) is {1e3 * self.age_max:.1f} ms"
            )
        if last > latest:
            return f"the cycle took over {1e3 * solve_time(self.rate):.1f} ms to decide"
        if gap + max(last, age) > HOLD / self.rate + self.delay_max + ROUNDING:
            return (
                f"later than delay_max allows ({1e3 * gap:.1f} ms since the last cycle): "
                "a state was lost, or the driver's rate is no multiple of rate"
            )
        return ""


def _tick_of(numbers: tuple[float, ...]) -> Tick | None:
    """Read the setting ``drive_tick``. A period alone has its deadlines at whole periods."""
    if max(numbers) <= 0:
        return None
    if len(numbers) == 1:
        return Tick(numbers[0], numbers[0], numbers[0])
    if len(numbers) != 3 or not 0 <= numbers[2] - numbers[1] < numbers[0]:
        raise InputError(
            "drive_tick must be a period, or [period, caught, missed] with missed less than a period above "
            f"caught, got {list(numbers)}"
        )
    return Tick(*numbers)
