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
from .calibration import TorqueTiming, input_gain, sensor_noise
from .samples import Samples, running_sum

SPACING = 0.01  # s between tuples, at least.
WINDOWS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)  # s. Each tuple takes the one that gives the least bound.
SMOOTHING = 0.05  # s over which positions are differenced, where they stand in for velocities.
_STIFFNESS = 40.0  # 1/s²: that of a pendulum of 0.25 m.
_ROUGH = 0.05  # rad/s. Velocities noisier than this give way to positions that are much better.


@dataclass(frozen=True)
class Plan:
    """How tuples are made from one recording.

    Attributes:
        widths: The window lengths to choose from, in samples.
        stride: Samples from one tuple to the next.
        smoothing: If not 0, velocities are slopes of the positions over this many samples on either side.
        velocity_noise: V, rad/s.
        position_noise: Q, rad.
        gain: G, 1/(N·m·s²).
        timing: The torque's delay, and δ.
    """

    widths: tuple[int, ...]
    stride: int
    smoothing: int
    velocity_noise: float
    position_noise: float
    gain: float
    timing: TorqueTiming

    @property
    def reach(self) -> int:
        """How many samples after its first a tuple may need."""
        return max(self.widths) + self.smoothing + 1


@dataclass(frozen=True)
class Tuples:
    """Tuples, each with the sample at which its window starts, and that window's length in seconds."""

    dataset: Dataset
    starts: Indices
    lengths: Array


def make_plan(samples: Samples, timing: TorqueTiming, window: float, velocity_noise: float | None) -> Plan:
    """Choose windows and estimate errors. ``window`` 0 and ``velocity_noise`` None leave them to the data."""
    noise, step = sensor_noise(samples), samples.step
    half = max(1, round(min(window or SMOOTHING, SMOOTHING) / (2 * step)))
    from_positions = noise.position / (half * step)
    rough = velocity_noise is None and noise.velocity > max(_ROUGH, 3 * from_positions)
    smoothing = half if samples.velocity is None or rough else 0
    if velocity_noise is None:
        velocity_noise = from_positions if smoothing else noise.velocity
    else:
        velocity_noise *= math.sqrt(samples.position.shape[1])
    widths = {max(1, 2 * smoothing, round(length / step)) for length in ((window,) if window else WINDOWS)}
    stride = max(1, math.ceil(SPACING / step - 0.05))
    gain = input_gain(samples, timing)
    return Plan(tuple(sorted(widths)), stride, smoothing, velocity_noise, noise.position, gain, timing)


def build(samples: Samples, plan: Plan, starts: Indices, wrap_angles: bool) -> Tuples | None:
    """Return the tuples whose windows begin at the samples ``starts``; None if no window is whole."""
    if len(samples) < 2 * plan.smoothing + 2:
        return None
    windows = _Windows(samples, plan)
    first = starts - plan.smoothing
    first = first[(first >= 0) & (first < len(windows.time) - 1)]
    bounds = np.array([windows.bound(first, first + width) for width in plan.widths])
    noise = bounds.min(axis=0)
    keep = np.isfinite(noise)
    if not keep.any():
        return None
    # Just before a gap only short windows fit, and on noisy data those say next to nothing.
    keep &= np.isfinite(bounds[-1]) | (noise <= 2 * np.median(noise[keep]))
    first, noise = first[keep], noise[keep]
    last = first + np.array(plan.widths)[bounds.argmin(axis=0)[keep]]
    position = windows.mean(windows.position_sum, first, last) + windows.origin
    velocity = windows.mean(windows.velocity_sum, first, last)
    dataset = Dataset(
        np.hstack((wrap(position) if wrap_angles else position, velocity)),
        windows.mean(windows.torque_sum, first, last),
        np.hstack((velocity, windows.mean(windows.velocity, first, last))),
        noise,
    )
    return Tuples(dataset, first + plan.smoothing, windows.time[last] - windows.time[first])


def _sizes(values: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", values, values))


class _Windows:
    """Running integrals of the signals, so that the mean over any window is one subtraction."""

    def __init__(self, samples: Samples, plan: Plan) -> None:
        self.plan, self.step = plan, samples.step
        self.origin = samples.position[0]
        time, position = samples.time - samples.time[0], samples.position - self.origin
        steps = np.diff(time)
        torque = samples.torque(plan.timing.delay)
        changes = np.nan_to_num(_sizes(np.diff(torque, axis=0, prepend=torque[:1], append=torque[-1:])))
        # Where rows were lost, the logged torque stands for longer than it was measured.
        lost = np.where((steps > 1.5 * samples.step) & (not samples.held), steps - samples.step, 0.0)
        self.slip_sum = running_sum(changes[1:] + changes[:-1], lost)
        if samples.unsure is not None:
            self.slip_sum += running_sum(samples.unsure, steps)
        unknown = ~np.isfinite(torque).all(axis=1)
        self.unknown_sum = running_sum(unknown.astype(float))
        torque[unknown] = 0.0
        self.torque_sum = running_sum(torque, steps)
        if plan.smoothing or samples.velocity is None:
            time, position, velocity, torque = self._smooth(time, position, torque)
            steps = np.diff(time)
        else:
            velocity = samples.velocity
        self.time, self.velocity = time, velocity
        self.padded_torque = np.vstack((0 * torque[:1], torque, torque[-1:]))
        middles, speeds = (position[1:] + position[:-1]) / 2, (velocity[1:] + velocity[:-1]) / 2
        self.position_sum = running_sum(middles, steps)
        self.velocity_sum = running_sum(speeds, steps)
        self.travel_sum = running_sum(_sizes(speeds), steps)
        self.product_sum = running_sum(middles[:, :, None] * np.diff(velocity, axis=0)[:, None, :])

    def _smooth(self, time: Array, position: Array, torque: Array) -> tuple[Array, Array, Array, Array]:
        """Average every signal over the span whose slope is the velocity, so that they still agree."""
        width, steps = 2 * self.plan.smoothing, np.diff(time)
        spans = (time[width:] - time[:-width])[:, None]

        def averaged(values: Array) -> Array:
            sums = running_sum((values[1:] + values[:-1]) / 2, steps)
            return (sums[width:] - sums[:-width]) / spans

        velocity = (position[width:] - position[:-width]) / spans
        self.torque_sum = averaged(self.torque_sum)
        time = (time[width:] + time[:-width]) / 2
        return time, averaged(position), velocity, np.diff(self.torque_sum, axis=0) / np.diff(time)[:, None]

    def mean(self, sums: Array, first: Indices, last: Indices) -> Array:
        return ((sums[last] - sums[first]).T / (self.time[last] - self.time[first])).T

    def bound(self, first: Indices, last: Indices) -> Array:
        """Return the error bound of each window; inf where it is not whole."""
        plan, extra = self.plan, 2 * self.plan.smoothing
        whole = last < len(self.time)
        last = np.minimum(last, len(self.time) - 1)
        whole &= self.unknown_sum[last + extra] == self.unknown_sum[first]
        length = self.time[last] - self.time[first]
        acceleration = self.mean(self.velocity, first, last)
        size = _sizes(acceleration)
        variance = (self.travel_sum[last] - self.travel_sum[first]) ** 2 / 12
        product = self.mean(self.position_sum, first, last)[:, :, None] * acceleration[:, None, :]
        covariance = np.linalg.norm(self.mean(self.product_sum, first, last) - product, axis=(1, 2))
        averaging = (_STIFFNESS + 3 * size) * variance + 2 * covariance
        averaging *= 1 + 2 * extra * self.step / length
        sampling = _STIFFNESS * (plan.position_noise + (size + 1) * self.step**2 / 12) + 1e-4 * size
        torque = self.padded_torque
        ends = np.maximum(_sizes(torque[last] - torque[first]), _sizes(torque[last + 1] - torque[first + 1]))
        # Smoothing hides a part of the covariance, which then acts like a small error of timing.
        doubt = plan.timing.doubt + np.sqrt(variance) * extra * self.step
        slip = doubt * ends + self.slip_sum[last + extra] - self.slip_sum[first]
        bound = (2 * plan.velocity_noise + plan.gain * slip) / length + averaging + sampling
        return np.where(whole, bound, np.inf)
