"""A driver's measured effort compared with its commands, whose unit is the controller's.

A driver may report a current, raw units, the other sign or a transmitted wrench as its effort. The model is

    effort(t) = gain · Σ wᵢ·command(t − τᵢ) + offset,    Σ wᵢ = 1,

whose weights are those of a delay and a first-order lag. The effort counts as the command only if gain 1 and
offset 0 leave a small residual, which depends on neither the command nor the state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.regression import fit_linear
from .samples import Samples, running_sum, sliding_range, steps_in, valid_rows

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
    blocks = _whole_blocks(commanded, effort)
    # At rest without commands an effort shows only its noise, which must not outweigh the rest of a log.
    starts = blocks[:, 0]
    active = commanded.moving[starts].any(axis=1) | np.nan_to_num(commanded.torque())[starts].any(axis=1)
    if active.sum() >= 4 * _LEAST_BLOCKS:
        blocks = blocks[active]
    if len(blocks) < _LEAST_BLOCKS:
        return None
    blocks = blocks[:: math.ceil(len(blocks) / _MOST_BLOCKS)]
    time = commanded.time[blocks]
    lengths = np.diff(time)[..., None]

    def row_means(integral: Array) -> Array:
        """From integrals up to the blocks' boundaries to means, with the joint along the first axis."""
        means = np.diff(integral, axis=-2) / lengths
        return means.T.swapaxes(1, 2)

    step = commanded.step
    delays = np.arange(-step, _LATEST + step / 2, max(step / 4, _TAP))
    commands = row_means(commanded.impulse(time - delays[:, None, None]))
    efforts = row_means(running_sum(np.nan_to_num(effort), np.diff(commanded.time))[blocks])
    speeds = row_means(commanded.position[blocks])
    angles = commanded.position[blocks[:, :-1]].transpose(2, 0, 1)
    states = np.stack((np.sin(angles), np.cos(angles), speeds, np.sign(speeds)), axis=3).mean(axis=2)
    return [_compare(*signals, delays) for signals in zip(commands, efforts, states)]


def witness(commanded: Samples, effort: Array, fits: Sequence[EffortFit | None]) -> tuple[np.ndarray, Array]:
    """Return what an effort that follows the commands shows about each interval, shape (K − 1,).

    Args:
        commanded: Samples whose torque is the commands.
        effort: Of each interval, shape (K − 1, J).
        fits: For each joint, the fit of an effort that follows its commands, or None.

    Returns:
        Whether a motor lapsed: it was idle under commands, or busy without any. One that gives only a part
        of its command has not lapsed, as that is how the plant answers such a command.

        A bound on the torque's error, as a command may have come late or not at all. That is what the effort
        shows, as far as the neighbouring commands can explain it; and where the effort is unknown, all that
        they can. Its noise counts too, as it cannot be told from the jitter of a busy computer.
    """
    steps = np.diff(commanded.time)
    blocks = _whole_blocks(commanded, effort)
    lapsed = np.zeros(len(blocks), dtype=bool)
    squares = np.zeros(len(effort))
    for j, fit in enumerate(fits):
        if fit is None:
            continue
        expected = np.zeros(len(effort))
        for delay, weight in zip(fit.delays, fit.weights):
            expected += weight * np.diff(commanded.impulse(commanded.time - delay)[:, j]) / steps
        measured = effort[:, j] - fit.offset
        span = sliding_range(expected, steps_in(_LATEST, commanded.step))
        squares += (np.fmin(np.abs(measured - expected), span) / fit.weights.sum()) ** 2

        integrals = running_sum(np.column_stack((expected, np.nan_to_num(measured))), steps)
        rows = np.diff(integrals[blocks], axis=1) / np.diff(commanded.time[blocks])[..., None]
        low, high = np.sort(np.sqrt(np.mean(rows**2, axis=1))).T
        lapsed |= (high > max(_OUTLIER * fit.scatter, _CLOSE * fit.effort_size)) & (low < _SLIGHT * high)

    # A lapse may reach to the far end of the blocks on either side, across whatever could not be judged.
    marks = np.zeros(len(effort), dtype=bool)
    for k in np.flatnonzero(lapsed):
        start = blocks[k - 1, 0] if k else 0
        stop = blocks[k + 1, -1] if k + 1 < len(blocks) else None
        marks[start:stop] = True
    return marks, np.sqrt(squares)


def _whole_blocks(commanded: Samples, effort: Array) -> np.ndarray:
    """Return the blocks in which the effort, and the commands that lead to it, are known.

    Each is given by the ``_BLOCK`` + 1 samples that bound its rows. They are counted back from the newest
    sample, which a live logger is about to store.
    """
    width = steps_in(_ROW, commanded.step)
    span = width * _BLOCK
    starts = np.arange((len(commanded) - 1) % span, len(commanded) - span, span)
    missing = running_sum(~valid_rows(effort) | commanded.gap)
    times = np.array((commanded.time - _LATEST - commanded.step / 2, commanded.time))
    earlier, unknown_time = times - commanded.impulse(times)[..., -1]
    whole = (missing[starts + span] == missing[starts]) & (
        unknown_time[starts + span] - earlier[starts] < 1e-6
    )
    return starts[whole, None] + width * np.arange(_BLOCK + 1)


def _compare(commands: Array, effort: Array, state: Array, delays: Array) -> EffortFit:
    """Take one joint's commands (blocks, rows, delays), efforts (blocks, rows) and states (blocks, terms)."""
    size = _rms(commands)
    effort_size = _rms(effort)
    rounding = _ROUNDING * (max(size, effort_size) or 1.0)
    aligned = commands @ _weights(commands.reshape(-1, len(delays)), effort.ravel(), delays, gain=1.0)
    difference = np.mean(effort - aligned, axis=1)
    terms = np.column_stack((np.ones(len(effort)), aligned.mean(axis=1), state))
    residuals = fit_linear(terms, difference).residuals
    systematic = _rms(difference - residuals)
    count = terms.shape[1]
    spare = len(terms) - count
    significant = (
        systematic > rounding and systematic**2 * spare > _SIGNIFICANT * count * _rms(residuals) ** 2
    )
    exact = _rms(difference) <= rounding
    settled = spare >= 3 * count

    # Fit the gain and the offset too, without an idle motor, and then without the rows that are far off.
    commanded = np.sqrt(np.mean(commands**2, axis=(1, 2)))
    ratios = np.sqrt(np.mean(effort**2, axis=1)) / (commanded + rounding)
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
    varies = len(effort) >= _LEAST_BLOCKS and _rms(varying) > _CLOSE * _rms(commands)
    return EffortFit(
        same=exact or (settled and not significant and _rms(difference) <= _CLOSE * size),
        differs=settled and significant and systematic > _CLOSE * size > 0,
        settled=exact or settled,
        follows=varies and scatter < _SLIGHT * _rms(varying @ weights),
        delays=delays[weights != 0],
        weights=weights[weights != 0],
        offset=offset,
        scatter=scatter,
        size=size,
        effort_size=effort_size,
        difference=_rms(difference),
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


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
