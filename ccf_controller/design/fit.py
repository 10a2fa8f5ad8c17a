"""The model of one joint, and its least-squares fit. The experiment, the design and ``inspect`` all use it.

    q̈ = stiffness·sin θ + gain(θ)·(u + offset − sag·u³ − dead·sign u − damping·q̇ − (friction + load·|u|)·s)

Here θ = q − upright, and s = sign q̇. The model is linear but for the curve of the gain, so a row of the fit
may be a mean over a window: a tuple, or a window of positions.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..core.arrays import Array, rms
from ..core.dataset import Dataset
from ..core.errors import CcfError
from ..core.regression import LinearFit, fit_linear

TUPLE_OVERLAP = 10  # Tuples whose windows share samples, and so count as one in a standard error.

_CURVES = (1, 2, 5)  # How many of the gain's shapes are tried, beside none. The plainest that fits is taken.
_SKEW_CURVES = (3, 5)  # Likewise, where the gain need not be the same on both sides.
_DRIVE_FLAWS = ("load", "sag", "dead")
_SIGNIFICANT = 3.0  # Standard errors by which one of them must be above 0 to be kept.
_OFFSET_PRIOR = 0.03  # An offset costs as much as a residual of this share of it in every row.


class Missing(CcfError):
    """The data do not allow a design. The message says what they lack."""


@dataclass(frozen=True)
class Rows:
    """N means over windows.

    Attributes:
        gravity: Of sin q and cos q, (N, 2).
        torques: What each term adds to the torque per unit of its size, by name. ``gain`` is the command.
        others: What each further term adds to the acceleration, by name.
        overlap: How many rows share their samples.
    """

    angle: Array
    gravity: Array
    torques: Mapping[str, Array]
    acceleration: Array
    weights: Array
    overlap: float
    others: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of_tuples(cls, data: Dataset, joint: int = 0, motor: int | None = 0) -> Rows:
        """Return one joint's rows. Inputs other than its ``motor`` are ``others``, named by their number."""
        joints = data.states.shape[1] // 2
        angle, speed = data.states.T[joint::joints]
        acceleration = data.derivatives[:, joints + joint]
        # A tuple is a mean over a window, in which the joint may have turned round.
        sliding = np.clip(speed / (0.005 + 0.03 * np.abs(acceleration)), -1, 1)
        command = 0 * angle if motor is None else data.inputs[:, motor]
        return cls(
            angle,
            np.column_stack((np.sin(angle), np.cos(angle))),
            {"gain": command, "damping": -speed, "friction": -sliding},
            acceleration,
            weights_of(data),
            TUPLE_OVERLAP,
            {str(k): inputs for k, inputs in enumerate(data.inputs.T) if k != motor},
        )


def weights_of(data: Dataset) -> Array:
    """Return weights that trust tuples with a small error bound more, but never by much."""
    scale = data.noise + np.median(data.noise) + 1e-6
    return scale.min() / scale


def relative_gains(theta: Array, curve: ArrayLike) -> Array:
    """Return the gain over that at 0. The ``curve`` has the sizes of the first ways in which it may vary."""
    bent = 1 - np.cos(theta)
    shapes = np.column_stack((bent, bent**2, np.sin(theta), bent**3, bent**4))
    return 1 + shapes[:, : np.size(curve)] @ curve


def fit_pruned(
    columns: Array,
    target: Array,
    prior: Array | float,
    overlap: float,
    doubtful: Collection[int],
    least: float,
) -> tuple[LinearFit, dict[int, float]]:
    """Fit, and drop the weakest ``doubtful`` column until all left are ``least`` standard errors above 0.

    Return also by how many standard errors each dropped one was above 0. Their coefficients are 0.
    """
    columns = columns.copy()
    dropped: dict[int, float] = {}
    while True:
        fit = fit_linear(columns, target, prior)
        scores = fit.coefficients / (fit.standard_errors(overlap) + 1e-300)
        weak = [k for k in doubtful if k not in dropped and scores[k] < least]
        if not weak:
            return fit, dropped
        weakest = min(weak, key=scores.item)
        dropped[weakest] = scores[weakest]
        columns[:, weakest] = 0.0


@dataclass(frozen=True)
class JointFit:
    """The model's numbers.

    Attributes:
        terms: What each term adds to the acceleration at ``centre``, per unit of its column; by name.
        errors: Their standard errors, and that of ``stiffness``.
        centre: The θ about which the gain's shapes are taken, and at which ``terms`` hold.
        curve: The sizes of the gain's shapes, relative to the gain there.
        residuals: What the fit leaves of each row's acceleration.
        explained: The share of the accelerations' variance that it accounts for.
    """

    stiffness: float
    upright: float
    terms: Mapping[str, float]
    errors: Mapping[str, float]
    centre: float
    curve: Array
    residuals: Array
    explained: float

    @property
    def gain(self) -> float:
        """The input gain at ``centre``, in rad/s² per N·m."""
        return self.terms["gain"]

    def torque(self, name: str) -> float:
        """Return a term as the model has it: relative to the gain. 0 if it was not fitted."""
        return self.terms.get(name, 0.0) / (self.gain or math.inf)

    @property
    def friction(self) -> float:
        """Dry friction, N·m. A negative one is not physical, and counts as none."""
        return max(self.torque("friction"), 0.0)

    @property
    def spread(self) -> float:
        """The root mean square of the residuals."""
        return rms(self.residuals)

    def gains(self, theta: Array) -> Array:
        """Return the input gain at these angles from upright."""
        return self.gain * relative_gains(theta - self.centre, self.curve)


def fit_joint(
    rows: Rows,
    upright: float | None = None,
    has_offset: bool = True,
    is_curved: bool = False,
    centre: float | None = None,
) -> JointFit:
    """Fit the terms that ``rows`` have. Without ``upright``, that is found too.

    Within a small range of angles an offset of the torque looks like another upright, so fit only one there.
    A joint that keeps around the angle ``centre`` has θ = 0 upright or hanging, whichever is nearer. Hanging,
    its stiffness is negative.
    """
    torques = dict(rows.torques)
    if has_offset:
        torques["offset"] = np.ones_like(rows.angle)
    if upright is None:
        gravity = dict(zip(("sin", "cos"), rows.gravity.T))
    else:
        gravity = {"sin": rows.gravity @ (math.cos(upright), -math.sin(upright))}
    named = {**gravity, **torques, **rows.others}
    names = list(named)
    columns = np.column_stack(list(named.values())) * rows.weights[:, None]
    target = rows.acceleration * rows.weights
    is_torque = np.isin(names, list(torques))
    # Where the data cannot tell an offset from gravity, it is taken to be small.
    prior = np.isin(names, "offset") * np.sum((_OFFSET_PRIOR * rows.weights) ** 2)

    def curved(curve: Array) -> Array:
        """For a given curve of the gain about the angle ``middle``, the model is linear in these columns."""
        return np.where(is_torque, relative_gains(rows.angle - middle, curve)[:, None] * columns, columns)

    def penalised(curve: Array) -> Array:
        fit = fit_linear(curved(curve), target, prior)
        return np.append(fit.residuals, np.sqrt(prior) @ fit.coefficients)

    def upright_of(fit: LinearFit) -> float:
        if upright is not None:
            return upright
        found = math.atan2(-fit.coefficients[1], fit.coefficients[0])
        return found if centre is None else centre + math.remainder(found - centre, math.pi)

    def middle_for(curve: Array) -> float:
        return upright_of(fit_linear(curved(curve), target, prior)) if centre is None else centre

    curve = np.zeros(0)
    middle = 0.0
    if is_curved:
        middle = middle_for(curve)
        best = _information(penalised(curve), 0, rows.overlap)
        for count in _CURVES if centre is None else _SKEW_CURVES:
            trial = least_squares(penalised, np.pad(curve, (0, count - len(curve))), x_scale="jac", ftol=1e-4)
            cost = _information(trial.fun, count, rows.overlap)
            if cost < best:
                best = cost
                curve = trial.x
                middle = middle_for(curve)

    # A drive's flaw that does not stand out would only blur the gain.
    flaws = np.flatnonzero(np.isin(names, _DRIVE_FLAWS))
    fit, _ = fit_pruned(curved(curve), target, prior, rows.overlap, flaws, _SIGNIFICANT)
    top = upright_of(fit)
    terms = dict(zip(names, fit.coefficients.tolist()))
    errors = dict(zip(names, fit.standard_errors(rows.overlap).tolist()))
    errors["stiffness"] = max(map(errors.pop, gravity))
    stiffness = terms.pop("sin")
    if upright is None:
        stiffness = stiffness * math.cos(top) - terms.pop("cos") * math.sin(top)
    return JointFit(
        stiffness=stiffness,
        upright=top,
        terms=terms,
        errors=errors,
        centre=0.0 if centre is None else centre - top,
        curve=curve,
        residuals=fit.residuals / rows.weights,
        explained=1 - fit.residuals.var() / (target.var() + 1e-300),
    )


def _information(residuals: Array, count: int, overlap: float) -> float:
    """The Bayesian information criterion per row, with twice its penalty, as residuals are seldom white."""
    rows = len(residuals)
    return math.log(np.mean(residuals**2) + 1e-20) + 2 * overlap * count * math.log(rows) / rows
