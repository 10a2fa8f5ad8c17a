"""A driver's measured effort compared with its commands, whose unit is the controller's.

A driver may report a current, raw units, the other sign or a transmitted wrench as its effort. The model is

    effort(t) = gain · Σ wᵢ·command(t − τᵢ) + offset,    Σ wᵢ = 1,

whose weights are those of a delay and a first-order lag. The effort counts as the command only if gain 1 and
offset 0 leave a small residual, which depends on neither the command nor the state.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indices, rms
from ..core.regression import fit_linear
from .calibration import state_terms
from .samples import Mask, Samples, Spans, sliding_range, steps_in, valid_rows

_LATEST = 0.1  # s by which effort may trail its command: several times a usual drive's delay and lag.
_TAP = 0.0025  # s between the τᵢ, at least.
_LAGS = (1e-6, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.045)  # s. The time constants that are tried.
_ROW = 0.01  # s over which both signals are averaged for the fit.
_BLOCK = 5  # Rows whose mean is judged, so that noise and the jitter of single commands average out.
_LEAST_BLOCKS = 6  # Fewer could match by chance.
_MOST_BLOCKS = 400  # Of a long log. They give the gain to a twentieth of the scatter.
_ROUNDING = 1e-4  # Share of the commands' size below which two signals are the same numbers.
_CLOSE = 0.05  # Share of the commands' size that a drive's own torque sensing is usually good for.
_SIGNIFICANT = 4.0  # An F statistic that noise reaches about once in a thousand times, at six terms.
_SLIGHT = 0.2  # A signal of less than this share of another is slight beside it.
_OUTLIER = 6.0  # Standard deviations that scatter does not reach.
_MEDIAN_TO_SD = 1.48  # For the sizes of normal noise.

LEAST_SECONDS = _LATEST + _LEAST_BLOCKS * _BLOCK * _ROW
"""For how long effort and commands must be known together to be compared."""


@dataclass(frozen=True)
class EffortFit:
    """What one joint's effort is, in terms of its commands.

    Attributes:
        same: The effort is the command, but for delay, lag and a little noise.
        differs: It is off by more than noise and 5%. An effort that is merely noisy is neither.
        settled: There are enough data to tell ``same``.
        follows: It rises and falls with the commands, at whatever gain, and so shows whether the motor is on.
        delays: τᵢ, s.
        weights: gain·wᵢ.
        scatter: The standard deviation of the model's residual.
        size: The root mean square of the commands.
        effort_size: That of the effort.
        difference: That of effort − command.
    """

    same: bool
    differs: bool
    settled: bool
    follows: bool
    delays: Array
    weights: Array
    offset: float
    scatter: float
    size: float
    effort_size: float
    difference: float

    @property
    def delay(self) -> float:
        """How much later than the commands an effort that follows them comes, s."""
        return float(np.average(self.delays, weights=self.weights))

    @property
    def is_idle(self) -> bool:
        """Whether the effort is slight beside commands that it does not follow, as of a motor that is off."""
        return not self.follows and self.effort_size < _SLIGHT * self.size

    def describe(self, joint: str) -> str:
        """Return what was seen."""
        gain = self.weights.sum()
        share = math.hypot((gain - 1) * self.size, self.offset) / (self.difference or 1.0)
        if self.follows and share > 0.5 and (self.differs or share < 2):  # Gain and offset account for it.
            offset = f", plus {self.offset:.3g}" if abs(self.offset) > 0.01 * self.effort_size else ""
            return f"the effort of {joint} is {gain:.3g} times its commands{offset}"
        return (
            f"the effort of {joint} is {self.difference:.3g} away from its commands, "
            f"which are {self.size:.3g} in size (root mean squares)"
        )


def compare(commanded: Samples, effort: Array) -> list[EffortFit] | None:
    """Compare the torque of ``commanded`` with the effort of each of its intervals, shape (K − 1, J).

    Return None if the two are known together for too short a time.
    """
    starts = _whole_blocks(commanded, effort)
    # At rest without commands an effort shows only its noise, which must not outweigh the rest of a log.
    is_active = commanded.moving[starts] | (np.abs(commanded.torque()[starts]) > 0)
    active = starts[is_active.any(axis=1)]
    if len(active) >= 4 * _LEAST_BLOCKS:
        starts = active
    if len(starts) < _LEAST_BLOCKS:
        return None
    rows = _rows(commanded, starts[:: math.ceil(len(starts) / _MOST_BLOCKS)])
    step = commanded.step
    delays = np.arange(-step, _LATEST + step / 2, max(step / 4, _TAP))
    ends = commanded.time[np.array((rows.first, rows.last))]
    before, after = commanded.impulse(ends[..., None] - delays)
    commands = (after - before) / rows.lengths[..., None, None]
    efforts = rows.mean(effort)
    angles = commanded.position[rows.first]
    speeds = rows.slope(commanded.position)
    fits = []
    for j in range(effort.shape[1]):
        state = state_terms(angles[..., [j]], speeds[..., [j]]).mean(axis=1)
        fits.append(_compare(commands[..., j], efforts[..., j], state, delays))
    return fits


def witness(commanded: Samples, effort: Array, fits: Mapping[int, EffortFit]) -> tuple[Mask, Array]:
    """Return what an effort that follows the commands shows about each interval, shape (K − 1,).

    Args:
        commanded: Samples whose torque is the commands.
        effort: Of each interval, shape (K − 1, J).
        fits: By joint, those of the efforts that follow their commands.

    Returns:
        Whether a motor lapsed: it was idle under commands, or busy without any. One that gives only a part
        of its command has not lapsed, as that is how the plant answers such a command.

        A bound on the torque's error, as a command may have come late or not at all. That is what the effort
        shows, as far as the neighbouring commands can explain it; and where the effort is unknown, all that
        they can. Its noise counts too, as it cannot be told from the jitter of a busy computer.
    """
    starts = _whole_blocks(commanded, effort)
    rows = _rows(commanded, starts)
    lapsed = np.zeros(len(starts), dtype=bool)
    errors = np.zeros(len(effort))
    for j, fit in fits.items():
        taps = zip(fit.delays, fit.weights)
        impulse = sum(weight * commanded.impulse(commanded.time - delay)[:, j] for delay, weight in taps)
        expected = np.diff(impulse) / commanded.steps
        measured = effort[:, j] - fit.offset
        span = sliding_range(expected, steps_in(_LATEST, commanded.step))
        errors = np.hypot(errors, np.fmin(np.abs(measured - expected), span) / fit.weights.sum())

        low, high = np.sort(rms(rows.mean(np.column_stack((expected, measured))), axis=1)).T
        lapsed |= (high > max(_OUTLIER * fit.scatter, _CLOSE * fit.effort_size)) & (low < _SLIGHT * high)

    # A lapse may reach to the far end of the blocks on either side, across whatever could not be judged.
    marks = np.zeros(len(effort), dtype=bool)
    for k in np.flatnonzero(lapsed):
        start = starts[k - 1] if k else 0
        stop = rows.last[k + 1, -1] if k + 1 < len(starts) else None
        marks[start:stop] = True
    return marks, errors


def _whole_blocks(commanded: Samples, effort: Array) -> Indices:
    """Return the first sample of each block in which the effort, and the commands that lead to it, are known.

    They are counted back from the newest sample, which a live logger is about to store.
    """
    time = commanded.time
    width = _BLOCK * steps_in(_ROW, commanded.step)
    starts = np.arange((len(time) - 1) % width, len(time) - width, width)
    blocks = Spans(time, starts, starts + width)
    missing = blocks.integral(~valid_rows(effort) | commanded.gap)
    times = np.array((time - _LATEST - commanded.step / 2, time))
    earlier, unknown_time = times - commanded.impulse(times)[..., -1]
    return starts[(missing == 0) & (unknown_time[blocks.last] - earlier[starts] < 1e-6)]


def _rows(commanded: Samples, starts: Indices) -> Spans:
    """Return the rows of the blocks that begin at ``starts``, shape (blocks, ``_BLOCK``)."""
    width = steps_in(_ROW, commanded.step)
    first = starts[:, None] + width * np.arange(_BLOCK)
    return Spans(commanded.time, first, first + width)


def _compare(commands: Array, effort: Array, state: Array, delays: Array) -> EffortFit:
    """Take one joint's commands (blocks, rows, delays), efforts (blocks, rows) and states (blocks, terms)."""
    size = rms(commands)
    effort_size = rms(effort)
    rounding = _ROUNDING * (max(size, effort_size) or 1.0)
    aligned = commands @ _weights(commands.reshape(-1, len(delays)), effort.ravel(), delays, gain=1.0)
    differences = np.mean(effort - aligned, axis=1)
    difference = rms(differences)
    terms = np.column_stack((aligned.mean(axis=1), state))
    explained = fit_linear(terms, differences)
    systematic = rms(differences - explained.residuals)
    blocks, count = terms.shape
    significant = (
        systematic > rounding and systematic**2 * (blocks - count) > _SIGNIFICANT * count * explained.rms**2
    )
    exact = difference <= rounding
    settled = blocks >= 4 * count

    # Fit the gain and the offset too, without an idle motor, and then without the rows that are far off.
    commanded = rms(commands, axis=(1, 2))
    ratios = rms(effort, axis=1) / (commanded + rounding)
    busy = ratios >= _SLIGHT * np.quantile(ratios[commanded >= _SLIGHT * size], 0.75)
    commands = commands[busy]
    effort = effort[busy]
    kept = np.ones(effort.shape, dtype=bool)
    for _ in range(2):
        varying = commands - commands[kept].mean(axis=0)
        weights = _weights(varying[kept], effort[kept] - effort[kept].mean(), delays)
        misses = effort - commands @ weights
        offset = misses[kept].mean()
        misses -= offset
        kept = np.abs(misses) <= _OUTLIER * _MEDIAN_TO_SD * np.median(np.abs(misses))
    scatter = _MEDIAN_TO_SD * float(np.median(np.abs(misses.mean(axis=1))))
    varies = len(effort) >= _LEAST_BLOCKS and rms(varying) > _CLOSE * rms(commands)
    return EffortFit(
        same=exact or (settled and not significant and difference <= _CLOSE * size),
        differs=settled and significant and systematic > _CLOSE * size > 0,
        settled=exact or settled,
        follows=varies and scatter < _SLIGHT * rms(varying @ weights),
        delays=delays[weights != 0],
        weights=weights[weights != 0],
        offset=offset,
        scatter=scatter,
        size=size,
        effort_size=effort_size,
        difference=difference,
    )


def _weights(commands: Array, effort: Array, delays: Array, gain: float | None = None) -> Array:
    """Return gain·wᵢ for the delay and lag that fit best, at the given gain or at the best one."""
    since = delays[:, None, None] - delays[:, None]
    kernels = np.where(since >= 0, np.exp(-np.abs(since) / _LAGS), 0.0).reshape(len(delays), -1)
    kernels[kernels < _ROUNDING] = 0.0
    kernels /= kernels.sum(axis=0)
    squares = np.einsum("ik,ik->k", kernels, commands.T @ commands @ kernels)
    products = effort @ commands @ kernels
    gains = gain or products / np.maximum(squares, 1e-300)
    weights = (gains * kernels)[:, np.argmin(gains**2 * squares - 2 * gains * products)]
    # Moving them by up to a tap either way finds the delays and lags between those that were tried.
    moves = np.diff((-weights[:-1], weights[1:]), prepend=0, append=0).T
    shares = np.linalg.lstsq(commands @ moves, effort - commands @ weights, rcond=1e-8)[0]
    return np.asarray(weights + moves @ shares.clip(-1, 1))
