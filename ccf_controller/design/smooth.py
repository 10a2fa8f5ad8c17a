"""The part of a fit that the controller is given. All the rest of the motion is for the bounds to hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..data.samples import running_sum
from .fit import JointFit, gain_shapes
from .record import Record

_ANGLES = 161  # Of the tuples: near enough that the Lipschitz constants add little between them.


class Smooth(NamedTuple):
    """θ̈ = stiffness·sin θ − drag·θ̇ + gain(θ)·(u + offset), with θ = q − upright."""

    upright: float
    stiffness: float
    drag: float
    gain: float
    offset: float
    curve: list[float]
    centre: float = 0.0

    @classmethod
    def of(cls, fit: JointFit, limit: float) -> tuple[Smooth, float]:
        """Return it with the line that is nearest to the drive's curve; and the most that this misses."""
        u = np.linspace(0, limit, 50)
        curve, slopes = u - fit.torque("sag") * u**3 - fit.torque("dead"), np.linspace(0.5, 1.5, 1001)
        misses = np.abs(curve - slopes[:, None] * u).max(axis=1)
        slope = float(slopes[misses.argmin()])
        terms = fit.stiffness, fit.terms["damping"], slope * fit.gain, fit.torque("offset") / slope
        return cls(fit.upright, *terms, fit.curve.tolist(), fit.centre), float(misses.min()) / slope

    def gains(self, theta: Array) -> Array:
        """Return the input gain at these angles from upright."""
        return np.asarray(
            self.gain * (1 + gain_shapes(theta - self.centre, len(self.curve)) @ np.array(self.curve))
        )

    def tuples(self, reach: float, limit: float) -> Dataset:
        """Return its own tuples at rest, at both limits and at no torque, within ``reach`` of its centre."""
        theta, u = (
            part.ravel()
            for part in np.meshgrid(self.centre + np.linspace(-reach, reach, _ANGLES), (-limit, 0, limit))
        )
        acceleration = self.stiffness * np.sin(theta) + self.gains(theta) * (u + self.offset)
        rest = np.zeros(len(theta))
        return Dataset(np.column_stack((theta, rest)), u[:, None], np.column_stack((rest, acceleration)))

    def unexplained(self, record: Record, delays: Array | float) -> Array:
        """Return the positions less the second integral of this acceleration.

        Only differences of the second order mean anything: they are means of the acceleration that is missed.
        """
        steps, between = np.diff(record.t), (record.angles[1:] + record.angles[:-1]) / 2 - self.upright
        gains = np.maximum(self.gains(between), 0).clip(
            max=10 * self.gain
        )  # The curve is only for near upright.
        free = self.stiffness * np.sin(between) - self.drag * np.diff(record.angles) / steps
        impulse, moment = (part[:, 0] for part in record.held(record.torques[:, None] + self.offset, delays))
        # Within a step the gain is constant, but it matters when in it the torque changes.
        speeds = running_sum(gains * np.diff(impulse))
        driven = running_sum(speeds[:-1] * steps + gains * (np.diff(moment) - steps * impulse[:-1]))
        return np.asarray(record.angles - driven - record.twice_integrated(free))
