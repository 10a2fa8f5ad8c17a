"""From the fit of one joint to the controller's model of it, and the angles at which that is to hold."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.joints import wrap
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty
from ..data.samples import midpoints, running_sum
from .fit import JointFit, gain_shapes
from .record import Mask, Record
from .result import Assumption, Estimate

NEAR = 0.65
"""rad from upright within which the motion bounds the errors for a pendulum's region."""

SLOPE_ROOM = 1.25
"""The safety factor on the steepest slope of a fitted gain."""

_ROUNDING = 1e-3  # Share of gravity and of the gain that covers the five digits of a file.
_ANGLES = 161  # Of the tuples: near enough that the Lipschitz constants add little between them.
_NUDGE = 1e-3  # Share of a distance over which a slope is taken.
_GREATEST_GAIN = 10.0  # Over that at the centre. Far from the data, the gain's curve means nothing.


class Scope(NamedTuple):
    """Between two ``stops``, as recorded angles; or without any, within ``near`` of upright."""

    stops: tuple[float, float] | None = None
    near: float = NEAR

    @property
    def centre(self) -> float | None:
        """The recorded angle in the middle, if that is known before upright is."""
        return sum(self.stops) / 2 if self.stops else None

    @property
    def words(self) -> str:
        """Where that is."""
        return "between the stops" if self.stops else "near upright"

    def theta(self, angles: Array, zero: float) -> Array:
        """Return recorded angles as values of θ, which is 0 at the recorded angle ``zero``."""
        if not self.stops:
            return wrap(angles - zero)
        if np.ptp(self.stops) < math.tau:  # A store may hold them wrapped.
            centre = sum(self.stops) / 2
            return centre - zero + wrap(angles - centre)
        return angles - zero

    def covers(self, angles: Array, zero: float) -> Mask:
        """Return which of these recorded angles count."""
        low, high = np.subtract(self.stops, zero) if self.stops else (-self.near, self.near)
        theta = self.theta(angles, zero)
        return np.asarray((low <= theta) & (theta <= high))

    def reach(self, low: float, high: float, zero: float) -> float:
        """Return how far values of θ from ``low`` to ``high`` reach from the middle, on the shorter side."""
        middle = 0.0 if self.centre is None else self.centre - zero
        return float(min(middle - low, high - middle))


def pendulum(stiffness: float, gain: float, drag: float, gravity: float) -> Pendulum:
    """Return the pendulum with these terms, as a file holds it."""
    length = gravity / abs(stiffness) if abs(stiffness) > 1 else 1.0  # Without gravity, any length will do.
    mass = 1 / (gain * length**2)
    return Pendulum(*map(shortened, (mass, length, stiffness * length, drag / gain)))


class SmoothModel(NamedTuple):
    """θ̈ = stiffness·sin θ − drag·θ̇ + gain(θ)·(u + offset), with θ = q − upright.

    This is the part of a fit that the controller is given. The error bounds must hold all the rest.
    The gain's curve is ``fitted`` so far from the ``centre``, and goes on in a straight line beyond.
    """

    upright: float
    stiffness: float
    drag: float
    gain: float
    offset: float
    curve: list[float]
    centre: float = 0.0
    fitted: float = math.inf

    @classmethod
    def of(cls, fit: JointFit, limit: float) -> tuple[SmoothModel, float]:
        """Return it with the line that is nearest to the drive's curve, and the most that this misses."""
        u = np.linspace(0, limit, 50)
        delivered = u - fit.torque("sag") * u**3 - fit.torque("dead")
        slopes = np.linspace(0.5, 1.5, 1001)
        misses = np.abs(delivered - slopes[:, None] * u).max(axis=1)
        slope = float(slopes[misses.argmin()])
        terms = fit.stiffness, fit.terms["damping"], slope * fit.gain, fit.torque("offset") / slope
        return cls(fit.upright, *terms, fit.curve.tolist(), fit.centre), float(misses.min()) / slope

    def gains(self, theta: Array) -> Array:
        """Return the input gain at these angles from upright."""
        offsets = wrap(theta - self.centre)
        inside = offsets.clip(-self.fitted, self.fitted)
        nudged = inside + _NUDGE * (offsets - inside)
        at, beside = (gain_shapes(each, len(self.curve)) @ self.curve for each in (inside, nudged))
        return np.asarray(self.gain * (1 + at + (beside - at) / _NUDGE))

    def unexplained(self, record: Record, delays: Array) -> Array:
        """Return the positions less the second integral of this acceleration.

        Only differences of the second order mean anything: they are means of the acceleration that is missed.
        """
        steps = record.steps
        theta = midpoints(record.angles) - self.upright
        gains = self.gains(theta).clip(0, _GREATEST_GAIN * self.gain)
        free = self.stiffness * np.sin(theta) - self.drag * np.diff(record.angles) / steps
        impulse, moment = np.squeeze(record.held(record.torques[:, None] + self.offset, delays))
        # Within a step the gain is constant, but it matters when in it the torque changes.
        speeds = running_sum(gains * np.diff(impulse))
        driven = running_sum(speeds[:-1] * steps + gains * (np.diff(moment) - steps * impulse[:-1]))
        return np.asarray(record.angles - driven - record.twice_integrated(free))

    def estimate(self, reach: float, limit: float, gravity: float) -> Estimate:
        """Return a pendulum, with tuples and bounds that hold this model within ``reach`` of its centre."""
        angles = self.centre + np.linspace(-reach, reach, _ANGLES)
        steepest = SLOPE_ROOM * float(np.abs(np.gradient(self.gains(angles), angles)).max())
        rounding = _ROUNDING * max(abs(self.stiffness), self.gain * limit / 2)
        bounds = {
            "noise": (rounding, "rounding; the tuples are the fit's own"),
            "lipschitz_f": (
                steepest * abs(self.offset) + rounding,
                f"{SLOPE_ROOM} times the steepest slope of the fitted offset's effect",
            ),
            "lipschitz_g": (
                steepest + _ROUNDING * self.gain,
                f"{SLOPE_ROOM} times the steepest slope of the fitted gain",
            ),
        }
        found = {
            name: Assumption(shortened(value), "estimated", how) for name, (value, how) in bounds.items()
        }
        uncertainty = Uncertainty(**{name: found[name].value for name in found}, rows=[1], depends_on=[0])

        # The tuples are at rest, at both limits and at no torque.
        theta = np.tile(angles, 3)
        u = np.repeat((-limit, 0.0, limit), _ANGLES)
        acceleration = self.stiffness * np.sin(theta) + self.gains(theta) * (u + self.offset)
        rest = np.zeros_like(theta)
        tuples = Dataset(np.column_stack((theta, rest)), u[:, None], np.column_stack((rest, acceleration)))
        model = pendulum(self.stiffness, self.gain, self.drag, gravity)
        return Estimate(self.upright, model, uncertainty, tuples, tuples, np.zeros(2), 0.0, found, [])
