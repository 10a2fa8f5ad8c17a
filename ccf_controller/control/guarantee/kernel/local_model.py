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

from ...compiler import inlined, inner
from ...compiler.records import Count, Floats, Scalar, allocate
from ...socp.kernel.vectors import copy

UNKNOWN = 1e9
"""Stands for an infinite bound, and keeps the arithmetic finite. Nothing is certified with it."""

INSTANT = 1e-8
"""s. Times that are closer than this count as one."""


class Interval(NamedTuple):
    """Elementwise bounds."""

    low: Floats
    high: Floats


Index = int | tuple[int, ...]
PerJoint = Annotated[Floats, "J"]
State = Annotated[Floats, "2J"]
Jacobian = Annotated[Floats, "J", "2J"]
JointBounds = Annotated[Interval, "J"]
StateBounds = Annotated[Interval, "2J"]
PerSlot = Annotated[Floats, "N"]
SlotValues = Annotated[Floats, "N", "J"]
SlotBounds = Annotated[Interval, "N", "J"]


def joint_sizes(joints: int, slots: int = 0, certificates: int = 0) -> dict[str, int]:
    """Return the lengths by which the records of this kernel are allocated."""
    sizes = {"J": joints, "2J": 2 * joints, "3J": 3 * joints, "J + 1": joints + 1, "3J + 1": 3 * joints + 1}
    return {**sizes, "N": slots, "K": certificates}


def new_interval(length: int) -> Interval:
    """Allocate the bounds on a vector."""
    return allocate(Interval, {"length": length})


@inlined
def ends(box: Interval, i: Index) -> tuple[float, float]:
    """Return one entry's lower and upper bound."""
    return box.low[i], box.high[i]


@inlined
def set_ends(box: Interval, i: Index, low: float, high: float) -> None:
    """Write one entry's bounds."""
    box.low[i] = low
    box.high[i] = high


@inlined
def move_ends(box: Interval, i: Index, low: float, high: float) -> None:
    """Add to one entry's bounds."""
    box.low[i] += low
    box.high[i] += high


@inlined
def middle(box: Interval, i: int) -> float:
    """Return the middle of one entry."""
    return (box.low[i] + box.high[i]) / 2


@inlined
def width(box: Interval, i: int) -> float:
    """Return the width of one entry."""
    return box.high[i] - box.low[i]


@inlined
def furthest(box: Interval, i: Index, origin: float) -> float:
    """Return the greatest distance of one entry from ``origin``."""
    return max(box.high[i] - origin, origin - box.low[i])


@inlined
def copy_interval(source: Interval, target: Interval) -> None:
    """Copy the bounds on a vector."""
    copy(source.low, target.low)
    copy(source.high, target.high)


class Growth(NamedTuple):
    """How fast the true acceleration can change with the state, for J joints.

    Attributes:
        slopes: Bounds on |∂f̂ⱼ/∂xₗ|.
        gain_slopes: Bounds on |∂ĝⱼₖ/∂xₗ| for every k.
        bend: For a model whose tangent is known, a bound on |∂²f̂ⱼ/∂qⱼ²|, which is all its curvature; for any
            other, −1.
        counted: 1 for the coordinates in ‖x − c‖, else 0.
        lipschitz_f: L_f.
        lipschitz_g: L_g.
        disturbance: Bounds on the torques that are not commanded.
    """

    slopes: Jacobian
    gain_slopes: Jacobian
    bend: Scalar
    counted: State
    lipschitz_f: Scalar
    lipschitz_g: Scalar
    disturbance: PerJoint


class Commands(NamedTuple):
    """A ring of N slots. Command number i is in slot i mod N, and holds until the next one begins.

    Attributes:
        total: How many there have been.
        earliest: When each can begin to act.
        latest: When it has begun for sure.
        torque: An interval only for the torque that stood before the first command.
        centre: c.
        tangent: ∂f̂ⱼ/∂xₗ at c, if it is known.
        reference: u₀.
        acceleration: a₀.
        gain: G.
    """

    total: Count
    earliest: PerSlot
    latest: PerSlot
    torque: SlotBounds
    centre: Annotated[Floats, "N", "2J"]
    tangent: Annotated[Floats, "N", "J", "2J"]
    reference: SlotValues
    acceleration: SlotBounds
    gain: Annotated[Interval, "N", "J", "J"]
    growth: Growth


def new_commands(slots: int, joints: int) -> Commands:
    """Allocate an empty ring."""
    return allocate(Commands, joint_sizes(joints, slots))


@inlined
def slot_of(commands: Commands, number: int) -> int:
    """Return the slot of a command."""
    return number % len(commands.earliest)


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
def _torque_terms(commands: Commands, slot: int) -> tuple[float, float]:
    """Return the greatest L_f + L_g‖u‖ and ‖u‖₁ of a command with its disturbance."""
    growth = commands.growth
    square = 0.0
    total = 0.0
    for k in range(len(growth.disturbance)):
        size = furthest(commands.torque, (slot, k), 0.0) + growth.disturbance[k]
        square += size**2
        total += size
    return growth.lipschitz_f[0] + growth.lipschitz_g[0] * math.sqrt(square), total


@inner
def accelerations(commands: Commands, oldest: int, newest: int, box: Interval, out: Interval) -> None:
    """Bound the acceleration at every state of ``box``, under any of the commands from oldest to newest."""
    growth = commands.growth
    bend = growth.bend[0]
    joints = len(out.low)
    start = -UNKNOWN if oldest < 0 else math.inf
    for j in range(joints):
        set_ends(out, j, start, -start)
    if oldest < 0:
        return
    for number in range(oldest, newest + 1):
        slot = slot_of(commands, number)
        lipschitz, total = _torque_terms(commands, slot)
        for j in range(joints):
            low, high = ends(commands.acceleration, (slot, j))
            square = 0.0
            spread = 0.0
            for i in range(2 * joints):
                centre = commands.centre[slot, i]
                reach = furthest(box, i, centre)
                square += growth.counted[i] * reach**2
                if bend < 0:
                    spread += (growth.slopes[j, i] + growth.gain_slopes[j, i] * total) * reach
                    continue
                tangent = commands.tangent[slot, j, i]
                below = tangent * (box.low[i] - centre)
                above = tangent * (box.high[i] - centre)
                low += min(below, above)
                high += max(below, above)
                if i == j:
                    spread += bend * reach**2 / 2
            spread += lipschitz * math.sqrt(square)
            for k in range(joints):
                less, more = ends(commands.torque, (slot, k))
                reference = commands.reference[slot, k]
                less -= reference + growth.disturbance[k]
                more -= reference - growth.disturbance[k]
                weak, strong = ends(commands.gain, (slot, j, k))
                corners = weak * less, weak * more, strong * less, strong * more
                low += min(corners)
                high += max(corners)
            out.low[j] = max(min(out.low[j], low - spread), -UNKNOWN)
            out.high[j] = min(max(out.high[j], high + spread), UNKNOWN)


class MotionBounds(NamedTuple):
    """Bounds on one stretch of the true motion.

    Attributes:
        state: At its start before ``flow``, and at its end after.
        tube: The state at any time within it.
        acceleration: Likewise.
    """

    state: StateBounds
    tube: StateBounds
    acceleration: JointBounds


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
        greatest = max(greatest, furthest(scratch, j, 0.0))
    for number in range(max(oldest, 0), newest + 1):
        lipschitz, total = _torque_terms(commands, slot_of(commands, number))
        for j in range(joints):
            sensitivity = 0.0
            for i in range(2 * joints):
                slope = growth.slopes[j, i] + growth.gain_slopes[j, i] * total + lipschitz * growth.counted[i]
                sensitivity += slope * (per_position if i < joints else per_velocity)
            kappa = max(kappa, sensitivity)
    greatest = greatest / (1 - kappa) if kappa < 1 else UNKNOWN
    for i in range(2 * joints):
        stray = greatest * (per_position if i < joints else per_velocity)
        move_ends(box, i, -stray, stray)


@inlined
def _sweep(motion: MotionBounds, span: float) -> None:
    """Bound the tube, from the start and the acceleration."""
    joints = len(motion.acceleration.low)
    copy_interval(motion.state, motion.tube)
    for j in range(joints):
        slow, fast = ends(motion.state, joints + j)
        least, most = ends(motion.acceleration, j)
        lost = span * min(least, 0.0)
        gained = span * max(most, 0.0)
        move_ends(motion.tube, joints + j, lost, gained)
        move_ends(motion.tube, j, span * min(slow + lost / 2, 0.0), span * max(fast + gained / 2, 0.0))


@inner
def flow(commands: Commands, oldest: int, newest: int, motion: MotionBounds, span: float) -> None:
    """Follow the motion for ``span`` seconds, in which any of the commands from oldest to newest may act."""
    state = motion.state
    acceleration = motion.acceleration
    joints = len(acceleration.low)
    for j in range(joints):
        set_ends(acceleration, j, 0.0, 0.0)
    _sweep(motion, span)
    widen(commands, oldest, newest, motion.tube, span**2 / 2, span, acceleration)
    for _ in range(2):  # Each pass holds the true motion, and is tighter than the last.
        accelerations(commands, oldest, newest, motion.tube, acceleration)
        _sweep(motion, span)
    for j in range(joints):
        slow, fast = ends(state, joints + j)
        lost = span * acceleration.low[j]
        gained = span * acceleration.high[j]
        move_ends(state, j, span * (slow + lost / 2), span * (fast + gained / 2))
        move_ends(state, joints + j, lost, gained)


@inlined
def predict(commands: Commands, motion: MotionBounds, t: float, until: float) -> None:
    """Carry ``motion.state`` from time ``t`` on, to ``until``."""
    while t < until - INSTANT:
        oldest, newest, change = acting(commands, t)
        end = min(change, until)
        flow(commands, oldest, newest, motion, end - t)
        t = end
