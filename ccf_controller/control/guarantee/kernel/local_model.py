"""The commands in flight, each with a local model: bounds on the true acceleration near where it acts.

At its centre c and reference torque u₀, the data bound the acceleration to an interval a₀, and the input gain
to an interval matrix G. At a state x, under a torque u that includes the disturbance, joint j then has

    q̈ⱼ ∈ a₀ⱼ + Gⱼ(u − u₀) ± [(L_f + L_g‖u‖)·‖x − c‖ + Σₗ (slopeⱼₗ + gain_slopeⱼₗ·‖u‖₁)·|xₗ − cₗ|].

That holds at every x and u. It is merely tightest near c and u₀. Of the built-in pendulum the tangent at c is
known, and takes the place of the slopes, with a remainder of the second order.

``flow`` and ``predict`` integrate these bounds, and so enclose where the true state can get to.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...compiler import inlined, inner
from ...compiler.records import Array3D, Indices, Matrix, Vector

UNKNOWN = 1e9
"""Stands for an infinite bound, and keeps the arithmetic finite. Nothing is certified with it."""

INSTANT = 1e-8
"""s. Times that are closer than this count as one."""


class Interval(NamedTuple):
    """Elementwise bounds."""

    low: Vector
    high: Vector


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

    slopes: Matrix
    gain_slopes: Matrix
    bend: Vector
    counted: Vector
    lipschitz_f: Vector
    lipschitz_g: Vector
    disturbance: Vector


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
    earliest: Vector
    latest: Vector
    torque: Annotated[Interval, 2]
    centre: Matrix
    tangent: Array3D
    reference: Matrix
    acceleration: Annotated[Interval, 2]
    gain: Annotated[Interval, 3]
    growth: Growth


def new_commands(slots: int, joints: int) -> Commands:
    """Allocate an empty ring."""
    n = 2 * joints
    growth = Growth(
        slopes=np.zeros((joints, n)),
        gain_slopes=np.zeros((joints, n)),
        bend=np.zeros(1),
        counted=np.zeros(n),
        lipschitz_f=np.zeros(1),
        lipschitz_g=np.zeros(1),
        disturbance=np.zeros(joints),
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
    slots = len(commands.earliest)
    count = commands.total[0]
    newest = -1
    change = math.inf
    for number in range(count - 1, max(count - 1 - slots, -1), -1):
        earliest = commands.earliest[number % slots]
        latest = commands.latest[number % slots]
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
    square = 0.0
    total = 0.0
    for k in range(len(commands.growth.disturbance)):
        size = max(-commands.torque.low[slot, k], commands.torque.high[slot, k])
        size += commands.growth.disturbance[k]
        square += size * size
        total += size
    return math.sqrt(square), total


@inner
def accelerations(commands: Commands, oldest: int, newest: int, box: Interval, out: Interval) -> None:
    """Bound the acceleration at every state of ``box``, under any of the commands from oldest to newest."""
    growth = commands.growth
    joints = len(out.low)
    for j in range(joints):
        out.low[j] = -UNKNOWN if oldest < 0 else math.inf
        out.high[j] = -out.low[j]
    if oldest < 0:
        return
    for number in range(oldest, newest + 1):
        slot = number % len(commands.earliest)
        norm, total = _torque_sizes(commands, slot)
        for j in range(joints):
            low = commands.acceleration.low[slot, j]
            high = commands.acceleration.high[slot, j]
            square = 0.0
            spread = 0.0
            for i in range(2 * joints):
                below = box.low[i] - commands.centre[slot, i]
                above = box.high[i] - commands.centre[slot, i]
                reach = max(above, -below)
                tangent = commands.tangent[slot, j, i]
                square += growth.counted[i] * reach * reach
                if growth.bend[0] < 0:
                    spread += (growth.slopes[j, i] + growth.gain_slopes[j, i] * total) * reach
                else:
                    low += min(tangent * below, tangent * above)
                    high += max(tangent * below, tangent * above)
                    if i == j:
                        spread += growth.bend[0] * reach * reach / 2
            spread += (growth.lipschitz_f[0] + growth.lipschitz_g[0] * norm) * math.sqrt(square)
            for k in range(joints):
                less = commands.torque.low[slot, k] - growth.disturbance[k] - commands.reference[slot, k]
                more = commands.torque.high[slot, k] + growth.disturbance[k] - commands.reference[slot, k]
                weak = commands.gain.low[slot, j, k]
                strong = commands.gain.high[slot, j, k]
                low += min(weak * less, weak * more, strong * less, strong * more)
                high += max(weak * less, weak * more, strong * less, strong * more)
            out.low[j] = max(min(out.low[j], low - spread), -UNKNOWN)
            out.high[j] = min(max(out.high[j], high + spread), UNKNOWN)


@inner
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
    growth = commands.growth
    joints = len(scratch.low)
    accelerations(commands, oldest, newest, box, scratch)
    greatest = 0.0
    kappa = 0.0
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
        box.low[i] -= stray
        box.high[i] += stray


class MotionBounds(NamedTuple):
    """Bounds on one stretch of the true motion.

    Attributes:
        state: At its start before ``flow``, and at its end after, (2J,).
        tube: The state at any time within it, (2J,).
        acceleration: Likewise, (J,).
    """

    state: Interval
    tube: Interval
    acceleration: Interval


def new_motion(joints: int) -> MotionBounds:
    """Allocate the bounds."""
    return MotionBounds(new_interval(2 * joints), new_interval(2 * joints), new_interval(joints))


@inlined
def copy_interval(source: Interval, target: Interval) -> None:
    """Copy bounds of one dimension."""
    for i in range(len(source.low)):
        target.low[i] = source.low[i]
        target.high[i] = source.high[i]


@inlined
def _sweep(motion: MotionBounds, span: float) -> None:
    """Bound the tube, from the start and the acceleration."""
    state = motion.state
    tube = motion.tube
    acceleration = motion.acceleration
    joints = len(acceleration.low)
    for j in range(joints):
        v = joints + j
        tube.low[v] = state.low[v] + span * min(acceleration.low[j], 0.0)
        tube.high[v] = state.high[v] + span * max(acceleration.high[j], 0.0)
        tube.low[j] = state.low[j] + span * min((state.low[v] + tube.low[v]) / 2, 0.0)
        tube.high[j] = state.high[j] + span * max((state.high[v] + tube.high[v]) / 2, 0.0)


@inner
def flow(commands: Commands, oldest: int, newest: int, motion: MotionBounds, span: float) -> None:
    """Follow the motion for ``span`` seconds, in which any of the commands from oldest to newest may act."""
    state = motion.state
    tube = motion.tube
    acceleration = motion.acceleration
    joints = len(acceleration.low)
    for j in range(joints):
        acceleration.low[j] = acceleration.high[j] = 0.0
    _sweep(motion, span)
    widen(commands, oldest, newest, tube, span * span / 2, span, acceleration)
    for _ in range(2):  # Each pass holds the true motion, and is tighter than the last.
        accelerations(commands, oldest, newest, tube, acceleration)
        _sweep(motion, span)
    for j in range(joints):
        v = joints + j
        state.low[j] += span * (state.low[v] + span * acceleration.low[j] / 2)
        state.high[j] += span * (state.high[v] + span * acceleration.high[j] / 2)
        state.low[v] += span * acceleration.low[j]
        state.high[v] += span * acceleration.high[j]


@inlined
def predict(commands: Commands, estimate: Interval, motion: MotionBounds, t: float, until: float) -> None:
    """Carry ``estimate`` from time ``t`` on, and leave the bounds at ``until`` in ``motion.state``."""
    copy_interval(estimate, motion.state)
    while t < until - INSTANT:
        oldest, newest, change = acting(commands, t)
        end = min(change, until)
        flow(commands, oldest, newest, motion, end - t)
        t = end
