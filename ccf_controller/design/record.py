"""Positions and commands, and their means over windows.

The second divided difference of the positions is a weighted mean of the acceleration. The same difference of
a term's second integral is that term's mean with the same weights, so no velocity is needed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Indices
from ..core.dataset import Dataset
from ..data.samples import running_sum
from .fit import Missing, Rows

Mask = NDArray[np.bool_]

REST = 3.0
"""s without torque with which an experiment begins. They show the encoder's noise."""

_SIGMAS = 4.0  # A bound on Gaussian noise: one sample in 16,000 is beyond it.
_HALF_WINDOW = 0.25  # In units of 1/ω: short beside a swing, so that most windows hold no turn.
_NOISE_SHARE = 0.03  # Windows are longer where the encoder's noise would be above this share of gravity.
_LONGEST_HALF = 0.7  # Longer ones would nearly all hold a turn.
_QUICK = 0.04  # In units of 1/ω: what moves within this time is no motion of the whole joint.
_FIRST_GUESS = 5.0  # rad/s: the frequency of a pendulum of 0.4 m.
_ROWS_PER_WINDOW = 4
_LEAST_ROWS = 40
_LOST = 1.95  # Periods. A step that long has lost a sample, however uneven the stamps.
_NUDGE = 1e-4  # s, for derivatives by the delay.


@dataclass(frozen=True)
class Record:
    """The angle, not wrapped, at the times ``t``; and the torque sent for each, when it was ``ages`` old."""

    t: Array
    angles: Array
    torques: Array
    ages: Array

    @cached_property
    def period(self) -> float:
        """The usual step, s."""
        steps = np.diff(self.t)
        if len(steps) < _LEAST_ROWS:
            raise Missing("the record is too short")
        return float(steps[steps < _LOST * np.median(steps)].mean())

    @cached_property
    def is_whole(self) -> Mask:
        """For each sample, whether none was lost just before it."""
        return np.append(True, np.diff(self.t) < _LOST * self.period)

    def roughness(self, omega: float) -> float:
        """Return the standard deviation of the white noise that the positions look like, ringing included."""
        return math.sqrt(_white_variance(self.angles[:: max(round(_QUICK / omega / self.period), 1)]))

    def twice_integrated(self, values: Array) -> Array:
        """Return the second integral at each sample, of columns that are constant through each step."""
        steps = np.diff(self.t)
        first = running_sum(values, steps)
        return running_sum((first[1:] + first[:-1]) / 2, steps)

    def held(self, levels: Array, delays: Array | float) -> tuple[Array, Array]:
        """Return the first and second integral at each sample, of columns that begin ``delays`` late."""
        onsets = np.maximum.accumulate(self.t + delays)
        first = running_sum(levels[:-1], np.diff(onsets))
        second = running_sum((first[1:] + first[:-1]) / 2, np.diff(onsets))
        k = np.maximum(np.searchsorted(onsets, self.t, "right") - 1, 0)
        since = np.maximum(self.t - onsets[k], 0.0)[:, None]
        return first[k] + since * levels[k], second[k] + since * (first[k] + since * levels[k] / 2)

    def mean(self, second_integral: Array, middle: Indices, behind: int, ahead: int) -> Array:
        """Return the mean of what was integrated, over windows of so many steps around ``middle``."""
        t, y = self.t.reshape(-1, *[1] * (second_integral.ndim - 1)), second_integral
        first, last = middle - behind, middle + ahead
        before, after = (
            (y[middle] - y[first]) / (t[middle] - t[first]),
            (y[last] - y[middle]) / (t[last] - t[middle]),
        )
        return np.asarray(2 * (after - before) / (t[last] - t[first]))

    def middles(self, usable: Mask, behind: int, ahead: int) -> Indices:
        """Return the middle samples of the windows that are whole, and ``usable`` throughout."""
        flaws = running_sum((~(usable & self.is_whole)).astype(float))
        middle = np.arange(behind, len(self.t) - ahead)
        return middle[flaws[middle + ahead + 1] == flaws[middle - behind]]

    def tuples(self, usable: Mask, omega: float, delays: Array) -> Dataset:
        """Return means of the state, the torque and the acceleration, to look at. They have no bounds."""
        width = max(round(_HALF_WINDOW / 2 / omega / self.period), 1)
        k = self.middles(usable, width, width)[:: width // _ROWS_PER_WINDOW + 1]
        if not len(k):
            raise Missing("the record has no stretch that is of use")
        speeds = (self.angles[k + width] - self.angles[k - width]) / (self.t[k + width] - self.t[k - width])
        torques = self.mean(self.held(self.torques[:, None], delays)[1], k, width, width)
        states = np.column_stack((self.angles[k], speeds))
        return Dataset(states, torques, np.column_stack((speeds, self.mean(self.angles, k, width, width))))


def _white_variance(angles: Array) -> float:
    """A fifth difference cancels a smooth motion, and leaves √252 times white noise."""
    return float(np.mean(np.diff(angles, 5) ** 2)) / 252 if len(angles) > 5 else 0.0


class SensorError(NamedTuple):
    """What an encoder shows of itself, in rad.

    Attributes:
        step: That all changes are multiples of; 0 if there is none.
        noise: The standard deviation of its scatter at rest, beyond what the steps explain.
    """

    step: float
    noise: float

    @property
    def bound(self) -> float:
        """The greatest error to be expected."""
        return self.step / 2 + _SIGMAS * self.noise


def sensor_error(record: Record, began_at_rest: bool = True) -> SensorError:
    """Measure the encoder."""
    moves = np.abs(np.diff(record.angles))
    sizes = np.concatenate((moves, np.abs(np.diff(moves))))
    step = float(sizes[sizes > 1e-7].min(initial=1.0))
    few = moves[(moves > 1e-7) & (moves < 200 * step)] / step  # Over more, its own rounding would add up.
    step = step if len(few) > _LEAST_ROWS and np.mean(np.abs(few - np.round(few)) < 0.1) > 0.99 else 0.0
    variance = _white_variance(record.angles[record.t < record.t[0] + REST])
    if not began_at_rest:  # Then its calmer seconds show the noise.
        seconds = np.array_split(record.angles, math.ceil(record.t[-1] - record.t[0]))
        variance = float(np.quantile([_white_variance(second) for second in seconds], 0.2))
    return SensorError(step, math.sqrt(max(variance - step**2 / 12, 0.0)))


class Windows:
    """Windows of ``half`` seconds either way in which the joint kept moving one way, so friction is constant.

    ``noise`` is the positions' standard deviation.

    Attributes:
        middle: Their middle samples.
        acceleration: The mean in each.
        width: The steps in half a window.
    """

    def __init__(self, record: Record, half: float, noise: float, usable: Mask | None = None) -> None:
        self._record, angles, t = record, record.angles, record.t
        self.width = width = max(2, round(half / record.period))
        near = max(1, width // 3)
        moved = np.pad(angles[2 * near :] - angles[: -2 * near], near) if len(t) > 2 * near else 0 * t
        usable = np.ones(len(t), dtype=bool) if usable is None else usable
        # A change within its own noise may be none.
        ways = [record.middles(usable & (way * moved > 2 * noise + 1e-9), width, width) for way in (1, -1)]
        middle, stride = np.sort(np.concatenate(ways)), max(1, width // _ROWS_PER_WINDOW)
        self.middle, self._overlap = middle[middle % stride == 0], 1.5 * width / stride
        if len(self.middle) < _LEAST_ROWS:
            raise Missing("the joint moved too little to tell how it answers")
        between = (angles[1:] + angles[:-1]) / 2
        terms = np.column_stack((np.sin(between), np.cos(between), np.diff(angles) / np.diff(t)))
        self._state, self._way = self.mean(record.twice_integrated(terms)), np.sign(moved[self.middle])
        self.acceleration = self.mean(angles)

    @classmethod
    def for_fit(cls, record: Record, omega: float | None, usable: Mask | None = None) -> Windows:
        """Return the windows that suit this record, of a joint of frequency ``omega`` if that is known."""
        noise = record.roughness(omega := omega or _FIRST_GUESS)
        half = min(max(_HALF_WINDOW, math.sqrt(math.sqrt(6) * noise / _NOISE_SHARE)), _LONGEST_HALF)
        return cls(record, half / omega, noise, usable)

    def mean(self, second_integral: Array) -> Array:
        """Return each window's mean of what was integrated."""
        return self._record.mean(second_integral, self.middle, self.width, self.width)

    def rows(self, delay: float, age_share: float = 0.0, in_detail: bool = False) -> Rows:
        """Return the rows for torques that act ``delay`` and that share of their age late.

        The term ``later`` corrects the delay. ``in_detail`` adds the drive's terms; ``older``, which corrects
        the share; and ``give``, by which a position follows the torque at once.
        """
        record, u = self._record, self._record.torques[:, None]
        delays = delay + age_share * record.ages

        def acting(levels: Array, later: Array | float = 0.0) -> Array:
            return self.mean(record.held(levels, delays + later)[1])

        def change(later: Array | float) -> Array:
            return (acting(u, _NUDGE * later) - acting(u, -_NUDGE * later))[:, 0] / (2 * _NUDGE)

        means = acting(np.hstack((u, np.abs(u), u**3, np.sign(u))) if in_detail else u)
        torques = {"gain": means[:, 0], "damping": -self._state[:, 2], "friction": -self._way}
        torques["later"] = change(1.0)
        if in_detail:
            torques.update(load=-self._way * means[:, 1], sag=-means[:, 2], dead=-means[:, 3])
            span = max(record.period, self.width * record.period / 4)
            torques["give"] = ((acting(u, span) + acting(u, -span))[:, 0] - 2 * means[:, 0]) / span**2
            if (spread := float(record.ages.std())) > 1e-6:
                torques["older"] = spread * change((record.ages - record.ages.mean()) / spread)
        angle, ones = record.angles[self.middle], np.ones(len(self.middle))
        return Rows(angle, self._state[:, :2], torques, self.acceleration, ones, self._overlap)
