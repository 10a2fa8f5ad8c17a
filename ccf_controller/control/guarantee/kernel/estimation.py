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

from ...compiler import entry, inlined, inner
from ...compiler.records import Count, Floats
from ...socp.kernel.vectors import copy, dot
from .local_model import (
    INSTANT,
    UNKNOWN,
    Commands,
    Interval,
    Jacobian,
    MotionBounds,
    PerJoint,
    PerSlot,
    SlotBounds,
    SlotValues,
    State,
    StateBounds,
    accelerations,
    acting,
    copy_interval,
    ends,
    middle,
    move_ends,
    predict,
    set_ends,
    slot_of,
    widen,
)

WINDOW = 0.3
"""s of measurements that an estimate rests on, and that must agree."""

COARSEST_STEP = math.tau / 1024
"""rad. No encoder is taken to be coarser."""

_ROUNDING = 1e-6  # rad/s by which every interval is widened.
_SIGMAS = 6.0  # Standard deviations that an estimated error bound covers.


class History(NamedTuple):
    """A ring of the last N samples of J joints. The integrals are over the step that ends at a sample.

    Attributes:
        total: How many there have been.
        position: Not wrapped.
        velocity: NaN where there is no signal to trust.
        impulse: ∫q̈ ds.
        moment: ∫(s − start of the step)·q̈ ds.
        torque: The mean of the torques that may have acted. It only serves to explain a residual.
        position_error: Bounds on the errors of ``position``.
        velocity_error: And of ``velocity``.
        drag: |∂q̈ⱼ/∂q̇ⱼ| where that is a known constant and all that q̈ has of the velocity; or 0.
        estimate: Bounds on the true state at the newest sample.
        excess: 0, or at least by how much the acceleration was above (+) or below (−) its bounds.
    """

    total: Count
    time: PerSlot
    position: SlotValues
    velocity: SlotValues
    impulse: SlotBounds
    moment: SlotBounds
    torque: SlotValues
    position_error: PerJoint
    velocity_error: PerJoint
    drag: PerJoint
    estimate: StateBounds
    excess: PerJoint


@inlined
def _row(history: History, lag: int) -> int:
    """Return the row of the sample that is ``lag`` before the newest."""
    return (history.total[0] - 1 - lag) % len(history.time)


@inlined
def _samples(history: History) -> int:
    """Return how many samples the ring holds."""
    return min(history.total[0], len(history.time))


@inner
def _integrate(history: History, commands: Commands, motion: MotionBounds) -> None:
    """Bound the integrals of the newest step. The motion is enclosed from its two positions alone.

    With |q̈| ≤ A over a step τ, the velocity is within Aτ/2 of its mean, and the position within Aτ²/8 of
    the chord. So no error of an earlier estimate carries over.
    """
    joints = len(history.excess)
    tube = motion.tube
    acceleration = motion.acceleration
    before = _row(history, 1)
    new = _row(history, 0)
    start = history.time[before]
    end = history.time[new]
    step = end - start
    for j in range(joints):
        first = history.position[before, j]
        last = history.position[new, j]
        error = history.position_error[j]
        moved = last - first
        set_ends(tube, j, min(first, last) - error, max(first, last) + error)
        set_ends(tube, joints + j, (moved - 2 * error) / step, (moved + 2 * error) / step)
        set_ends(history.impulse, (new, j), 0.0, 0.0)
        set_ends(history.moment, (new, j), 0.0, 0.0)
        history.torque[new, j] = 0.0
    oldest = acting(commands, start)[0]
    newest = acting(commands, end - 2 * INSTANT)[1]
    widen(commands, oldest, newest, tube, step**2 / 8, step / 2, acceleration)
    for j in range(joints):
        if history.drag[j]:
            slope_error = 2 * history.position_error[j] / step
            move_ends(tube, joints + j, slope_error, -slope_error)
    t = start
    while t < end - INSTANT:
        oldest, newest, change = acting(commands, t)
        accelerations(commands, oldest, newest, tube, acceleration)
        span = min(change, end) - t
        lever = t - start + span / 2
        for j in range(joints):
            least = span * acceleration.low[j]
            most = span * acceleration.high[j]
            move_ends(history.impulse, (new, j), least, most)
            move_ends(history.moment, (new, j), lever * least, lever * most)
            torque = commands.torque.low[slot_of(commands, oldest), j]
            torque += commands.torque.high[slot_of(commands, newest), j]
            history.torque[new, j] += span / step * torque / 2
        t += span


@inner
def _intersect(history: History, j: int) -> bool:
    """Bound joint j's state, newest samples first. Return whether they agree. If not, the newer stand."""
    time = history.time
    new = after = _row(history, 0)
    position = history.position[new, j]
    position_error = history.position_error[j]
    low = -math.inf
    high = math.inf
    low_lever = high_lever = excess = 0.0
    impulse_low = impulse_high = moment_low = moment_high = 0.0
    widening = _ROUNDING + 2 * position_error * history.drag[j]
    set_ends(history.estimate, j, position - position_error, position + position_error)
    for lag in range(1, _samples(history)):
        old = _row(history, lag)
        span = time[new] - time[old]
        step = time[after] - time[old]
        if lag > 2 and span > WINDOW:
            break
        moment_low += step * impulse_low + history.moment.low[after, j]
        moment_high += step * impulse_high + history.moment.high[after, j]
        impulse_low += history.impulse.low[after, j]
        impulse_high += history.impulse.high[after, j]
        after = old
        for source in range(3 if lag == 1 else 2):
            # A lever is how far the interval moves per unit of acceleration that the bounds have missed.
            error = history.velocity_error[j]
            if source == 0:
                moved = position - history.position[old, j]
                least = (moved + moment_low) / span
                most = (moved + moment_high) / span
                error = 2 * position_error / span
                lever = span / 2
            elif source == 1:
                signal = history.velocity[old, j]
                least = signal + impulse_low
                most = signal + impulse_high
                lever = span
            else:
                least = most = history.velocity[new, j]
                lever = 0.0
            least -= error + widening
            most += error + widening
            if least > low:  # False for NaN.
                low = least
                low_lever = lever
            if most < high:
                high = most
                high_lever = lever
            if low > high:
                missed = (low - high) / (low_lever + high_lever)
                if missed > abs(excess):
                    excess = missed if low_lever < high_lever else -missed
            else:
                set_ends(history.estimate, len(history.excess) + j, low, high)
    history.excess[j] = excess
    return excess == 0


class Gauge(NamedTuple):
    """What is known of the sensors apart from the latest samples, per joint.

    Attributes:
        stated_position: The stated bound, or 0.
        stated_velocity: Likewise.
        step: The least change of position seen. A slow encoder shows its step only now and then.
        repeats: 1 once a position has come twice in a row, as an encoder's does.
    """

    stated_position: PerJoint
    stated_velocity: PerJoint
    step: PerJoint
    repeats: PerJoint


@inner
def gauge_errors(history: History, gauge: Gauge) -> None:
    """Estimate the sensors' errors generously, for a monitor without stated bounds. This proves nothing.

    Both estimates rest on differences that a smooth motion cancels, whatever drives it: the third difference
    of the positions, and the change in how far the velocity signal is from their slope. So a steady
    disagreement between the two sensors is not taken for noise.
    """
    samples = _samples(history)
    safety_factor = 1 + 8 / samples
    for j in range(len(history.excess)):
        third_squares = third_most = mismatch_squares = mismatch_most = 0.0
        last_slope = last_curvature = last_mismatch = last_step = 0.0
        mismatches = 0
        new = _row(history, 0)
        for lag in range(1, samples):
            old = _row(history, lag)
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
                third_squares += third**2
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
            new = old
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
        onset: The earliest and the latest start of the command to be opened, in s after the sample.
        span: The time from a command's earliest start until the next has begun for sure, s.
        wraps: Whether positions are angles.
        gauges: Whether the sensors' errors are to be estimated.
        sample: The measured state, then the velocity signal.
        origin: The whole turns that have been added to the angles.
        estimate: The middle of the bounds on the state at the sample, less ``origin``.
        centre: Where the open command's local model is to be made, less ``origin``.
    """

    onset: Annotated[Floats, 2]
    span: float
    wraps: bool
    gauges: bool
    sample: Annotated[Floats, "3J"]
    origin: State
    estimate: State
    centre: State


class ModelFindings(NamedTuple):
    """What a local model is made of.

    Attributes:
        reference: u₀.
        drift: f̂ at the centre.
        actuation: ĝ there.
        tangent: ∂f̂/∂x of the accelerations there, if it is known.
        errors: Per joint, bounds on b + A·u₀ and then on the entries of A.
    """

    reference: PerJoint
    drift: State
    actuation: Annotated[Floats, "2J", "J"]
    tangent: Jacobian
    errors: Annotated[Interval, "J", "J + 1"]


@inlined
def _open(commands: Commands, earliest: float, latest: float) -> None:
    slot = slot_of(commands, commands.total[0])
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
    sample = loop.sample
    origin = loop.origin
    is_first = not history.total[0]
    history.total[0] += 1
    row = _row(history, 0)
    history.time[row] = t
    for j in range(joints):
        if loop.wraps and not is_first:
            turns = (history.position[_row(history, 1), j] - sample[j]) / math.tau
            origin[j] = math.tau * math.floor(turns + 0.5)
        history.position[row, j] = sample[j] + origin[j]
        history.velocity[row, j] = sample[2 * joints + j]
    agrees = True
    onset = t + loop.onset[0]
    if is_first:
        for i in range(2 * joints):
            measured = sample[i] + origin[i]
            set_ends(history.estimate, i, measured, measured)
        copy_interval(history.estimate, motion.state)
        _open(commands, -math.inf, -math.inf)
    else:
        if loop.gauges:
            gauge_errors(history, gauge)
        _integrate(history, commands, motion)
        for j in range(joints):
            agrees &= _intersect(history, j)
        copy_interval(history.estimate, motion.state)
        predict(commands, motion, t, onset)
    _open(commands, onset, t + loop.onset[1])
    for i in range(2 * joints):
        loop.estimate[i] = middle(history.estimate, i) - origin[i]
        loop.centre[i] = middle(motion.state, i) - origin[i]
    for j in range(joints):
        loop.centre[j] += loop.span / 2 * loop.centre[joints + j]
    return agrees


@inlined
def _with_error(nominal: float, findings: ModelFindings, j: int, place: int) -> tuple[float, float]:
    """Return the bounds on a quantity of joint j, from its value in the model and an entry of the errors."""
    low, high = ends(findings.errors, (j, place))
    return nominal + max(low, -UNKNOWN), nominal + min(high, UNKNOWN)


@entry
def store_model(loop: EstimatorLoop, commands: Commands, findings: ModelFindings, slot: int) -> bool:
    """Make the findings at ``loop.centre`` a slot's local model. False if the model is not finite there."""
    joints = len(findings.reference)
    total = 0.0
    for i in range(2 * joints):
        commands.centre[slot, i] = loop.centre[i] + loop.origin[i]
    copy(findings.reference, commands.reference[slot])
    for j in range(joints):
        gains = findings.actuation[joints + j]
        for k in range(joints):
            low, high = _with_error(gains[k], findings, j, 1 + k)
            set_ends(commands.gain, (slot, j, k), low, high)
        nominal = findings.drift[joints + j] + dot(gains, findings.reference)
        low, high = _with_error(nominal, findings, j, 0)
        set_ends(commands.acceleration, (slot, j), low, high)
        copy(findings.tangent[j], commands.tangent[slot, j])
        total += abs(nominal)
    return total < math.inf
