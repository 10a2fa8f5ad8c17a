"""The margins of a torque over the whole time that it can act, and the nearest torque that keeps them.

The states that a torque can meet depend on the torque, so its margins are always those of its own tube. The
search only proposes: it cuts off what the margins' tangents rule out, and projects the desired torque on the
rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import entry, example_of, inlined
from ...socp.kernel.projection import Projection, new_projection, project, reset
from .decrease import Conditions, greatest_excess, new_conditions
from .local_model import (
    INSTANT,
    UNKNOWN,
    Commands,
    Interval,
    accelerations,
    acting,
    new_commands,
    new_interval,
)
from .reach import Motion, copy_interval, flow, new_motion

PIECES = 3  # A hold is judged in this many pieces at least, each with a tube of its own.
_TRIALS = 40
_BACK_OFF = 1e-4  # Share of the torque range by which a cut asks for more than it must.
_PROBE = 1e-7  # Share of the torque range for finite differences.
_CLOSE = 1e-3  # Share by which a slack may fall short of the margin that it stands for.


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
    span: Array
    desired: Array
    limits: Interval
    torque: Array
    margins: Array
    reach: Interval
    trial: Array
    trial_margins: Array
    probe_margins: Array
    motion: Motion
    conditions: Conditions
    projection: Projection


def new_hold(start: Interval, origin: Array, count: int) -> Hold:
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


@entry
def _judge(commands: Commands, hold: Hold, margins: Array) -> None:
    """Write the margins of the newest command: the least of −Ċ − α(C) for as long as it can act."""
    motion, newest = hold.motion, commands.total[0] - 1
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
            is_bounded = widest < 1e-6 * UNKNOWN and excess < math.inf
            margins[k] = min(margins[k], -excess) if is_bounded else -math.inf
        t = end


@entry
def judge(commands: Commands, hold: Hold) -> None:
    """Write ``margins`` and ``reach`` for the newest command as it stands. Its torque may be an interval."""
    _judge(commands, hold, hold.margins)


@inlined
def _try(commands: Commands, hold: Hold, margins: Array) -> float:
    """Judge the trial torque. Return its least margin of a hard certificate; of any, if all are soft."""
    slot = (commands.total[0] - 1) % len(commands.earliest)
    for j in range(len(hold.trial)):
        commands.torque.low[slot, j] = commands.torque.high[slot, j] = hold.trial[j]
    _judge(commands, hold, margins)
    hard = every = math.inf
    for k in range(len(margins)):
        every = min(every, margins[k])
        hard = hard if hold.conditions.weight[k] else min(hard, margins[k])
    return hard if hard < math.inf else every


@inlined
def _cut(commands: Commands, hold: Hold, cuts: int, elasticity: float) -> int:
    """Add the tangent of each margin that is missed by more than its slack. Return the number of cuts."""
    projection, joints, before = hold.projection, len(hold.trial), cuts
    for k in range(len(hold.margins)):
        weight, missed = hold.conditions.weight[k], -hold.trial_margins[k]
        slack = joints + k if weight else len(projection.point) - 1  # The hard ones share the last.
        give = 1 / math.sqrt(weight) if weight else elasticity
        if missed <= (1 + _CLOSE) * give * projection.point[slack] or (weight and elasticity):
            continue
        for j in range(joints if cuts == before else 0):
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
            projection.offsets[cuts] += slope * hold.trial[j] - (
                0.0 if give else _BACK_OFF * abs(slope) * width
            )
        cuts += 1
    return cuts


@entry
def nearest(commands: Commands, hold: Hold) -> float:
    """Find the torque nearest to the desired one with no negative hard margin, or else the least bad one.

    Write it and its margins, and return its least hard margin.
    """
    projection, joints, limits = hold.projection, len(hold.trial), hold.limits
    best, first, elasticity, cuts = -math.inf, 0.0, 0.0, 2 * joints
    reset(projection, hold.desired, limits.low, limits.high)
    for trial in range(_TRIALS):
        if not project(projection, cuts):
            if elasticity or best >= 0:
                break
            # No torque meets the cuts. Start again, with a slack that costs far more than any torque.
            elasticity, cuts = 1e-4 * first / (limits.high[0] - limits.low[0]), 2 * joints
            reset(projection, hold.desired, limits.low, limits.high)
            continue
        for j in range(joints):
            hold.trial[j] = min(max(projection.point[j], limits.low[j]), limits.high[j])
        margin = _try(commands, hold, hold.trial_margins)
        if trial == 0 or margin > best or margin >= 0:
            best, first = margin, max(first, -margin)
            for j in range(joints):
                hold.torque[j] = hold.trial[j]
            for k in range(len(hold.margins)):
                hold.margins[k] = hold.trial_margins[k]
        if margin == -math.inf:
            break
        before, cuts = cuts, _cut(commands, hold, cuts, elasticity)
        if cuts == before:
            break
    return best


@example_of(judge)
@example_of(nearest)
def _example() -> tuple[Commands, Hold]:
    return new_commands(1, 1), new_hold(new_interval(2), np.zeros(2), 1)


@example_of(_judge)
def _example_of_judging() -> tuple[Commands, Hold, Array]:
    commands, hold = _example()
    return commands, hold, hold.margins
