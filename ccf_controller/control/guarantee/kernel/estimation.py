"""The estimator's share of a cycle: take a sample, bound the state, and open the command that answers it.

The velocity is bounded from the recent measurements and the accelerations that were possible. For an
earlier sample at t₀, a time τ before the newest at t,

    τ·q̇(t) = q(t) − q(t₀) + ∫(s − t₀)·q̈ ds        and        q̇(t) = q̇(t₀) + ∫q̈ ds.

Each sample so gives an interval for q̇(t) from its position, and one from its velocity signal. The true
velocity lies in all of them. If they have no point in common, a bound is false.

Two noisy positions a short step apart tell little of the velocity, and so of the viscous friction. But that
friction's integral is b·Δq, in which the errors of the positions between cancel. With ``drag`` = |b| it is
taken at the measured slope of each step, and every interval is widened once, by 2e·|b|.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...compiler import entry, inlined, inner
from ...compiler.records import Indices, Matrix, Vector
from .local_model import (
    INSTANT,
    UNKNOWN,
    Commands,
    Interval,
    MotionBounds,
    accelerations,
    acting,
    new_interval,
    predict,
    widen,
)

_ROUNDING = 1e-6  # rad/s by which every interval is widened.
_SIGMAS = 6.0  # Standard deviations that an estimated error bound covers.
_COARSEST_STEP = math.tau / 1024  # rad. No encoder is taken to be coarser.


class History(NamedTuple):
    """A ring of the last N samples of J joints. The integrals are over the step that ends at a sample.

    Attributes:
        total: How many there have been, (1,).
        time: (N,).
        position: Not wrapped, (N, J).
        velocity: NaN where there is no signal to trust, (N, J).
        impulse: ∫q̈ ds, (N, J).
        moment: ∫(s − start of the step)·q̈ ds, (N, J).
        torque: The mean of the torques that may have acted, (N, J). It only serves to explain a residual.
        position_error: Bounds on the errors of ``position``, (J,).
        velocity_error: And of ``velocity``, (J,).
        drag: |∂q̈ⱼ/∂q̇ⱼ| where that is a known constant and all that q̈ has of the velocity; or 0, (J,).
        estimate: Bounds on the true state at the newest sample, (2J,).
        excess: 0, or at least by how much the acceleration was above (+) or below (−) its bounds, (J,).
    """

    total: Indices
    time: Vector
    position: Matrix
    velocity: Matrix
    impulse: Annotated[Interval, 2]
    moment: Annotated[Interval, 2]
    torque: Matrix
    position_error: Vector
    velocity_error: Vector
    drag: Vector
    estimate: Interval
    excess: Vector


def new_history(slots: int, joints: int) -> History:
    """Allocate an empty ring."""
    return History(
        total=np.zeros(1, dtype=np.int64),
        time=np.zeros(slots),
        position=np.zeros((slots, joints)),
        velocity=np.zeros((slots, joints)),
        impulse=new_interval(slots, joints),
        moment=new_interval(slots, joints),
        torque=np.zeros((slots, joints)),
        position_error=np.zeros(joints),
        velocity_error=np.zeros(joints),
        drag=np.zeros(joints),
        estimate=new_interval(2 * joints),
        excess=np.zeros(joints),
    )


@inlined
def _integrate(history: History, commands: Commands, motion: MotionBounds, before: int, new: int) -> None:
    """Bound the integrals of the newest step. The motion is enclosed from its two positions alone.

    With |q̈| ≤ A over a step τ, the velocity is within Aτ/2 of its mean, and the position within Aτ²/8 of
    the chord. So no error of an earlier estimate carries over.
    """
    joints = len(history.excess)
    tube = motion.tube
    acceleration = motion.acceleration
    start = history.time[before]
    end = history.time[new]
    step = end - start
    for j in range(joints):
        first = history.position[before, j]
        last = history.position[new, j]
        error = history.position_error[j]
        tube.low[j] = min(first, last) - error
        tube.high[j] = max(first, last) + error
        tube.low[joints + j] = (last - first - 2 * error) / step
        tube.high[joints + j] = (last - first + 2 * error) / step
        history.impulse.low[new, j] = history.impulse.high[new, j] = history.torque[new, j] = 0.0
        history.moment.low[new, j] = history.moment.high[new, j] = 0.0
    oldest = acting(commands, start)[0]
    newest = acting(commands, end - 2 * INSTANT)[1]
    widen(commands, oldest, newest, tube, step * step / 8, step / 2, acceleration)
    for j in range(joints):
        if history.drag[j]:
            tube.low[joints + j] += 2 * history.position_error[j] / step
            tube.high[joints + j] -= 2 * history.position_error[j] / step
    t = start
    while t < end - INSTANT:
        oldest, newest, change = acting(commands, t)
        accelerations(commands, oldest, newest, tube, acceleration)
        span = min(change, end) - t
        lever = t - start + span / 2
        slots = len(commands.earliest)
        for j in range(joints):
            history.impulse.low[new, j] += span * acceleration.low[j]
            history.impulse.high[new, j] += span * acceleration.high[j]
            history.moment.low[new, j] += lever * span * acceleration.low[j]
            history.moment.high[new, j] += lever * span * acceleration.high[j]
            torque = commands.torque.low[oldest % slots, j] + commands.torque.high[newest % slots, j]
            history.torque[new, j] += span / step * torque / 2
        t += span


@inlined
def _intersect(history: History, j: int, window: float) -> None:
    """Bound joint j's velocity, newest samples first. Where they conflict, the newer ones stand."""
    slots = len(history.time)
    count = history.total[0]
    new = (count - 1) % slots
    position_error = history.position_error[j]
    velocity_error = history.velocity_error[j]
    low = -math.inf
    high = math.inf
    low_lever = 0.0
    high_lever = 0.0
    impulse_low = impulse_high = moment_low = moment_high = 0.0
    history.excess[j] = 0.0
    widening = _ROUNDING + 2 * position_error * history.drag[j]
    for lag in range(1, min(count, slots)):
        old = (count - 1 - lag) % slots
        after = (count - lag) % slots
        span = history.time[new] - history.time[old]
        step = history.time[after] - history.time[old]
        if lag > 2 and span > window:
            break
        moment_low += step * impulse_low + history.moment.low[after, j]
        moment_high += step * impulse_high + history.moment.high[after, j]
        impulse_low += history.impulse.low[after, j]
        impulse_high += history.impulse.high[after, j]
        moved = history.position[new, j] - history.position[old, j]
        for source in range(3 if lag == 1 else 2):
            # A lever is how far the interval moves per unit of acceleration that the bounds have missed.
            if source == 0:
                least = (moved - 2 * position_error + moment_low) / span
                most = (moved + 2 * position_error + moment_high) / span
                lever = span / 2
            elif source == 1:
                least = history.velocity[old, j] - velocity_error + impulse_low
                most = history.velocity[old, j] + velocity_error + impulse_high
                lever = span
            else:
                least = history.velocity[new, j] - velocity_error
                most = history.velocity[new, j] + velocity_error
                lever = 0.0
            if least - widening > low:  # False for NaN.
                low = least - widening
                low_lever = lever
            if most + widening < high:
                high = most + widening
                high_lever = lever
            if low > high:
                excess = (low - high) / (low_lever + high_lever)
                if excess > abs(history.excess[j]):
                    history.excess[j] = excess if low_lever < high_lever else -excess
            else:
                v = len(history.excess) + j
                history.estimate.low[v] = low
                history.estimate.high[v] = high
    history.estimate.low[j] = history.position[new, j] - position_error
    history.estimate.high[j] = history.position[new, j] + position_error


@inner
def observe(history: History, commands: Commands, motion: MotionBounds, window: float) -> bool:
    """Fill ``estimate`` and ``excess`` from the last ``window`` seconds. It takes two samples or more.

    Return whether the measurements agree with the bounds.
    """
    slots = len(history.time)
    count = history.total[0]
    _integrate(history, commands, motion, (count - 2) % slots, (count - 1) % slots)
    agrees = True
    for j in range(len(history.excess)):
        _intersect(history, j, window)
        if history.excess[j] != 0:
            agrees = False
    return agrees


class Gauge(NamedTuple):
    """What is known of the sensors apart from the latest samples, per joint.

    Attributes:
        stated_position: The stated bound, or 0.
        stated_velocity: Likewise.
        step: The least change of position seen. A slow encoder shows its step only now and then.
        repeats: 1 once a position has come twice in a row, as an encoder's does.
    """

    stated_position: Vector
    stated_velocity: Vector
    step: Vector
    repeats: Vector


def new_gauge(joints: int) -> Gauge:
    """Return a gauge that has seen nothing."""
    return Gauge(np.zeros(joints), np.zeros(joints), np.full(joints, _COARSEST_STEP), np.zeros(joints))


@inner
def gauge_errors(history: History, gauge: Gauge) -> None:
    """Estimate the sensors' errors generously, for a monitor without stated bounds. This proves nothing.

    Both estimates rest on differences that a smooth motion cancels, whatever drives it: the third difference
    of the positions, and the change in how far the velocity signal is from their slope. So a steady
    disagreement between the two sensors is not taken for noise.
    """
    slots = len(history.time)
    count = history.total[0]
    samples = min(count, slots)
    safety_factor = 1 + 8 / samples
    for j in range(len(history.excess)):
        third_squares = third_most = mismatch_squares = mismatch_most = 0.0
        last_slope = last_curvature = last_mismatch = last_step = 0.0
        mismatches = 0
        for lag in range(1, samples):
            old = (count - 1 - lag) % slots
            new = (count - lag) % slots
            step = history.time[new] - history.time[old]
            moved = history.position[new, j] - history.position[old, j]
            if abs(moved) < 1e-12:
                gauge.repeats[j] = 1.0
            else:
                gauge.step[j] = min(gauge.step[j], abs(moved))
            slope = moved / step
            curvature = 2 * (last_slope - slope) / (step + last_step)
            mismatch = (history.velocity[new, j] + history.velocity[old, j]) / 2 - slope
            if lag > 2:
                third = abs(last_curvature - curvature) * step * last_step
                third_squares += third * third
                third_most = max(third_most, third)
            change = abs(last_mismatch - mismatch)
            if lag > 1 and change < math.inf:  # False for NaN.
                mismatch_squares += change**2
                mismatch_most = max(mismatch_most, change)
                mismatches += 1
            last_slope = slope
            last_curvature = curvature
            last_mismatch = mismatch
            last_step = step
        # White noise of deviation σ gives third differences of √20·σ, and changes of mismatch of σ/√2 from
        # the velocity and √6·σ/step from the position. A lone encoder step s gives 2s and s/step.
        position = max(_SIGMAS * math.sqrt(third_squares / (20 * max(samples - 3, 1))), third_most / 2)
        velocity = 0.0
        if mismatches:
            spread = _SIGMAS * math.sqrt(mismatch_squares / mismatches)
            velocity = max(spread * math.sqrt(2), 2 * mismatch_most)
            position = min(position, max(spread / math.sqrt(6), mismatch_most) * last_step)
        position *= safety_factor
        if gauge.repeats[j]:
            position = max(position, gauge.step[j])
        history.position_error[j] = max(position, gauge.stated_position[j])
        history.velocity_error[j] = max(safety_factor * velocity, gauge.stated_velocity[j])


class EstimatorLoop(NamedTuple):
    """What is stated of the loop, and what passes between Python and the kernel, for J joints.

    Attributes:
        onset: The earliest and the latest start of the command to be opened, in s after the sample, (2,).
        span: The time from a command's earliest start until the next has begun for sure, s.
        window: Of the estimator, s.
        wraps: Whether positions are angles.
        gauges: Whether the sensors' errors are to be estimated.
        sample: The measured state, then the velocity signal, (3J,).
        origin: The whole turns that have been added to the angles, (2J,).
        estimate: The middle of the bounds on the state at the sample, less ``origin``, (2J,).
        centre: Where the open command's local model is to be made, less ``origin``, (2J,).
    """

    onset: Vector
    span: float
    window: float
    wraps: bool
    gauges: bool
    sample: Vector
    origin: Vector
    estimate: Vector
    centre: Vector


class ModelFindings(NamedTuple):
    """What a local model is made of.

    Attributes:
        reference: u₀, (J,).
        drift: f̂ at the centre, (2J,).
        actuation: ĝ there, (2J, J).
        tangent: ∂f̂/∂x of the accelerations there, if it is known, (J, 2J).
        errors: Per joint, bounds on b + A·u₀ and then on the entries of A, (J, J + 1).
    """

    reference: Vector
    drift: Vector
    actuation: Matrix
    tangent: Matrix
    errors: Annotated[Interval, 2]


def new_findings(joints: int) -> ModelFindings:
    """Allocate the arrays."""
    n = 2 * joints
    return ModelFindings(
        reference=np.zeros(joints),
        drift=np.zeros(n),
        actuation=np.zeros((n, joints)),
        tangent=np.zeros((joints, n)),
        errors=new_interval(joints, joints + 1),
    )


@inlined
def _open(commands: Commands, earliest: float, latest: float) -> None:
    slot = commands.total[0] % len(commands.earliest)
    commands.earliest[slot] = earliest
    commands.latest[slot] = latest
    commands.total[0] += 1


@entry
def track(
    loop: EstimatorLoop, history: History, commands: Commands, motion: MotionBounds, gauge: Gauge, t: float
) -> bool:
    """Take the sample of time ``t``, and leave bounds in ``motion.state`` for when the new command can act.

    The first sample bounds nothing: it only opens a command for the torque that stood before, and its own.
    Return whether the recent samples agree with the bounds.
    """
    joints = len(history.excess)
    count = history.total[0]
    slots = len(history.time)
    row = count % slots
    agrees = True
    history.time[row] = t
    history.total[0] = count + 1
    for j in range(joints):
        if loop.wraps and count:
            turns = (history.position[(count - 1) % slots, j] - loop.sample[j]) / math.tau
            loop.origin[j] = math.tau * math.floor(turns + 0.5)
        history.position[row, j] = loop.sample[j] + loop.origin[j]
        history.velocity[row, j] = loop.sample[2 * joints + j]
    if count:
        if loop.gauges:
            gauge_errors(history, gauge)
        agrees = observe(history, commands, motion, loop.window)
        predict(commands, history.estimate, motion, t, t + loop.onset[0])
    else:
        for i in range(2 * joints):
            history.estimate.low[i] = history.estimate.high[i] = loop.sample[i] + loop.origin[i]
            motion.state.low[i] = motion.state.high[i] = history.estimate.low[i]
        _open(commands, -math.inf, -math.inf)
    _open(commands, t + loop.onset[0], t + loop.onset[1])
    for i in range(2 * joints):
        loop.estimate[i] = (history.estimate.low[i] + history.estimate.high[i]) / 2 - loop.origin[i]
        loop.centre[i] = (motion.state.low[i] + motion.state.high[i]) / 2 - loop.origin[i]
    for j in range(joints):
        loop.centre[j] += loop.span / 2 * loop.centre[joints + j]
    return agrees


@entry
def store_model(loop: EstimatorLoop, commands: Commands, findings: ModelFindings, slot: int) -> bool:
    """Make the findings at ``loop.centre`` a slot's local model. False if the model is not finite there."""
    joints = len(findings.reference)
    errors = findings.errors
    total = 0.0
    for i in range(2 * joints):
        commands.centre[slot, i] = loop.centre[i] + loop.origin[i]
    for j in range(joints):
        commands.reference[slot, j] = findings.reference[j]
        nominal = findings.drift[joints + j]
        for k in range(joints):
            gain = findings.actuation[joints + j, k]
            nominal += gain * findings.reference[k]
            commands.gain.low[slot, j, k] = gain + max(errors.low[j, 1 + k], -UNKNOWN)
            commands.gain.high[slot, j, k] = gain + min(errors.high[j, 1 + k], UNKNOWN)
        commands.acceleration.low[slot, j] = nominal + max(errors.low[j, 0], -UNKNOWN)
        commands.acceleration.high[slot, j] = nominal + min(errors.high[j, 0], UNKNOWN)
        for i in range(2 * joints):
            commands.tangent[slot, j, i] = findings.tangent[j, i]
        total += abs(nominal)
    return total < math.inf
