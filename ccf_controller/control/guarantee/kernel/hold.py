"""The margins of a torque over the whole time that it can act, and the nearest torque that keeps them.

The states that a torque can meet depend on the torque, so its margins are always those of its own tube. The
search only proposes: it cuts off what the margins' tangents rule out, and projects the desired torque on the
rest.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined, inner
from ...compiler.records import Floats, Scalar, allocate
from ...socp.kernel.problem import DONE, PerCertificate
from ...socp.kernel.projection import Projection, add_cut, new_projection, project, read_input, reset
from ...socp.kernel.tree import Tree
from ...socp.kernel.vectors import copy, fill
from .estimation import EstimatorLoop, ModelFindings, store_model
from .local_model import (
    INSTANT,
    UNKNOWN,
    Commands,
    Interval,
    JointBounds,
    MotionBounds,
    PerJoint,
    State,
    StateBounds,
    accelerations,
    acting,
    copy_interval,
    ends,
    flow,
    furthest,
    joint_sizes,
    middle,
    set_ends,
    slot_of,
    width,
)
from .ranges import Query, Ranges, find_ranges

PIECES = 3  # A hold is judged in this many pieces at least, each with a tube of its own.
REFITS = 3  # The most local models that one cycle makes in search of its torque.
_SETTLED = 0.02  # Share of the torque range. A local model made this near to the answer is tight enough.
_TRIALS = 40  # The most torques that one search judges.
_BACK_OFF = 1e-4  # Share of the torque range by which a cut asks for more than it must.
_PROBE = 1e-7  # Share of the torque range for finite differences.
_CLOSE = 1e-3  # Share by which a slack may fall short of the margin that it stands for.


class Conditions(NamedTuple):
    """K certificates, for states x = (q, q̇) of J joints. Each is of one kind, and zero in the other's fields.

    Attributes:
        origin: The state at which the certificates have x = 0: whole turns of the angles.
        has_seam: Not 0 for each angle at whose ±π, where it is wrapped, C may jump.
        matrix: P of a quadratic certificate xᵀPx − level with α(r) = rate·r.
        form: Q, for which xᵀQx = rate·xᵀPx + 2(Px)_qᵀq̇.
        constant: −rate·level. For any other certificate, the greatest α(C) that the state can reach.
        anchor: Where the others were evaluated.
        gradient: Their ∇C there.
        curvature: Bounds on the norm of their Hessians.
        linear: For a linear certificate, Ċ + α(C) is the lesser of two rows on (q, q̇, q̈, 1).
        weight: 0 for a hard certificate.
        push: Scratch.
    """

    origin: State
    has_seam: Annotated[Floats, "K", "J"]
    matrix: Annotated[Floats, "K", "2J", "2J"]
    form: Annotated[Floats, "K", "2J", "2J"]
    constant: PerCertificate
    anchor: State
    gradient: Annotated[Floats, "K", "2J"]
    curvature: PerCertificate
    linear: Annotated[Floats, "K", 2, "3J + 1"]
    is_linear: PerCertificate
    weight: PerCertificate
    push: PerJoint


@inlined
def _greatest_product(slope: float, box: Interval, i: int) -> float:
    """Return the greatest product of ``slope`` and entry i."""
    return max(slope * box.low[i], slope * box.high[i])


@inlined
def _of_row(row: Floats, origin: Floats, box: Interval, acceleration: Interval) -> float:
    """The exact bound, at the corner that each sign picks."""
    n = len(origin)
    greatest = row[-1]
    for i in range(n):
        greatest += _greatest_product(row[i], box, i) - row[i] * origin[i]
    for j in range(n // 2):
        greatest += _greatest_product(row[n + j], acceleration, j)
    return greatest


@inner
def greatest_excess(conditions: Conditions, k: int, box: Interval, acceleration: Interval) -> float:
    """Bound Ċ + α(C) of certificate k from above.

    For a quadratic it is xᵀQx + 2sᵀq̈ − rate·level, with s = (Px)_q̇. Over q̈ = middle ± w the greatest sⱼq̈ⱼ
    is sⱼ·middleⱼ + wⱼ|sⱼ|, and |sⱼ| lies under its chord across the box. What is left is quadratic in x: its
    value at the centre, the linear part at the worst corner, and a bound on the rest.
    """
    origin = conditions.origin
    matrix = conditions.matrix[k]
    form = conditions.form[k]
    push = conditions.push
    joints = len(push)
    excess = conditions.constant[k]
    for j in range(joints):
        if conditions.has_seam[k, j] and furthest(box, j, origin[j]) >= math.pi:
            return math.inf
    if conditions.is_linear[k]:
        rows = conditions.linear[k]
        return min(_of_row(rows[0], origin, box, acceleration), _of_row(rows[1], origin, box, acceleration))
    if joints == 1 and matrix[1, 1] > 0 and min(form[0, 0], form[1, 1]) >= 0:
        # It is convex along each axis, so the greatest value is at a corner: the exact bound.
        greatest = -math.inf
        for angle in ends(box, 0):
            q = angle - origin[0]
            for v in ends(box, 1):
                s = matrix[1, 0] * q + matrix[1, 1] * v
                value = form[0, 0] * q**2 + 2 * form[0, 1] * q * v + form[1, 1] * v**2
                greatest = max(greatest, value + 2 * _greatest_product(s, acceleration, 0))
        return excess + greatest
    for j in range(joints):
        s = radius = 0.0
        for i in range(2 * joints):
            share = matrix[joints + j, i]
            s += share * (middle(box, i) - origin[i])
            radius += abs(share) * width(box, i) / 2
        spread = width(acceleration, j)
        chord = min(max(s / radius, -1.0), 1.0) if radius > 0 else 0.0
        push[j] = middle(acceleration, j) + spread / 2 * chord
        excess += spread * (abs(s) + radius - chord * s - abs(chord) * radius) + 2 * s * push[j]
    distance = speed = 0.0
    for i in range(2 * joints):
        pull = slope = rest = 0.0
        for h in range(2 * joints):
            pull += form[i, h] * (middle(box, h) - origin[h])
            rest += abs(form[i, h]) * width(box, h) / 4
        for j in range(joints):
            slope += matrix[joints + j, i] * push[j]
        excess += pull * (middle(box, i) - origin[i]) + (abs(pull + slope) + rest) * width(box, i)
        # Any other certificate: ∇C(x)ᵀẋ ≤ ∇C(anchor)ᵀẋ + curvature·‖x − anchor‖·‖ẋ‖.
        least, most = ends(box, joints + i) if i < joints else ends(acceleration, i - joints)
        gradient = conditions.gradient[k, i]
        excess += max(gradient * least, gradient * most)
        distance += furthest(box, i, conditions.anchor[i]) ** 2
        speed += max(-least, most) ** 2
    return excess + conditions.curvature[k] * math.sqrt(distance * speed)


class Hold(NamedTuple):
    """The problem of the newest command, for K certificates and J joints.

    Attributes:
        start: Bounds on the true state when the command can first act.
        span: The time from then until the next command has begun for sure.
        margins: Those of the torque last judged.
        reach: Bounds on the state throughout, under that torque.
        trial: The torque being tried, with its ``trial_margins``.
        probe_margins: Those of the trial with one joint's torque nudged.
        found: The last search's torque, with its ``found_margins``.
        answer: The best torque of this cycle's searches, with its ``answer_margins``.
        answer_margin: The least of those that are hard.
    """

    start: StateBounds
    span: Scalar
    desired: PerJoint
    limits: JointBounds
    margins: PerCertificate
    reach: StateBounds
    trial: PerJoint
    trial_margins: PerCertificate
    probe_margins: Annotated[Floats, "J", "K"]
    found: PerJoint
    found_margins: PerCertificate
    answer: PerJoint
    answer_margins: PerCertificate
    answer_margin: Scalar
    motion: MotionBounds
    conditions: Conditions
    projection: Projection


def new_hold(start: Interval, origin: Floats, count: int) -> Hold:
    """Allocate a problem for ``count`` certificates, which reads ``start`` and ``origin`` in place."""
    joints = len(origin) // 2
    sizes = joint_sizes(joints, certificates=count)
    conditions = allocate(Conditions, sizes, origin=origin)
    projection = new_projection(2 * joints + _TRIALS * count, joints + count + 1)
    return allocate(Hold, sizes, start=start, conditions=conditions, projection=projection)


@entry
def judge(commands: Commands, hold: Hold) -> float:
    """Write ``margins`` and ``reach`` for the newest command as it stands. Its torque may be an interval.

    A margin is the least of −Ċ − α(C) for as long as the command can act. Return the least margin of a hard
    certificate; of any, if all are soft.
    """
    motion = hold.motion
    tube = motion.tube
    reach = hold.reach
    margins = hold.margins
    newest = commands.total[0] - 1
    t = commands.earliest[slot_of(commands, newest)]
    until = t + hold.span[0]
    copy_interval(hold.start, motion.state)
    copy_interval(hold.start, reach)
    fill(margins, math.inf)
    while t < until - INSTANT:
        oldest, _, change = acting(commands, t)
        end = min(change, until, t + hold.span[0] / PIECES)
        flow(commands, oldest, newest, motion, end - t)
        accelerations(commands, newest, newest, tube, motion.acceleration)
        widest = 0.0
        for i in range(len(reach.low)):
            set_ends(reach, i, min(reach.low[i], tube.low[i]), max(reach.high[i], tube.high[i]))
            widest = max(widest, width(tube, i))
        for k in range(len(margins)):
            excess = greatest_excess(hold.conditions, k, tube, motion.acceleration)
            is_bounded = widest < 1e-6 * UNKNOWN and excess < math.inf
            margins[k] = min(margins[k], -excess) if is_bounded else -math.inf
        t = end
    hard = every = math.inf
    for k in range(len(margins)):
        every = min(every, margins[k])
        if not hold.conditions.weight[k]:
            hard = min(hard, margins[k])
    return hard if hard < math.inf else every


@inlined
def _try(commands: Commands, hold: Hold, margins: Floats) -> float:
    """Judge the trial torque, and keep its margins in ``margins``."""
    slot = slot_of(commands, commands.total[0] - 1)
    copy(hold.trial, commands.torque.low[slot])
    copy(hold.trial, commands.torque.high[slot])
    margin = judge(commands, hold)
    copy(hold.margins, margins)
    return margin


@inlined
def _cut(commands: Commands, hold: Hold, elasticity: float) -> bool:
    """Add the tangent of each margin that is missed by more than its slack. Return whether there is any."""
    projection = hold.projection
    trial = hold.trial
    joints = len(trial)
    has_cut = False
    for k in range(len(hold.margins)):
        weight = hold.conditions.weight[k]
        margin = hold.trial_margins[k]
        if weight:
            if elasticity:
                continue
            slack = joints + k
            give = 1 / math.sqrt(weight)
        else:
            slack = len(projection.point) - 1  # The hard ones share the last.
            give = elasticity
        if -margin <= (1 + _CLOSE) * give * projection.point[slack]:
            continue
        cut = add_cut(projection, margin, slack, -give)
        for j in range(joints):
            torque = trial[j]
            torque_range = width(hold.limits, j)
            if not has_cut:  # One set of finite differences serves all certificates.
                trial[j] += _PROBE * torque_range
                _try(commands, hold, hold.probe_margins[j])
                trial[j] = torque
            projection.normals[cut, j] = slope = (margin - hold.probe_margins[j, k]) / (_PROBE * torque_range)
            back_off = 0.0 if give else _BACK_OFF * abs(slope) * torque_range
            projection.offsets[cut] += slope * torque - back_off
        has_cut = True
    return has_cut


@inlined
def _search(commands: Commands, hold: Hold) -> float:
    """Write ``found`` and its margins, and return the least hard one."""
    projection = hold.projection
    limits = hold.limits
    best = -math.inf
    worst_miss = 0.0
    elasticity = 0.0
    reset(projection, hold.desired, limits.low, limits.high)
    for trial in range(_TRIALS):
        if not project(projection):
            if elasticity or best >= 0:
                break
            # No torque meets the cuts. Start again, with a slack that costs far more than any torque.
            elasticity = 1e-4 * worst_miss / width(limits, 0)
            reset(projection, hold.desired, limits.low, limits.high)
            continue
        read_input(projection, limits.low, limits.high, hold.trial)
        margin = _try(commands, hold, hold.trial_margins)
        if trial == 0 or margin > best or margin >= 0:
            best = margin
            worst_miss = max(worst_miss, -margin)
            copy(hold.trial, hold.found)
            copy(hold.margins, hold.found_margins)
        if margin == -math.inf or not _cut(commands, hold, elasticity):
            break
    return best


@entry
def nearest(commands: Commands, hold: Hold, is_first: bool) -> bool:
    """Find the torque nearest to the desired one with no negative hard margin, or else the least bad one.

    It becomes the answer, unless an earlier search of this cycle did better. Return whether it is near the
    local model's reference torque. If not, a model that is made at ``found`` is tighter there.
    """
    margin = _search(commands, hold)
    if is_first or margin >= min(hold.answer_margin[0], 0.0):
        hold.answer_margin[0] = margin
        copy(hold.found, hold.answer)
        copy(hold.found_margins, hold.answer_margins)
    reference = commands.reference[slot_of(commands, commands.total[0] - 1)]
    is_settled = True
    for j in range(len(reference)):
        is_settled &= abs(hold.found[j] - reference[j]) <= _SETTLED * width(hold.limits, j)
    return is_settled


class Refit(NamedTuple):
    """What the steps that make a local model work in."""

    tree: Tree
    query: Query
    ranges: Ranges
    loop: EstimatorLoop
    findings: ModelFindings
    commands: Commands


@inlined
def _fit(refit: Refit, slot: int, torque: float) -> bool:
    """Make the open command's local model again, at the same centre."""
    query = refit.query
    findings = refit.findings
    query.input[0] = findings.reference[0] = torque
    if find_ranges(refit.tree, query, refit.ranges, -1) != DONE:
        return False
    copy(query.low, findings.errors.low[0])
    copy(query.high, findings.errors.high[0])
    return store_model(refit.loop, refit.commands, findings, slot)


@entry
def settle(refit: Refit, hold: Hold, slot: int) -> bool:
    """Go on from a local model at the desired torque, and write the answer. Return False to give up.

    A local model is tightest at its reference torque, so it is made again at each torque that the search
    finds, until that has settled. This is the loop for one joint, without a return to Python between its
    steps. ``SafetyFilter`` has the one for any number of joints, and for when this one gives up.

    A certified answer leaves the local model made at it, as the cycles to come need it.
    """
    for count in range(1, REFITS + 1):
        if nearest(refit.commands, hold, count == 1) or count == REFITS:
            break
        if not _fit(refit, slot, hold.found[0]):
            return False
    answer = hold.answer[0]
    return hold.answer_margin[0] < 0 or answer == refit.findings.reference[0] or _fit(refit, slot, answer)
