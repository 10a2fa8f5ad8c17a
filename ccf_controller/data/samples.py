"""A recording as it was logged, and its usable samples: on a sound time axis, with gaps and rest marked."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Indices

Mask = NDArray[np.bool_]
Stretch = tuple[int, int]
"""The rows or tuples from a start up to, but without, a stop."""

LEAST_SAMPLES = 12  # Fewer say too little about their noise.
COMMAND_LIFE = 0.5  # s. What acts longer than this after the last command is unknown.
REST_TIME = 0.5  # s for which a joint has to stand still to be at rest: longer than a swing takes to turn.

_GAP_STEPS = 3.5  # An interval of more usual steps than this is a gap,
_SHORTEST_GAP = 0.015  # unless it is shorter than this many seconds.
_RESET = 0.5  # rad. A position this far from where the velocity leads was reset.
_ABSURD = 1e9  # Drivers mark missing values with NaN, infinity or the largest float.
_STANDS_OUT = 5.0  # A jump is this many times its neighbours. Noise and a change of torque stay below that.
_NEIGHBOURS = np.r_[-10:-2, 3:11]  # The nearest two on either side may share a jump.
_LEAST_CHANGES = 10  # Fewer changes do not show a sensor's noise or its step,
_COARSEST_STEP = 0.03  # which is then taken to be below this, in rad or rad/s: 256 steps a turn are.
_ROUNDING = 1e-9
_FINEST_MOTION = 1e-4  # rad, about the step of a 16-bit encoder. Less travel than this is always rest.
_NEGLIGIBLE = 0.005  # Share of a joint's fastest travel below which it counts as resting.
_NOISE_RANGE = 3.0  # The range of white noise is less than this many times its largest step.


@dataclass
class SampledLog:
    """K rows of J joints in SI units, with NaN where a value is missing.

    Attributes:
        stamp: When each row was measured, shape (K,).
        position: Shape (K, J), wrapped or not.
        velocity: Shape (K, J).
        torque: Shape (K, J). Not used if there are ``commands``.
        torque_leads: A row's torque acts over the following interval, not over the one that ends there.
        torque_exact: The source defines that interval, so only clear evidence shifts the torque.
        arrival: When each row arrived, on the clock of the commands, shape (K,).
        commands: One row (arrival, J torques) per command, each held until the next.
        stated_units: The joints whose positions or velocities came with a unit or a scale.
        effort_delay: How much later than these commands a measured torque showed them, s.
        torque_error: A bound on the torque's error over the interval that ends at each row, shape (K,).
    """

    stamp: Array
    position: Array
    velocity: Array
    torque: Array
    torque_leads: bool = False
    torque_exact: bool = True
    arrival: Array | None = None
    commands: Array | None = None
    stated_units: frozenset[int] = frozenset()
    effort_delay: float = 0.0
    torque_error: Array | None = None


@dataclass
class Samples:
    """The K usable rows of a recording.

    Attributes:
        time: Strictly increasing, shape (K,).
        position: Unwrapped, shape (K, J).
        velocity: Shape (K, J), or None if the recording has none.
        moving: Whether each joint is in motion, shape (K, J).
        rows: The row of the recording that each sample came from.
        gap: Whether nothing is known between a sample and the next, shape (K − 1,).
        torque_error: A bound on the error of each interval's torque, shape (K − 1,).
        step: The usual interval, s.
        edges: The times at which the torque changes, shape (E + 1,).
        levels: The torque between them, shape (E, J); NaN where it is unknown.
        from_commands: The torque is from commands, and so does not depend on the states' sampling.
        exact_timing: See ``SampledLog.torque_exact``.
        counts: How often each irregularity occurred.
    """

    time: Array
    position: Array
    velocity: Array | None
    moving: Mask
    rows: Indices
    gap: Mask
    torque_error: Array
    step: float
    edges: Array
    levels: Array
    from_commands: bool
    exact_timing: bool
    counts: dict[str, int]

    def __len__(self) -> int:
        return len(self.time)

    @property
    def steps(self) -> Array:
        """The length of each interval, shape (K − 1,)."""
        return np.diff(self.time)

    def part(self, start: int, stop: int) -> Samples:
        """Return the samples from ``start`` up to ``stop``, as far as there are any."""
        return self._selection(np.arange(max(start, 0), min(stop, len(self))))

    def in_motion(self) -> Samples:
        """Return the samples in which some joint moves, with a gap for each rest; all if those are too few.

        Every estimate is made from these, so that it does not matter how long a log rests.
        """
        kept = np.flatnonzero(self.moving.any(axis=1))
        return self._selection(kept) if LEAST_SAMPLES <= len(kept) < len(self) else self

    def _selection(self, kept: Indices) -> Samples:
        intervals = kept[:-1]
        return replace(
            self,
            time=self.time[kept],
            position=self.position[kept],
            velocity=None if self.velocity is None else self.velocity[kept],
            moving=self.moving[kept],
            rows=self.rows[kept],
            gap=self.gap[intervals] | (np.diff(kept) > 1),
            torque_error=self.torque_error[intervals],
        )

    def rates(self, values: Array) -> Array:
        """Return how fast ``values``, a row per sample, change over each interval. It is NaN in a gap."""
        rates = np.diff(values, axis=0) / self.steps[:, None]
        rates[self.gap] = np.nan
        return rates

    def slopes(self) -> Array:
        """Return the positions' derivative at each sample, shape (K, J). None reaches across a gap."""
        slopes: Array = np.gradient(self.position, self.time, axis=0)
        beside_gap = np.flatnonzero(np.diff(self.gap)) + 1
        other_side = beside_gap - self.gap[beside_gap]
        slopes[beside_gap] = self.rates(self.position)[other_side]
        return slopes

    def torque(self, delay: float = 0.0) -> Array:
        """Return the mean torque of each interval if it acts ``delay`` later than logged, shape (K − 1, J).

        It is NaN in a gap, and where the torque is unknown for a part of the interval.
        """
        means = self.rates(self.impulse(self.time - delay))
        return np.where(means[:, -1:] > 0.999, means[:, :-1], np.nan)

    def impulse(self, times: Array) -> Array:
        """Return the integral of each known torque up to ``times``, and last the time that it was known.

        The shape is that of ``times``, and J + 1. Only differences within one result have a meaning.
        """
        first, last = np.searchsorted(self.edges, (times.min(), times.max()))
        first = max(first - 1, 0)
        edges = self.edges[first : last + 1]
        levels = self.levels[first:last]
        known = valid_rows(levels)[:, None]
        areas = running_sum(np.hstack((np.where(known, levels, 0), known)), np.diff(edges))
        return np.stack([np.interp(times, edges, column) for column in areas.T], axis=-1)


class Spans:
    """Spans of time, each from a sample ``first`` to a later one ``last``. They may overlap.

    Args:
        time: Of all K samples.
        first, last: Arrays of indices. Each result begins with the shape that they broadcast to.
    """

    def __init__(self, time: Array, first: Indices, last: Indices) -> None:
        self._time = time
        self.first = first
        self.last = last
        self.lengths = self.change(time)

    def change(self, values: Array) -> Array:
        """Return by how much ``values``, a row per sample, change over each span."""
        return values[self.last] - values[self.first]

    def slope(self, values: Array) -> Array:
        """Return that change per second, of values of shape (K, C)."""
        return self.change(values) / self.lengths[..., None]

    def integral(self, values: Array | Mask) -> Array:
        """Return the integral of ``values``, a row per interval. It is NaN where one of them is unknown."""
        known = np.isfinite(values)
        integrals = self.change(running_sum(np.where(known, values, 0), np.diff(self._time)))
        return np.where(self.change(running_sum(~known)), np.nan, integrals)

    def mean(self, values: Array) -> Array:
        """Return that integral per second, of values of shape (K − 1, C)."""
        return self.integral(values) / self.lengths[..., None]


def steps_in(seconds: float, step: float, least: int = 1) -> int:
    """Return the nearest whole number of steps. Halves round down, whatever a stamp's last digit is."""
    return max(least, round(seconds / step - 0.01))


def valid(values: Array) -> Mask:
    """Return which values are numbers that a sensor can mean."""
    return np.abs(values) < _ABSURD


def valid_rows(values: Array) -> Mask:
    """Return which rows hold only such numbers."""
    return np.all(valid(values), axis=1)


def running_sum(values: Array, weights: np.ndarray | float = 1.0) -> Array:
    """Return the sums of the first 0, 1, ..., K rows of ``values``, each row times its weight."""
    result = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum((values.T * weights).T, axis=0, out=result[1:])
    return result


def midpoints(values: Array) -> Array:
    """Return the mean of each row and the next."""
    return (values[1:] + values[:-1]) / 2


def products(left: Array, right: Array) -> Array:
    """Return the product of each column of ``left`` with each of ``right``, row by row."""
    return (left[..., None] * right[..., None, :]).reshape(*left.shape[:-1], -1)


def runs_of(marks: Mask) -> list[Stretch]:
    """Return the (start, stop) of each run of true values."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def sliding_max(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the greatest value within ``reach`` rows of each. The logger starts sooner without scipy's."""
    result = values.copy()
    covered = 0
    while covered < reach:
        shift = min(covered + 1, reach - covered)
        earlier = result[:-shift]
        later = result[shift:]
        np.maximum(earlier, later, out=later)
        np.maximum(earlier, later, out=earlier)
        covered += shift
    return result


def sliding_range(values: Array, reach: int) -> Array:
    """Return the difference of the greatest and the least value within ``reach`` rows of each."""
    return sliding_max(values, reach) + sliding_max(-values, reach)


def is_still(position: Array, band: Array, reach: int, share: Array | float = 1.0) -> Mask:
    """Return which positions lie in a run of 2·``reach`` + 1 rows that covers at most ``share``·``band``.

    The band is never less than what is negligible beside the joint's fastest travel. That takes in a sensor
    that drifts, and a swing that dies away.
    """
    travel = sliding_range(position, reach)
    negligible = np.clip(_NEGLIGIBLE * travel.max(axis=0), _FINEST_MOTION, _COARSEST_STEP)
    return sliding_max(travel <= share * np.maximum(band, negligible), reach)


def in_motion(position: Array, step: float) -> Mask:
    """Return where each joint moves, given unwrapped positions (K, J) that are ``step`` seconds apart.

    A joint rests where its readings only repeat, flicker or scatter: over ``REST_TIME`` they cover little
    more than their largest change from one sample to the next.
    """
    reach = steps_in(REST_TIME, step, LEAST_SAMPLES) // 2
    changes = np.abs(np.diff(position, axis=0, prepend=position[:1]))
    return ~is_still(position, np.minimum(_NOISE_RANGE * sliding_max(changes, reach), _COARSEST_STEP), reach)


def clean(recording: SampledLog, wrap_angles: bool) -> Samples | None:
    """Drop unusable rows, unwrap angles, and mark gaps and rest. Return None if under two rows remain."""
    usable = np.isfinite(recording.stamp) & valid_rows(recording.position)
    complete = usable & valid_rows(recording.velocity)
    has_velocity = 2 * complete.sum() > usable.sum()
    rows = np.flatnonzero(complete if has_velocity else usable)
    repeated = np.diff(recording.stamp[rows], prepend=np.nan) == 0
    counts = {"rows with missing values": len(usable) - len(rows), "repeated stamps": repeated.sum()}
    rows = rows[~repeated]

    steps = np.diff(recording.stamp[rows])
    backward = steps < 0
    if backward.all():
        return None
    step = float(np.median(steps[~backward]))
    gap = steps > max(_GAP_STEPS * step, _SHORTEST_GAP)
    counts["backward stamps"] = backward.sum()
    counts["gaps"] = gap.sum()
    gap |= backward
    counts["uneven steps"] = np.sum(~gap & (np.abs(steps - step) > 0.25 * step))
    # How long a gap lasts plays no part, and a wild stamp must not cost the others digits.
    time = running_sum(np.where(backward, 1.0, steps.clip(max=1.0 + _GAP_STEPS * step)))

    position = recording.position[rows]
    velocity = recording.velocity[rows] if has_velocity else None
    if wrap_angles:
        turns = np.round(np.diff(position, axis=0) / math.tau)
        counts["angle wraps"] = np.count_nonzero(turns)
        position -= running_sum(turns, math.tau)
    position_jumps, velocity_jumps = _jumps(np.where(gap, np.nan, steps), step, position, velocity)
    jumps = position_jumps | velocity_jumps
    counts["position jumps"] = position_jumps.sum()
    counts["velocity jumps"] = max(len(runs_of(jumps)) - len(runs_of(position_jumps)), 0)
    gap |= jumps

    if recording.commands is None or recording.arrival is None:
        edges = time
        levels = recording.torque[rows[:-1] if recording.torque_leads else rows[1:]]
        levels[gap] = np.nan
    else:  # The commands move to the states' clock, which may run at another speed.
        commands = with_expiry(recording.commands)
        starts = np.interp(commands[:, 0], np.maximum.accumulate(recording.arrival[rows]), time)
        edges = np.append(starts, time[-1])
        levels = commands[:, 1:]
    from_commands = recording.commands is not None
    error = np.zeros(len(gap)) if recording.torque_error is None else recording.torque_error[rows[1:]]
    exact_timing = recording.torque_exact and not from_commands
    moving = in_motion(position, step)
    return Samples(
        time, position, velocity, moving, rows, gap, error, step, edges, levels, from_commands, exact_timing,
        counts,
    )  # fmt: skip


def with_expiry(commands: Array) -> Array:
    """Return rows (arrival, torques) in order of time, with a row of NaN wherever one has held too long."""
    commands = commands[np.argsort(commands[:, 0], kind="stable")]
    expired = np.flatnonzero(np.diff(commands[:, 0], append=np.inf) > COMMAND_LIFE)
    ends = commands[expired] + COMMAND_LIFE
    ends[:, 1:] = np.nan
    return np.insert(commands, expired + 1, ends, axis=0)


def _jumps(steps: Array, step: float, position: Array, velocity: Array | None) -> tuple[Mask, Mask]:
    """Return the intervals in which a position jumps, and those in which a velocity does.

    No motion connects such samples: recordings were joined there, or an encoder or a clock slipped.
    ``steps`` are the intervals' lengths, with NaN for a gap, and ``step`` is the usual one.
    """
    position_jumps, velocity_jumps = np.zeros((2, len(steps)), dtype=bool)
    for j, moves in enumerate(np.diff(position, axis=0).T):
        bends = np.diff(moves / steps) * np.minimum(steps[1:], steps[:-1])
        bent = _spikes(bends)
        # A jump of the position bends it one way and then back. A jump of its slope bends it once.
        position_jumps[1:-1] |= bent[1:] & bent[:-1] & (bends[1:] * bends[:-1] < 0)
        bent &= ~position_jumps[1:] & ~position_jumps[:-1]
        velocity_jumps[1:] |= bent
        velocity_jumps[:-1] |= bent
        if velocity is None:
            position_jumps |= (np.abs(moves) > 3 * _RESET) & (steps > 0)
            continue
        surplus = moves - midpoints(velocity[:, j]) * steps
        changes = np.diff(velocity[:, j])
        off_course = _spikes(surplus, _noise_ceiling(bends))
        # A velocity that jumps within an interval leaves up to half that jump times its length.
        position_jumps |= off_course & (np.abs(surplus) > np.abs(changes) * steps)
        position_jumps |= np.abs(surplus) > _RESET
        velocity_jumps |= off_course | _spikes(changes * step / steps)
    return position_jumps, velocity_jumps


def _noise_ceiling(values: Array) -> float:
    """Return the size that stands out from a signal's noise, or from its steps if it is mostly 0."""
    sizes = np.abs(values[np.abs(values) > _ROUNDING])
    return _STANDS_OUT * float(np.median(sizes)) if len(sizes) >= _LEAST_CHANGES else _COARSEST_STEP


def _spikes(values: Array, least: float = 0.0) -> Mask:
    """Return where a signal is larger than ``least``, and stands out from its noise and its neighbours."""
    sizes = np.nan_to_num(np.abs(values))
    places = np.flatnonzero(sizes > max(least, _noise_ceiling(values)))
    padded = np.pad(sizes, (0, _NEIGHBOURS[-1]))  # Negative indices find these zeros too.
    for offset in _NEIGHBOURS:
        places = places[sizes[places] > _STANDS_OUT * padded[places + offset]]
    return np.bincount(places, minlength=len(sizes)) > 0
