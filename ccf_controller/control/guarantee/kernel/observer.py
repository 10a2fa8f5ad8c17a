"""Bounds on the true velocity, from the recent measurements and the accelerations that were possible.

For an earlier sample at t₀, a time τ before the newest at t,

    τ·q̇(t) = q(t) − q(t₀) + ∫(s − t₀)·q̈ ds        and        q̇(t) = q̇(t₀) + ∫q̈ ds.

Each sample so gives an interval for q̇(t) from its position, and one from its velocity signal. The true
velocity lies in all of them. If they have no point in common, a bound is false.

Two noisy positions a short step apart tell little of the velocity, and so of the viscous friction. But that
friction's integral is b·Δq, in which the errors of the positions between cancel. With ``drag`` = |b| it is
taken at the measured slope of each step, and every interval is widened once, by 2e·|b|.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import inlined, inner
from .local_model import INSTANT, Commands, Interval, accelerations, acting, new_interval, widen
from .reach import Motion

_ROUNDING = 1e-6  # rad/s by which every interval is widened.


class History(NamedTuple):
    """A ring of the last N samples of J joints. The integrals are over the step that ends at a sample.

    Attributes:
        total: How many there have been, (1,).
        time: (N,).
        position: Not wrapped, (N, J).
        velocity: NaN where there is no signal to trust, (N, J).
        impulse: ∫q̈ ds, (N, J).
        moment: ∫(s − start of the step)·q̈ ds, (N, J).
        torque: The mean of the torques that may have acted, (N, J). It only serves to explain a misfit.
        position_error: Bounds on the errors of ``position``, (J,).
        velocity_error: And of ``velocity``, (J,).
        drag: |∂q̈ⱼ/∂q̇ⱼ| where that is a known constant and all that q̈ has of the velocity; or 0, (J,).
        estimate: Bounds on the true state at the newest sample, (2J,).
        excess: 0, or at least by how much the acceleration was above (+) or below (−) its bounds, (J,).
    """

    total: Indices
    time: Array
    position: Array
    velocity: Array
    impulse: Interval
    moment: Interval
    torque: Array
    position_error: Array
    velocity_error: Array
    drag: Array
    estimate: Interval
    excess: Array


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
def _integrate(history: History, commands: Commands, motion: Motion, before: int, new: int) -> None:
    """Bound the integrals of the newest step. The motion is enclosed from its two positions alone.

    With |q̈| ≤ A over a step τ, the velocity is within Aτ/2 of its mean, and the position within Aτ²/8 of
    the chord. So no error of an earlier estimate carries over.
    """
    joints, tube, acceleration = len(history.excess), motion.tube, motion.acceleration
    start, end = history.time[before], history.time[new]
    step = end - start
    for j in range(joints):
        first, last, error = history.position[before, j], history.position[new, j], history.position_error[j]
        tube.low[j], tube.high[j] = min(first, last) - error, max(first, last) + error
        tube.low[joints + j] = (last - first - 2 * error) / step
        tube.high[joints + j] = (last - first + 2 * error) / step
        history.impulse.low[new, j] = history.impulse.high[new, j] = history.torque[new, j] = 0.0
        history.moment.low[new, j] = history.moment.high[new, j] = 0.0
    oldest, newest = acting(commands, start)[0], acting(commands, end - 2 * INSTANT)[1]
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
        lever, slots = t - start + span / 2, len(commands.earliest)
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
    slots, count = len(history.time), history.total[0]
    new = (count - 1) % slots
    position_error, velocity_error = history.position_error[j], history.velocity_error[j]
    low, high, low_lever, high_lever = -math.inf, math.inf, 0.0, 0.0
    impulse_low = impulse_high = moment_low = moment_high = 0.0
    history.excess[j], room = 0.0, _ROUNDING + 2 * position_error * history.drag[j]
    for lag in range(1, min(count, slots)):
        old, after = (count - 1 - lag) % slots, (count - lag) % slots
        span, step = history.time[new] - history.time[old], history.time[after] - history.time[old]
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
                most, lever = (moved + 2 * position_error + moment_high) / span, span / 2
            elif source == 1:
                least = history.velocity[old, j] - velocity_error + impulse_low
                most, lever = history.velocity[old, j] + velocity_error + impulse_high, span
            else:
                least = history.velocity[new, j] - velocity_error
                most, lever = history.velocity[new, j] + velocity_error, 0.0
            if least - room > low:  # False for NaN.
                low, low_lever = least - room, lever
            if most + room < high:
                high, high_lever = most + room, lever
            if low > high:
                excess = (low - high) / (low_lever + high_lever)
                if excess > abs(history.excess[j]):
                    history.excess[j] = excess if low_lever < high_lever else -excess
            else:
                v = len(history.excess) + j
                history.estimate.low[v], history.estimate.high[v] = low, high
    history.estimate.low[j] = history.position[new, j] - position_error
    history.estimate.high[j] = history.position[new, j] + position_error


@inner
def observe(history: History, commands: Commands, motion: Motion, window: float) -> bool:
    """Fill ``estimate`` and ``excess`` from the last ``window`` seconds. It takes two samples or more.

    Return whether the measurements agree with the bounds.
    """
    slots, count = len(history.time), history.total[0]
    _integrate(history, commands, motion, (count - 2) % slots, (count - 1) % slots)
    agrees = True
    for j in range(len(history.excess)):
        _intersect(history, j, window)
        agrees = agrees and history.excess[j] == 0
    return agrees
