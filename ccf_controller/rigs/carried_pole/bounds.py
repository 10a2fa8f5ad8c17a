"""Bounds on the generalised forces that the model lacks, and on the positions' errors, held to the watch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...control.guarantee.timing import HOLD, Timing
from ...control.underactuated.estimator import MomentumEstimator
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.upright import Upright
from ...core.arrays import Array
from ...core.joints import wrap
from ...design.fit import Missing
from ...design.record import Record
from .fit import FAR, NEAR, Fit, forces, window
from .identification import Motion

ROOM = 1.25
"""The bound on a force, over the greatest that the record shows."""

WINDOWS = (4.8, 2.4, 1.2, 0.6, 0.3)
"""Their lengths, in units of 1/ω. The long ones show small forces, and the short ones brief forces."""

_COVERED = 0.98  # A region goes no further than this share of the samples near upright.
_LEAST_ROWS = 40
_OVERLAP = 8
_WIDER, _ROUNDS = 1.3, 12  # Each time the watch refutes the bounds they grow by this, so often at most.
_SPEED_SPAN = 0.01  # s either way.


class Seen(NamedTuple):
    """The mean forces in the windows of one length near upright, shape (rows, 2).

    Attributes:
        worst: How much each encoder can add to a mean acceleration, per unit of its error.
    """

    seconds: float
    forces: Array
    worst: float


def seen_forces(motion: Motion, model: CarriedPole) -> list[Seen]:
    """Return the forces that the model lacks near upright, for each length of window that the record has."""
    found, period = [], motion.record.period
    for seconds in np.divide(WINDOWS, math.sqrt(model.gravity)).tolist():
        rows, weights = motion.rows(seconds, _OVERLAP), window(motion.samples(seconds))
        bends = np.diff(np.pad(weights, 2), 2) / weights.sum() / period**2
        if len(near := rows[rows[:, FAR] == 0]) >= _LEAST_ROWS:
            found.append(Seen(seconds, forces(near, model), float(np.abs(bends).sum())))
    if not found:
        raise Missing(f"the record has too little motion within {NEAR:g} rad of upright")
    return found


def least_forces(seen: Seen, model: CarriedPole, position_error: Sequence[float]) -> Array:
    """Return for each window the sizes that d must have reached, whatever the encoders added."""
    mass = np.abs([[model.inertia, model.coupling], [model.lever, 1.0]])
    return np.asarray(np.abs(seen.forces) - seen.worst * mass @ position_error)


def disturbance(seen: list[Seen], found: Fit, position_error: Sequence[float]) -> Array:
    """Return bounds on d: above the dry friction, the longest windows' forces, and the others' least."""
    sizes = [np.abs([(found.model.friction, found.pole_friction)]), np.abs(seen[0].forces)]
    sizes += [least_forces(each, found.model, position_error) for each in seen[1:]]
    return np.asarray(ROOM * np.vstack(sizes).max(axis=0))


def covered(states: Array) -> Array:
    """Return the sizes of the state up to which the data near upright are plenty."""
    return np.asarray(np.quantile(np.abs(states[np.abs(states[:, 1]) < NEAR]), _COVERED, axis=0))


def states_of(record: Record) -> Array:
    """Return (p, θ, ṗ, θ̇) at each sample but the first and last few, shape (N, 4)."""
    k = max(round(_SPEED_SPAN / record.period), 1)
    speeds = (record.angles[2 * k :] - record.angles[: -2 * k]) / (record.t[2 * k :] - record.t[: -2 * k])[
        :, None
    ]
    return np.column_stack((record.angles[k:-k, 0], wrap(record.angles[k:-k, 1]), speeds))


class Replay(NamedTuple):
    """In how many ``cycles`` the watch compared, and at which times it refuted each row's bounds."""

    cycles: int
    refuted: tuple[list[float], list[float]]


def replay(motion: Motion, upright: Upright, timing: Timing) -> Replay:
    """Run the controller's own estimator over all of the record that is near upright."""
    limit = max(upright.limit, float(np.abs(motion.record.torques).max()))  # A log may go beyond it.
    upright = Upright(upright.model, limit, upright.disturbance, upright.position_error)
    estimator, cycles, refuted = (
        MomentumEstimator(upright, np.zeros(4), timing.rate),
        0,
        (list[float](), list[float]()),
    )
    for piece, _ in motion.pieces:
        estimator.restart()
        columns = piece.t, piece.angles[:, 0], wrap(piece.angles[:, 1]), piece.torques, piece.ages
        for t, p, angle, u, age in zip(*(column.tolist() for column in columns)):
            if abs(angle) > NEAR:
                estimator.restart()
                continue
            if not estimator.observe(t, p, angle, HOLD / timing.rate):
                refuted[estimator.excess[1] > 0].append(t)
            earliest, latest = timing.onset(age, age)
            estimator.sent(u, t + earliest, t + latest)
            cycles += 1
    return Replay(cycles, refuted)


def held_to_the_watch(motion: Motion, upright: Upright, timing: Timing) -> tuple[Upright, int]:
    """Widen what the watch refutes: that row's force, and both position errors. Return how often, too."""
    for rounds in range(_ROUNDS):
        refuted = replay(motion, upright, timing).refuted
        if not any(refuted):
            return upright, rounds
        wider = [bound * (_WIDER if times else 1.0) for bound, times in zip(upright.disturbance, refuted)]
        upright = Upright(upright.model, upright.limit, wider, [_WIDER * e for e in upright.position_error])
    raise Missing(
        f"the watch refutes the bounds on the record itself, even at {_WIDER**_ROUNDS:.0f} times their size"
    )
