"""From a record of positions and commands to the model, the pole's zero and the delay."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.settings import JointSettings
from ...design.fit import Missing
from ...design.record import Record
from .fit import Fit, fit, integrals, rows_of

MISFIT = 0.5
"""A model that leaves more than this share of either equation is none."""

SETTLING = 1.0
"""s that are left out at the start of an imported recording, as a hand may still hold the pole."""

_GAP = 4.5  # Periods. After a longer step the record begins anew.
_BETWEEN = 10.0  # s that are put between two recordings.
_FIRST_WINDOW = 0.2  # s, until ω is known.
_WINDOW = 1.8  # In units of 1/ω: long enough to still the noise, and short enough to show a swing.
_LEAST_SAMPLES, _LEAST_ROWS = 6, 40
_OVERLAP = 4
_ROUNDS = 3
_STEADY_AGES = 1e-5  # s. Ages that scatter less are one constant.


def record_of(samples: list[Array], settings: JointSettings) -> Record:
    """Return a store's samples as one record in the controller's coordinates, with gaps between sources."""
    samples = [each[each[:, 0] >= SETTLING] for each in samples if each[-1, 0] >= SETTLING]
    if not samples:
        raise InputError(f"every recording is over within {SETTLING:g} s, and the first of each is left out")
    offsets, signs = (np.array(settings.per_joint(v)) for v in (settings.angle_offset, settings.angle_sign))
    rows, starts = np.vstack(samples), np.cumsum([0.0, *(each[-1, 0] + _BETWEEN for each in samples[:-1])])
    t = rows[:, 0] + np.repeat(starts, [len(each) for each in samples])
    angles = signs * (rows[:, 1:3] - offsets)
    return Record(t, np.unwrap(angles, axis=0), signs[0] * rows[:, 3], np.zeros(len(t)))


@dataclass(frozen=True)
class Motion:
    """A record with θ = 0 upright, and its timing.

    Attributes:
        delay: A command acts so long after its measurement, plus ``age_share`` of its age. If this is
            negative, the positions were true that much later than their stamps, and are moved back.
    """

    record: Record
    delay: float = 0.0
    age_share: float = 0.0

    @cached_property
    def pieces(self) -> list[tuple[Record, Array]]:
        """Each unbroken stretch as the controller would see it, with the delay of each command."""
        whole, pieces = self.record, []
        cuts = np.flatnonzero(np.diff(whole.t) > _GAP * whole.period) + 1
        for t, q, u, ages in zip(
            *(np.split(a, cuts) for a in (whole.t, whole.angles, whole.torques, whole.ages))
        ):
            if len(t) > _LEAST_ROWS:
                q = q.copy()
                q[1:] += min(self.delay, 0.0) * np.diff(q, axis=0) / np.diff(t)[:, None]
                pieces.append((Record(t, q, u, ages), max(self.delay, 0.0) + self.age_share * ages))
        return pieces

    @cached_property
    def _columns(self) -> list[Array]:
        return [integrals(piece, delays, self.record.period) for piece, delays in self.pieces]

    def samples(self, seconds: float) -> int:
        """Return the length of a window of about so many seconds."""
        return max(round(seconds / self.record.period), _LEAST_SAMPLES)

    def rows(self, seconds: float, overlap: int = _OVERLAP) -> Array:
        """Return the means over windows of this length."""
        count = self.samples(seconds)
        rows = [rows_of(c, count, max(count // overlap, 1)) for c in self._columns if c.shape[1] > count]
        if sum(map(len, rows)) < _LEAST_ROWS:
            raise Missing("the record is too short")
        return np.concatenate(rows)

    def moved(self, zero: float, later: float) -> Motion:
        """Return it with θ counted from ``zero``, and commands that act so much later."""
        record = replace(self.record, angles=self.record.angles - (0.0, zero))
        return Motion(record, max(self.delay + later, -self.record.period), self.age_share)


@dataclass(frozen=True)
class Identified:
    """``zero`` is the recorded angle that is upright."""

    motion: Motion
    fit: Fit
    zero: float


def checked(found: Fit) -> Fit:
    """Return the fit, unless it describes no joint that carries a pole."""
    if not found.model.is_physical or not max(found.misfit) < MISFIT:
        raise Missing(
            "the two joints do not move as a driven joint and a pole that it carries: the best model leaves "
            f"{found.misfit[0]:.0%} of the command and {found.misfit[1]:.0%} of the pole's acceleration"
        )
    return found


def _identify(motion: Motion, spins: bool) -> Identified:
    zero = float(np.median(motion.record.angles[: motion.samples(_FIRST_WINDOW), 1]))
    if fit(motion.moved(zero, 0.0).rows(_FIRST_WINDOW), spins).model.gravity < 0:  # It began hanging.
        zero += math.pi
    motion = motion.moved(zero, 0.0)
    found = checked(fit(motion.rows(_FIRST_WINDOW), spins, _OVERLAP))
    for _ in range(_ROUNDS):
        motion, zero = motion.moved(math.atan(found.zero), found.later), zero + math.atan(found.zero)
        found = checked(fit(motion.rows(_WINDOW / math.sqrt(found.model.gravity)), spins, _OVERLAP))
    return Identified(motion, found, zero)


def identify(record: Record, spins: bool) -> Identified:
    """Fit the record. A drive acts as soon as a command comes, or on its own beat: the better fit tells."""
    if np.ptp(record.torques) == 0:
        raise Missing("the command never changed")
    shares = (0.0, 1.0) if record.ages.std() > _STEADY_AGES else (0.0,)
    found = [_identify(Motion(record, 0.0, share), spins) for share in shares]
    return min(found, key=lambda each: each.fit.misfit[0])
