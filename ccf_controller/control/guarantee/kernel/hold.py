"""The margins of a torque over the whole time that it can act, and the nearest torque that keeps them.

The states that a torque can meet depend on the torque, so its margins are always those of its own tube. The
search only proposes: it cuts off what the margins' tangents rule out, and projects the desired torque on the
rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry, inlined, inner
from ...compiler.records import Array3D, Matrix, Vector
from ...socp.kernel.problem import DONE
from ...socp.kernel.projection import Projection, new_projection, project, reset
from ...socp.kernel.tree import Tree
from .estimation import EstimatorLoop, ModelFindings, store_model
from .local_model import (
    INSTANT,
    UNKNOWN,
    Commands,
    Interval,
    MotionBounds,
    accelerations,
    acting,
    copy_interval,
    flow,
    new_interval,
    new_motion,
)
from .ranges import Query, Ranges, find_ranges

PIECES = 3  # A hold is judged in this many pieces at least, each with a tube of its own.
REFITS = 3  # The most local models that one cycle makes in search of its torque.
SETTLED = 0.02  # Share of the torque range. A local model made this near to the answer is tight enough.
_TRIALS = 40  # The most torques that one search judges.
_BACK_OFF = 1e-4  # Share of the torque range by which a cut asks for more than it must.
_PROBE = 1e-7  # Share of the torque range for finite differences.
_CLOSE = 1e-3  # Share by which a slack may fall short of the margin that it stands for.


class Conditions(NamedTuple):
    """K certificates, for states x = (q, q̇) of J joints. Each is of one kind, and zero in the other's fields.

    Attributes:
        origin: The state at which the certificates have x = 0: whole turns of the angles, (2J,).
        seam: How far from ``origin`` each position may be. A wrapped angle jumps at π, and so may C, (K, J).
        matrix: P of a quadratic certificate xᵀPx − level with α(r) = rate·r, (K, 2J, 2J).
        form: Q, for which xᵀQx = rate·xᵀPx + 2(Px)_qᵀq̇, (K, 2J, 2J).
        constant: −rate·level. For any other certificate, the greatest α(C) that the state can reach, (K,).
        anchor: Where the others were evaluated, (2J,).
        gradient: Their ∇C there, (K, 2J).
        curvature: Bounds on the norm of their Hessians, (K,).
        linear: For a linear certificate, Ċ + α(C) is the lesser of two rows on (q, q̇, q̈, 1), (K, 2, 3J + 1).
        is_linear: (K,).
        weight: 0 for a hard certificate, (K,).
        push: Scratch, (J,).
    """

    origin: Vector
    seam: Matrix
    matrix: Array3D
    form: Array3D
    constant: Vector
    anchor: Vector
    gradient: Matrix
    curvature: Vector
    linear: Array3D
    is_linear: Vector
    weight: Vector
    push: Vector


def new_conditions(count: int, joints: int) -> Conditions:
    """Allocate room for ``count`` certificates."""
    n = 2 * joints
    return Conditions(
        origin=np.zeros(n),
        seam=np.full((count, joints), np.inf),
        matrix=np.zeros((count, n, n)),
        form=np.zeros((count, n, n)),
        constant=np.zeros(count),
        anchor=np.zeros(n),
        gradient=np.zeros((count, n)),
        curvature=np.zeros(count),
        linear=np.zeros((count, 2, 3 * joints + 1)),
        is_linear=np.zeros(count),
        weight=np.zeros(count),
        push=np.zeros(joints),
    )


@inlined
def _at_worst_corner(conditions: Conditions, k: int, box: Interval, acceleration: Interval) -> float:
    """With one joint it is convex along each axis, so the greatest value is at a corner: the exact bound."""
    matrix = conditions.matrix
    form = conditions.form
    greatest = -math.inf
    for q in (box.low[0] - conditions.origin[0], box.high[0] - conditions.origin[0]):
        for v in (box.low[1], box.high[1]):
            s = matrix[k, 1, 0] * q + matrix[k, 1, 1] * v
            value = form[k, 0, 0] * q * q + 2 * form[k, 0, 1] * q * v + form[k, 1, 1] * v * v
            greatest = max(greatest, value + 2 * max(s * acceleration.low[0], s * acceleration.high[0]))
    return greatest


@inlined
def _of_row(conditions: Conditions, k: int, row: int, box: Interval, acceleration: Interval) -> float:
    """The exact bound, at the corner that each sign picks."""
    n = len(box.low)
    greatest = conditions.linear[k, row, len(box.low) + len(acceleration.low)]
    for i in range(n):
        slope = conditions.linear[k, row, i]
        greatest += max(slope * box.low[i], slope * box.high[i]) - slope * conditions.origin[i]
    for j in range(len(acceleration.low)):
        slope = conditions.linear[k, row, n + j]
        greatest += max(slope * acceleration.low[j], slope * acceleration.high[j])
    return greatest


@inlined
def _from_origin(conditions: Conditions, box: Interval, i: int) -> float:
    """Return coordinate i of the box's centre, as the certificates see it."""
    return (box.low[i] + box.high[i]) / 2 - conditions.origin[i]


@inner
def greatest_excess(conditions: Conditions, k: int, box: Interval, acceleration: Interval) -> float:
    """Bound Ċ + α(C) of certificate k from above.

    For a quadratic it is xᵀQx + 2sᵀq̈ − rate·level, with s = (Px)_q̇. Over q̈ = middle ± w the greatest sⱼq̈ⱼ
    is sⱼ·middleⱼ + wⱼ|sⱼ|, and |sⱼ| lies under its chord across the box. What is left is quadratic in x: its
    value at the centre, the linear part at the worst corner, and a bound on the rest.
    """
    joints = len(conditions.push)
    matrix = conditions.matrix
    form = conditions.form
    push = conditions.push
    excess = conditions.constant[k]
    for j in range(joints):
        furthest = max(box.high[j] - conditions.origin[j], conditions.origin[j] - box.low[j])
        if furthest >= conditions.seam[k, j]:
            return math.inf
    if conditions.is_linear[k]:
        return min(_of_row(conditions, k, 0, box, acceleration), _of_row(conditions, k, 1, box, acceleration))
    if joints == 1 and matrix[k, 1, 1] > 0 and min(form[k, 0, 0], form[k, 1, 1]) >= 0:
        return excess + _at_worst_corner(conditions, k, box, acceleration)
    for j in range(joints):
        middle = radius = 0.0
        for i in range(2 * joints):
            middle += matrix[k, joints + j, i] * _from_origin(conditions, box, i)
            radius += abs(matrix[k, joints + j, i]) * (box.high[i] - box.low[i]) / 2
        half_width = (acceleration.high[j] - acceleration.low[j]) / 2
        chord = min(max(middle / radius, -1.0), 1.0) if radius > 0 else 0.0
        push[j] = (acceleration.low[j] + acceleration.high[j]) / 2 + half_width * chord
        excess += 2 * half_width * (abs(middle) + radius - chord * middle - abs(chord) * radius)
        excess += 2 * middle * push[j]
    distance = speed = 0.0
    for i in range(2 * joints):
        radius = (box.high[i] - box.low[i]) / 2
        pull = 0.0
        slope = 0.0
        for h in range(2 * joints):
            pull += form[k, i, h] * _from_origin(conditions, box, h)
            excess += abs(form[k, i, h]) * radius * (box.high[h] - box.low[h]) / 2
        for j in range(joints):
            slope += matrix[k, joints + j, i] * push[j]
        excess += pull * _from_origin(conditions, box, i) + 2 * abs(pull + slope) * radius
        # Any other certificate: ∇C(x)ᵀẋ ≤ ∇C(anchor)ᵀẋ + curvature·‖x − anchor‖·‖ẋ‖.
        if i < joints:
            least = box.low[joints + i]
            most = box.high[joints + i]
        else:
            least = acceleration.low[i - joints]
            most = acceleration.high[i - joints]
        excess += max(conditions.gradient[k, i] * least, conditions.gradient[k, i] * most)
        distance += max(box.high[i] - conditions.anchor[i], conditions.anchor[i] - box.low[i]) ** 2
        speed += max(-least, most) ** 2
    return excess + conditions.curvature[k] * math.sqrt(distance * speed)


class Hold(NamedTuple):
    """The problem of the newest command, for K certificates and J joints.

    Attributes:
        start: Bounds on the true state when the command can first act, (2J,).
        span: The time from then until the next command has begun for sure, (1,).
        desired: (J,).
        limits: (J,).
        torque: The answer, (J,).
        margins: Its margins, (K,).
        reach: Bounds on the state throughout, under the torque last judged, (2J,).
        trial: The torque being tried, (J,).
        trial_margins: (K,).
        probe_margins: Those of the trial with one joint's torque nudged, (J, K).
    """

    start: Interval
    span: Vector
    desired: Vector
    limits: Interval
    torque: Vector
    margins: Vector
    reach: Interval
    trial: Vector
    trial_margins: Vector
    probe_margins: Matrix
    motion: MotionBounds
    conditions: Conditions
    projection: Projection


def new_hold(start: Interval, origin: Vector, count: int) -> Hold:
    """Allocate a problem for ``count`` certificates, which reads ``start`` and ``origin`` in place."""
    joints = len(start.low) // 2
    return Hold(
        start=start,
        span=np.zeros(1),
        desired=np.zeros(joints),
        limits=new_interval(joints),
        torque=np.zeros(joints),
        margins=np.zeros(count),
        reach=new_interval(2 * joints),
        trial=np.zeros(joints),
        trial_margins=np.zeros(count),
        probe_margins=np.zeros((joints, count)),
        motion=new_motion(joints),
        conditions=new_conditions(count, joints)._replace(origin=origin),
        projection=new_projection(2 * joints + _TRIALS * count, joints + count + 1),
    )


@inner
def _judge(commands: Commands, hold: Hold, margins: Vector) -> None:
    """Write the margins of the newest command: the least of −Ċ − α(C) for as long as it can act."""
    motion = hold.motion
    newest = commands.total[0] - 1
    t = commands.earliest[newest % len(commands.earliest)]
    until = t + hold.span[0]
    copy_interval(hold.start, motion.state)
    copy_interval(hold.start, hold.reach)
    for k in range(len(margins)):
        margins[k] = math.inf
    while t < until - INSTANT:
        oldest, _, change = acting(commands, t)
        end = min(change, until, t + hold.span[0] / PIECES)
        flow(commands, oldest, newest, motion, end - t)
        accelerations(commands, newest, newest, motion.tube, motion.acceleration)
        widest = 0.0
        for i in range(len(hold.reach.low)):
            hold.reach.low[i] = min(hold.reach.low[i], motion.tube.low[i])
            hold.reach.high[i] = max(hold.reach.high[i], motion.tube.high[i])
            widest = max(widest, motion.tube.high[i] - motion.tube.low[i])
        for k in range(len(margins)):
            excess = greatest_excess(hold.conditions, k, motion.tube, motion.acceleration)
            if widest < 1e-6 * UNKNOWN and excess < math.inf:
                margins[k] = min(margins[k], -excess)
            else:
                margins[k] = -math.inf
        t = end


@entry
def judge(commands: Commands, hold: Hold) -> None:
    """Write ``margins`` and ``reach`` for the newest command as it stands. Its torque may be an interval."""
    _judge(commands, hold, hold.margins)


@inlined
def _try(commands: Commands, hold: Hold, margins: Vector) -> float:
    """Judge the trial torque. Return its least margin of a hard certificate; of any, if all are soft."""
    slot = (commands.total[0] - 1) % len(commands.earliest)
    for j in range(len(hold.trial)):
        commands.torque.low[slot, j] = commands.torque.high[slot, j] = hold.trial[j]
    _judge(commands, hold, margins)
    hard = every = math.inf
    for k in range(len(margins)):
        every = min(every, margins[k])
        if not hold.conditions.weight[k]:
            hard = min(hard, margins[k])
    return hard if hard < math.inf else every


@inlined
def _cut(commands: Commands, hold: Hold, cuts: int, elasticity: float) -> int:
    """Add the tangent of each margin that is missed by more than its slack. Return the number of cuts."""
    projection = hold.projection
    joints = len(hold.trial)
    before = cuts
    for k in range(len(hold.margins)):
        weight = hold.conditions.weight[k]
        missed = -hold.trial_margins[k]
        if weight:
            if elasticity:
                continue
            slack = joints + k
            give = 1 / math.sqrt(weight)
        else:
            slack = len(projection.point) - 1  # The hard ones share the last.
            give = elasticity
        if missed <= (1 + _CLOSE) * give * projection.point[slack]:
            continue
        if cuts == before:  # One set of finite differences serves all certificates.
            for j in range(joints):
                torque = hold.trial[j]
                hold.trial[j] += _PROBE * (hold.limits.high[j] - hold.limits.low[j])
                _try(commands, hold, hold.probe_margins[j])
                hold.trial[j] = torque
        for i in range(len(projection.point)):
            projection.normals[cuts, i] = -give if i == slack else 0.0
        projection.offsets[cuts] = -missed
        for j in range(joints):
            width = hold.limits.high[j] - hold.limits.low[j]
            slope = (hold.trial_margins[k] - hold.probe_margins[j, k]) / (_PROBE * width)
            projection.normals[cuts, j] = slope
            back_off = 0.0 if give else _BACK_OFF * abs(slope) * width
            projection.offsets[cuts] += slope * hold.trial[j] - back_off
        cuts += 1
    return cuts


@entry
def nearest(commands: Commands, hold: Hold) -> float:
    """Find the torque nearest to the desired one with no negative hard margin, or else the least bad one.

    Write it and its margins, and return its least hard margin.
    """
    projection = hold.projection
    joints = len(hold.trial)
    limits = hold.limits
    best = -math.inf
    worst_miss = 0.0
    elasticity = 0.0
    cuts = 2 * joints
    reset(projection, hold.desired, limits.low, limits.high)
    for trial in range(_TRIALS):
        if not project(projection, cuts):
            if elasticity or best >= 0:
                break
            # No torque meets the cuts. Start again, with a slack that costs far more than any torque.
            elasticity = 1e-4 * worst_miss / (limits.high[0] - limits.low[0])
            cuts = 2 * joints
            reset(projection, hold.desired, limits.low, limits.high)
            continue
        for j in range(joints):
            hold.trial[j] = min(max(projection.point[j], limits.low[j]), limits.high[j])
        margin = _try(commands, hold, hold.trial_margins)
        if trial == 0 or margin > best or margin >= 0:
            best = margin
            worst_miss = max(worst_miss, -margin)
            for j in range(joints):
                hold.torque[j] = hold.trial[j]
            for k in range(len(hold.margins)):
                hold.margins[k] = hold.trial_margins[k]
        if margin == -math.inf:
            break
        before = cuts
        cuts = _cut(commands, hold, cuts, elasticity)
        if cuts == before:
            break
    return best


class Refit(NamedTuple):
    """What the steps work in, and the best answer: its ``torque``, (1,), and its ``margins``, (K,)."""

    tree: Tree
    query: Query
    ranges: Ranges
    loop: EstimatorLoop
    findings: ModelFindings
    commands: Commands
    hold: Hold
    torque: Vector
    margins: Vector


@inlined
def _fit(refit: Refit, slot: int, torque: float) -> bool:
    """Make the open command's local model again, at the same centre."""
    query = refit.query
    findings = refit.findings
    query.input[0] = findings.reference[0] = torque
    if find_ranges(refit.tree, query, refit.ranges, -1) != DONE:
        return False
    for i in range(2):
        findings.errors.low[0, i] = query.low[i]
        findings.errors.high[0, i] = query.high[i]
    return store_model(refit.loop, refit.commands, findings, slot)


@entry
def settle(refit: Refit, slot: int) -> float:
    """Go on from a local model at the desired torque. Return the best answer's margin, or NaN to give up.

    A local model is tightest at its reference torque, so it is made again at each answer of the search, until
    that has settled. This is the loop for one joint, without a return to Python between its steps.
    ``SafetyFilter`` has the one for any number of joints, and for when this one gives up.

    A certified answer leaves the local model made at it, as the cycles to come need it.
    """
    hold = refit.hold
    reference = refit.findings.reference
    best = -math.inf
    near = SETTLED * (hold.limits.high[0] - hold.limits.low[0])
    for count in range(1, REFITS + 1):
        margin = nearest(refit.commands, hold)
        if margin >= min(best, 0.0):
            best = margin
            refit.torque[0] = hold.torque[0]
            for k in range(len(hold.margins)):
                refit.margins[k] = hold.margins[k]
        if count == REFITS or abs(hold.torque[0] - reference[0]) <= near:
            break
        if not _fit(refit, slot, hold.torque[0]):
            return math.nan
    if best >= 0 and refit.torque[0] != reference[0] and not _fit(refit, slot, refit.torque[0]):
        return math.nan
    return best
