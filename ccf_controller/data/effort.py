"""Measured effort held against the commands, whose unit is the controller's.

A driver may report a current, raw units, the other sign or a transmitted wrench as its effort. The model is

    effort(t) = gain · Σ wᵢ·command(t − τᵢ) + offset,    Σ wᵢ = 1,

whose weights are those of a delay and a first-order lag. Effort counts as the command only if gain 1 and
offset 0 leave little, and nothing that depends on the command or on the state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array, Indices
from .samples import Samples, running_sum, whole_rows

_LATEST = 0.1  # s by which effort may trail its command: several times a usual drive's delay and lag.
_TAP = 0.0025  # s between the τᵢ, at least.
_LAGS = (1e-6, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.045)  # s. The time constants that are tried.
_ROW = 0.01  # s over which both signals are averaged for the fit.
_BLOCK = 5  # Rows whose mean is judged, so that noise and the jitter of single commands average out.
_LEAST_BLOCKS = 6  # Fewer rows could match by chance.
_MOST_BLOCKS = 400  # Of a long log. They give the gain to a twentieth of the scatter.
_ROUNDING = 1e-4  # Share of the commands' size below which two signals are the same numbers.
_CLOSE = 0.05  # Share of the commands' size that a drive's own torque sensing is usually good for.
_SIGNIFICANT = 4.0  # An F statistic that noise reaches about once in a thousand times, at six terms.
_SLIGHT = 0.2  # A signal of less than this share of another is slight beside it.
_OUTLIER = 6.0  # Standard deviations that scatter does not reach.
_MEDIAN_TO_SD = 1.48  # For the sizes of normal noise.


@dataclass(frozen=True)
class Comparison:
    """What one joint's effort is, in terms of its commands.

    Attributes:
        same: The effort is the command, but for delay, lag and a little noise.
        differs: It is off by more than noise and 5%. An effort that is merely noisy is neither.
        settled: There are enough data to tell ``same``.
        follows: It rises and falls with the commands, at whatever gain, and so shows whether the motor is on.
        taps: Rows (τᵢ, gain·wᵢ).
        scatter: The standard deviation of what the model leaves of the effort.
        size: The root mean square of the commands.
        effort_size: That of the effort.
        difference: That of effort − command.
    """

    same: bool
    differs: bool
    settled: bool
    follows: bool
    taps: Array
    offset: float
    scatter: float
    size: float
    effort_size: float
    difference: float

    @property
    def gain(self) -> float:
        """Effort per unit of command."""
        return float(self.taps[:, 1].sum())

    @property
    def delay(self) -> float:
        """How much later than the commands an effort that follows them comes, s."""
        return float(self.taps[:, 0] @ self.taps[:, 1]) / self.gain if self.follows else 0.0

    @property
    def is_idle(self) -> bool:
        """Whether the effort is slight beside commands that it does not follow, as of a motor that is off."""
        return not self.follows and self.effort_size < _SLIGHT * self.size

    def describe(self, joint: str) -> str:
        """Return what was seen."""
        offset = f", plus {self.offset:.3g}" * (abs(self.offset) > _CLOSE / 5 * self.effort_size)
        share = math.hypot((self.gain - 1) * self.size, self.offset) / (self.difference or 1.0)
        if self.follows and share > 0.5 and (self.differs or share < 2):  # Gain and offset account for it.
            return f"the effort of {joint} is {self.gain:.3g} times its commands{offset}"
        return (
            f"the effort of {joint} is {self.difference:.3g} away from its commands, which are "
            f"{self.size:.3g} in size (root mean squares)"
        )


def compare(commanded: Samples, effort: Array) -> list[Comparison] | None:
    """Compare the torque of ``commanded`` with the effort of each of its intervals, shape (K − 1, J).

    Return None if the two are known together for too short a time.
    """
    blocks = _Blocks(commanded, effort, _MOST_BLOCKS)
    if len(blocks.first) < _LEAST_BLOCKS * _BLOCK:
        return None
    step = commanded.step
    delays = np.arange(-step, _LATEST + step / 2, max(step / 4, _TAP))
    angles = commanded.position[blocks.first]
    speeds = (commanded.position[blocks.last] - angles) / blocks.lengths
    states = np.stack((np.sin(angles), np.cos(angles), speeds, np.sign(speeds)), axis=2)
    return [
        _compare(blocks.commands(j, delays), blocks.effort[:, j], states[:, j], delays)
        for j in range(effort.shape[1])
    ]


def lapses(commanded: Samples, effort: Array, models: Sequence[Comparison | None]) -> np.ndarray:
    """Return the intervals, shape (K − 1,), in which a motor was idle under commands, or busy without any.

    ``models`` has, for each joint, an effort that follows its commands, or None. A motor that gives only a
    part of its command is no lapse: that is how the plant answers such a command.
    """
    blocks = _Blocks(commanded, effort, len(effort))
    starts, lapsed = blocks.first[::_BLOCK], np.zeros(len(blocks.first) // _BLOCK, dtype=bool)
    for j, model in enumerate(models):
        if model is None or not len(blocks.first):
            continue
        expected = np.zeros(len(blocks.first))
        for tap in range(len(model.taps)):
            expected += model.taps[tap, 1] * blocks.commands(j, model.taps[tap, :1])[:, 0]
        sizes = np.sqrt(_means(np.column_stack((expected, blocks.effort[:, j] - model.offset)) ** 2))
        low, high = sizes.min(axis=1), sizes.max(axis=1)
        plain = high > max(_OUTLIER * model.scatter, _CLOSE * model.effort_size)
        lapsed |= plain & (low < _SLIGHT * high)
    # A lapse may reach to the far end of the blocks on either side, across whatever could not be judged.
    marks, places = np.zeros(len(commanded), dtype=int), np.flatnonzero(lapsed)
    np.add.at(marks, np.append(0, starts)[places], 1)
    np.add.at(marks, np.append(starts + blocks.span, len(effort))[places + 1], -1)
    return np.asarray(np.cumsum(marks)[:-1] > 0)


def mistimed(commanded: Samples, effort: Array, models: Sequence[Comparison | None]) -> Array:
    """Return by how much each interval's torque may be off, shape (K − 1,), as a command came late or not.

    That is what the effort shows, as far as the neighbouring commands can explain it; and where the effort is
    unknown, all that they can. Its noise counts too, as it cannot be told from the jitter of a busy computer.
    """
    time, edges, squares = commanded.time, commanded.edges, np.zeros(len(effort))
    areas = running_sum(
        np.where(whole_rows(commanded.levels)[:, None], commanded.levels, 0.0), np.diff(edges)
    )
    reach = max(1, round(_LATEST / commanded.step))
    for j, model in enumerate(models):
        if model is None:
            continue
        area: Array = np.zeros(len(time))
        for tap in range(len(model.taps)):
            area += model.taps[tap, 1] * np.interp(time - model.taps[tap, 0], edges, areas[:, j])
        expected = np.diff(area) / np.diff(time) / model.gain
        misses = np.abs((effort[:, j] - model.offset) / model.gain - expected)
        around = sliding_window_view(np.pad(expected, reach, "edge"), 2 * reach + 1)
        squares += np.fmin(misses, np.ptp(around, axis=1)) ** 2
    return np.asarray(np.sqrt(squares))


class _Blocks:
    """At most ``most`` runs of ``_BLOCK`` rows, in which the effort and the commands before it are known."""

    def __init__(self, commanded: Samples, effort: Array, most: int) -> None:
        self._time, self._edges = time, edges = commanded.time, commanded.edges
        width = max(1, round(_ROW / commanded.step))
        self.span = width * _BLOCK
        known, unknown = whole_rows(effort) & ~commanded.gap, ~whole_rows(commanded.levels)
        # They are counted back from the newest sample, which a live logger is about to store.
        ends = np.arange(len(time) - 1, self.span - 1, -self.span)[::-1]
        starts, missing = ends - self.span, running_sum(~known * 1.0)
        since = time[starts] - _LATEST - commanded.step / 2
        blank = running_sum(unknown * 1.0, np.diff(edges))
        covered = (np.interp(time[ends], edges, blank) - np.interp(since, edges, blank) < 1e-9) & (
            since >= edges[0]
        )
        starts = starts[covered & (missing[ends] == missing[starts])]
        starts = starts[:: max(1, math.ceil(len(starts) / most))]
        self.first: Indices = (starts[:, None] + width * np.arange(_BLOCK)).ravel()
        self.last = self.first + width
        self.lengths = (time[self.last] - time[self.first])[:, None]
        sums = running_sum(np.where(known[:, None], effort, 0.0), np.diff(time))
        self.effort = (sums[self.last] - sums[self.first]) / self.lengths
        self._areas = running_sum(np.where(unknown[:, None], 0.0, commanded.levels), np.diff(edges))

    def commands(self, joint: int, delays: Array) -> Array:
        """Return each row's mean command, with a column for each of the ``delays``."""
        times = (self._time[k, None] - delays for k in (self.first, self.last))
        early, late = (np.interp(each, self._edges, self._areas[:, joint]) for each in times)
        return np.asarray((late - early) / self.lengths)


def _compare(commands: Array, effort: Array, state: Array, delays: Array) -> Comparison:
    size, effort_size = _rms(commands), _rms(effort)
    unit = max(size, effort_size) or 1.0
    commands, effort = commands / unit, effort / unit
    weights = _weights(commands, effort, delays, gain=1.0)
    aligned = commands @ weights
    difference = _means(effort - aligned)
    terms = _means(np.column_stack((np.ones(len(effort)), aligned, state)))
    systematic = terms @ np.linalg.lstsq(terms, difference, rcond=1e-8)[0]
    count, spare = terms.shape[1], len(terms) - terms.shape[1]
    significant = _rms(systematic) ** 2 * spare > _SIGNIFICANT * count * _rms(difference - systematic) ** 2
    significant &= _rms(systematic) > _ROUNDING
    exact, settled, close = _rms(difference) <= _ROUNDING, spare >= 3 * count, _CLOSE * size / unit
    follows, taps, offset, scatter = _fit(commands, effort, delays)
    return Comparison(
        same=exact or (settled and not significant and _rms(difference) <= close),
        differs=settled and significant and _rms(systematic) > close > 0,
        settled=exact or settled,
        follows=follows,
        taps=np.column_stack((delays, taps))[taps != 0],
        offset=unit * offset,
        scatter=unit * scatter,
        size=size,
        effort_size=effort_size,
        difference=unit * _rms(difference),
    )


def _fit(commands: Array, effort: Array, delays: Array) -> tuple[bool, Array, float, float]:
    """Return whether the model fits, gain·wᵢ, the offset and the scatter.

    An idle motor is left out of the fit, and in a second pass the rows that the first misses by far.
    """
    ratios = _means(effort**2) / (_means(commands**2).mean(axis=1) + _ROUNDING**2)
    busy = np.repeat(ratios >= _SLIGHT**2 * np.quantile(ratios, 0.75), _BLOCK)
    commands, effort = commands[busy], effort[busy]
    rows = np.ones(len(effort), dtype=bool)
    for _ in range(2):
        usual, level = commands[rows].mean(axis=0), effort[rows].mean()
        taps = _weights(commands[rows] - usual, effort[rows] - level, delays)
        offset = float(level - usual @ taps)
        misses = effort - offset - commands @ taps
        rows = np.abs(misses) <= _OUTLIER * _MEDIAN_TO_SD * np.median(np.abs(misses))
    scatter = _MEDIAN_TO_SD * float(np.median(np.abs(_means(misses))))
    varies = len(effort) >= _LEAST_BLOCKS * _BLOCK and _rms(commands - usual) > _CLOSE * _rms(commands)
    return varies and scatter < _SLIGHT * _rms((commands - usual) @ taps), taps, offset, scatter


def _weights(commands: Array, effort: Array, delays: Array, gain: float | None = None) -> Array:
    """Return gain·wᵢ for the delay and lag that fit best, at the given gain or at the best one."""
    since = delays[:, None, None] - delays[:, None]
    kernels = np.where(since >= 0, np.exp(-np.abs(since) / np.array(_LAGS)), 0.0).reshape(len(delays), -1)
    kernels[kernels < _ROUNDING] = 0.0
    kernels /= kernels.sum(axis=0)
    squares = np.einsum("ik,ik->k", kernels, commands.T @ commands @ kernels)
    products = effort @ commands @ kernels
    gains = products / np.maximum(squares, 1e-300) if gain is None else np.full(len(squares), gain)
    best = int(np.argmin(gains**2 * squares - 2 * gains * products))
    weights = gains[best] * kernels[:, best]
    # Moving them by up to a tap either way finds the delays and lags between those that were tried.
    moves = np.column_stack(
        (-np.diff(weights[:-1], prepend=0, append=0), np.diff(weights[1:], prepend=0, append=0))
    )
    shares = np.linalg.lstsq(commands @ moves, effort - commands @ weights, rcond=1e-8)[0]
    return np.asarray(weights + moves @ shares.clip(-1, 1))


def _means(rows: Array) -> Array:
    return rows.reshape(-1, _BLOCK, *rows.shape[1:]).mean(axis=1)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
