"""The model of one joint, and its least-squares fit. The experiment, the design and ``inspect`` all use it.

    q̈ = stiffness·sin θ + gain(θ)·(u + offset − sag·u³ − dead·sign u − damping·q̇ − (friction + load·|u|)·s)

Here θ = q − upright, and s = sign q̇. The model is linear but for the curve of the gain, so a row of the fit
may be a mean over a window: a tuple, or a window of positions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.errors import CcfError

_CURVES = (1, 2, 5)  # How many of the gain's shapes are tried, beside none. The plainest that fits is taken.
_SKEW_CURVES = (3, 5)  # Likewise, where the gain need not be the same on both sides.
_FLAWS = ("load", "sag", "dead")
_SURE = 3.0  # Standard errors by which one of them must be above 0.
_OFFSET_PRIOR = 0.03  # An offset counts like a misfit of this share of it.
_TUPLES_OVERLAP = 10  # Tuples whose windows share samples.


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
        angle, speed = data.states[:, joint], data.states[:, joints + joint]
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
            _TUPLES_OVERLAP,
            {str(k): inputs for k, inputs in enumerate(data.inputs.T) if k != motor},
        )


def weights_of(data: Dataset) -> Array:
    """Return weights that trust tuples with a small error bound more, but never by much."""
    scale = data.noise + np.median(data.noise) + 1e-6
    return scale.min() / scale


def gain_shapes(theta: Array, count: int) -> Array:
    """Return the first ``count`` ways in which the gain may vary with the angle. All are 0 at 0."""
    bent = 1 - np.cos(theta)
    return np.column_stack((bent, bent**2, np.sin(theta), bent**3, bent**4))[:, :count]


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
    def damping(self) -> float:
        """Viscous friction, N·m·s/rad."""
        return self.torque("damping")

    @property
    def friction(self) -> float:
        """Dry friction, N·m."""
        return self.torque("friction")

    @property
    def later(self) -> float:
        """By how many seconds the torque acts later than the rows have it."""
        return self.torque("later")

    @property
    def spread(self) -> float:
        """The root mean square of the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    def gains(self, theta: Array) -> Array:
        """Return the input gain at these angles from upright."""
        return np.asarray(self.gain * (1 + gain_shapes(theta - self.centre, len(self.curve)) @ self.curve))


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
    torques = {**rows.torques, **({"offset": np.ones(len(rows.angle))} if has_offset else {})}
    names, driving = [*torques, *rows.others], np.column_stack(list(torques.values()))
    turn = np.eye(2) if upright is None else np.array([[math.cos(upright)], [-math.sin(upright)]])
    gravity, weights = rows.gravity @ turn, rows.weights[:, None]
    first, target = gravity.shape[1], np.append(rows.acceleration * rows.weights, 0.0)
    # One more row says that the offset is small, where the data cannot tell it from gravity.
    prior = (
        _OFFSET_PRIOR * np.linalg.norm(weights) * np.array([False] * first + [n == "offset" for n in names])
    )
    kept = np.ones(len(prior))

    def solve(scale: Array) -> tuple[Array, Array, Array]:
        columns = np.column_stack((gravity, scale[:, None] * driving, *rows.others.values())) * weights
        columns = np.vstack((columns, prior)) * kept
        values = _inverse_gram(columns) @ (columns.T @ target)
        return values, target - columns @ values, columns

    def top(values: Array) -> float:
        if upright is not None:
            return upright
        found = math.atan2(-values[1], values[0])
        return found if centre is None else centre + math.remainder(found - centre, math.pi)

    curve, (values, left, columns) = np.zeros(0), solve(np.ones(len(driving)))
    best = _information(left, 0, rows.overlap)
    for count in (_CURVES if centre is None else _SKEW_CURVES) if is_curved else ():
        shapes = gain_shapes(rows.angle - (top(values) if centre is None else centre), count)
        start = np.append(curve, np.zeros(count - len(curve)))
        trial = least_squares(lambda c, s=shapes: solve(1 + s @ c)[1], start, x_scale="jac", ftol=1e-4).x
        solved = solve(1 + shapes @ trial)
        if (cost := _information(solved[1], count, rows.overlap)) < best:
            best, curve, (values, left, columns) = cost, trial, solved
    scale = 1 + gain_shapes(rows.angle - (top(values) if centre is None else centre), len(curve)) @ curve
    while True:  # A drive's flaw that does not stand out would only blur the gain.
        errors = np.sqrt(np.diag(_inverse_gram(columns)) * np.mean(left**2) * rows.overlap)
        flaws = [first + i for i, name in enumerate(names) if name in _FLAWS and kept[first + i]]
        weakest = min(flaws, key=lambda i: values[i] / errors[i], default=None)
        if weakest is None or values[weakest] > _SURE * errors[weakest]:
            break
        kept[weakest] = 0.0
        values, left, columns = solve(scale)
    left = left[:-1]
    return JointFit(
        stiffness=float(
            values[0] * math.cos(top(values)) - values[1] * math.sin(top(values))
            if upright is None
            else values[0]
        ),
        upright=top(values),
        terms=dict(zip(names, values[first:].tolist())),
        errors={"stiffness": float(errors[:first].max()), **dict(zip(names, errors[first:].tolist()))},
        centre=0.0 if centre is None else centre - top(values),
        curve=curve,
        residuals=left / rows.weights,
        explained=float(1 - np.var(left) / (np.var(rows.acceleration * rows.weights) + 1e-300)),
    )


def _inverse_gram(columns: Array) -> Array:
    """A trace of ridge keeps a term that the data do not show at 0, with a huge error."""
    gram = columns.T @ columns
    sizes = np.sqrt(np.diag(gram)) + 1e-100
    return np.asarray(
        np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(gram))) / np.outer(sizes, sizes)
    )


def _information(left: Array, count: int, overlap: float) -> float:
    """The Bayesian information criterion per row, with twice its penalty, as misfit is seldom white."""
    return math.log(np.mean(left**2) + 1e-20) + count * math.log(len(left)) * 2 * overlap / len(left)
