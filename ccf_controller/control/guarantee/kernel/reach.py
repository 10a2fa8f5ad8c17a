"""Where the true state can get to, under the commands in flight."""

from __future__ import annotations

from typing import NamedTuple

from ...compiler import entry, example_of, inlined, inner
from .local_model import INSTANT, Commands, Interval, accelerations, acting, new_commands, new_interval, widen


class Motion(NamedTuple):
    """Bounds on one stretch of the true motion.

    Attributes:
        state: At its start before ``flow``, and at its end after, (2J,).
        tube: The state at any time within it, (2J,).
        acceleration: Likewise, (J,).
    """

    state: Interval
    tube: Interval
    acceleration: Interval


def new_motion(joints: int) -> Motion:
    """Allocate the bounds."""
    return Motion(new_interval(2 * joints), new_interval(2 * joints), new_interval(joints))


@inlined
def copy_interval(source: Interval, target: Interval) -> None:
    """Copy bounds of one dimension."""
    for i in range(len(source.low)):
        target.low[i], target.high[i] = source.low[i], source.high[i]


@inlined
def _sweep(motion: Motion, span: float) -> None:
    """Bound the tube, from the start and the acceleration."""
    state, tube, acceleration = motion.state, motion.tube, motion.acceleration
    joints = len(acceleration.low)
    for j in range(joints):
        v = joints + j
        tube.low[v] = state.low[v] + span * min(acceleration.low[j], 0.0)
        tube.high[v] = state.high[v] + span * max(acceleration.high[j], 0.0)
        tube.low[j] = state.low[j] + span * min((state.low[v] + tube.low[v]) / 2, 0.0)
        tube.high[j] = state.high[j] + span * max((state.high[v] + tube.high[v]) / 2, 0.0)


@entry
def flow(commands: Commands, oldest: int, newest: int, motion: Motion, span: float) -> None:
    """Follow the motion for ``span`` seconds, in which any of the commands from oldest to newest may act."""
    state, tube, acceleration = motion.state, motion.tube, motion.acceleration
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


@inner
def predict(commands: Commands, estimate: Interval, motion: Motion, t: float, until: float) -> None:
    """Carry ``estimate`` from time ``t`` on, and leave the bounds at ``until`` in ``motion.state``."""
    copy_interval(estimate, motion.state)
    while t < until - INSTANT:
        oldest, newest, change = acting(commands, t)
        end = min(change, until)
        flow(commands, oldest, newest, motion, end - t)
        t = end


@example_of(flow)
def _example() -> tuple[Commands, int, int, Motion, float]:
    return new_commands(1, 1), 0, 0, new_motion(1), 0.0
