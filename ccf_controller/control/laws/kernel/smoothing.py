"""The arithmetic of the nominal controller: its observer, and the acceleration that it asks for."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry
from ...compiler.records import Floats
from ...guarantee.kernel.local_model import PerJoint, SlotValues, State
from ...socp.kernel.vectors import copy, dot


class Smoother(NamedTuple):
    """For J joints.

    Attributes:
        state: The estimate of (q, q̇).
        disturbance: The estimate of the acceleration that the fitted model misses.
        measured: The state, of which only the positions are read.
        sent: The torques of the last N cycles, oldest first. The oldest acted in the last step.
        model_drift: f̂ at the estimate.
        model_actuation: ĝ there.
        terms: 1, 1 − cos q, sin q and q̇ there.
        drift_terms: The fit's corrections of the accelerations, in those terms.
        gain_terms: And of the input gain, in 1 and 1 − cos q.
        free: The corrected acceleration without torque.
        gain: The corrected input gain.
        needed: The acceleration that the torque is to add.
    """

    state: State
    disturbance: PerJoint
    measured: State
    sent: SlotValues
    model_drift: State
    model_actuation: Annotated[Floats, "2J", "J"]
    terms: Annotated[Floats, "3J + 1"]
    drift_terms: Annotated[Floats, "J", "3J + 1"]
    gain_terms: Annotated[Floats, "J", "J", "J + 1"]
    free: PerJoint
    gain: Annotated[Floats, "J", "J"]
    needed: PerJoint


@entry
def correct(smoother: Smoother, step: float, bandwidth: float, wraps: bool) -> None:
    """Advance the estimate by ``step`` seconds, and correct it by the positions: three equal poles."""
    state = smoother.state
    joints = len(smoother.disturbance)
    pole = math.exp(-bandwidth * step)
    for j in range(joints):
        acceleration = smoother.free[j] + smoother.disturbance[j] + dot(smoother.gain[j], smoother.sent[0])
        innovation = smoother.measured[j] - state[j] - step * (state[joints + j] + step / 2 * acceleration)
        if wraps:
            innovation -= math.tau * math.floor(innovation / math.tau + 0.5)
        state[j] = smoother.measured[j] - pole**3 * innovation
        state[joints + j] += step * acceleration + 1.5 * (1 - pole**2) * (1 - pole) / step * innovation
        smoother.disturbance[j] += (1 - pole) ** 3 / step**2 * innovation


@entry
def ask(smoother: Smoother, kp: float, kd: float, delay: float) -> None:
    """Write what q̈ = −kp·q − kd·q̇ needs after ``delay``, and make room in ``sent`` for a torque."""
    state = smoother.state
    joints = len(smoother.disturbance)
    sent = smoother.sent
    terms = smoother.terms
    terms[0] = 1.0
    for j in range(joints):
        terms[1 + j] = 1 - math.cos(state[j])
        terms[1 + joints + j] = math.sin(state[j])
        terms[1 + 2 * joints + j] = state[joints + j]
    for j in range(joints):
        v = joints + j
        gain = smoother.gain[j]
        for k in range(joints):
            gain[k] = smoother.model_actuation[v, k] + dot(smoother.gain_terms[j, k], terms)
        smoother.free[j] = smoother.model_drift[v] + dot(smoother.drift_terms[j], terms)
        unforced = smoother.free[j] + smoother.disturbance[j]
        speed = state[v] + delay * (unforced + dot(gain, sent[-1]))
        angle = state[j] + delay * (state[v] + speed) / 2
        smoother.needed[j] = -kp * angle - kd * speed - unforced
    for cycle in range(1, len(sent)):
        copy(sent[cycle], sent[cycle - 1])
