"""The estimator's share of a cycle: take a sample, bound the state, and open the command that answers it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import entry, example_of, inlined
from .local_model import UNKNOWN, Commands, Interval, new_commands, new_interval
from .observer import History, new_history, observe
from .reach import Motion, new_motion, predict
from .sensor_noise import Gauge, gauge_errors, new_gauge


class Loop(NamedTuple):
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

    onset: Array
    span: float
    window: float
    wraps: bool
    gauges: bool
    sample: Array
    origin: Array
    estimate: Array
    centre: Array


class Findings(NamedTuple):
    """What a local model is made of.

    Attributes:
        reference: u₀, (J,).
        drift: f̂ at the centre, (2J,).
        actuation: ĝ there, (2J, J).
        tangent: ∂f̂/∂x of the accelerations there, if it is known, (J, 2J).
        errors: Per joint, bounds on b + A·u₀ and then on the entries of A, (J, J + 1).
    """

    reference: Array
    drift: Array
    actuation: Array
    tangent: Array
    errors: Interval


def new_findings(joints: int) -> Findings:
    """Allocate the arrays."""
    n = 2 * joints
    return Findings(
        np.zeros(joints),
        np.zeros(n),
        np.zeros((n, joints)),
        np.zeros((joints, n)),
        new_interval(joints, joints + 1),
    )


@inlined
def _open(commands: Commands, earliest: float, latest: float) -> None:
    slot = commands.total[0] % len(commands.earliest)
    commands.earliest[slot], commands.latest[slot] = earliest, latest
    commands.total[0] += 1


@entry
def track(loop: Loop, history: History, commands: Commands, motion: Motion, gauge: Gauge, t: float) -> bool:
    """Take the sample of time ``t``, and leave bounds in ``motion.state`` for when the new command can act.

    The first sample bounds nothing: it only opens a command for the torque that stood before, and its own.
    Return whether the recent samples agree with the bounds.
    """
    joints, count, slots = len(history.excess), history.total[0], len(history.time)
    row, agrees = count % slots, True
    history.time[row], history.total[0] = t, count + 1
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
def store_model(loop: Loop, commands: Commands, findings: Findings, slot: int) -> bool:
    """Make the findings at ``loop.centre`` a slot's local model. False if the model is not finite there."""
    joints, errors, total = len(findings.reference), findings.errors, 0.0
    for i in range(2 * joints):
        commands.centre[slot, i] = loop.centre[i] + loop.origin[i]
    for j in range(joints):
        commands.reference[slot, j], nominal = findings.reference[j], findings.drift[joints + j]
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


def example_loop() -> Loop:
    """Return a loop of one joint, for the examples of entries."""
    return Loop(np.zeros(2), 0.0, 0.0, True, True, np.zeros(3), np.zeros(2), np.zeros(2), np.zeros(2))


@example_of(track)
def _example() -> tuple[Loop, History, Commands, Motion, Gauge, float]:
    return example_loop(), new_history(2, 1), new_commands(1, 1), new_motion(1), new_gauge(1), 0.0


@example_of(store_model)
def _example_of_storing() -> tuple[Loop, Commands, Findings, int]:
    return example_loop(), new_commands(1, 1), new_findings(1), 0
