"""The tuple builder that import and the logger share.

A window [a, b] of length T gives the acceleration (v_b − v_a)/T, paired with the mean state and the mean
torque of the same window. Its error bound is the sum of

    2V/T                                 velocity errors of at most V (guaranteed, given V)
    (S + 3|q̈|)·var(q) + 2|cov(q, q̈)|     averaging a plant that is not linear (estimated)
    S·(Q + |q̈|h²/12)                     position errors of at most Q, and sampling at steps h (estimated)
    G·δ·|u_b − u_a|/T                    torque whose timing is off by δ, at input gain G (estimated)

where S is an assumed stiffness: how fast the acceleration changes with the position.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices
from ..core.dataset import Dataset
from ..core.joints import wrap
from .calibration import CLOCK_ERROR, TorqueTiming
from .samples import (
    REST_TIME,
    Samples,
    Spans,
    is_still,
    midpoints,
    products,
    running_sum,
    sliding_max,
    sliding_range,
    steps_in,
    valid_rows,
)

SPACING = 0.01  # s between tuples, at least.
LEAST_TUPLES = 20  # Fewer allow no fit.

_WINDOWS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)  # s. Each tuple takes the one that gives the least bound.
_SMOOTHING = 0.05  # s over which positions are differenced, where they stand in for velocities.
_STIFFNESS = 40.0  # 1/s²: that of a pendulum of 0.25 m.
_SLIGHT = 0.2  # A change of less than this share of another is slight beside it.
_ROUGH = 0.05  # rad/s. Velocities noisier than this give way to positions that are much better.


def moving_tuples(data: Dataset) -> Indices:
    """Return the indices of the tuples in which some joint moves; of all, if those are too few for a fit.

    Fits are made from these. At rest, dry friction takes any value that balances the other torques, so a
    resting tuple says nothing about the model. A joint rests where, for ``REST_TIME``, it travels less than
    an acceleration of the size of the error bound would take it within one window. Under a busy
    torque it has to be much stiller than that, as it may be balancing.
    """
    angles, speeds = np.hsplit(data.states, 2)
    reach = round(REST_TIME / SPACING / 2)
    window = _WINDOWS[-1]
    bound = -sliding_max(-data.noise[:, None], reach)  # The least nearby, as a jolt widens its own.
    is_busy = np.any(sliding_range(data.inputs, reach) > _SLIGHT * np.ptp(data.inputs, axis=0), axis=1)
    share = np.where(is_busy[:, None], _SLIGHT, 1.0)
    still = is_still(np.unwrap(angles, axis=0), bound * window**2 / 2, reach, share)
    slow = np.abs(speeds) <= (bound + 0.01) * REST_TIME  # Tuples on a grid repeat an angle at any speed.
    moving = np.flatnonzero(~(still & slow).all(axis=1))
    return moving if len(moving) >= LEAST_TUPLES else np.arange(len(data))


class TuplePlan:
    """How tuples are made from one recording.

    Args:
        step: The usual time between its samples, s.
        noise: Its ``sensor_noise``.
        window: The length of every window, s. 0 leaves it to the data,
        velocity_noise: as None does the bound on each velocity's error, rad/s.

    Attributes:
        widths: The window lengths to choose from, in samples.
        stride: Samples from one tuple to the next.
        smoothing: If not 0, velocities are slopes of the positions over this many samples on either side.
        velocity_noise: V, rad/s.
        position_noise: Q, rad.
        gain: G, 1/(N·m·s²).
        timing: The torque's delay, and δ.
        timing_reach: δ in samples, rounded up; at least 1.
        reach: How many samples after its first a tuple may need.
    """

    def __init__(
        self,
        step: float,
        noise: Array,
        gain: float,
        timing: TorqueTiming,
        window: float,
        velocity_noise: float | None,
    ) -> None:
        self.position_noise, logged_noise = np.linalg.norm(noise, axis=1)
        half = steps_in(min(window or _SMOOTHING, _SMOOTHING) / 2, step)
        slope_noise = self.position_noise / (half * step)
        if velocity_noise is None:
            takes_slopes = logged_noise > max(_ROUGH, 3 * slope_noise)
            self.velocity_noise = slope_noise if takes_slopes else logged_noise
        else:
            takes_slopes = math.isinf(logged_noise)
            self.velocity_noise = velocity_noise * noise.shape[1] ** 0.5
        self.smoothing = half if takes_slopes else 0
        lengths = [window] if window else _WINDOWS
        self.widths = np.unique([steps_in(length, step, 2 * self.smoothing or 1) for length in lengths])
        self.stride = max(1, math.ceil(SPACING / step - 0.05))
        self.gain = gain
        self.timing = timing
        self.timing_reach = max(1, math.ceil(timing.uncertainty / step - 0.05))
        self.reach = self.widths[-1] + self.smoothing + self.timing_reach


def build(
    samples: Samples, plan: TuplePlan, starts: Indices, wrap_angles: bool
) -> tuple[Dataset, Array] | None:
    """Return the tuples that begin at the samples ``starts``, and the length of each one's window.

    Return None if no window is whole.
    """
    offset = max(starts[0] - plan.smoothing - plan.timing_reach, 0)
    samples = samples.part(offset, starts[-1] + plan.reach + 1)
    first = starts - offset - plan.smoothing
    first = first[(first >= 0) & (first + 2 * plan.smoothing + 1 < len(samples))]
    if not len(first):
        return None
    torque = samples.torque(plan.timing.delay)
    signals = _signals(samples, np.nan_to_num(torque), plan.smoothing)
    bounds = _error_bounds(samples, signals, _torque_errors(samples, torque), plan, first)
    noise = bounds.min(axis=0)
    keep = np.isfinite(noise)
    if not keep.any():
        return None
    # Just before a gap only short windows fit, and on noisy data those say next to nothing.
    keep &= np.isfinite(bounds[-1]) | (noise <= 2 * np.median(noise[keep]))
    last = first + plan.widths[bounds.argmin(axis=0)]
    windows = Spans(signals.time, first[keep], last[keep])
    position = windows.mean(midpoints(signals.position))
    velocity = windows.mean(midpoints(signals.velocity))
    dataset = Dataset(
        np.hstack((wrap(position) if wrap_angles else position, velocity)),
        windows.mean(signals.torque),
        np.hstack((velocity, windows.slope(signals.velocity))),
        noise[keep],
    )
    return dataset, windows.lengths


class _Signals(NamedTuple):
    """What tuples are means of. The torque has a row per interval, and the others one per sample."""

    time: Array
    position: Array
    velocity: Array
    torque: Array


def _signals(samples: Samples, torque: Array, smoothing: int) -> _Signals:
    """With ``smoothing``, average all of them over the span whose slope is the velocity, so they agree."""
    if not smoothing and samples.velocity is not None:
        return _Signals(samples.time, samples.position, samples.velocity, torque)
    last = np.arange(2 * smoothing, len(samples))
    spans = Spans(samples.time, last - 2 * smoothing, last)
    time = samples.time[last] - spans.lengths / 2
    impulse = spans.mean(midpoints(running_sum(torque, samples.steps)))
    torque = np.diff(impulse, axis=0) / np.diff(time)[:, None]
    return _Signals(time, spans.mean(midpoints(samples.position)), spans.slope(samples.position), torque)


def _torque_errors(samples: Samples, torque: Array) -> Array:
    """Return a bound on the error of each interval's ``torque``; NaN where that is unknown."""
    errors = np.where(valid_rows(torque), samples.torque_error, np.nan)
    if not samples.from_commands:  # Where rows were lost, a torque stands for longer than it was measured.
        changes = np.pad(np.nan_to_num(_norms(np.diff(torque, axis=0))), 1)
        measured = samples.step / samples.steps  # The share of each interval.
        errors += (changes[1:] + changes[:-1]) * np.where(1.5 * measured < 1, 1 - measured, 0.0)
    return errors


def _error_bounds(
    samples: Samples, signals: _Signals, torque_errors: Array, plan: TuplePlan, first: Indices
) -> Array:
    """Return the bound of each width's window from each ``first`` sample; inf where it is not whole."""
    time, position, velocity, torque = signals
    last = first + plan.widths[:, None]
    windows = Spans(time, first, last.clip(max=len(time) - 1))
    smoothed_over = Spans(samples.time, first, windows.last + 2 * plan.smoothing)
    smoothing_time = 2 * plan.smoothing * samples.step
    acceleration = windows.slope(velocity)
    size = _norms(acceleration)

    variance = windows.integral(_norms(midpoints(velocity))) ** 2 / 12
    position = midpoints(position)
    moment = windows.slope(running_sum(products(position, np.diff(velocity, axis=0))))
    covariance = _norms(moment - products(windows.mean(position), acceleration))
    averaging = (_STIFFNESS + 3 * size) * variance + 2 * covariance
    averaging *= 1 + 2 * smoothing_time / windows.lengths

    sampling = _STIFFNESS * (plan.position_noise + (size + 1) * samples.step**2 / 12) + CLOCK_ERROR * size

    # A shift moves torque across both ends of a window, from as far away as the timing is uncertain.
    reach = plan.timing_reach
    torque = np.pad(torque, ((reach, reach), (0, 0)), "edge")
    torque[:reach] = 0.0
    change = np.max([_norms(windows.change(torque[shift:])) for shift in range(2 * reach)], axis=0)
    # Smoothing hides a part of the covariance, which then acts like a small error of timing.
    timing_error = plan.timing.uncertainty + np.sqrt(variance) * smoothing_time
    impulse_error = timing_error * change + smoothed_over.integral(torque_errors)

    bounds = (2 * plan.velocity_noise + plan.gain * impulse_error) / windows.lengths + averaging + sampling
    return np.where((last == windows.last) & np.isfinite(bounds), bounds, np.inf)


def _norms(values: Array) -> Array:
    return np.sqrt(np.einsum("...j,...j", values, values))
