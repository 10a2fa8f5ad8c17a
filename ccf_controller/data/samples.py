"""A recording as it was logged, and the same on a sound time axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, Indices
from .jumps import find_jumps

_GAP_STEPS = 3.5  # An interval of more usual steps than this is a gap,
_GAP_LEAST = 0.015  # unless it is shorter than this many seconds.
_JUMP = 0.5  # rad. A position this far from where the velocity leads was reset.
_ABSURD = 1e9  # Drivers mark missing values with NaN, infinity or the largest float.
_COMMAND_LIFE = 0.5  # s. What acts longer than this after the last command is unknown.


@dataclass
class Recording:
    """K rows of J joints in SI units, with NaN where a value is missing.

    Attributes:
        stamp: When each row was measured, shape (K,).
        position: Shape (K, J), wrapped or not.
        velocity: Shape (K, J).
        torque: Shape (K, J). Not used if there are ``commands``.
        torque_leads: A row's torque acts over the following interval, not over the one that ends there.
        torque_exact: The source defines that interval, so it is doubted only on evidence.
        arrival: When each row arrived, on the clock of the commands, shape (K,).
        commands: One row (arrival, J torques) per command, each held until the next.
        stated_units: The joints whose positions or velocities came with a unit or a scale.
        effort_delay: How much later than these commands a measured torque showed them, s.
        unsure: By how much the torque of the interval that ends at each row may be off, shape (K,).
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
    unsure: Array | None = None


@dataclass
class Samples:
    """The usable rows of a recording.

    Attributes:
        time: Strictly increasing, shape (K,).
        position: Unwrapped, shape (K, J).
        velocity: Shape (K, J), or None if the recording has none.
        gap: Whether nothing is known between sample k and the next, shape (K − 1,).
        rows: The row of the recording that each sample came from.
        step: The usual interval.
        edges: Times at which the torque changes, shape (E + 1,).
        levels: The torque between them, shape (E, J); NaN where it is unknown.
        held: The torque is from commands, and so does not depend on the states' sampling.
        exact: See ``Recording.torque_exact``.
        counts: How often each irregularity occurred.
        unsure: By how much the torque of each interval may be off, shape (K − 1,).
    """

    time: Array
    position: Array
    velocity: Array | None
    gap: np.ndarray
    rows: Indices
    step: float
    edges: Array
    levels: Array
    held: bool
    exact: bool
    counts: dict[str, int] = field(default_factory=dict)
    unsure: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def part(self, start: int, stop: int) -> Samples:
        """Return a view of the samples from ``start`` up to ``stop``."""
        start, stop = max(start, 0), min(stop, len(self))
        rows = slice(start, stop)
        velocity = None if self.velocity is None else self.velocity[rows]
        unsure = None if self.unsure is None else self.unsure[start : stop - 1]
        return Samples(
            self.time[rows], self.position[rows], velocity, self.gap[start : stop - 1], self.rows[rows],
            self.step, self.edges, self.levels, self.held, self.exact, unsure=unsure,
        )  # fmt: skip

    def slopes(self) -> Array:
        """Return the positions' derivative at each sample, shape (K, J). None reaches across a gap."""
        slopes = np.gradient(self.position, self.time, axis=0)
        for k in np.flatnonzero(self.gap[1:] != self.gap[:-1]) + 1:
            a, b = (k - 1, k) if self.gap[k] else (k, k + 1)
            slopes[k] = (self.position[b] - self.position[a]) / (self.time[b] - self.time[a])
        return np.asarray(slopes)

    def torque(self, delay: float = 0.0) -> Array:
        """Return the mean torque of each interval if it acts ``delay`` later than logged, shape (K − 1, J).

        It is NaN in a gap, and where the torque is unknown for a part of the interval.
        """
        time = self.time - delay
        first = max(int(np.searchsorted(self.edges, time[0])) - 1, 0)
        last = int(np.searchsorted(self.edges, time[-1])) + 1
        edges = self.edges[first:last]
        levels = self.levels[first : first + len(edges) - 1]
        known = whole_rows(levels)
        areas = running_sum(np.column_stack((np.where(known[:, None], levels, 0), known)), np.diff(edges))
        means = np.diff([np.interp(time, edges, column) for column in areas.T]).T / np.diff(time)[:, None]
        return np.where(((means[:, -1] > 0.999) & ~self.gap)[:, None], means[:, :-1], np.nan)


def whole_rows(values: Array) -> np.ndarray:
    """Return which rows of ``values`` hold only numbers that a sensor can mean."""
    return np.asarray((np.abs(values) < _ABSURD).all(axis=1))


def running_sum(values: Array, weights: Array | None = None) -> Array:
    """Return the sums of the first 0, 1, ..., K rows of ``values``, each row times its weight."""
    result = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values if weights is None else (values.T * weights).T, axis=0, out=result[1:])
    return result


def clean(recording: Recording, wrap_angles: bool) -> Samples | None:
    """Drop unusable rows, unwrap angles and mark gaps. Return None if fewer than two rows remain."""
    usable = np.isfinite(recording.stamp) & whole_rows(recording.position)
    measured = usable & whole_rows(recording.velocity)
    has_velocity = 2 * measured.sum() > usable.sum()
    rows = np.flatnonzero(measured if has_velocity else usable)
    counts = {"rows with missing values": len(usable) - len(rows)}
    fresh = np.diff(recording.stamp[rows], prepend=np.nan) != 0
    counts["repeated stamps"] = int((~fresh).sum())
    rows = rows[fresh]
    time = recording.stamp[rows]
    steps = np.diff(time)
    if not (steps > 0).any():
        return None
    step = float(np.median(steps[steps > 0]))
    backward = steps < 0
    gap = steps > max(_GAP_STEPS * step, _GAP_LEAST)
    counts["backward stamps"], counts["gaps"] = int(backward.sum()), int(gap.sum())
    gap |= backward
    counts["uneven steps"] = int((~gap & (np.abs(steps - step) > 0.25 * step)).sum())
    time -= time[0]
    if gap.any():  # How long a gap lasts plays no part, and a wild stamp must not cost the others digits.
        steps[gap] = np.where(backward[gap], 1.0, np.minimum(steps[gap], 1.0 + step))
        time = running_sum(steps)

    position = recording.position[rows]
    velocity = recording.velocity[rows] if has_velocity else None
    moves = np.diff(position, axis=0)
    if wrap_angles:
        turns = np.round(moves / math.tau)
        counts["angle wraps"] = int(np.count_nonzero(turns))
        if turns.any():
            position -= math.tau * running_sum(turns)
            moves -= math.tau * turns
    leaps, kinks = find_jumps(steps, moves, velocity, gap)
    if velocity is not None:
        moves -= (velocity[1:] + velocity[:-1]) * (steps[:, None] / 2)
    leaps |= ~gap & (np.abs(moves) > (_JUMP if has_velocity else 3 * _JUMP)).any(axis=1)
    counts["position jumps"] = int(leaps.sum())
    counts["velocity jumps"] = max(_runs(leaps | kinks) - _runs(leaps), 0)
    gap |= leaps | kinks

    if recording.commands is not None and recording.arrival is not None:
        edges, levels = _held(recording.commands, recording.arrival[rows], time)
    else:
        edges, levels = time, recording.torque[rows[:-1] if recording.torque_leads else rows[1:]]
        levels[gap] = np.nan
        counts["intervals without torque"] = int((~whole_rows(levels) & ~gap).sum())
    held = recording.commands is not None
    exact = recording.torque_exact and not held
    unsure = None if recording.unsure is None else recording.unsure[rows[1:]]
    return Samples(time, position, velocity, gap, rows, step, edges, levels, held, exact, counts, unsure)


def _runs(marks: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(marks * 1, prepend=0) > 0))


def with_expiry(commands: Array) -> Array:
    """Return rows (arrival, torques) in order of time, with a row of NaN wherever one has held too long."""
    commands = commands[np.argsort(commands[:, 0], kind="stable")]
    expiry = commands[:, 0] + _COMMAND_LIFE
    expired = np.flatnonzero(expiry < np.append(commands[1:, 0], np.inf))
    ends = np.full((len(expired), commands.shape[1]), np.nan)
    ends[:, 0] = expiry[expired]
    return np.insert(commands, expired + 1, ends, axis=0)


def _held(commands: Array, arrival: Array, time: Array) -> tuple[Array, Array]:
    """Return commands as edges and levels on the states' clock, which may run at another speed."""
    if not len(commands):
        return time[[0, -1]], np.full((1, commands.shape[1] - 1), np.nan)
    commands = with_expiry(commands)
    starts = np.interp(commands[:, 0], np.maximum.accumulate(arrival), time)
    return np.append(starts, time[-1]), commands[:, 1:]
