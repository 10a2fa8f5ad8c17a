"""A run held against what the plant truly did."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sim_pendulum.truth import Truth

from ...core.arrays import Array, Indices
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.joints import wrap

POINTS = 10  # At which each stretch of the motion is checked, its ends included.
_SAME_TIME = 1e-5  # s
_ROUNDING = 1e-9
_LATEST = 200  # Cycles by which a command may be late, and still be traced to its own.
_BLOCK = 20_000


@dataclass(frozen=True)
class Verdict:
    """The greatest Ċ + α(C) of the hard certificates under each cycle's torque; −inf if it never acted.

    Attributes:
        at_first: At the instant when the torque began to act, shape (T,).
        throughout: At any time while it acted, shape (T,).
    """

    at_first: Array
    throughout: Array

    def false(self, certified: np.ndarray, throughout: bool) -> int:
        """Count the ``certified`` cycles that broke the condition."""
        return int(np.sum(certified & ((self.throughout if throughout else self.at_first) > _ROUNDING)))


def in_frame(truth: Truth, offset: Array, sign: Array) -> Truth:
    """Return the truth in the controller's coordinates, θ = offset + sign·q."""
    states = np.concatenate((offset, 0 * offset)) + np.tile(sign, 2) * truth.states
    return replace(truth, torque=sign * truth.torque, states=states, accelerations=sign * truth.accelerations)


def wrapped(states: Array, wrap_angles: bool | list[bool]) -> Array:
    """Return states whose angles are in [−π, π), if they are to be: all of them, or joint by joint."""
    angles, speeds = np.split(states, 2, axis=-1)
    return np.concatenate((np.where(wrap_angles, wrap(angles), angles), speeds), axis=-1)


def states_at(truth: Truth, stamps: Array) -> Array:
    """Return the true state at each measurement; NaN where the record lacks it."""
    rows = np.flatnonzero(np.isnan(truth.accelerations[:, 0, 0]))
    if not len(rows):
        return np.full((len(stamps), truth.states.shape[2]), np.nan)
    rows = rows[np.searchsorted(truth.time[rows], stamps - _SAME_TIME).clip(max=len(rows) - 1)]
    return np.where((np.abs(truth.time[rows] - stamps) < _SAME_TIME)[:, None], truth.states[rows, 0], np.nan)


def is_released(truth: Truth, stamps: Array) -> np.ndarray:
    """Return for each measurement whether the plant moved on from it, or had before. At first it is held."""
    return np.asarray(stamps >= truth.time[truth.seconds > 0].min(initial=np.inf) - _SAME_TIME)


def judge(
    truth: Truth,
    stamps: Array,
    torques: Array,
    certificates: Sequence[CertificateLike],
    wrap_angles: bool | list[bool],
) -> Verdict:
    """Check the cycles with these stamps and torques on the true motion, whatever drove it."""
    cycles = _cycles(truth, stamps, torques)
    rows = np.flatnonzero((cycles >= 0) & (truth.seconds > 1e-8))
    first, worst = np.zeros((2, len(rows)))
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, start + _BLOCK)
        states, derivatives = _along(truth, rows[block])
        excess = np.max([_excess(c, wrapped(states, wrap_angles), derivatives) for c in certificates], axis=0)
        first[block], worst[block] = excess[:, 0], excess.max(axis=1)
    at_first, throughout = np.full((2, len(stamps)), -np.inf)
    acted, beginnings = np.unique(cycles[rows], return_index=True)
    at_first[acted] = first[beginnings]
    np.maximum.at(throughout, cycles[rows], worst)
    return Verdict(at_first, throughout)


def _cycles(truth: Truth, stamps: Array, torques: Array) -> Indices:
    """Trace each stretch's command to the last cycle before it that gave this torque; −1 if there is none."""
    cycles = np.full(len(truth.time), -1, dtype=np.int64)
    rows = np.flatnonzero(np.isfinite(truth.issued))
    newest = np.searchsorted(stamps, truth.issued[rows] + _SAME_TIME) - 1
    for _ in range(_LATEST):
        rows, newest = rows[newest >= 0], newest[newest >= 0]
        found = (torques[newest] == truth.torque[rows]).all(axis=1)
        cycles[rows[found]] = newest[found]
        unknown = ~found & truth.torque[rows].any(axis=1)  # A zero that no cycle gave is a fault's.
        rows, newest = rows[unknown], newest[unknown] - 1
    return cycles


def _along(truth: Truth, rows: Indices) -> tuple[Array, Array]:
    """Return x and ẋ within the stretches, shape (S, POINTS, 2J). The velocity is a cubic in time."""
    s, h = np.linspace(0, 1, POINTS)[None, :, None], truth.seconds[rows, None, None]
    angles, speeds = np.split(truth.states[rows], 2, axis=2)
    first, last = truth.accelerations[rows, :1], truth.accelerations[rows, 1:]
    bulge = 6 * (speeds[:, 1:] - speeds[:, :1]) / h - 3 * (first + last)
    bulge *= h > 1e-5  # In less time the change of velocity has too few digits, and the bulge is nil.
    acceleration = first + (last - first) * s + bulge * s * (1 - s)
    speed = speeds[:, :1] + h * (first * s + (last - first) * s**2 / 2 + bulge * (s**2 / 2 - s**3 / 3))
    angle = angles[:, :1] + h * s * speeds[:, :1]
    angle += h**2 * (first * s**2 / 2 + (last - first) * s**3 / 6 + bulge * (s**3 / 6 - s**4 / 12))
    return np.concatenate((angle, speed), axis=2), np.concatenate((speed, acceleration), axis=2)


def _excess(certificate: CertificateLike, states: Array, derivatives: Array) -> Array:
    if type(certificate) is QuadraticCertificate:
        pulled = states @ certificate.P
        value = np.sum(pulled * states, axis=-1) - certificate.level
        return np.asarray(2 * np.sum(pulled * derivatives, axis=-1) + certificate.rate * value)
    pairs = zip(states.reshape(-1, states.shape[2]), derivatives.reshape(-1, states.shape[2]))
    c = certificate
    return np.reshape(
        [np.dot(c.gradient(x), slope) + c.comparison(c.value(x)) for x, slope in pairs], (-1, POINTS)
    )
