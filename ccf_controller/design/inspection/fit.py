"""A least-squares model of the accelerations, and whether the data vary enough to determine it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ...core.dataset import Dataset, evenly, subset
from ...core.model import Pendulum
from ...core.regression import fit_linear
from ..fit import TUPLE_OVERLAP, Rows, fit_joint, weights_of
from .bounds import sample

LEAST_VARIETY = 0.02  # Share of a torque that must vary apart from the state, or its gain cannot be told.
UNKNOWN_GAIN = "the data do not determine the input gain; record with random torque steps"

# Why an input's gain is not determined. Under the last two, the data speak against its having acted.
DICTATED = "its torque hardly varies apart from the state"
_NO_EFFECT = "its torque varies apart from the state, but that does not show in its motion"
_BACKWARD = "its acceleration goes against its torque, which has the other sign or is a reaction"

_SIGNIFICANT = 2.0  # Standard errors by which a gain must differ from 0.
_WEAK_GRAVITY = 0.5  # rad/s²: that of a pendulum of 20 m.
_SLIGHT_TILT = 0.1  # rad. An upright that is nearer to θ = 0 is not worth another import.
_CELLS = 10
_NEIGHBOURS = 30  # Per joint.


@dataclass(frozen=True)
class ModelFit:
    """q̈ ≈ gravity·sin q + friction·q̇ + gain·u, beside dry friction.

    Row j is joint j, and ``gain`` has shape (J, m).

    Attributes:
        spread: The standard deviation of the residuals, per joint.
        gain_error: The standard error of each joint's own gain; inf where the data do not determine it.
        upright: The angle at which each joint seems to balance.
        upright_error: How far that may be off.
        weightless: For each joint, why it is no pendulum under gravity, or "".
    """

    gravity: Array
    friction: Array
    gain: Array
    spread: Array
    gain_error: Array
    upright: Array
    upright_error: Array
    weightless: np.ndarray

    def obstacle(self) -> str:
        """Return why this is no pendulum that is upright at θ = 0, or ""."""
        if len(self.gain) > 1:
            return "the built-in model has one joint"
        if not abs(self.gain[0, 0]) > _SIGNIFICANT * self.gain_error[0]:
            return UNKNOWN_GAIN
        if self.gain[0, 0] < 0:
            return "the input gain is negative, so the torque has the opposite sign to the angle"
        if self.weightless[0]:
            return f"{self.weightless[0]}, so the built-in pendulum is the wrong model"
        return (
            "" if self.gravity[0] > 1e-3 else self.offset_advice() or "gravity does not pull away from θ = 0"
        )

    def offset_advice(self) -> str:
        """Return how to move θ = 0 to upright, if the data of one joint show that it is elsewhere; or ""."""
        upright = self.upright[0]
        error = self.upright_error[0]
        if (
            len(self.gain) > 1
            or self.weightless[0]
            or (self.gravity[0] > 0 and abs(upright) < error + _SLIGHT_TILT)
        ):
            return ""
        advice = (
            f"θ = 0 is not upright, which the fit puts at {upright:.2f} ± {max(error, 0.01):.2f} rad; "
            "import again with that added to --angle-offset, or subtracted under --angle-sign -1"
        )
        if error > _SLIGHT_TILT:
            advice += ". As that is rough, better read the position off the rig while it hangs, and add π"
        return advice

    def pendulum(self, gravity: float) -> Pendulum | None:
        """Return the pendulum with these terms, rounded as it is printed; None if there is an obstacle."""
        if self.obstacle():
            return None
        gravity = gravity if gravity > 0 else 9.81
        length = gravity / self.gravity[0]
        gain = self.gain[0, 0]
        values = (1 / (gain * length**2), length, gravity, -self.friction[0] / gain)
        return Pendulum(*(float(f"{value:.4g}") for value in values))


def fit_model(data: Dataset, driven: Sequence[int] | None = None) -> ModelFit:
    """Fit the model of one joint to the motion of each, with the other joints' torques as further terms.

    ``driven`` gives the joint of each input, if some joints have none.
    """
    data = sample(data)
    joints = range(data.states.shape[1] // 2)
    driven = driven or joints
    halves = [subset(data, half) for half in np.array_split(np.arange(len(data)), 2)]
    per_joint = []
    for j in joints:
        motor = driven.index(j) if j in driven else None
        rows = Rows.of_tuples(data, j, motor)
        fit = fit_joint(rows, upright=0.0, has_offset=False)
        gains = [fit.terms["gain" if k == motor else str(k)] for k in range(len(driven))]
        error = fit.errors["gain"] if _is_varied(rows) else math.inf
        gravity = _gravity(rows, [Rows.of_tuples(half, j, motor) for half in halves])
        per_joint.append(
            (fit.stiffness, -fit.terms["damping"], gains, np.std(fit.residuals), error, *gravity)
        )
    return ModelFit(*map(np.array, zip(*per_joint)))


def _is_varied(rows: Rows) -> bool:
    """Only the part of a torque that the state does not dictate says anything about its gain."""
    torque = rows.torques["gain"]
    by_state = replace(rows, torques={"damping": rows.torques["damping"]}, acceleration=torque)
    return bool(np.std(fit_joint(by_state).residuals) > LEAST_VARIETY * np.std(torque) > 1e-9)


def _gravity(rows: Rows, halves: list[Rows]) -> tuple[float, float, str]:
    """Return the angle at which a joint seems to balance, its error, and why gravity may not be what acts.

    What the model lacks moves that angle more than noise does. So the error has, beside three standard
    errors, the most that it moves in either half of the data, or if the torque may have a constant bias.
    """
    spring = np.column_stack((rows.angle, np.ones(len(rows.angle))))
    fits = [
        fit_joint(replace(rows, gravity=each), has_offset=False)
        for each in (rows.gravity, spring, 0 * spring)
    ]
    with_gravity, with_spring, without = (np.mean((rows.weights * fit.residuals) ** 2) for fit in fits)
    upright = fits[0].upright
    size = fits[0].stiffness
    rivals = [fit_joint(half, has_offset=False) for half in halves]
    if rows.torques["gain"].any():
        rivals.append(
            fit_joint(replace(rows, others={**rows.others, "bias": spring[:, 1]}), has_offset=False)
        )
    error = max(abs(math.remainder(rival.upright - upright, math.tau)) for rival in rivals)
    error += 3 * fits[0].errors["stiffness"] / max(size, 1e-9)

    pull = size * np.sqrt(np.mean(np.sin(rows.angle - upright) ** 2))
    problem = ""
    if size < _WEAK_GRAVITY or (size < 4 * _WEAK_GRAVITY and pull < 0.05 * np.std(rows.acceleration)):
        problem = f"gravity is negligible here (its term is at most {size:.2g} rad/s²)"
    elif (without - with_gravity) * len(rows.angle) / rows.overlap < 9 * with_gravity:
        problem = "gravity is negligible here, or the angles vary too little to show it"
    elif with_spring < with_gravity / 2:
        problem = "a spring explains the motion better than gravity does"
    return upright, min(error, math.pi), problem


def undetermined_inputs(data: Dataset, driven: Sequence[int], fit: ModelFit) -> dict[int, str]:
    """Return the inputs, other than those of zero, whose gain the data do not give, each with the reason.

    A fit gives any column a gain if it goes along with the motion, as the reaction signal of a motor that is
    off does. Only the part of a torque that the states and the other torques do not dictate is evidence.
    """
    angles, speeds = np.split(data.states, 2, axis=1)
    count = angles.shape[1]
    weights = weights_of(data)[:, None]
    coupling = np.sin(np.diff(angles))  # Neighbouring joints pull on each other, by the angle between them.
    state = np.column_stack((np.ones(len(data)), np.sin(angles), np.cos(angles), speeds, coupling))
    reasons = {}
    for k, joint in enumerate(driven):
        own = data.inputs[:, k]
        if not own.any():
            continue
        others = np.column_stack((state, np.delete(data.inputs, k, axis=1)))
        both = np.column_stack((own, data.derivatives[:, count + joint]))
        torque, acceleration = fit_linear(weights * others, weights * both).residuals.T
        varies = np.std(torque) > (LEAST_VARIETY * np.std(own) + 1e-9) * weights.mean()
        chance = np.linalg.norm(torque) * np.linalg.norm(acceleration) * math.sqrt(TUPLE_OVERLAP / len(data))
        if varies and abs(torque @ acceleration) <= _SIGNIFICANT * chance:
            reasons[k] = _NO_EFFECT
        elif count > 1 and fit.gain[joint, k] < 0:  # The inverse of a mass matrix has a positive diagonal.
            reasons[k] = _BACKWARD
        elif not varies:
            reasons[k] = DICTATED
    return reasons


@dataclass(frozen=True)
class Coverage:
    """How well the data fill their own range.

    Attributes:
        filled: Per joint, the share of 10 × 10 cells over the range of (θ, θ̇) that hold a tuple.
        states: Some recorded states, shape (P, n).
        acting: The inputs that are not zero throughout.
        varieties: At each state, the standard deviation of each input among the neighbours, shape (P, m).
        variety: The same in the least varied direction of the acting inputs, shape (P,). Where it is 0, the
            data cannot tell the input gain from the drift.
        is_varied: Whether that is usually enough, for the size of each input.
    """

    filled: list[float]
    states: Array
    acting: list[int]
    varieties: Array
    variety: Array
    is_varied: bool


def coverage(data: Dataset) -> Coverage:
    """Measure the coverage of ``data``."""
    joints = data.states.shape[1] // 2
    cells = (np.histogramdd(data.states[:, [j, joints + j]], bins=_CELLS)[0] for j in range(joints))
    filled = [float(np.mean(counts > 0)) for counts in cells]
    states = data.states[evenly(len(data), 3000)]
    count = min(_NEIGHBOURS * joints, len(data))
    inputs = data.inputs[KDTree(data.states).query(states, k=range(1, count + 1))[1]]
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    sizes = np.abs(data.inputs).max(axis=0)
    acting = np.flatnonzero(sizes).tolist()
    relative = _least_spread(inputs[..., acting] / sizes[acting])
    is_varied = bool(np.median(relative) > LEAST_VARIETY)
    return Coverage(filled, states, acting, inputs.std(axis=1), _least_spread(inputs[..., acting]), is_varied)


def _least_spread(inputs: Array) -> Array:
    """Return the standard deviation of centred inputs (P, neighbours, m) in their least varied direction."""
    if not inputs.size:
        return np.zeros(len(inputs))
    return np.sqrt(np.linalg.eigvalsh(inputs.transpose(0, 2, 1) @ inputs / inputs.shape[1])[:, 0].clip(0))
