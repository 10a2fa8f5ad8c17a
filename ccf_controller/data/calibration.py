"""What a recording shows about its own errors: its sensors' noise, and when and whether its torque acts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, rms
from ..core.regression import fit_linear
from .samples import LEAST_SAMPLES, Samples, Spans, midpoints, products, running_sum, steps_in, valid_rows

CLOCK_ERROR = 1e-4  # Share by which a quartz clock may run fast or slow. Every tuple's bound allows for it.

_UPPER_QUARTILE = 1.15  # Three quarters of normal noise lie within this many standard deviations.
_QUANTISED = 0.15  # Share of a signal's differences that have the same size only if it moves in steps,
_LEAST_TIES = 8  # unless they are as few as this.
_SIGMAS = 2.0  # The noise bound in standard deviations. Uniform noise ends at 1.73.
_VELOCITY_SPAN = 0.05  # s. Long enough to average an encoder's steps out, and short beside a joint's swing.
_LAG_SHARE = 0.75  # Share of a velocity's mismatch, in squares, that a lag has to explain to be named.
_PROBE_WINDOW = 0.04  # s over which torque and acceleration are averaged to compare them.
_MOST_PROBES = 4000
_LONGEST_DELAY = 0.04  # s
_STRETCHES = 10  # Parts of a log whose scatter gives the standard error of a fit's residual,
_CONFIDENCE = 3.0  # and how many of those a delay must be worse than the best to be ruled out.
_LEAST_LOAD = 10.0  # rad/s² that the greatest torque is assumed to be worth.
_RESPONSE_SPAN = 0.75  # s of samples from which a motor is judged to be on or off.
_RESPONSE_DELAYS = (0.0, 0.01, 0.02, 0.03, 0.045)  # s
_RESPONDS = 0.75  # The correlation of torque and acceleration above which a motor is on,
_IGNORES = 0.55  # and that below which it is off.


def sensor_noise(samples: Samples) -> Array:
    """Return bounds on one sample's errors, shape (2, J): of the positions, and of the velocities or inf.

    They come from high differences, which cancel smooth motion, and only from where a joint moves: at rest
    an encoder repeats itself without being exact. The velocity has two estimates, and the lower holds: its
    second differences, which torque steps inflate, and its disagreement with the positions, which an
    encoder inflates.
    """
    counted = samples.moving | (samples.moving.sum(axis=0) < LEAST_SAMPLES)
    slopes = np.where(counted[1:], samples.rates(samples.position), np.nan)
    curvature = np.diff(slopes, axis=0) / midpoints(samples.steps)[:, None]
    # The numbers are by how much each difference multiplies the variance of white noise.
    position = _noise_bound(np.diff(curvature, axis=0) * samples.step**2, 20)
    velocity = np.full(len(position), math.inf)
    if samples.velocity is not None:
        accelerations = np.where(counted[1:], samples.rates(samples.velocity), np.nan)
        roughness = _noise_bound(np.diff(accelerations, axis=0) * samples.step, 6)
        mismatch = midpoints(samples.velocity) - slopes
        greatest = [np.quantile(_sizes(column), 0.999) for column in mismatch.T]
        velocity = np.minimum(roughness, np.maximum(_noise_bound(mismatch, 0.5), greatest))
    safety_factor = 1 + 2 / np.sqrt(counted.sum(axis=0))  # Few samples give a rough estimate.
    return safety_factor * (position, velocity)


def _noise_bound(differences: Array, variance_gain: float) -> Array:
    return _SIGMAS * np.apply_along_axis(_deviation, 0, differences) / variance_gain**0.5


def _deviation(values: Array) -> float:
    """Return the standard deviation of the noise in ``values``, whatever their largest quarter holds."""
    sizes = _sizes(values)
    quartile = np.quantile(sizes, 0.75)
    ties = np.isclose(sizes, quartile, rtol=0.02, atol=0).sum()
    if ties > max(_QUANTISED * len(sizes), _LEAST_TIES):
        # The quartile of whole steps is 1 or 2 by chance. Their clipped root mean square is steady.
        return rms(sizes.clip(0, 2 * quartile))
    return quartile / _UPPER_QUARTILE


def _sizes(values: Array) -> Array:
    """Return the sizes without the zeros, as a coarse sensor repeats itself; or else one zero."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 1e-13]
    return sizes if len(sizes) else np.zeros(1)


def velocity_mismatch(samples: Samples, given: float | None, joints: list[str]) -> str:
    """Say how the positions refute the ``given`` or estimated error of the logged velocity; "" if they don't.

    A filtered velocity is smooth, and so looks exact by itself. But over any span its mean must be the
    positions' slope, to within its own error, that of the positions and that of the trapezoid rule.
    """
    velocity = samples.velocity
    width = steps_in(_VELOCITY_SPAN, samples.step, 2)
    if velocity is None or len(samples) <= 2 * width:
        return ""
    last = np.arange(len(samples) - 1, width - 1, -width)[::-1]  # Up to the newest sample.
    spans = Spans(samples.time, last - width, last)
    lengths = spans.lengths[:, None]

    def greatest(changes: Array) -> Array:
        """Over each span and both its ends, of values that lie between the intervals."""
        sizes = np.pad(np.nan_to_num(np.abs(changes)), ((1, 1), (0, 0)))
        return np.maximum(np.maximum.reduceat(sizes[:-1], spans.first), sizes[last])

    position_noise, allowed = sensor_noise(samples)
    if given is not None:
        allowed[:] = given
    mismatch = midpoints(velocity) - samples.rates(samples.position)
    errors = spans.mean(mismatch)
    slopes = spans.slope(samples.position)
    # An error of one position or stamp shows in the surplus's change from one interval to the next.
    surplus = mismatch * samples.steps[:, None]
    slack = (2 * position_noise + greatest(np.diff(surplus, axis=0))) / lengths
    slack += greatest(np.diff(velocity, 2, axis=0)) / 8 + CLOCK_ERROR * np.abs(slopes)
    sides = np.sign(errors) * (np.abs(errors) - slack > allowed)
    refuted = (sides[1:] * sides[:-1] > 0).any(axis=0)  # Twice in a row, as once may be an encoder's slip.
    if not refuted.any():
        return ""

    sizes = np.nanmax(np.abs(errors), axis=0)
    j = np.where(refuted, sizes, 0).argmax()
    text = f"the velocity of {joints[j]} is up to {sizes[j]:.3g} rad/s off the slope of its positions"
    # A velocity that is late by τ is off by −τ times the acceleration.
    accelerations = (np.gradient(slopes + errors / 2, axis=0) / lengths)[:, j]
    error = errors[:, j]
    known = np.isfinite(accelerations + error)
    fit = fit_linear(-accelerations[known, None], error[known])
    if known.any() and (fit.rms / rms(error[known])) ** 2 < 1 - _LAG_SHARE:
        lag = 1000 * fit.coefficients[0]
        text += f", as if it were {abs(lag):.3g} ms {'late' if lag > 0 else 'early'}"
    if given is None:
        return f"{text}, where its noise explains {allowed[j]:.3g}"
    return f"{text}, where {given:.3g} was stated"


class _Probe:
    """Means over short windows, by which the torque is compared with the acceleration.

    Attributes:
        overlap: How many windows share a sample.
        accelerations: Of each window, shape (P, J).
        shapes: The means of 1, sin q and cos q, with which gravity and the input gain may vary.
        state: Those, and the terms of viscous and dry friction. NaN for a window with a gap.
    """

    def __init__(self, samples: Samples) -> None:
        self._has_velocity = samples.velocity is not None
        width = steps_in(_PROBE_WINDOW, samples.step, 2)
        stride = max(1, width // 4, len(samples) // _MOST_PROBES)
        self.overlap = width / stride
        last = np.arange(width, len(samples), stride)
        self._windows = windows = Spans(samples.time, last - width, last)
        velocity = samples.slopes() if samples.velocity is None else samples.velocity
        self.accelerations = windows.slope(velocity)
        terms = midpoints(state_terms(samples.position, velocity))
        terms[samples.gap] = np.nan
        self.state = windows.mean(terms)
        self.shapes = self.state[:, : 1 + 2 * velocity.shape[1]]

    def torque(self, per_interval: Array) -> Array:
        """Return the windows' means of a torque, smoothed as much as their accelerations are."""
        if not self._has_velocity:
            per_interval = midpoints(midpoints(np.pad(per_interval, ((1, 1), (0, 0)), "edge")))
        return self._windows.mean(per_interval)


def state_terms(angles: Array, speeds: Array) -> Array:
    """Return 1, sin q, cos q, q̇ and sign q̇ along the last axis: what gravity and friction are made of."""
    one = np.ones_like(angles[..., :1])
    return np.concatenate((one, np.sin(angles), np.cos(angles), speeds, np.sign(speeds)), axis=-1)


@dataclass(frozen=True)
class TorqueTiming:
    """The torque acts ``delay`` ± ``uncertainty`` seconds later than logged. ``found``: the data show it."""

    delay: float
    uncertainty: float
    found: bool = False

    def allowing(self, latest: float) -> TorqueTiming:
        """Unless the delay was found, allow for any up to ``latest``, at which the effort shows a command."""
        if self.found or latest <= 0:
            return self
        return TorqueTiming(self.delay + latest / 2, self.uncertainty + latest / 2)


def input_gain(samples: Samples, timing: TorqueTiming) -> float:
    """Estimate from above how much acceleration a unit of torque gives: the ratio of their changes."""
    samples = samples.in_motion()
    probe = _Probe(samples)
    torque = probe.torque(samples.torque(timing.delay))
    changes = np.diff(torque, axis=0)
    known = valid_rows(changes)
    change = np.linalg.norm(changes[known])
    if change < 1e-9:
        return 0.0
    response = np.linalg.norm(np.diff(probe.accelerations, axis=0)[known])
    gain = 2 * response / change  # Twice, as the gain varies with the state.
    if not timing.found:  # A smooth torque may merely hold a load. Its changes then show in no acceleration.
        gain = max(gain, _LEAST_LOAD / np.nanmax(np.abs(torque)))
    return float(gain)


def torque_timing(samples: Samples) -> TorqueTiming:
    """Find the delay at which the torque best explains the accelerations, and how uncertain it is.

    A delay counts as found only if the torque varies apart from the state and explains much more than noise.
    The uncertainty covers every delay that the data do not rule out. If no delay is among those, the torque
    is not shifted.
    """
    samples = samples.in_motion()
    step = samples.step
    assumed = TorqueTiming(0.0, step if samples.from_commands else 0.0 if samples.exact_timing else step / 2)
    spacing = max(step / (8 if samples.from_commands else 4), 0.001)
    latest = math.ceil(max(_LONGEST_DELAY, 1.5 * step) / spacing)
    logged = min(latest, math.ceil(2 * step / spacing))  # The index of no delay.
    delays = spacing * np.arange(-logged, latest + 1)
    probe = _Probe(samples)
    lag = max(1, int(probe.overlap))
    if not _is_abrupt(probe.torque(samples.torque()), lag):
        return assumed
    torques = np.array([probe.torque(samples.torque(delay)) for delay in delays])
    known = np.isfinite(torques).all(axis=(0, 2))
    if not _is_abrupt(np.where(known[:, None], torques[logged], np.nan), lag):  # Steps may lie beside gaps.
        return assumed
    torques = torques[:, known][..., torques[logged, known].any(axis=0)]  # Without the undriven joints.
    state = probe.state[known]
    shapes = probe.shapes[known]
    if len(state) < 8 * (state.shape[1] + shapes.shape[1] * torques.shape[2]):
        return assumed

    target = probe.accelerations[known]
    columns = (np.hstack((state, products(torque, shapes))) for torque in torques)
    squares = np.array([fit_linear(each, target).residuals ** 2 for each in columns])
    squares += 1e-12 * np.mean(target**2) + 1e-30  # Less is rounding.
    # The joint whose fit is sharpest decides. In the others, what the model lacks can pass for a delay.
    by_joint = squares.mean(axis=1)
    joint = np.argmin(by_joint.min(axis=0) / by_joint.max(axis=0))
    errors = by_joint[:, joint]
    best = errors.argmin()
    without_torque = fit_linear(state, target[:, joint]).rms ** 2
    if best in (0, len(delays) - 1) or errors[best] >= min(0.4 * without_torque, 0.5 * errors.max()):
        return assumed

    # A delay is ruled out if it doubles the residual, or raises it by a tenth and in most stretches.
    sums = running_sum(squares[..., joint].T)
    length = len(sums) // _STRETCHES
    stretches = np.log(sums[length:] - sums[:-length])  # They overlap, so that no cut between them matters.
    excess = stretches.T - stretches[:, best]
    chance = _CONFIDENCE * excess.std(axis=1) / math.sqrt(_STRETCHES - 1) - excess.mean(axis=1)
    ratios = errors / errors[best]
    margins = np.clip(chance, np.log(1.1 / ratios), np.log(2.0 / ratios))  # Negative if it is ruled out.
    if samples.exact_timing and (margins[logged] >= 0 or ratios[logged] <= 1.25):
        return TorqueTiming(0.0, 0.0, True)
    delay = 0.0 if margins[logged] >= 0 else float(delays[best])
    between = np.arange(-10 * logged, 10 * latest + 1) * spacing / 10  # So the bounds do not change in steps.
    farthest = np.abs(between[np.interp(between, delays, margins) >= 0] - delay).max()
    uncertainty = max(round(farthest - spacing / 2, 9), 0.0)  # The search resolves no less than that.
    if ratios[logged] < 2.0:  # So slight a gain may come from what the fit lacks.
        uncertainty = max(uncertainty, abs(delay))
    return TorqueTiming(delay, max(uncertainty, 2 * spacing) if samples.from_commands else uncertainty, True)


def _is_abrupt(torque: Array, lag: int) -> bool:
    """Whether the torque often changes abruptly. A smooth one, shifted, passes for another plant."""
    first = torque[lag:] - torque[:-lag]
    second = first[lag:] - first[:-lag]
    rounding = 1e-6 * np.nansum(np.abs(torque))
    return bool(np.nansum(np.abs(second)) > 0.6 * np.nansum(np.abs(first)) + rounding)


class MotorResponse:
    """Follows whether each joint's acceleration responds to its commands, as it does not with the motor off.

    Where the commands are a smooth function of the state, the motion cannot tell, and the last verdict
    stands.

    Attributes:
        silent: Per joint, whether it was last seen not to respond.
        gains: Per joint, the acceleration per unit of torque when it was last seen to respond; else 0.
    """

    def __init__(self, joints: int) -> None:
        self.silent = np.zeros(joints, dtype=bool)
        self.gains = np.zeros(joints)

    @staticmethod
    def length(step: float) -> int:
        """Return how many samples, ``step`` seconds apart, one verdict rests on."""
        return max(math.ceil(_RESPONSE_SPAN / step), 2 * LEAST_SAMPLES)

    def update(self, samples: Samples, noise: Array) -> None:
        """Judge the newest stretch of ``samples``, whose ``sensor_noise`` is ``noise``."""
        part = samples.part(len(samples) - self.length(samples.step), len(samples))
        position_noise, velocity_noise = np.linalg.norm(noise, axis=1)
        if position_noise < velocity_noise * part.step:
            part = replace(part, velocity=None)
        probe = _Probe(part)
        whole = np.isfinite(probe.state[:, 0])
        independent = whole.sum() / probe.overlap
        if len(part) < 2 * LEAST_SAMPLES or independent < 5:
            return
        # Before the first command, and long after the last, none is taken to act.
        torques = [probe.torque(np.nan_to_num(part.torque(delay))) for delay in _RESPONSE_DELAYS]
        for j, signals in enumerate(np.array([probe.accelerations, *torques])[:, whole].T):
            torque = signals[:, 1]
            if not torque.any():
                continue
            if np.ptp(part.position[:, j]) <= 2 * position_noise:
                self.silent[j] |= torque.all()
            else:
                self._compare(j, probe.state[whole], signals, independent)

    def _compare(self, j: int, state: Array, signals: Array, independent: float) -> None:
        """Correlate what the state does not explain of ``signals``: an acceleration, then torques."""
        residuals = fit_linear(state, signals).residuals
        sizes = rms(residuals, axis=0) + 1e-12
        correlations = np.abs(residuals[:, 0] @ residuals) / (len(residuals) * sizes[0] * sizes)
        best = 1 + correlations[1:].argmax()
        correlation = correlations[best]
        variety = sizes[best] / np.abs(signals[:, 1:]).max()
        scale = sizes[0] / sizes[best]  # The gain, if the torque explained all of the residual.
        if variety < 0.01:
            return
        if scale * (correlation + 2.5 / math.sqrt(independent)) < 0.2 * self.gains[j]:
            self.silent[j] = True
        elif correlation > _RESPONDS:
            self.silent[j] = False
            self.gains[j] = correlation * scale
        elif variety > 0.05 and correlation < _IGNORES:
            self.silent[j] = True
