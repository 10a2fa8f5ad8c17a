"""From the fit of one joint to the controller's model of it, and the angles at which that is to hold."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.joints import wrap
from ..core.model import Pendulum
from ..data.samples import midpoints
from .fit import JointFit, relative_gains
from .record import Mask, Record, Span, peak
from .result import Estimate, estimated

NEAR = 0.65
"""rad from upright within which the motion bounds the errors for a pendulum's region."""

SLOPE_FACTOR = 1.25
"""The safety factor on the steepest slope of a fitted function, as the truth may be steeper."""

_ROUNDING = 1e-3  # Share of gravity and of the gain that covers the five digits of a file.
_ANGLES = 161  # Of the tuples: near enough that the Lipschitz constants add little between them.
_NUDGE = 1e-3  # Share of a distance over which a slope is taken.
_GREATEST_GAIN = 10.0  # Over that at the centre. Far from the data, the gain's curve means nothing.


class Scope(NamedTuple):
    """Between two ``stops``, as recorded angles; or without any, within ``near`` of upright."""

    stops: Span | None = None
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
        if self.stops and np.ptp(self.stops) >= math.tau:
            return angles - zero
        middle = self.middle(zero)
        return middle + wrap(angles - zero - middle)  # A store may hold them wrapped.

    def states(self, recorded: Array, zero: float) -> Array:
        """Return likewise recorded states, of shape (N, 2), as (θ, θ̇)."""
        angles, speeds = recorded.T
        return np.column_stack((self.theta(angles, zero), speeds))

    def middle(self, zero: float) -> float:
        """Return the θ in the middle."""
        return 0.0 if self.centre is None else self.centre - zero

    def covers(self, angles: Array, zero: float) -> Mask:
        """Return which of these recorded angles count."""
        low, high = np.subtract(self.stops, zero) if self.stops else (-self.near, self.near)
        theta = self.theta(angles, zero)
        return (low <= theta) & (theta <= high)

    def reach(self, low: float, high: float, zero: float) -> float:
        """Return how far values of θ from ``low`` to ``high`` reach from the middle, on the shorter side."""
        middle = self.middle(zero)
        return min(middle - low, high - middle)


def pendulum(stiffness: float, gain: float, drag: float, gravity: float) -> Pendulum:
    """Return the pendulum with these terms, as a file holds it."""
    length = gravity / abs(stiffness) if abs(stiffness) > 1 else 1.0  # Without gravity, any length will do.
    mass = 1 / (gain * length**2)
    return Pendulum(*map(shortened, (mass, length, stiffness * length, drag / gain)))


def steepest_slope(values: Array, angles: Array) -> float:
    """Return that of a fitted function, with the safety factor."""
    return SLOPE_FACTOR * peak(np.gradient(values, angles))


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
        slope = slopes[misses.argmin()]
        terms = fit.stiffness, fit.terms["damping"], slope * fit.gain, fit.torque("offset") / slope
        return cls(fit.upright, *terms, fit.curve.tolist(), fit.centre), misses.min() / slope

    def gains(self, theta: Array) -> Array:
        """Return the input gain at these angles from upright."""
        offsets = wrap(theta - self.centre)
        inside = offsets.clip(-self.fitted, self.fitted)
        at = relative_gains(inside, self.curve)
        beside = relative_gains(inside + _NUDGE * (offsets - inside), self.curve)
        return self.gain * (at + (beside - at) / _NUDGE)

    def unexplained(self, record: Record, delays: Array) -> Array:
        """Return the positions less the second integral of this acceleration.

        Only differences of the second order mean anything: they are means of the acceleration that is missed.
        """
        t = record.t
        theta = record.angles - self.upright
        free = self.stiffness * np.sin(midpoints(theta)) - self.drag * np.diff(theta) / record.steps
        # Each torque has the gain of the angle at which the joint is half way through its hold.
        gains = self.gains(np.interp(t + delays + record.period / 2, t, theta))
        driven = gains.clip(0, _GREATEST_GAIN * self.gain) * (record.torques + self.offset)
        return record.angles - record.held(driven, delays) - record.twice_integrated(free)

    def estimate(self, reach: float, limit: float, gravity: float) -> Estimate:
        """Return a pendulum, with tuples and bounds that hold this model within ``reach`` of its centre."""
        angles = self.centre + np.linspace(-reach, reach, _ANGLES)
        steepest = steepest_slope(self.gains(angles), angles)
        rounding = _ROUNDING * max(abs(self.stiffness), self.gain * limit / 2)
        how = f"{SLOPE_FACTOR} times the steepest slope of the fitted"
        bounds = {
            "noise": estimated(rounding, "rounding; the tuples are the fit's own"),
            "lipschitz_f": estimated(steepest * abs(self.offset) + rounding, f"{how} offset's effect"),
            "lipschitz_g": estimated(steepest + _ROUNDING * self.gain, f"{how} gain"),
        }

        # The tuples are at rest, at both limits and at no torque.
        theta = np.tile(angles, 3)
        u = np.repeat((-limit, 0.0, limit), _ANGLES)
        acceleration = self.stiffness * np.sin(theta) + self.gains(theta) * (u + self.offset)
        rest = np.zeros_like(theta)
        states = np.column_stack((theta, rest))
        tuples = Dataset(states, u[:, None], np.column_stack((rest, acceleration)))
        model = pendulum(self.stiffness, self.gain, self.drag, gravity)
        return Estimate(self.upright, model, tuples, bounds, states)
