"""The arithmetic of the nominal controller: its observer, and the acceleration that it asks for."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry
from ...compiler.records import Array3D, Matrix, Vector


class Smoother(NamedTuple):
    """For J joints.

    Attributes:
        state: The estimate of (q, q̇), (2J,).
        disturbance: The estimate of the acceleration that the fitted model misses, (J,).
        measured: The state, of which only the positions are read, (2J,).
        sent: The torques of the last cycles, oldest first. The oldest acted in the last step, (lag, J).
        model_drift: f̂ at the estimate, (2J,).
        model_actuation: ĝ there, (2J, J).
        drift_terms: The fit's corrections of the accelerations, in 1, 1 − cos q, sin q and q̇, (J, 1 + 3J).
        gain_terms: And of the input gain, in 1 and 1 − cos q, (J, J, 1 + J).
        free: The corrected acceleration without torque, (J,).
        gain: The corrected input gain, (J, J).
        needed: The acceleration that the torque is to add, (J,).
    """

    state: Vector
    disturbance: Vector
    measured: Vector
    sent: Matrix
    model_drift: Vector
    model_actuation: Matrix
    drift_terms: Matrix
    gain_terms: Array3D
    free: Vector
    gain: Matrix
    needed: Vector


def new_smoother(joints: int, lag: int) -> Smoother:
    """Allocate the arrays."""
    n = 2 * joints
    return Smoother(
        state=np.zeros(n),
        disturbance=np.zeros(joints),
        measured=np.zeros(n),
        sent=np.zeros((lag, joints)),
        model_drift=np.zeros(n),
        model_actuation=np.zeros((n, joints)),
        drift_terms=np.zeros((joints, 1 + 3 * joints)),
        gain_terms=np.zeros((joints, joints, 1 + joints)),
        free=np.zeros(joints),
        gain=np.zeros((joints, joints)),
        needed=np.zeros(joints),
    )


@entry
def correct(smoother: Smoother, step: float, bandwidth: float, wraps: bool) -> None:
    """Advance the estimate by ``step`` seconds, and correct it by the positions: three equal poles."""
    state = smoother.state
    joints = len(smoother.disturbance)
    pole = math.exp(-bandwidth * step)
    for j in range(joints):
        acceleration = smoother.free[j] + smoother.disturbance[j]
        for k in range(joints):
            acceleration += smoother.gain[j, k] * smoother.sent[0, k]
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
    for j in range(joints):
        terms = smoother.drift_terms
        free = smoother.model_drift[joints + j] + terms[j, 0]
        for i in range(joints):
            free += terms[j, 1 + i] * (1 - math.cos(state[i])) + terms[j, 1 + joints + i] * math.sin(state[i])
            free += terms[j, 1 + 2 * joints + i] * state[joints + i]
        smoother.free[j] = free
        acceleration = free + smoother.disturbance[j]
        for k in range(joints):
            gain = smoother.model_actuation[joints + j, k] + smoother.gain_terms[j, k, 0]
            for i in range(joints):
                gain += smoother.gain_terms[j, k, 1 + i] * (1 - math.cos(state[i]))
            smoother.gain[j, k] = gain
            acceleration += gain * sent[len(sent) - 1, k]
        speed = state[joints + j] + delay * acceleration
        angle = state[j] + delay * (state[joints + j] + speed) / 2
        smoother.needed[j] = -kp * angle - kd * speed - free - smoother.disturbance[j]
    for cycle in range(1, len(sent)):
        for k in range(joints):
            sent[cycle - 1, k] = sent[cycle, k]
