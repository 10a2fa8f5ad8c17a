"""The model's two equations, averaged over smooth windows of a record, and their least-squares fit.

Both are linear in the parameters. Under a smooth window the noise of differenced positions all but cancels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...control.underactuated.model import CarriedPole
from ...control.underactuated.upright import NEAR as NEAR
from ...core.arrays import Array
from ...core.joints import wrap
from ...design.record import Record

# The columns of a row: first the pole's equation, then the driven joint's, then what the window holds.
(POLE, LEVER, SIN, COS, SPIN, RATE, POLE_WAY) = range(7)
(COMMAND, INERTIA, COUPLING, SWUNG, SPEED, POSITION, ONE, WAY, LATER) = range(7, 16)
(STANDS, FAR) = range(16, 18)
COLUMNS = 18

_SPEED_SPAN = 0.004  # s either way, for the velocities inside products.
_STANDING = 0.1  # A window counts less by e for each such share in which friction may be anything.
_FAR_WEIGHT = 0.3
_SPIN_DOUBT = 0.1  # A slender pole has a spin of 1. The fit starts from there, give or take this much.


class Fit(NamedTuple):
    """A model, and how to correct the zero of θ and the delay that its rows were made with.

    Attributes:
        pole_friction: Dry friction of the pole, rad/s².
        later: By how much commands act later than was assumed, and ``later_error`` its standard error, s.
        misfit: For each equation, the root mean square of its residual over that of its left side.
    """

    model: CarriedPole
    pole_friction: float
    zero: float
    later: float
    later_error: float
    misfit: tuple[float, float]


def integrals(record: Record, delays: Array | float, period: float) -> Array:
    """Return each column's integral around each sample but the first and last, shape (COLUMNS, N − 2)."""
    t, (p, angle), steps = record.t, record.angles.T, np.diff(record.t)
    impulse, moment = record.held(record.torques[:, None], delays)
    sin, cos, k, span = (
        np.sin(angle),
        np.cos(angle),
        np.arange(1, len(t) - 1),
        max(round(_SPEED_SPAN / period), 1),
    )
    slopes = np.diff([angle, p, sin, moment[:, 0], impulse[:, 0]]) / steps
    pole, driven, coupling, command, later = np.diff(slopes)
    ahead, behind = np.minimum(k + span, len(t) - 1), np.maximum(k - span, 0)
    speed, rate = (record.angles[ahead] - record.angles[behind]).T / (t[ahead] - t[behind])
    swung, (sin, cos), dt = (
        np.diff(slopes[1] * sin[1:] * sin[:-1]),
        (sin[1:-1], cos[1:-1]),
        (steps[1:] + steps[:-1]) / 2,
    )
    moved, turned, is_far = (
        (p[2:] - p[:-2]) / 2,
        (angle[2:] - angle[:-2]) / 2,
        np.abs(wrap(angle[1:-1])) > NEAR,
    )
    return np.array(
        (pole, driven * cos, sin * dt, cos * dt, speed * speed * sin * cos * dt, turned, np.sign(rate) * dt)
        + (command, driven, coupling, swung, moved, p[1:-1] * dt, dt, np.sign(speed) * dt, later)
        + ((speed == 0) * dt, is_far * dt)
    )


def window(count: int) -> Array:
    """Return the weights of a window of so many samples."""
    return np.asarray(np.hanning(count + 2)[1:-1])


def rows_of(columns: Array, count: int, stride: int) -> Array:
    """Return the means over windows of ``count`` samples, one every ``stride``, shape (rows, COLUMNS)."""
    sums = (np.lib.stride_tricks.sliding_window_view(columns, count, axis=1)[:, ::stride] @ window(count)).T
    return np.asarray(sums / sums[:, ONE, None])


def _solve(columns: Array, target: Array) -> tuple[Array, Array, float]:
    """Return the coefficients, their variances for a unit residual, and the residual's root mean square."""
    normal = columns.T @ columns
    sizes = np.sqrt(normal.diagonal() + (normal.diagonal() == 0))
    scale = np.outer(sizes, sizes)
    covariance = np.linalg.inv(normal / scale + 1e-12 * np.eye(len(sizes))) / scale
    found = covariance @ (target @ columns)
    return (
        found,
        covariance.diagonal(),
        float(np.linalg.norm(target - columns @ found)) / math.sqrt(len(target)),
    )


def fit(rows: Array, spins: bool, overlap: float = 1.0) -> Fit:
    """Fit both equations. So many rows in a row, the ``overlap``, share most of their samples."""
    weights = 1 - (1 - _FAR_WEIGHT) * rows[:, FAR, None]
    pole = rows[:, :COMMAND] * weights
    terms, target = pole[:, [LEVER, SIN, COS, RATE, POLE_WAY]], pole[:, POLE] - spins * pole[:, SPIN]
    found, _, scatter = _solve(terms, target)
    spin, sizes = 0.0, [float(np.sqrt(np.mean(pole[:, POLE] ** 2)))]
    if spins:
        prior = [0.0] * 5 + [scatter * overlap**0.5 / _SPIN_DOUBT]
        found, _, scatter = _solve(
            np.vstack((np.column_stack((terms, pole[:, SPIN])), prior)), np.append(target, 0)
        )
        spin = 1 + float(found[5])
    lever, gravity, tilt, pole_damping, pole_friction = (found[:5] * (-1, 1, -1, -1, -1)).tolist()
    driven = rows[:, :STANDS] * weights * np.exp(-rows[:, STANDS, None] / _STANDING)
    driven[:, COUPLING] += driven[:, SWUNG] * spin / (lever or 1.0)
    terms = driven[:, [INERTIA, COUPLING, SPEED, POSITION, ONE, WAY, LATER]]
    found, variances, misfit = _solve(terms, driven[:, COMMAND])
    *numbers, later = found.tolist()
    sizes.append(float(np.sqrt(np.mean(driven[:, COMMAND] ** 2))))
    return Fit(
        CarriedPole(*numbers, lever, gravity, spin, pole_damping),  # type: ignore[call-arg]
        pole_friction,
        tilt / (gravity or 1.0),
        later,
        misfit * math.sqrt(overlap / 2 * variances[-1]),  # A tapered window is about half as long.
        (misfit / (sizes[1] or 1.0), scatter / (sizes[0] or 1.0)),
    )


def forces(rows: Array, model: CarriedPole) -> Array:
    """Return the mean d₁ and d₂ of each window, dry friction included, shape (rows, 2)."""
    driven = model.inertia, model.coupling, model.swung, model.damping, model.spring, model.offset
    pole = 1.0, model.lever, -model.gravity, 0.0, -model.spin, model.pole_damping
    return np.column_stack((rows[:, INERTIA:WAY] @ driven - rows[:, COMMAND], rows[:, :POLE_WAY] @ pole))
