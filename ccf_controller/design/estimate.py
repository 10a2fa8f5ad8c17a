"""A pendulum's model near upright, and bounds on its errors, estimated with stated safety factors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..core.arrays import Array, Indices, shortened
from ..core.dataset import Dataset, subset
from ..core.errors import CcfError
from ..core.joints import wrap
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty
from .inspection.fit import evenly, weights_of

NEAR = 0.65  # rad. Only tuples this near to upright are used.
NOISE_ROOM, SLOPE_ROOM, FRICTION_ROOM = 1.15, 1.25, 1.25
UNSEEN = 0.03  # Share of gravity and of the gain, per radian, by which their errors may vary unseen.
_MOST_TUPLES = 20_000
_LEAST_TUPLES = 300
_OVERLAP = 10  # Tuples whose windows share samples.
_MOST_LEFT_OUT = 0.2
_LEAST_HELD = 0.99


class Missing(CcfError):
    """The data do not allow a design. The message says what they lack."""


@dataclass(frozen=True)
class Estimate:
    """What the tuples near upright show.

    Attributes:
        upright: The recorded angle at which the pendulum balances with no torque.
        data: The tuples that were used, with θ = 0 there.
        telling: Those of them that bound the errors most tightly. Without the rest, bounds only widen.
        left_out: The stretches that were not, each as its first and last position in the store, and its worst
            misfit in rad/s².
        far: How many tuples were too far from upright to be of use.
        friction: Dry friction, N·m.
        disturbance: A bound on it and on what else the model lacks, N·m.
        box: The greatest |θ| and |θ̇| that the data support.
        held_out: The share of held-out tuples within the bounds that were estimated without them.
    """

    upright: float
    model: Pendulum
    uncertainty: Uncertainty
    data: Dataset
    telling: Dataset
    left_out: list[tuple[int, int, float]]
    far: int
    friction: float
    disturbance: float
    box: Array
    held_out: float


class _Fit:
    """θ̈ = c + stiffness·sin θ − drag·θ̇ − friction·sign θ̇ + gain(θ)·u, with as plain a gain as fits."""

    def __init__(self, data: Dataset) -> None:
        target, weights = data.derivatives[:, 1], weights_of(data)
        fits = {}
        for self._powers in ((0,), (0, 2), (0, 2, 4), (0, 1, 2, 3, 4)):
            terms = self._terms(data) * weights[:, None]
            values = np.linalg.lstsq(terms, target * weights, rcond=1e-9)[0]
            square = float(np.mean((target * weights - terms @ values) ** 2)) + 1e-20
            errors = np.sqrt(np.diag(np.linalg.pinv(terms.T @ terms, 1e-14)) * square * _OVERLAP)
            cost = math.log(square) + len(values) * math.log(len(data)) * 2 * _OVERLAP / len(data)
            fits[cost] = self._powers, values, errors
        self._powers, self.values, self.errors = fits[min(fits)]
        self.bias, self.stiffness, self.drag, self.friction, self.gain = self.values[:5]

    def _terms(self, data: Dataset) -> Array:
        angle, speed = data.states.T
        # A tuple is a mean over a window, in which the joint may have turned round.
        sliding = np.clip(speed / (0.005 + 0.03 * np.abs(data.derivatives[:, 1])), -1, 1)
        pushes = data.inputs * angle[:, None] ** np.array(self._powers)
        return np.column_stack((np.ones(len(data)), np.sin(angle), -speed, -sliding, pushes))

    def misfits(self, data: Dataset) -> Array:
        """Return the sizes of the ``residuals``."""
        return np.abs(self.residuals(data))

    def residuals(self, data: Dataset) -> Array:
        """Return how far each acceleration is above the smooth part, which has no dry friction or bias."""
        smooth = self.values * (np.arange(len(self.values)) != 3) * (np.arange(len(self.values)) != 0)
        return np.asarray(data.derivatives[:, 1] - self._terms(data) @ smooth)

    def gains(self, angles: Array) -> Array:
        return np.asarray(angles[:, None] ** np.array(self._powers) @ self.values[4:])

    def noise(self, data: Dataset) -> float:
        """Return what must be added to each tuple's own bound, for the truth to be within it."""
        typical = np.sqrt(np.mean(self._terms(data) ** 2, axis=0))
        doubt = 3 * float(np.linalg.norm((self.errors * typical)[[0, 2, 4]]))
        return max(float(np.max(NOISE_ROOM * self.misfits(data) - data.noise)), 0.0) + doubt


def estimate(data: Dataset, gravity: float) -> Estimate:
    """Fit the model and its bounds, and check them on held-out tuples. Raises :class:`Missing`."""
    if data.states.shape[1] != 2 or data.inputs.shape[1] != 1:
        raise Missing("a design is for one joint with a motor, and this store has more")
    upright = _rough_upright(data)
    for _ in range(3):  # Friction biases the angle that the whole circle gives. The fit up there does not.
        near = _near(data, upright)
        sound, left_out = _sound(_turned(subset(data, near), upright), near)
        fit = _Fit(_turned(subset(data, sound), upright))
        if not fit.stiffness > 4 * fit.errors[1]:
            raise Missing("the data near upright do not show gravity: record over a range of angles there")
        upright -= float(np.clip(fit.bias / fit.stiffness, -0.3, 0.3))
    used = _turned(subset(data, sound), upright)
    fit = _Fit(used)
    if fit.gain < -4 * fit.errors[4]:
        raise Missing("the torque has the wrong sign: a positive one lowers the angle")
    if not fit.gain > 10 * fit.errors[4]:
        raise Missing(
            f"the data near upright tell the input gain too roughly ({fit.gain:.3g} ± {fit.errors[4]:.2g}): "
            "record there with random steps of torque"
        )
    reach = [min(-np.quantile(used.states[:, 0], 0.002), np.quantile(used.states[:, 0], 0.998))]
    box = np.array([*reach, np.quantile(np.abs(used.states[:, 1]), 0.998)])
    if box[0] < 0.02:
        raise Missing("the data lie on one side of upright only: record on both")
    angles = np.linspace(used.states[:, 0].min(), used.states[:, 0].max(), 200)
    gains, length = fit.gains(angles), gravity / fit.stiffness
    model = Pendulum(
        *(shortened(v) for v in (1 / (fit.gain * length**2), length, gravity, fit.drag / fit.gain))
    )
    uncertainty = Uncertainty(
        lipschitz_f=shortened(UNSEEN * fit.stiffness + 3 * fit.errors[1]),
        lipschitz_g=shortened(SLOPE_ROOM * np.abs(np.gradient(gains, angles)).max() + UNSEEN * fit.gain),
        noise=shortened(fit.noise(used)),
        rows=[1],
        depends_on=[0],
    )
    # What depends on the speed and is not in the model counts as a torque from outside, as dry friction does.
    drag = 2 * fit.errors[2] + abs(fit.drag) * np.ptp(gains) / gains.max() / 2
    outside = FRICTION_ROOM * abs(fit.friction) + 3 * fit.errors[3] + drag * box[1] + 0.002 * fit.stiffness
    return Estimate(
        upright=float(wrap(upright)),
        model=model,
        uncertainty=uncertainty,
        data=used,
        telling=_telling(used, fit),
        left_out=left_out,
        far=len(data) - int(np.sum(np.abs(wrap(data.states[:, 0] - upright)) <= NEAR)),
        friction=max(fit.friction / fit.gain, 0.0),
        disturbance=shortened(outside / fit.gain),
        box=box,
        held_out=_held_out(used),
    )


def _rough_upright(data: Dataset) -> float:
    some = subset(data, evenly(len(data), _MOST_TUPLES))
    angle, speed = some.states.T
    shapes = np.column_stack((np.sin(angle), np.cos(angle), np.ones(len(some))))
    terms = np.column_stack((shapes[:, :2], speed, np.sign(speed), shapes * some.inputs))
    weights = weights_of(some)
    values = np.linalg.lstsq(terms * weights[:, None], some.derivatives[:, 1] * weights, rcond=1e-6)[0]
    return math.atan2(-values[1], values[0])


def _near(data: Dataset, upright: float) -> Indices:
    near = np.flatnonzero(np.abs(wrap(data.states[:, 0] - upright)) <= NEAR)
    if len(near) < _LEAST_TUPLES:
        raise Missing(
            f"only {len(near)} of {len(data)} tuples are within {NEAR} rad of upright, which seems to be at "
            f"{wrap(upright):.2f} rad, and it takes {_LEAST_TUPLES}: record for longer there"
        )
    return near[evenly(len(near), _MOST_TUPLES)]


def _turned(data: Dataset, upright: float) -> Dataset:
    states = np.column_stack((wrap(data.states[:, 0] - upright), data.states[:, 1]))
    return Dataset(states, data.inputs, data.derivatives, data.noise)


def _sound(data: Dataset, places: Indices) -> tuple[Indices, list[tuple[int, int, float]]]:
    """Leave out each stretch in which a tuple misses the fit by far more than others, and its bound."""
    bad = np.zeros(len(data), dtype=bool)
    for _ in range(4):
        misfits = _Fit(subset(data, np.flatnonzero(~bad))).misfits(data)
        odd = misfits > np.maximum(data.noise, 2.5 * np.quantile(misfits[~bad], 0.9))
        bad = ndimage.maximum_filter1d(odd, _OVERLAP + 1)
        if bad.mean() > _MOST_LEFT_OUT:
            raise Missing(
                f"{bad.mean():.0%} of the tuples near upright do not fit a pendulum: look for pushes, stalls "
                "or a wrong scale with `ccf data inspect`"
            )
    parts = [part for (part,) in ndimage.find_objects(ndimage.label(bad)[0])]
    return places[~bad], [(int(places[p][0]), int(places[p][-1]), float(misfits[p].max())) for p in parts]


def _telling(data: Dataset, fit: _Fit) -> Dataset:
    """In each cell of angle and torque, keep the tuples with the lowest ceiling and the highest floor."""
    angle, torque = (
        np.digitize(v, np.linspace(v.min(), v.max(), n))
        for v, n in ((data.states[:, 0], 48), (data.inputs[:, 0], 12))
    )
    cell, residuals, kept = 100 * angle + torque, fit.residuals(data), []
    for room in (data.noise + residuals, data.noise - residuals):
        order = np.lexsort((room, cell))
        kept.append(order[np.unique(cell[order], return_index=True)[1]])
    return subset(data, np.unique(np.concatenate(kept)))


def _held_out(data: Dataset) -> float:
    """Estimate from three quarters of the stretches, and test on the rest; each quarter in turn."""
    folds, inside = np.arange(len(data)) * 20 // len(data) % 4, 0
    for fold in range(4):
        known, unseen = (subset(data, np.flatnonzero(which)) for which in (folds != fold, folds == fold))
        fit = _Fit(known)
        inside += int(np.sum(fit.misfits(unseen) <= unseen.noise + fit.noise(known)))
    if inside < _LEAST_HELD * len(data):
        raise Missing(
            f"bounds from a part of the data hold for only {inside / len(data):.1%} of the rest: the rig "
            "changed, or the record is too short"
        )
    return inside / len(data)
