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
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indices
from ..core.dataset import Dataset
from ..core.joints import wrap
from .calibration import CLOCK_ERROR, TorqueTiming
from .samples import (
    REST_TIME,
    Samples,
    is_still,
    midpoints,
    running_sum,
    sliding_max,
    sliding_range,
    steps_in,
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
    angles, speeds = np.split(data.states, 2, axis=1)
    reach = round(REST_TIME / SPACING / 2)
    window = _WINDOWS[-1]
    bound = -sliding_max(-data.noise[:, None], reach)  # The least nearby, as a jolt widens its own.
    is_busy = np.any(sliding_range(data.inputs, reach) > _SLIGHT * np.ptp(data.inputs, axis=0), axis=1)
    share = np.where(is_busy[:, None], _SLIGHT, 1.0)
    still = is_still(np.unwrap(angles, axis=0), bound * window**2 / 2, reach, share)
    slow = np.abs(speeds) <= (bound + 0.01) * REST_TIME  # Tuples on a grid repeat an angle at any speed.
    moving = np.flatnonzero(~(still & slow).all(axis=1))
    return moving if len(moving) >= LEAST_TUPLES else np.arange(len(data))


@dataclass(frozen=True)
class TuplePlan:
    """How tuples are made from one recording.

    Attributes:
        widths: The window lengths to choose from, in samples.
        stride: Samples from one tuple to the next.
        smoothing: If not 0, velocities are slopes of the positions over this many samples on either side.
        velocity_noise: V, rad/s.
        position_noise: Q, rad.
        gain: G, 1/(N·m·s²).
        timing: The torque's delay, and δ.
        timing_reach: δ in samples, rounded up; at least 1.
    """

    widths: list[int]
    stride: int
    smoothing: int
    velocity_noise: float
    position_noise: float
    gain: float
    timing: TorqueTiming
    timing_reach: int

    @property
    def reach(self) -> int:
        """How many samples after its first a tuple may need."""
        return max(self.widths) + self.smoothing + self.timing_reach


def make_plan(
    step: float, noise: Array, gain: float, timing: TorqueTiming, window: float, velocity_noise: float | None
) -> TuplePlan:
    """Choose the windows for samples ``step`` seconds apart, whose ``sensor_noise`` is ``noise``.

    A ``window`` of 0 and a ``velocity_noise`` of None leave those to the data.
    """
    position_noise, logged_noise = np.linalg.norm(noise, axis=1)
    half = steps_in(min(window or _SMOOTHING, _SMOOTHING) / 2, step)
    slope_noise = position_noise / (half * step)
    if velocity_noise is None:
        takes_slopes = logged_noise > max(_ROUGH, 3 * slope_noise)
        velocity_noise = slope_noise if takes_slopes else logged_noise
    else:
        takes_slopes = math.isinf(logged_noise)
        velocity_noise *= math.sqrt(noise.shape[1])
    smoothing = half if takes_slopes else 0
    widths = {steps_in(length, step, 2 * smoothing or 1) for length in ([window] if window else _WINDOWS)}
    stride = max(1, math.ceil(SPACING / step - 0.05))
    reach = max(1, math.ceil(timing.uncertainty / step - 0.05))
    return TuplePlan(sorted(widths), stride, smoothing, velocity_noise, position_noise, gain, timing, reach)


def build(
    samples: Samples, plan: TuplePlan, starts: Indices, wrap_angles: bool
) -> tuple[Dataset, Array] | None:
    """Return the tuples that begin at the samples ``starts``, and the length of each one's window.

    Return None if no window is whole.
    """
    offset = max(starts[0] - plan.smoothing - plan.timing_reach, 0)
    samples = samples.part(offset, starts[-1] + plan.reach + 1)
    if len(samples) < 2 * plan.smoothing + 2:
        return None
    windows = _TupleWindows(samples, plan)
    first = starts - offset - plan.smoothing
    first = first[(first >= 0) & (first < len(windows.time) - 1)]
    bounds = np.array([windows.bound(first, first + width) for width in plan.widths])
    noise = bounds.min(axis=0)
    keep = np.isfinite(noise)
    if not keep.any():
        return None
    # Just before a gap only short windows fit, and on noisy data those say next to nothing.
    keep &= np.isfinite(bounds[-1]) | (noise <= 2 * np.median(noise[keep]))
    first = first[keep]
    last = first + np.take(plan.widths, bounds.argmin(axis=0)[keep])
    position = windows.mean(windows.position_sum, first, last) + samples.position[0]
    velocity = windows.mean(windows.velocity_sum, first, last)
    dataset = Dataset(
        np.hstack((wrap(position) if wrap_angles else position, velocity)),
        windows.mean(windows.torque_sum, first, last),
        np.hstack((velocity, windows.mean(windows.velocity, first, last))),
        noise[keep],
    )
    return dataset, windows.time[last] - windows.time[first]


def _norms(values: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", values, values))


class _TupleWindows:
    """Running integrals of the signals, so that the mean over any window is one subtraction."""

    def __init__(self, samples: Samples, plan: TuplePlan) -> None:
        self._plan = plan
        self._step = samples.step
        time = samples.time - samples.time[0]
        position = samples.position - samples.position[0]
        steps = np.diff(time)
        torque = samples.torque(plan.timing.delay)
        self._unknown_sum = running_sum(np.isnan(torque[:, 0]))
        self._torque_error_sum = running_sum(samples.torque_error, steps)
        if (
            not samples.from_commands
        ):  # Where rows were lost, a torque stands for longer than it was measured.
            changes = np.nan_to_num(_norms(np.diff(torque, axis=0, prepend=torque[:1], append=torque[-1:])))
            lost = np.where(steps > 1.5 * samples.step, steps - samples.step, 0.0)
            self._torque_error_sum += running_sum(changes[1:] + changes[:-1], lost)
        torque = np.nan_to_num(torque)
        self.torque_sum = running_sum(torque, steps)

        velocity = samples.velocity
        if plan.smoothing or velocity is None:
            # Average every signal over the span whose slope is the velocity, so that they still agree.
            width = 2 * plan.smoothing
            spans = (time[width:] - time[:-width])[:, None]
            velocity, position, self.torque_sum = (
                (sums[width:] - sums[:-width]) / spans
                for sums in (
                    position,
                    running_sum(midpoints(position), steps),
                    running_sum(midpoints(self.torque_sum), steps),
                )
            )
            time = (time[width:] + time[:-width]) / 2
            steps = np.diff(time)
            torque = np.diff(self.torque_sum, axis=0) / steps[:, None]

        self.time = time
        self.velocity = velocity
        self.position_sum = running_sum(midpoints(position), steps)
        self.velocity_sum = running_sum(midpoints(velocity), steps)
        self._travel_sum = running_sum(_norms(midpoints(velocity)), steps)
        self._product_sum = running_sum(midpoints(position)[:, :, None] * np.diff(velocity, axis=0)[:, None])
        self._torque = np.vstack((0 * torque[:1], torque, torque[-1:]))  # Row k ends at sample k.

    def mean(self, sums: Array, first: Indices, last: Indices) -> Array:
        """Return the mean over each window of the signal whose running integral is ``sums``."""
        return ((sums[last] - sums[first]).T / (self.time[last] - self.time[first])).T

    def bound(self, first: Indices, last: Indices) -> Array:
        """Return the error bound of each window; inf where it is not whole."""
        plan = self._plan
        extra = 2 * plan.smoothing
        whole = last < len(self.time)
        last = np.minimum(last, len(self.time) - 1)
        whole &= self._unknown_sum[last + extra] == self._unknown_sum[first]
        length = self.time[last] - self.time[first]
        acceleration = self.mean(self.velocity, first, last)
        size = _norms(acceleration)

        variance = (self._travel_sum[last] - self._travel_sum[first]) ** 2 / 12
        product = self.mean(self.position_sum, first, last)[:, :, None] * acceleration[:, None]
        covariance = np.linalg.norm(self.mean(self._product_sum, first, last) - product, axis=(1, 2))
        averaging = (_STIFFNESS + 3 * size) * variance + 2 * covariance
        averaging *= 1 + 2 * extra * self._step / length

        sampling = _STIFFNESS * (plan.position_noise + (size + 1) * self._step**2 / 12) + CLOCK_ERROR * size

        # A shift moves torque across both ends of a window, from as far away as the timing is uncertain.
        change = np.zeros(len(first))
        for shift in range(1 - plan.timing_reach, plan.timing_reach + 1):
            start, end = self._torque.take((first + shift, last + shift), axis=0, mode="clip")
            change = np.maximum(change, _norms(end - start))
        # Smoothing hides a part of the covariance, which then acts like a small error of timing.
        timing_error = plan.timing.uncertainty + np.sqrt(variance) * extra * self._step
        impulse_error = timing_error * change
        impulse_error += self._torque_error_sum[last + extra] - self._torque_error_sum[first]

        bound = (2 * plan.velocity_noise + plan.gain * impulse_error) / length + averaging + sampling
        return np.where(whole, bound, np.inf)
