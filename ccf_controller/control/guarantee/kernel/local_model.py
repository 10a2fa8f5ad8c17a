"""The commands in flight, each with a local model: bounds on the true acceleration near where it acts.

At its centre c and reference torque u₀, the data bound the acceleration to an interval a₀, and the input gain
to an interval matrix G. At a state x, under a torque u that includes the disturbance, joint j then has

    q̈ⱼ ∈ a₀ⱼ + Gⱼ(u − u₀) ± [(L_f + L_g‖u‖)·‖x − c‖ + Σₗ (slopeⱼₗ + gain_slopeⱼₗ·‖u‖₁)·|xₗ − cₗ|].

That holds at every x and u. It is merely tightest near c and u₀. Of the built-in pendulum the tangent at c is
known, and takes the place of the slopes, with a remainder of the second order.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import entry, example_of, inlined

UNKNOWN = 1e9
"""Stands for an infinite bound, and keeps the arithmetic finite. Nothing is certified with it."""

INSTANT = 1e-8
"""s. Times that are closer than this count as one."""


class Interval(NamedTuple):
    """Elementwise bounds."""

    low: Array
    high: Array


def new_interval(*shape: int) -> Interval:
    """Allocate bounds of the given shape."""
    return Interval(np.zeros(shape), np.zeros(shape))


class Growth(NamedTuple):
    """How fast the true acceleration can change with the state, for J joints.

    Attributes:
        slopes: Bounds on |∂f̂ⱼ/∂xₗ|, (J, 2J).
        gain_slopes: Bounds on |∂ĝⱼₖ/∂xₗ| for every k, (J, 2J).
        bend: For a model whose tangent is known, a bound on |∂²f̂ⱼ/∂qⱼ²|, which is all its curvature; for any
            other, −1. (1,).
        counted: 1 for the coordinates in ‖x − c‖, else 0, (2J,).
        lipschitz_f: L_f, (1,).
        lipschitz_g: L_g, (1,).
        disturbance: Bounds on the torques that are not commanded, (J,).
    """

    slopes: Array
    gain_slopes: Array
    bend: Array
    counted: Array
    lipschitz_f: Array
    lipschitz_g: Array
    disturbance: Array


class Commands(NamedTuple):
    """A ring of N slots. Command number i is in slot i mod N, and holds until the next one begins.

    Attributes:
        total: How many there have been, (1,).
        earliest: When each can begin to act, (N,).
        latest: When it has begun for sure, (N,).
        torque: (N, J). An interval only for the torque that stood before the first command.
        centre: c, (N, 2J).
        tangent: ∂f̂ⱼ/∂xₗ at c, if it is known, (N, J, 2J).
        reference: u₀, (N, J).
        acceleration: a₀, (N, J).
        gain: G, (N, J, J).
    """

    total: Indices
    earliest: Array
    latest: Array
    torque: Interval
    centre: Array
    tangent: Array
    reference: Array
    acceleration: Interval
    gain: Interval
    growth: Growth


def new_commands(slots: int, joints: int) -> Commands:
    """Allocate an empty ring."""
    n = 2 * joints
    growth = Growth(
        *(np.zeros(shape) for shape in ((joints, n), (joints, n), (1,), (n,), (1,), (1,), (joints,)))
    )
    return Commands(
        total=np.zeros(1, dtype=np.int64),
        earliest=np.zeros(slots),
        latest=np.zeros(slots),
        torque=new_interval(slots, joints),
        centre=np.zeros((slots, n)),
        tangent=np.zeros((slots, joints, n)),
        reference=np.zeros((slots, joints)),
        acceleration=new_interval(slots, joints),
        gain=new_interval(slots, joints, joints),
        growth=growth,
    )


@inlined
def acting(commands: Commands, t: float) -> tuple[int, int, float]:
    """Return the oldest and the newest command that may act just after ``t``, and when that next changes.

    The oldest is −1 if it has left the ring.
    """
    slots, count = len(commands.earliest), commands.total[0]
    newest, change = -1, math.inf
    for number in range(count - 1, max(count - 1 - slots, -1), -1):
        earliest, latest = commands.earliest[number % slots], commands.latest[number % slots]
        if earliest > t + INSTANT:
            change = min(change, earliest)
            continue
        newest = max(newest, number)
        if latest <= t + INSTANT:
            return number, newest, change
        change = min(change, latest)
    return -1, newest, change


@inlined
def _torque_sizes(commands: Commands, slot: int) -> tuple[float, float]:
    """Return the greatest ‖u‖ and ‖u‖₁ of a command with its disturbance."""
    square, total = 0.0, 0.0
    for k in range(len(commands.growth.disturbance)):
        size = max(-commands.torque.low[slot, k], commands.torque.high[slot, k])
        size += commands.growth.disturbance[k]
        square, total = square + size * size, total + size
    return math.sqrt(square), total


@entry
def accelerations(commands: Commands, oldest: int, newest: int, box: Interval, out: Interval) -> None:
    """Bound the acceleration at every state of ``box``, under any of the commands from oldest to newest."""
    growth, joints = commands.growth, len(out.low)
    for j in range(joints):
        out.low[j], out.high[j] = (-UNKNOWN, UNKNOWN) if oldest < 0 else (math.inf, -math.inf)
    for number in range(oldest if oldest >= 0 else newest + 1, newest + 1):
        slot = number % len(commands.earliest)
        norm, total = _torque_sizes(commands, slot)
        for j in range(joints):
            low, high = commands.acceleration.low[slot, j], commands.acceleration.high[slot, j]
            square, spread = 0.0, 0.0
            for i in range(2 * joints):
                below, above = box.low[i] - commands.centre[slot, i], box.high[i] - commands.centre[slot, i]
                reach, tangent = max(above, -below), commands.tangent[slot, j, i]
                square += growth.counted[i] * reach * reach
                if growth.bend[0] < 0:
                    spread += (growth.slopes[j, i] + growth.gain_slopes[j, i] * total) * reach
                else:
                    low += min(tangent * below, tangent * above)
                    high += max(tangent * below, tangent * above)
                    spread += growth.bend[0] * reach * reach / 2 if i == j else 0.0
            spread += (growth.lipschitz_f[0] + growth.lipschitz_g[0] * norm) * math.sqrt(square)
            for k in range(joints):
                less = commands.torque.low[slot, k] - growth.disturbance[k] - commands.reference[slot, k]
                more = commands.torque.high[slot, k] + growth.disturbance[k] - commands.reference[slot, k]
                weak, strong = commands.gain.low[slot, j, k], commands.gain.high[slot, j, k]
                low += min(weak * less, weak * more, strong * less, strong * more)
                high += max(weak * less, weak * more, strong * less, strong * more)
            out.low[j] = max(min(out.low[j], low - spread), -UNKNOWN)
            out.high[j] = min(max(out.high[j], high + spread), UNKNOWN)


@entry
def widen(
    commands: Commands,
    oldest: int,
    newest: int,
    box: Interval,
    per_position: float,
    per_velocity: float,
    scratch: Interval,
) -> None:
    """Make ``box`` hold a motion that strays from it by per_position·A and per_velocity·A at most.

    A is the greatest |q̈ⱼ| of that motion. In the wider box the true acceleration is at most A₀ + κA, where A₀
    is what ``box`` itself allows. So A ≤ A₀/(1 − κ).
    """
    growth, joints = commands.growth, len(scratch.low)
    accelerations(commands, oldest, newest, box, scratch)
    greatest, kappa = 0.0, 0.0
    for j in range(joints):
        greatest = max(greatest, -scratch.low[j], scratch.high[j])
    for number in range(max(oldest, 0), newest + 1):
        norm, total = _torque_sizes(commands, number % len(commands.earliest))
        lipschitz = growth.lipschitz_f[0] + growth.lipschitz_g[0] * norm
        for j in range(joints):
            sensitivity = 0.0
            for i in range(2 * joints):
                slope = growth.slopes[j, i] + growth.gain_slopes[j, i] * total + lipschitz * growth.counted[i]
                sensitivity += slope * (per_position if i < joints else per_velocity)
            kappa = max(kappa, sensitivity)
    greatest = greatest / (1 - kappa) if kappa < 1 else UNKNOWN
    for i in range(2 * joints):
        stray = greatest * (per_position if i < joints else per_velocity)
        box.low[i], box.high[i] = box.low[i] - stray, box.high[i] + stray


@example_of(accelerations)
def _example() -> tuple[Commands, int, int, Interval, Interval]:
    return new_commands(1, 1), 0, 0, new_interval(2), new_interval(1)


@example_of(widen)
def _example_of_widening() -> tuple[Commands, int, int, Interval, float, float, Interval]:
    return new_commands(1, 1), 0, 0, new_interval(2), 0.0, 0.0, new_interval(1)
