"""The fit and the forces from a store's tuples, for a store that has not kept the positions themselves."""

from __future__ import annotations

import math

import numpy as np

from ...control.underactuated.model import CarriedPole
from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.joints import wrap
from ...data.tuples import SPACING
from ...design.fit import Missing
from .bounds import WINDOWS, Seen
from .fit import FAR, NEAR, Fit, fit, forces, rows_of
from .identification import checked

USUAL_ERROR = math.pi / 2048
"""The position error that is assumed where nothing shows it."""

_RUN = 16  # Tuples that are averaged for the fit: some 0.16 s.
_LEAST_TUPLES = 400
_ROUNDS = 3


def _columns(states: Array, data: Dataset, zero: float = 0.0) -> Array:
    """Return the terms of each tuple, as ``integrals`` has them."""
    (p, angle, speed, rate), (first, second) = states.T, data.derivatives[:, 2:].T
    sin, cos, one = np.sin(angle - zero), np.cos(angle - zero), np.ones(len(p))
    coupling, swung = cos * second - sin * rate**2, sin * (sin * first + 2 * cos * speed * rate)
    return np.array(
        (second, first * cos, sin, cos, speed**2 * sin * cos, rate, np.sign(rate))
        + (data.inputs[:, 0], first, coupling, swung, speed, p, one, np.sign(speed), 0 * one)
        + (speed == 0, np.abs(wrap(angle - zero)) > NEAR)
    )


def identify(states: Array, data: Dataset, spins: bool) -> tuple[Fit, float]:
    """Return the fit, and the recorded angle that is upright."""
    if len(data) < _LEAST_TUPLES:
        raise Missing(f"the store holds {len(data)} tuples, and a design takes {_LEAST_TUPLES}")
    zero = float(states[0, 1])
    found = fit(rows_of(_columns(states, data, zero), _RUN, _RUN // 4), spins)
    zero += math.pi * (found.model.gravity < 0)
    for _ in range(_ROUNDS):
        zero += math.atan(found.zero)
        found = fit(rows_of(_columns(states, data, zero), _RUN, _RUN // 4), spins)
    return checked(found), zero


def seen_forces(states: Array, data: Dataset, model: CarriedPole) -> Seen:
    """Return the mean forces over runs of tuples near upright. The encoders' share in them is not known."""
    seconds = WINDOWS[0] / math.sqrt(model.gravity)
    rows = rows_of(_columns(states, data), min(round(seconds / SPACING), len(data)), 1)
    if not (is_near := rows[:, FAR] == 0).any():
        raise Missing(f"the store has too little motion within {NEAR:g} rad of upright")
    return Seen(seconds, forces(rows[is_near], model), 0.0)
