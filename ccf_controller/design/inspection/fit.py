"""A least-squares model of the accelerations, and whether the data vary enough to determine it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array, rms
from ...core.dataset import Dataset, subset, thinned
from ...core.joints import wrap
from ...core.model import Pendulum
from ...core.regression import fit_linear
from ..fit import TUPLE_OVERLAP, JointFit, Rows, fit_joint
from ..model import pendulum
from .bounds import sample

LEAST_VARIETY = 0.02  # Share of a torque that must vary apart from the state, or its gain cannot be told.

# Why an input gain is not determined. Under the last two, the data speak against the torque's having acted.
UNKNOWN_GAIN = "the data do not determine the input gain; record with random torque steps"
_NO_EFFECT = "its torque varies apart from the state, but that does not show in its motion"
_BACKWARD = "its acceleration goes against its torque, which has the other sign or is a reaction"
NOT_ACTING = (_NO_EFFECT, _BACKWARD)

_SIGNIFICANT = 2.0  # Standard errors by which a gain must differ from 0.
_WEAK_GRAVITY = 0.5  # rad/s²: that of a pendulum of 20 m.
_SLIGHT_TILT = 0.1  # rad. An upright that is nearer to θ = 0 is not worth another import.
_CELLS = 10
_NEIGHBOURS = 30  # Per joint.


class ModelFit:
    """One joint's q̈ ≈ gravity·sin q + friction·q̇ + gains·u, beside dry friction.

    Args:
        data: Tuples with an input for every joint.

    Attributes:
        gains: Of each joint's torque.
        gain: That of its own.
        gain_error: The standard error of that.
        gain_problem: Why the data do not determine it, or "".
        spread: The standard deviation of the residuals.
        upright: The angle at which it seems to balance.
        offset_advice: How to move θ = 0 there, if the data of a single joint call for that; or "".
        obstacle: Why this is no pendulum that is upright at θ = 0, or "".
    """

    offset_advice = obstacle = ""

    def __init__(self, data: Dataset, joint: int = 0) -> None:
        data = sample(data)
        rows = Rows.of_tuples(data, joint, joint)
        fit = fit_joint(rows, upright=0.0, has_offset=False)
        self.gravity = fit.stiffness
        self.friction = -fit.terms["damping"]
        self.gains = [fit.terms.get(str(j), fit.gain) for j in range(data.inputs.shape[1])]
        self.gain = fit.gain
        self.gain_error = fit.errors["gain"]
        self.gain_problem = _gain_problem(data, rows, fit.gain)
        self.spread = fit.residuals.std()
        tilted = fit_joint(rows, has_offset=False)
        self.upright = tilted.upright
        if rows.others:
            self.obstacle = "the built-in model has one joint"
            return

        weightless = _why_weightless(rows, tilted)
        if not weightless:
            self.offset_advice = _offset_advice(data, rows, tilted, is_hanging=fit.stiffness <= 0)
        if self.gain_problem == UNKNOWN_GAIN or abs(fit.gain) <= _SIGNIFICANT * self.gain_error:
            self.obstacle = UNKNOWN_GAIN
            self.gain_problem = self.gain_problem or UNKNOWN_GAIN
        elif fit.gain < 0:
            self.obstacle = "the input gain is negative, so the torque has the opposite sign to the angle"
        elif weightless:
            self.obstacle = f"{weightless}, so the built-in pendulum is the wrong model"
        elif fit.stiffness <= 1e-3:
            self.obstacle = self.offset_advice or "gravity does not pull away from θ = 0"

    def pendulum(self, gravity: float) -> Pendulum | None:
        """Return the pendulum with these terms, rounded as it is printed; None if there is an obstacle."""
        if self.obstacle:
            return None
        return pendulum(self.gravity, self.gain, -self.friction, gravity if gravity > 0 else 9.81)


def _gain_problem(data: Dataset, rows: Rows, gain: float) -> str:
    """Return why the data do not bear out the ``gain`` that was fitted to a joint's ``rows``, or "".

    A fit gives any column a gain if it goes along with the motion, as the reaction signal of a motor that is
    off does. Only the part of a torque that the states and the other torques do not dictate is evidence.
    """
    angles, speeds = np.hsplit(data.states, 2)
    own = rows.torques["gain"]
    weights = rows.weights
    coupling = np.sin(np.diff(angles))  # Neighbouring joints pull on each other, by the angle between them.
    terms = (np.ones_like(own), np.sin(angles), np.cos(angles), speeds, coupling, *rows.others.values())
    columns = weights[:, None] * np.column_stack(terms)
    torque = fit_linear(columns, weights * own).residuals
    acceleration = fit_linear(columns, weights * rows.acceleration).residuals
    varies = torque.std() > (LEAST_VARIETY * own.std() + 1e-9) * weights.mean()
    chance = rms(torque) * rms(acceleration) * math.sqrt(TUPLE_OVERLAP * len(data))
    if varies and abs(torque @ acceleration) <= _SIGNIFICANT * chance:
        return _NO_EFFECT
    if rows.others and gain < 0:  # The inverse of a mass matrix has a positive diagonal.
        return _BACKWARD
    return "" if varies else UNKNOWN_GAIN


def _why_weightless(rows: Rows, tilted: JointFit) -> str:
    """Return why gravity may not be what acts on a joint, or "". ``tilted`` is its fit with any upright."""

    def mean_square(fit: JointFit) -> float:
        return rms(rows.weights * fit.residuals) ** 2

    spring = np.vander(rows.angle, 2)
    with_gravity = mean_square(tilted)
    with_spring = mean_square(fit_joint(replace(rows, gravity=spring), has_offset=False))
    without = mean_square(fit_joint(replace(rows, gravity=0 * spring), has_offset=False))
    size = tilted.stiffness
    pull = size * rms(np.sin(rows.angle - tilted.upright))
    if size < _WEAK_GRAVITY or (size < 4 * _WEAK_GRAVITY and pull < 0.05 * rows.acceleration.std()):
        return f"gravity is negligible here (its term is at most {size:.2g} rad/s²)"
    if (without - with_gravity) * len(spring) / TUPLE_OVERLAP < 9 * with_gravity:
        return "gravity is negligible here, or the angles vary too little to show it"
    return "a spring explains the motion better than gravity does" if with_spring < with_gravity / 2 else ""


def _offset_advice(data: Dataset, rows: Rows, tilted: JointFit, is_hanging: bool) -> str:
    """Return where a pendulum seems to balance, or "" if that may be θ = 0.

    What the model lacks moves that angle more than noise does. So its error has, beside three standard
    errors, the most that it moves in either half of the data, or if the torque may have a constant bias.
    """
    rivals = [Rows.of_tuples(subset(data, half)) for half in np.array_split(range(len(data)), 2)]
    if data.inputs.any():
        rivals.append(replace(rows, others={"bias": np.ones(len(data))}))
    upright = tilted.upright
    error = max(abs(wrap(fit_joint(rival, has_offset=False).upright - upright)) for rival in rivals)
    error = min(error + 3 * tilted.errors["stiffness"] / tilted.stiffness, math.pi)
    if abs(upright) < error + _SLIGHT_TILT and not is_hanging:
        return ""
    advice = (
        f"θ = 0 is not upright, which the fit puts at {upright:.2f} ± {max(error, 0.01):.2f} rad; "
        "import again with that added to --angle-offset, or subtracted under --angle-sign -1"
    )
    if error > _SLIGHT_TILT:
        advice += ". As that is rough, better read the position off the rig while it hangs, and add π"
    return advice


class Coverage:
    """How much the torques vary among neighbouring states.

    Args:
        data: Tuples with an input for every joint.

    Attributes:
        states: Some recorded states, shape (P, 2J).
        acting: The joints whose torque is not zero throughout.
        varieties: The standard deviation of each joint's torque among each state's neighbours, shape (J, P).
        variety: The same in the least varied direction of the acting torques, shape (P,). Where it is 0, the
            data cannot tell the input gain from the drift.
        is_varied: Whether that is usually enough, for the size of each torque.
        filled: Per joint, the share of 10 × 10 cells over the range of (θ, θ̇) that hold a tuple.
    """

    def __init__(self, data: Dataset) -> None:
        angles, speeds = np.split(data.states.T, 2)
        self.filled = [np.mean(np.histogram2d(*own, _CELLS)[0] > 0) for own in zip(angles, speeds)]
        self.states = thinned(data.states, 3000)
        count = min(_NEIGHBOURS * len(angles), len(data))
        _, neighbours = KDTree(data.states).query(self.states, range(1, count + 1))
        inputs = data.inputs[neighbours]
        inputs -= inputs.mean(axis=1, keepdims=True)
        self.varieties = inputs.std(axis=1).T
        sizes = np.abs(data.inputs).max(axis=0)
        self.acting = acting = np.flatnonzero(sizes).tolist()
        inputs = inputs[..., acting]
        self.variety = _least_spread(inputs)
        self.is_varied = np.median(_least_spread(inputs / sizes[acting])) > LEAST_VARIETY


def _least_spread(inputs: Array) -> Array:
    """Return the standard deviation of centred inputs (P, neighbours, m) in their least varied direction."""
    if not inputs.size:
        return np.zeros(len(inputs))
    return np.linalg.svd(inputs, compute_uv=False)[:, -1] / inputs.shape[1] ** 0.5
