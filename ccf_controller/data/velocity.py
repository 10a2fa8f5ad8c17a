"""The logged velocity held against the positions.

A filtered velocity is smooth, and so looks exact by itself. But over any span, its mean must be the
positions' slope, to within its error V, the positions' own errors and that of the trapezoid rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .calibration import joint_noise
from .samples import Samples

_SPAN = 0.05  # s. Long enough to average an encoder's steps out, and short beside a joint's swing.
_CLOCK = 1e-4  # Share by which a quartz clock may run fast or slow. Every tuple's bound allows for it.
_MOSTLY = 0.75  # Share of the mismatch, in squares, that a lag has to explain to be named.


@dataclass(frozen=True)
class Mismatch:
    """The velocity of a joint is up to ``size`` rad/s off its positions' slope, beyond the error ``allowed``.

    Attributes:
        lag: The time by which it trails that slope, s, where that explains most; otherwise 0.
        given: The user stated ``allowed``.
    """

    joint: int
    size: float
    allowed: float
    lag: float
    given: bool

    def describe(self, joints: list[str]) -> str:
        """Return what was seen."""
        basis = f"{self.allowed:.3g} was stated" if self.given else f"its noise explains {self.allowed:.3g}"
        lag = f", as if it were {1000 * abs(self.lag):.3g} ms {'late' if self.lag > 0 else 'early'}"
        return (
            f"the velocity of {joints[self.joint]} is up to {self.size:.3g} rad/s off the slope of its "
            f"positions{lag * bool(self.lag)}, where {basis}"
        )


def velocity_mismatch(samples: Samples, given: float | None) -> Mismatch | None:
    """Return the worst joint whose positions refute the ``given`` or the estimated error of its velocity."""
    width = max(2, round(_SPAN / samples.step))
    count = (len(samples) - 1) // width
    if samples.velocity is None or count < 2:
        return None
    steps = np.where(samples.gap, np.nan, np.diff(samples.time))

    def spans(values: Array) -> Array:
        return values[len(values) - count * width :].reshape(count, width)

    def greatest(changes: Array) -> Array:
        """Over each span and both its ends, of values that lie between the intervals."""
        sizes = np.pad(np.nan_to_num(np.abs(changes)), 1)
        return np.asarray(spans(np.maximum(sizes[1:], sizes[:-1])).max(axis=1))

    lengths, found = spans(steps).sum(axis=1), []
    for j, (position_noise, velocity_noise) in enumerate(zip(*joint_noise(samples))):
        velocity, moves = samples.velocity[:, j], np.diff(samples.position[:, j])
        surplus = (velocity[1:] + velocity[:-1]) / 2 * steps - moves
        errors, slopes = spans(surplus).sum(axis=1) / lengths, spans(moves).sum(axis=1) / lengths
        # An error of one position or stamp shows in the surplus's change from one interval to the next.
        slack = (2 * position_noise + greatest(np.diff(surplus))) / lengths
        slack += greatest(np.diff(velocity, 2)) / 8 + _CLOCK * np.abs(slopes)
        allowed = float(velocity_noise if given is None else given)
        sides = np.sign(errors) * (np.abs(errors) - slack > allowed)
        if (sides[1:] * sides[:-1] > 0).any():  # Twice in a row: a single span may be a slip of the encoder.
            size = float(np.nanmax(np.abs(errors)))
            found.append(Mismatch(j, size, allowed, _lag(errors, slopes, lengths), given is not None))
    return max(found, key=lambda each: each.size, default=None)


def _lag(errors: Array, slopes: Array, lengths: Array) -> float:
    """A velocity that is late by τ is off by −τ times the acceleration."""
    accelerations = np.gradient(slopes + errors / 2) / lengths
    known = np.isfinite(accelerations + errors)
    accelerations, errors = accelerations[known], errors[known]
    product, square = float(accelerations @ errors), float(accelerations @ accelerations)
    return -product / square if abs(product) > math.sqrt(_MOSTLY * square * float(errors @ errors)) else 0.0
