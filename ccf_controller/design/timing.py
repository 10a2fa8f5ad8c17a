"""What a record shows of the timing, for every kind of rig: the stamps, the driver and the computer.

A command that begins δ later than a fit assumes changes a window's mean command by −δ·jump, times the
window's weight at that moment. So the fit's residuals are linear in the errors of the single delays, and any
guess at how the delay follows the state's age can be tried on them without fitting again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..control.guarantee.timing import Tick, Timing, solve_time
from ..core.arrays import Array, shortened
from ..core.settings import ControllerSettings
from ..data.samples import sliding_max
from .record import Mask, Record
from .result import Assumption, Assumptions

_STEADY = 0.01  # Periods. Stamps that scatter by less need no correction.
_SCATTER_MARGIN = 1.1
_USUAL = 0.99  # Share of the cycles that are taken to be ordinary.
_LONG_STALL = 1.5  # A state that is this many times as old as those, and half a period, spoils the record.
_LONG_GAP = 3.5  # So does a gap of this many periods, in which the timeout may have sent zero.
_AROUND_A_STALL = 0.1  # s in which the motion is then not to be trusted.

_SHORTEST_TICK = 5e-4  # s. A shorter one counts as jitter of a driver that acts at once.
_PHASES = 100  # Deadlines that are tried within a tick.
_REFUTED = 25.0  # χ² above the best guess's at which the data refute another: five standard errors.
_TRANSIT = 0.15  # Ticks by which a deadline is widened either way, as the way to the driver varies.
_WIDEST_DEADLINE = 0.45  # Ticks either way. Wider ones would overlap.
_SURE = 3.0  # Standard errors by which a jitter must stand out.

_COVERED = np.linspace(0.5, 1.0, 251)  # Shares of the cycles that the computer's share may cover.
_JITTER_COST = 3.0  # A delay that is not known shrinks a set like this many times as much that is known.
_STALL_COST = 3.0  # One more cycle in a hundred is covered, if that slows the reaction by less than this %.


class Residuals(NamedTuple):
    """What a fit leaves in windows of a record.

    Attributes:
        t: The middle of each window, s.
        gains: By how much a residual falls per unit of mean command that the fit assumes.
        half: Half of a window's length, s.
        overlap: How many windows share their samples.
    """

    t: Array
    values: Array
    gains: Array
    half: float
    overlap: float

    def sensitivity(self, record: Record, delays: Array) -> sparse.csr_array:
        """Return the derivative of each residual by each command's delay, shape (windows, cycles)."""
        onsets = np.maximum.accumulate(record.t + delays)
        nearby = np.arange(2 * record.count(self.half) + 2)
        cycles = np.searchsorted(onsets, self.t - self.half)[:, None] + nearby
        cycles = np.minimum(cycles, len(onsets) - 1)
        weights = np.maximum(self.half - np.abs(onsets[cycles] - self.t[:, None]), 0.0) / self.half**2
        entries = -self.gains[:, None] * record.jumps[cycles] * weights
        starts = len(nearby) * np.arange(len(self.t) + 1)
        return sparse.csr_array((entries.ravel(), cycles.ravel(), starts), (len(self.t), len(onsets)))


class Driver(NamedTuple):
    """The best guess at how the delay of a command follows the age of its state.

    Attributes:
        delay: At the age 0, s. If it is negative, the positions are that much ahead of their stamps.
        tick: 0 for a driver that acts at once, and infinite if the delay was the same at every age.
        deadline: The greatest age at which a command catches the first tick, as far as the data show.
        blur: By how much that deadline may be off, s.
        is_sure: Whether the ages varied enough to tell a driver that acts at once from one that waits.
    """

    delay: float = 0.0
    tick: float = 0.0
    deadline: float = 0.0
    blur: float = 0.0
    is_sure: bool = False

    def delays(self, ages: Array) -> Array:
        """Return the delay of commands that are sent at these ages."""
        if self.tick == math.inf:
            return np.full_like(ages, self.delay)
        if self.tick:
            return self.delay + _waits(ages, self.tick, self.deadline)
        return self.delay + ages

    def later(self, seconds: float) -> Driver:
        """Return a driver whose commands all act so much later."""
        return self._replace(delay=self.delay + seconds)

    def refitted(self, record: Record, residuals: Residuals, rate: float) -> Driver:
        """Return the simplest driver that the ``residuals`` of a fit with this one do not refute."""
        ages = record.ages
        if record.has_constant_age:
            return self
        delays = self.delays(ages)
        sensitivity = residuals.sensitivity(record, delays)
        common = sensitivity @ np.ones_like(ages)

        def tried(guesses: Array) -> tuple[Array, Array]:
            """Return the squared residual that each column of delays leaves, and the constant to add."""
            left = residuals.values[:, None] - sensitivity @ (guesses - delays[:, None])
            constants = common @ left / (common @ common)
            return np.sum((left - common[:, None] * constants) ** 2, axis=0), constants

        (at_once, waiting), (prompt_delay, constant_delay) = tried(np.column_stack((ages, 0 * ages)))
        stairs = []
        for tick in _likely_ticks(rate):
            deadlines = min(_TRANSIT * tick, ages.min()) + tick * (np.arange(_PHASES) + 0.5) / _PHASES
            stairs.append((tick, deadlines, *tried(_waits(ages[:, None], tick, deadlines))))
        least = min(at_once, waiting, *(costs.min() for _, _, costs, _ in stairs))
        limit = least * (1 + _REFUTED * residuals.overlap / len(residuals.t))
        if at_once <= limit:
            return Driver(prompt_delay, is_sure=waiting > limit)
        stairs = [each for each in stairs if each[2].min() <= limit]
        if waiting <= limit:  # The first deadline that the data allow must count.
            usual = np.median(ages)
            allowed = [usual + (ends[costs <= limit] - usual) % tick for tick, ends, costs, _ in stairs]
            oldest = ages[timely(record)].max(initial=usual)
            return Driver(
                constant_delay, math.inf, np.min(np.concatenate([[oldest], *allowed])), is_sure=True
            )
        tick, deadlines, costs, constants = stairs[0]
        best = costs.argmin()
        offsets = (deadlines[costs <= limit] - deadlines[best] + tick / 2) % tick - tick / 2
        blur = min(np.abs(offsets).max() + _TRANSIT * tick, _WIDEST_DEADLINE * tick)
        return Driver(constants[best], tick, deadlines[best], blur, is_sure=True)

    def timing(self, record: Record, rate: float, error: float, is_frugal: bool = False) -> Timing:
        """Return bounds on its delay, which is known to within ``error``.

        The computer's share is the best trade of a slow reaction against stalls; or the least that is of use.
        """
        ages = record.ages
        low = max(round(self.delay - error, 6), 0.0)
        high = round(max(self.delay, 0.0) + error, 6)
        if record.has_constant_age:
            age = math.ceil(1e6 * ages.max()) / 1e6
            return Timing(rate, low + age, high + age, age)
        needed = ages + solve_time(rate) / 2  # A guaranteed cycle takes longer than one of the experiment.
        shares = np.quantile(needed, _COVERED).round(6)
        if self.tick == math.inf:  # No command acts before it is sent, and a later one may miss a period.
            age = max(self.deadline, min(np.quantile(needed, 0.95), high))
            age = round(min(age, max(high, np.median(needed))), 6)
            return Timing(rate, low, high, age, tick=Tick(shortened(1 / rate), age, age))
        if self.tick:
            tick = Tick(self.tick, round(self.deadline - self.blur, 6), round(self.deadline + self.blur, 6))
            shares = tick.caught + _waits(shares, self.tick, tick.caught)
            base = Timing(rate, low, high, 0.0, tick=tick)
        else:
            if not self.is_sure:  # An old state's torque may yet act with the others.
                low = max(low - np.quantile(ages, _USUAL) + np.median(ages), 0.0)
            base = Timing(rate, low, high, 0.0, (low, high))

        def cost(timing: Timing) -> float:
            reaction = 1 / rate + timing.delay_max + _JITTER_COST * timing.jitter
            return math.log(reaction) + _STALL_COST * float(np.mean(needed > timing.age_max))

        return base.allowing(shares[0]) if is_frugal else min(map(base.allowing, shares), key=cost)


def _waits(ages: Array, tick: float, deadline: Array | float) -> Array:
    """Return ``Tick.wait`` for many ages and deadlines at once."""
    return tick * np.maximum(np.ceil((ages - deadline) / tick), 0.0)


def _likely_ticks(rate: float) -> list[float]:
    """Return whole fractions of the period, then whole milliseconds. Of each, the longest comes first."""
    ticks = [1 / rate / count for count in range(1, 21)] + [count / 1000 for count in range(10, 0, -1)]
    return [tick for tick in dict.fromkeys(map(shortened, ticks)) if _SHORTEST_TICK <= tick <= 1.01 / rate]


def timely(record: Record) -> Mask:
    """Return the samples that no long stall bears on."""
    oldest = max(_LONG_STALL * np.quantile(record.ages, _USUAL), record.period / 2)
    stalls = (record.ages > oldest) | np.append(False, record.steps > _LONG_GAP * record.period)
    return ~sliding_max(stalls, record.count(_AROUND_A_STALL))


def onsets(record: Record, timing: Timing) -> tuple[Array, Array]:
    """Return the middle of the times at which each command can begin, and how far off that can be."""
    earliest, latest = np.transpose([timing.onset(age, age) for age in record.ages.tolist()])
    return (earliest + latest) / 2, (latest - earliest) / 2


def stamp_scatter(record: Record, rate: float) -> float:
    """Return how far one joint's stamps scatter about a constant period; 0 if they are the truer times."""
    offsets = np.abs(record.steps - 1 / rate)[record.is_whole[1:]]
    scatter = shortened(min(_SCATTER_MARGIN * np.quantile(offsets, 0.999), 1 / rate) / 2)
    if scatter < _STEADY / rate:
        return 0.0
    every = record.middles(1, 1)

    def jerk(each: Record) -> float:
        return float(np.abs(np.diff(each.mean(each.angles, every, 1, 1))).mean())

    return scatter if jerk(record.resampled(rate, scatter)) < jerk(record) else 0.0


def random_jitter(record: Record, delays: Array, fits: Sequence[Residuals]) -> float:
    """Return the standard deviation of the single delays about ``delays``, or 0 if none shows.

    A step of torque that is off time leaves a residual in proportion to both. So does an encoder that gives
    way, but that fades faster in longer windows; and a wrong gain, but that fades more slowly. So the jitter
    is the least that any of the ``fits`` allows, shortest windows first, and no more than longer ones tend
    to.
    """
    variances = []
    for residuals in fits:
        squares = residuals.values**2
        squares = np.minimum(squares, np.quantile(squares, 0.995))  # A stall is a fault, and no jitter.
        exposure = residuals.sensitivity(record, delays).power(2).sum(axis=1)
        covariance = np.cov(exposure, squares)[0, 1]
        if covariance <= _SURE * exposure.std() * squares.std() * math.sqrt(residuals.overlap / len(squares)):
            return 0.0
        variances.append(covariance / exposure.var())
    if fits and (ratio := (fits[0].half / fits[-1].half) ** 2) < 1:
        variances.append((variances[-1] - ratio * variances[0]) / (1 - ratio))
    return math.sqrt(max(min(variances, default=0.0), 0.0))


def timing_assumptions(timing: Timing, record: Record, how: str) -> dict[str, Assumption]:
    """Return a measured timing as settings. ``how`` says how the driver's delay was bounded."""
    timely_share = np.mean(record.ages <= timing.age_max)
    computer = (
        f"the computer's share of {1e3 * timing.age_max:.2f} ms covers {timely_share:.1%} of the cycles"
    )
    words = {
        "delay_min": how,
        "delay_max": f"likewise; {computer}",
        "age_max": "an older state is a stall",
        "drive_delay": "the driver applies a command as soon as it comes",
        "drive_tick": "the driver applies a command at its next tick",
    }
    return {name: Assumption(value, "measured", words[name]) for name, value in _as_settings(timing).items()}


def _as_settings(timing: Timing) -> dict[str, Any]:
    """Times are rounded to whole nanoseconds, so that the shares still add up in a file."""
    settings: dict[str, Any] = {"delay_min": timing.delay_min, "delay_max": timing.delay_max}
    if timing.drive:
        settings["drive_delay"] = timing.drive
    else:
        settings["age_max"] = timing.age_max
    if timing.tick:
        settings["drive_tick"] = timing.tick
    return {name: np.round(value, 9).tolist() for name, value in settings.items()}


def settings_with(settings: ControllerSettings, assumptions: Assumptions) -> ControllerSettings:
    """Return the settings with these assumptions."""
    return replace(settings, **{name: each.value for name, each in assumptions.items()})


def with_given(found: Assumptions, given: Assumptions) -> dict[str, Assumption]:
    """Return the assumptions that stand: what the user has ``given`` replaces what was ``found``.

    A given ``age_max`` states a computer, and ``delay_max`` is moved to allow for it. Where the record has
    not shown how the driver treats an older state, any driver is allowed for, unless ``drive_tick`` is given.
    """
    shares = {"age_max", "drive_delay", "drive_tick"}
    if "delay_min" in given or "delay_max" in given:  # Shares that were measured belong to another whole.
        known = {name: each for name, each in found.items() if name not in shares} | dict(given)
        if "delay_min" in found.keys() - given.keys():
            known["delay_min"] = min(known["delay_min"], known["delay_max"])
        return known
    known = dict(found) | {name: each for name, each in given.items() if name != "drive_tick"}
    if "age_max" not in given or shares.isdisjoint(found):
        return known
    timing = Timing.from_settings(settings_with(ControllerSettings(), found))
    if "drive_tick" in given and not (timing.drive or timing.tick):
        if period := given["drive_tick"].value:
            timing = replace(timing, age_max=0.0, tick=Tick(period, period, period))
        else:
            low, high = np.maximum(np.subtract((timing.delay_min, timing.delay_max), timing.age_max), 0.0)
            timing = replace(timing, delay_min=low, drive=(low, high))
    for name, value in _as_settings(timing.allowing(given["age_max"].value)).items():
        if name not in known or known[name].value != value:
            known[name] = Assumption(value, "estimated", "as measured, allowing for the given age_max")
    return known
