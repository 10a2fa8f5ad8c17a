"""What a recording shows about its own errors: sensor noise, and when its torque acts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .samples import Samples, running_sum, whole_rows

_PROBE = 0.04  # s. Windows of this length compare torque with acceleration.
_LONGEST_DELAY = 0.04  # s
_LOAD = 10.0  # rad/s² that the greatest torque is assumed to be worth, at least.
_QUARTILE = 1.15  # Three quarters of normal noise lie within this many standard deviations.
_SIGMAS = 2.0  # The bound in standard deviations. Uniform noise ends at 1.73.


@dataclass(frozen=True)
class SensorNoise:
    """Bounds on the errors of one sample, as norms over the joints. ``velocity`` is inf if there is none."""

    position: float
    velocity: float


@dataclass(frozen=True)
class TorqueTiming:
    """The torque acts ``delay`` ± ``doubt`` seconds later than logged. ``found``: the data show it."""

    delay: float
    doubt: float
    found: bool = False

    def before(self, latest: float) -> TorqueTiming:
        """Return a timing that also allows for any delay up to ``latest``, at which the effort shows it."""
        half = max(latest, 0.0) / 2
        return TorqueTiming(self.delay + half, self.doubt + half)


def sensor_noise(samples: Samples) -> SensorNoise:
    """Estimate the noise of all joints together."""
    position, velocity = joint_noise(samples)
    return SensorNoise(float(np.linalg.norm(position)), float(np.linalg.norm(velocity)))


def joint_noise(samples: Samples) -> tuple[Array, Array]:
    """Estimate each joint's noise of position and velocity from high differences, which cancel smooth motion.

    Velocity has two estimates, and the lower holds: its second differences, which torque steps inflate,
    and its disagreement with the positions, which an encoder inflates.
    """
    steps = np.diff(samples.time)[:, None]
    slopes = np.where(samples.gap[:, None], np.nan, np.diff(samples.position, axis=0) / steps)
    few = 1 + 2 / math.sqrt(len(samples))
    curvature = np.diff(slopes, axis=0) / (steps[1:] + steps[:-1]) * 2
    position = _bound(np.diff(curvature, axis=0) * samples.step**2, math.sqrt(20))
    if samples.velocity is None:
        return few * position, np.full(len(position), math.inf)
    accelerations = np.where(samples.gap[:, None], np.nan, np.diff(samples.velocity, axis=0) / steps)
    roughness = _bound(np.diff(accelerations, axis=0) * samples.step, math.sqrt(6))
    mismatch = (samples.velocity[1:] + samples.velocity[:-1]) / 2 - slopes
    disagreement = np.maximum(_bound(mismatch, math.sqrt(0.5)), _quantiles(mismatch, 0.999))
    velocity = np.minimum(roughness, disagreement) if len(samples) > 3 else disagreement
    return few * position, few * velocity


def _bound(differences: Array, amplification: float) -> Array:
    return _SIGMAS * _quantiles(differences, 0.75) / (_QUARTILE * amplification)


def _quantiles(values: Array, share: float) -> Array:
    """Per joint. Zeros are left out: a resting or coarse sensor repeats itself without being exact."""
    sizes = [column[column > 1e-13] for column in np.abs(values).T]
    return np.array([np.quantile(size, share) if len(size) else 0.0 for size in sizes])


class _Probe:
    """Mean states and accelerations of short windows, to hold against the torque at various delays."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.width = width = max(2, round(_PROBE / samples.step))
        self.starts = np.arange(0, max(len(samples) - width, 0), max(1, width // 4, len(samples) // 4000))
        self.steps = np.diff(samples.time)
        self.lengths = (samples.time[self.starts + width] - samples.time[self.starts])[:, None]
        velocity = samples.velocity
        if velocity is None:
            velocity = samples.slopes()
        self.accelerations = (velocity[self.starts + width] - velocity[self.starts]) / self.lengths
        self.position = self.mean((samples.position[1:] + samples.position[:-1]) / 2)
        self.velocity = self.mean((velocity[1:] + velocity[:-1]) / 2)

    def mean(self, values: Array) -> Array:
        known = whole_rows(values)
        sums = running_sum(np.column_stack((np.where(known[:, None], values, 0), ~known)), self.steps)
        means = (sums[self.starts + self.width] - sums[self.starts]) / self.lengths
        return np.where(means[:, -1:] > 0, np.nan, means[:, :-1])


def input_gain(samples: Samples, timing: TorqueTiming) -> float:
    """Estimate from above how much acceleration a unit of torque gives: the ratio of their changes."""
    probe = _Probe(samples)
    torque = probe.mean(samples.torque(timing.delay))
    changes = np.diff(torque, axis=0)
    known = np.isfinite(changes).all(axis=1)
    change = float(np.linalg.norm(changes[known]))
    if change < 1e-9:
        return 0.0
    response = float(np.linalg.norm(np.diff(probe.accelerations, axis=0)[known]))
    gain = 2 * response / change  # Twice, as the gain varies with the state.
    # A smooth torque may merely hold a load, and then its changes show in no acceleration.
    return gain if timing.found else max(gain, _LOAD / float(np.nanmax(np.abs(torque))))


def torque_timing(samples: Samples) -> TorqueTiming:
    """Find the delay at which the torque best explains the accelerations.

    It counts as found only if the torque varies apart from the state, and explains much more than noise.
    """
    unknown = TorqueTiming(0.0, 0.0 if samples.exact else samples.step * (1.0 if samples.held else 0.5))
    spacing = max(samples.step / (8 if samples.held else 2), 0.001)
    reach = math.ceil(max(_LONGEST_DELAY, 1.5 * samples.step) / spacing)
    delays = spacing * np.arange(-min(reach, math.ceil(2 * samples.step / spacing)), reach + 1)
    probe = _Probe(samples)
    logged = int(np.argmin(np.abs(delays)))
    if len(probe.starts) < 2:
        return unknown
    as_logged, lag = probe.mean(samples.torque(delays[logged])), max(1, probe.width // int(probe.starts[1]))
    if not _abrupt(as_logged, lag):
        return unknown
    torques = np.array([as_logged if d == delays[logged] else probe.mean(samples.torque(d)) for d in delays])
    known = np.isfinite(torques).all(axis=(0, 2))
    if not _abrupt(np.where(known[:, None], as_logged, np.nan), lag):  # Its steps may all lie beside gaps.
        return unknown
    shapes = np.column_stack((np.ones(len(known)), np.sin(probe.position), np.cos(probe.position)))[known]
    state = np.column_stack((shapes, probe.velocity[known], np.sign(probe.velocity[known])))
    if known.sum() < 8 * (state.shape[1] + shapes.shape[1] * torques.shape[2]):
        return unknown
    target = probe.accelerations[known]

    def misfit(*features: Array) -> float:
        matrix = np.column_stack(features)
        return float(np.mean((target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-8)[0]) ** 2))

    errors = np.array([misfit(state, *(shapes * u[:, None] for u in each[known].T)) for each in torques])
    best = int(np.argmin(errors))
    if best in (0, len(delays) - 1) or not errors[best] < min(0.4 * misfit(state), 0.5 * errors.max()):
        return unknown
    chosen = best if errors[best] < (0.8 if samples.exact else 0.9) * errors[logged] else logged
    if samples.exact and chosen == logged:
        return TorqueTiming(0.0, 0.0, True)
    doubt = float(np.abs(delays[errors <= 1.1 * errors[best]] - delays[chosen]).max())
    if samples.exact and errors[best] > 0.5 * errors[logged]:  # The source's own word may still be right.
        doubt = max(doubt, abs(float(delays[chosen])))
    return TorqueTiming(float(delays[chosen]), max(doubt, 2 * spacing if samples.held else 0.0), True)


def _abrupt(torque: Array, lag: int) -> bool:
    """Whether the torque often changes abruptly. A smooth one, shifted, passes for another plant."""
    first = torque[lag:] - torque[:-lag]
    second = first[lag:] - first[:-lag]
    return bool(np.nansum(np.abs(second)) > 0.6 * np.nansum(np.abs(first)))
