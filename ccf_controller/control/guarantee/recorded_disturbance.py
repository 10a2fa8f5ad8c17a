"""How much of a recorded acceleration may be the disturbance's.

A tuple was recorded under u + d, and holds only u. So its acceleration may be off by Σₖ |gⱼₖ(xᵢ)|·Dₖ more,
where g is the true input gain. The data bound that gain, though they hold d themselves.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import linprog

from ...core.arrays import Array
from ...core.dataset import Dataset, evenly
from ...core.errors import InputError
from ...core.model import Model, Pendulum, predict
from ...core.uncertainty import Uncertainty

_PROGRAMS = 48  # About this many linear programs are solved per joint: 0.1 s.
_MOST_TUPLES = 400  # In each. Leaving tuples out only widens the bound.
_SOLVER = 1e-6  # Relative room for the solver's tolerance.
_INFEASIBLE = 2  # As scipy reports it.


def allowances(model: Model, data: Dataset, uncertainty: Uncertainty, disturbance: Array) -> Array:
    """Return what must be added to each tuple's bound for each joint's acceleration, shape (N, J)."""
    count, joints = data.inputs.shape
    states = data.states[:1] if type(model) is Pendulum else data.states
    gains = np.abs(np.array([model.actuation(x.copy()) for x in states])[:, joints:])
    known = np.broadcast_to(gains @ disturbance, (count, joints))
    points = data.states[:, uncertainty.indices(2 * joints)[1]]
    extremes = np.concatenate((data.inputs.argmin(axis=0), data.inputs.argmax(axis=0)))
    some = np.union1d(evenly(count, _MOST_TUPLES), extremes)
    inputs = data.inputs[some]
    total = float(disturbance.sum())
    residuals = (data.derivatives[some] - predict(model, data.states[some], inputs))[:, joints:]
    slopes = uncertainty.lipschitz_f + uncertainty.lipschitz_g * (np.linalg.norm(inputs, axis=1) + total)
    gain_errors = np.full((count, joints), np.inf)
    for probe in points[:: count * 2 * joints // _PROGRAMS + 1]:
        distances = np.linalg.norm(points - probe, axis=1)
        radii = slopes * distances[some] + data.noise[some] + uncertainty.noise
        here = [_gain_error(inputs, residuals[:, j], radii + known[some, j], total) for j in range(joints)]
        gain_errors = np.minimum(gain_errors, here + uncertainty.lipschitz_g * distances[:, None])
    if not np.isfinite(gain_errors).all():
        raise InputError(
            "guarantee continuous needs data that tell the input gain: record with more than one torque, "
            "further apart than twice the disturbance that acted meanwhile (recorded_disturbance)"
        )
    return np.asarray(known + total * gain_errors)


def _gain_error(inputs: Array, residuals: Array, radii: Array, total: float) -> float:
    """Bound the greatest entry a of |A|, where |b + A·uᵢ − Fᵢ| ≤ εᵢ + a·ΣD.

    That is linear once it is known which entry is the greatest, and its sign. So each is tried. If none fits,
    the data contradict the bounds, which every cycle there will say.
    """
    regressors = np.insert(inputs, 0, 1.0, axis=1)
    sides = np.vstack((regressors, -regressors))
    limits = np.append(radii + residuals, radii - residuals)
    greatest = 0.0
    for unit, sign in itertools.product(np.eye(regressors.shape[1])[1:], (1.0, -1.0)):
        result = linprog(-sign * unit, sides - total * sign * unit, limits, bounds=(None, None))
        if result.status != _INFEASIBLE:
            greatest = max(greatest, -result.fun * (1 + _SOLVER) if result.success else np.inf)
    return greatest
