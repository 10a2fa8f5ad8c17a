"""Positions and commands in time, and their means over windows.

The second divided difference of the positions is a weighted mean of the acceleration. The same difference of
a term's second integral is that term's mean with the same weights, so no velocity is needed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from ..control.guarantee.correction import sample_time
from ..core.arrays import Array, Indices, rms
from ..data.samples import in_motion, midpoints, running_sum, sliding_max
from .fit import Missing, Rows

Mask = NDArray[np.bool_]

Span = tuple[float, float]
"""The lower and the upper end of a range, such as that between two stops."""

REST = 3.0
"""s without torque with which an experiment begins. They show the encoder's noise."""

LEAST_ROWS = 40
"""The fewest windows that a fit or a bound rests on."""

_SIGMAS = 4.0  # A bound on Gaussian noise: one sample in 16,000 is beyond it.
_CALM = 0.2  # Share of the seconds of a motion that are smooth enough to show the noise.
_ROUNDING = 1e-7  # A smaller change of a position is none.
_COUNTABLE = 200  # Steps of an encoder. Over more, the rounding of the step itself would add up.
_SHORTEST_REST = 1.0  # s. A shorter pause is part of the motion.
_UNEVEN = 0.3  # Periods by which a step may differ from the usual, and still show the noise.
_LOST = 1.95  # Periods. A step that long has lost a sample, however uneven the stamps.

# These times are in units of 1/ω.
_HALF_WINDOW = 0.25  # Short beside a swing, so that most windows hold no turn.
_LONGEST_HALF = 0.7  # Longer ones would nearly all hold a turn.
_QUICK = 0.04  # What moves within this time is no motion of the whole joint.

_NOISE_SHARE = 0.03  # Windows are longer where the encoder's noise would be above this share of gravity.
FIRST_GUESS = 5.0  # rad/s: the frequency of a pendulum of 0.4 m.
_ROWS_PER_WINDOW = 4


def peak(values: ArrayLike) -> float:
    """Return the greatest absolute value."""
    return np.abs(values).max()


def too_short(seconds: float, needed: str) -> Missing:
    """Return the error for a record that has only so many ``seconds`` of use."""
    return Missing(
        f"the record is too short: it has {seconds:.2g} s of motion. A fit takes at least {needed}, "
        "and bounds that last take about 30 s"
    )


@dataclass(frozen=True)
class Record:
    """The cycles of a run.

    Attributes:
        t: The time of each measurement, s.
        angles: Not wrapped. Shape (N,) for one joint, and (N, 2) for two.
        torques: The command that answered each measurement.
        ages: How old each measurement was when its command was sent, s.
    """

    t: Array
    angles: Array
    torques: Array
    ages: Array

    def cycles(self, usable: Mask) -> Iterator[tuple[Any, ...]]:
        """Yield for each cycle whether it is ``usable``, and its time, angles, torque and age as floats."""
        columns = usable, self.t, self.angles, self.torques, self.ages
        return zip(*(column.tolist() for column in columns))

    @cached_property
    def steps(self) -> Array:
        """The time from each sample to the next, s."""
        return np.diff(self.t)

    @cached_property
    def period(self) -> float:
        """The usual step, s."""
        steps = self.steps
        if len(steps) < LEAST_ROWS:
            raise too_short(steps.sum(), f"{LEAST_ROWS} windows, each of several cycles")
        return float(steps[steps < _LOST * np.median(steps)].mean())

    @cached_property
    def is_whole(self) -> Mask:
        """For each sample, whether none was lost just before it."""
        return np.append(True, self.steps < _LOST * self.period)

    @cached_property
    def jumps(self) -> Array:
        """The change of the command in each cycle."""
        return np.diff(self.torques, prepend=self.torques[0])

    @property
    def has_constant_age(self) -> bool:
        """Whether all ages are within a microsecond, as in lock step."""
        return bool(np.ptp(self.ages) < 1e-6)

    def count(self, seconds: float, least: int = 1) -> int:
        """Return the number of steps in about so many seconds."""
        return max(round(seconds / self.period), least)

    def without_rest(self) -> Record:
        """Cut out each stretch in which the command is constant, and the positions show only their noise.

        A rest tells nothing of the dynamics, but would dilute every mean, quantile and share.
        """
        reach = self.count(_SHORTEST_REST / 2, least=10)
        moves = in_motion(np.column_stack([self.angles]), self.period).any(axis=1)
        kept = ~sliding_max(~sliding_max(moves | (self.jumps != 0), reach), reach)
        if not kept.any():
            raise Missing("nothing moves in the record, and the command never changes")
        return Record(self.t[kept], self.angles[kept], self.torques[kept], self.ages[kept])

    def corrected(self, lead: float) -> Record:
        """Return the positions as ``Correction`` would take them ``lead`` seconds back."""
        angles = self.angles.copy()
        angles[1:] -= lead * (np.diff(angles.T) / self.steps).T
        return replace(self, angles=angles)

    def less(self, offsets: ArrayLike) -> Record:
        """Return the record with these subtracted from its positions."""
        return replace(self, angles=np.subtract(self.angles, offsets))

    def resampled(self, rate: float, scatter: float) -> Record:
        """Return the times as ``Correction`` would, for stamps within ``scatter`` of a constant period."""
        following = partial(sample_time, period=1 / rate, scatter=scatter)
        t = np.array(list(itertools.accumulate(self.t.tolist(), following)))
        # An age that varies was measured from the stamp, and has its error.
        ages = self.ages + np.where(np.diff(self.ages, prepend=self.ages[0]), self.t - t, 0.0)
        return replace(self, t=t, ages=np.maximum(ages, 0.0))

    def filtered(self, taps: Array) -> Array:
        """Return for each sample the sum of the commands before it, newest first, times ``taps``."""
        return np.convolve(self.torques, np.append(0.0, taps))[: len(self.t)]

    def roughness(self, omega: float) -> float:
        """Return the standard deviation of the white noise that the positions look like, ringing included."""
        return rms(_white_noise(self.angles[:: self.count(_QUICK / omega)]))

    def twice_integrated(self, values: Array) -> Array:
        """Return the second integral at each sample, of columns that are constant through each step."""
        return running_sum(midpoints(running_sum(values, self.steps)), self.steps)

    def held(self, levels: Array, delays: Array | float, order: int = 2) -> Array:
        """Return an integral at each sample, of a level for each cycle that begins ``delays`` late."""
        onsets = np.maximum.accumulate(self.t + delays)
        staircase = PPoly(levels[None], np.append(onsets, onsets[-1] + 1))
        return staircase.antiderivative(order)(np.maximum(self.t, onsets[0]))

    def mistimed(self, delays: Array, jitter: Array | float) -> Array:
        """Return the second integral of the most that it can matter if each command begins ``jitter`` off.

        A command that begins later by δ adds the impulse −δ·jump.
        """
        return self.held(np.cumsum(jitter * np.abs(self.jumps)), delays, order=1)

    def mean(self, second_integral: Array, middle: Indices, behind: int, ahead: int) -> Array:
        """Return the mean of what was integrated, over windows of so many steps around ``middle``."""
        first = middle - behind
        last = middle + ahead
        change = self._slopes(second_integral, middle, last) - self._slopes(second_integral, first, middle)
        return (2 * change / (self.t[last] - self.t[first])).T

    def _slopes(self, values: Array, first: Indices, last: Indices) -> Array:
        return (values[last] - values[first]).T / (self.t[last] - self.t[first])

    def middles(self, behind: int, ahead: int, usable: Mask | bool = True) -> Indices:
        """Return the middle samples of the windows that are whole, and ``usable`` throughout."""
        flaws = running_sum(np.where(usable & self.is_whole, 0.0, 1.0))
        middle = np.arange(behind, len(self.t) - ahead)
        return middle[flaws[middle + ahead + 1] == flaws[middle - behind]]

    def speeds(self, middle: Indices, width: int) -> Array:
        """Return the mean velocities within ``width`` steps of the samples ``middle``."""
        first = np.maximum(middle - width, 0)
        last = np.minimum(middle + width, len(self.steps))
        return self._slopes(self.angles, first, last).T

    def states(self, usable: Mask, omega: float) -> Array:
        """Return (angle, speed) from all over the ``usable`` motion, of a joint of frequency ``omega``."""
        width = self.count(_HALF_WINDOW / 2 / omega)
        middle = self.middles(width, width, usable)[:: width // _ROWS_PER_WINDOW + 1]
        if not len(middle):
            raise Missing("the record has no stretch that is of use")
        return np.column_stack((self.angles[middle], self.speeds(middle, width)))


def _white_noise(angles: Array) -> Array:
    """Return numbers as large as the angles' white noise. A fifth difference cancels a smooth motion."""
    return np.diff(angles, 5) / math.sqrt(252)  # The sum of the squares of its weights.


class SensorError(NamedTuple):
    """What an encoder shows of itself, in rad.

    Attributes:
        step: That all changes are multiples of; 0 if there is none.
        noise: The standard deviation of its scatter, beyond what the steps explain.
    """

    step: float
    noise: float

    @classmethod
    def of(cls, record: Record, angles: Array, begins_at_rest: bool = False) -> SensorError:
        """Measure one joint's ``angles``. The noise is that of a first rest, or of the calmer seconds."""
        moves = np.abs(np.diff(angles))
        sizes = np.concatenate((moves, np.abs(np.diff(moves))))
        step = sizes[sizes > _ROUNDING].min(initial=1.0)
        counts = moves[(moves > _ROUNDING) & (moves < _COUNTABLE * step)] / step
        if len(counts) <= LEAST_ROWS or np.mean(np.abs(counts - counts.round()) < 0.1) <= 0.99:
            step = 0.0
        squares = _white_noise(angles) ** 2
        if begins_at_rest:
            variance = squares[: record.count(REST) - 5].mean()
        else:  # An uneven step would pass for noise, as the joint moves.
            is_uneven = np.abs(record.steps / record.period - 1) > _UNEVEN
            squares = squares[np.convolve(is_uneven, np.ones(5), "valid") == 0]
            seconds = np.array_split(squares, len(squares) // record.count(1.0) + 1)
            variance = np.quantile([second.sum() / max(len(second), 1) for second in seconds], _CALM)
        return cls(step, math.sqrt(max(variance - step**2 / 12, 0.0)))

    @property
    def bound(self) -> float:
        """The greatest error to be expected."""
        return self.step / 2 + _SIGMAS * self.noise


class Windows:
    """Windows of ``half`` seconds either way in which one joint kept moving one way, so friction is constant.

    ``noise`` is the positions' standard deviation.

    Attributes:
        t: The time in the middle of each.
        angles: The angle there.
        acceleration: The mean in each.
        half: Half of their length, s.
        overlap: How many of them share their samples.
    """

    def __init__(self, record: Record, half: float, noise: float, usable: Mask | bool = True) -> None:
        self._record = record
        width = record.count(half, least=2)
        self.half = width * record.period
        angles = record.angles
        near = max(1, width // 3)
        padded = np.pad(angles, near, "edge")
        moved = padded[2 * near :] - padded[: -2 * near]
        least_move = 2 * noise + 1e-9  # A change within its own noise may be none.
        middle = np.union1d(
            record.middles(width, width, usable & (moved > least_move)),
            record.middles(width, width, usable & (moved < -least_move)),
        )
        stride = max(1, width // _ROWS_PER_WINDOW)
        middle = middle[middle % stride == 0]
        self.overlap = 1.5 * width / stride
        if len(middle) < LEAST_ROWS:
            raise Missing("the joint moved too little to tell how it answers")
        self._mean = partial(record.mean, middle=middle, behind=width, ahead=width)
        between = midpoints(angles)
        self._gravity = self._mean(
            record.twice_integrated(np.column_stack((np.sin(between), np.cos(between))))
        )
        self._speed = self._mean(running_sum(between, record.steps))
        self._direction = np.sign(moved[middle])
        self.t = record.t[middle]
        self.angles = angles[middle]
        self.acceleration = self._mean(angles)

    @classmethod
    def for_fit(cls, record: Record, omega: float = FIRST_GUESS, usable: Mask | bool = True) -> Windows:
        """Return the windows that suit this record, of a joint of frequency ``omega`` if that is known."""
        noise = record.roughness(omega)
        half = min(max(_HALF_WINDOW, math.sqrt(math.sqrt(6) * noise / _NOISE_SHARE)), _LONGEST_HALF)
        return cls(record, half / omega, noise, usable)

    def rows(self, delays: Array | float, in_detail: bool = False) -> Rows:
        """Return the rows of a fit, for torques that act ``delays`` late. The term ``later`` corrects those.

        ``in_detail`` adds the drive's flaws, and ``give``, by which a position follows the torque at once.
        """
        record = self._record
        u = record.torques

        def acting(levels: Array, later: float = 0.0) -> Array:
            return self._mean(record.held(levels, delays + later))

        torques = {
            "gain": acting(u),
            "damping": -self._speed,
            "friction": -self._direction,
            "later": -self._mean(record.held(u, delays, order=1)),
        }
        if in_detail:
            span = max(record.period, self.half / 4)
            torques["load"] = -self._direction * acting(np.abs(u))
            torques["sag"] = -acting(u**3)
            torques["dead"] = -acting(np.sign(u))
            torques["give"] = (acting(u, span) + acting(u, -span) - 2 * acting(u)) / span**2
        weights = np.ones_like(self.t)
        return Rows(self.angles, self._gravity, torques, self.acceleration, weights, self.overlap)
