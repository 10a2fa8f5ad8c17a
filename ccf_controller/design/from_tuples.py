"""A joint's model and the bounds on its errors, from tuples, with stated safety factors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core.arrays import Array, Indices, shortened
from ..core.dataset import Dataset, evenly, subset
from ..core.uncertainty import Uncertainty
from .fit import JointFit, Missing, Rows, fit_joint
from .model import SLOPE_ROOM, pendulum
from .result import Assumption, Comparison, Estimate
from .scope import Scope

NOISE_ROOM, FRICTION_ROOM = 1.15, 1.25
UNSEEN = 0.03  # Share of gravity and of the gain, per radian, by which their errors may vary unseen.
_MOST_TUPLES = 20_000
_LEAST_TUPLES = 300
_ODD = 2.5  # A tuple that misses the fit by this many times what nine in ten do was disturbed from outside,
_AROUND = 11  # and so were this many around it, whose windows share its samples.
_MOST_LEFT_OUT = 0.2
_LEAST_HELD = 0.99


def _fit(data: Dataset, centre: float | None) -> JointFit:
    return fit_joint(Rows.of_tuples(data), upright=0.0, is_curved=True, centre=centre)


def _residuals(fit: JointFit, data: Dataset) -> Array:
    """Return how far each acceleration is above the smooth part, which has no dry friction."""
    angle, speed = data.states.T
    driven = fit.gains(angle) * (data.inputs[:, 0] + fit.torque("offset") - fit.damping * speed)
    return np.asarray(data.derivatives[:, 1] - fit.stiffness * np.sin(angle) - driven)


def _noise(fit: JointFit, data: Dataset) -> float:
    """Return what must be added to each tuple's own bound, for the truth to be within it."""
    sizes = {
        "offset": 1.0,
        "damping": float(np.mean(data.states[:, 1] ** 2)),
        "gain": float(np.mean(data.inputs**2)),
    }
    doubt = 3 * float(np.sqrt(sum(fit.errors[name] ** 2 * square for name, square in sizes.items())))
    return max(float(np.max(NOISE_ROOM * np.abs(_residuals(fit, data)) - data.noise)), 0.0) + doubt


def _whole(data: Dataset, scope: Scope) -> tuple[Indices, JointFit]:
    if data.states.shape[1] != 2 or data.inputs.shape[1] != 1:
        raise Missing("a design is for one joint with a motor, and this store has more")
    some = evenly(len(data), _MOST_TUPLES)
    return some, fit_joint(Rows.of_tuples(subset(data, some)), None, bool(scope.stops), True, scope.centre)


def comparison(data: Dataset, scope: Scope) -> Comparison:
    """Return the recorded accelerations beside those of a fit to all angles."""
    some, fit = _whole(data, scope)
    seen = data.derivatives[some, 1]
    return Comparison(some.astype(float), data.states[some, 0], seen, seen - fit.residuals, is_timed=False)


def estimate(data: Dataset, scope: Scope, gravity: float) -> Estimate:
    """Fit the model and its bounds, and check them on held-out tuples. Raises :class:`Missing`."""
    zero = _whole(data, scope)[1].upright
    centre = None if scope.centre is None else scope.centre - zero
    for _ in range(3):  # Friction biases the angle that the whole circle gives. The fit up there does not.
        near = _near(data, scope, zero)
        sound, left_out = _sound(_turned(subset(data, near), scope, zero), near, centre)
        if scope.stops:
            break
        fit = _fit(_turned(subset(data, sound), scope, zero), centre)
        if not fit.stiffness > 4 * fit.errors["stiffness"]:
            raise Missing("the data near upright do not show gravity: record over a range of angles there")
        zero -= float(np.clip(fit.terms["offset"] / fit.stiffness, -0.3, 0.3))
    used = _turned(subset(data, sound), scope, zero)
    fit = _fit(used, centre)
    if fit.gain < -4 * fit.errors["gain"]:
        raise Missing("the torque has the wrong sign: a positive one lowers the angle")
    if not fit.gain > 10 * fit.errors["gain"]:
        raise Missing(
            f"the data {scope.words} tell the input gain too roughly ({fit.gain:.3g} ± "
            f"{fit.errors['gain']:.2g}): "
            "record there with random steps of torque"
        )
    found, held, objection = _bounded(fit, used, scope, zero, gravity), _held_out(used, centre), ""
    if held < _LEAST_HELD:
        objection = (
            f"bounds from a part of the data hold for only {held:.1%} of the rest: the rig may have "
            "changed, or "
            "the record be too short"
        )
    findings = [
        f"{len(used):,} of {len(data):,} tuples were used, all {scope.words}, and the "
        f"{len(found.kept):,} that bound the errors most tightly are kept. Bounds that were estimated "
        "without "
        f"them held for {held:.2%} of the tuples.",
        "Tuples hold neither single positions nor single torques, so the watch was not replayed over them.",
    ]
    return replace(found, findings=findings, left_out=left_out, objection=objection)


def _bounded(fit: JointFit, used: Dataset, scope: Scope, zero: float, gravity: float) -> Estimate:
    low, high = np.quantile(used.states[:, 0], (0.002, 0.998)).tolist()
    angle, speed, errors = *used.states.T, fit.errors
    box = np.array([scope.reach(low, high, zero), np.quantile(np.abs(speed), 0.998)])
    angles = np.linspace(angle.min(), angle.max(), 200)
    gains, friction = fit.gains(angles), max(fit.friction, 0.0)
    steepest = SLOPE_ROOM * float(np.abs(np.gradient(gains, angles)).max())
    scale = max(abs(fit.stiffness), fit.gain * float(np.abs(used.inputs).max()) / 2)
    bounds = Uncertainty(
        lipschitz_f=shortened(
            UNSEEN * scale + steepest * abs(fit.torque("offset")) + 3 * errors["stiffness"]
        ),
        lipschitz_g=shortened(steepest + UNSEEN * fit.gain),
        noise=shortened(_noise(fit, used)),
        rows=[1],
        depends_on=[0],
    )
    # What depends on the speed and is not in the model counts as a torque from outside, as dry friction does.
    drag = 2 * errors["damping"] + abs(fit.terms["damping"]) * np.ptp(gains) / gains.max() / 2
    outside = (
        FRICTION_ROOM * abs(fit.terms["friction"]) + 3 * errors["friction"] + drag * box[1] + 0.002 * scale
    )
    how = {
        "disturbance": f"{FRICTION_ROOM} times the dry friction of {friction:.3g} N·m, plus the doubt "
        "about it "
        "and about the viscous friction. Friction at standstill may be greater",
        "noise": f"{NOISE_ROOM} times the worst misfit of a tuple, dry friction included, less its own "
        "bound, "
        "plus three standard errors",
        "lipschitz_f": f"{UNSEEN:.0%} of gravity's slope, plus three standard errors",
        "lipschitz_g": f"{SLOPE_ROOM} times the fitted gain's steepest slope, plus {UNSEEN:.0%} of the "
        "gain per radian",
    }
    values = shortened(outside / fit.gain), bounds.noise, bounds.lipschitz_f, bounds.lipschitz_g
    assumptions = {name: Assumption(value, "estimated", how[name]) for name, value in zip(how, values)}
    model = pendulum(fit.stiffness, fit.gain, fit.terms["damping"], gravity)
    return Estimate(zero, model, bounds, used, _tightest(used, fit), box, friction, assumptions, [])


def within(data: Dataset, scope: Scope, zero: float) -> Dataset | None:
    """Return the tuples in the scope, with θ = 0 at ``zero``; None if there is none."""
    near = np.flatnonzero(scope.covers(data.states[:, 0], zero))
    return _turned(subset(data, near), scope, zero) if len(near) else None


def _near(data: Dataset, scope: Scope, zero: float) -> Indices:
    near = np.flatnonzero(scope.covers(data.states[:, 0], zero))
    if len(near) < _LEAST_TUPLES:
        where = scope.words + ("" if scope.stops else f", which seems to be at {zero:.2f} rad")
        raise Missing(
            f"only {len(near)} of {len(data)} tuples are {where}, and it takes {_LEAST_TUPLES}: record for "
            "longer there"
        )
    return near[evenly(len(near), _MOST_TUPLES)]


def _turned(data: Dataset, scope: Scope, zero: float) -> Dataset:
    states = np.column_stack((scope.theta(data.states[:, 0], zero), data.states[:, 1]))
    return Dataset(states, data.inputs, data.derivatives, data.noise)


def _sound(data: Dataset, places: Indices, centre: float | None) -> tuple[Indices, list[tuple[str, str]]]:
    """Leave out each stretch in which a tuple misses the fit by far more than others, and its bound."""
    bad = np.zeros(len(data), dtype=bool)
    for _ in range(4):
        misfits, before = np.abs(_residuals(_fit(subset(data, np.flatnonzero(~bad)), centre), data)), bad
        odd = misfits > np.maximum(data.noise, _ODD * np.quantile(misfits[~bad], 0.9))
        bad = ndimage.maximum_filter1d(odd, _AROUND)
        if bad.mean() > _MOST_LEFT_OUT:
            raise Missing(
                f"{bad.mean():.0%} of the tuples do not fit a pendulum: look for pushes, stalls "
                "or a wrong scale with `ccf data inspect`"
            )
        if np.array_equal(bad, before):
            break
    parts = [part for (part,) in ndimage.find_objects(ndimage.label(bad)[0])]
    return places[~bad], [
        (f"tuples {places[p][0]} to {places[p][-1]}", f"{misfits[p].max():.3g} rad/s²") for p in parts
    ]


def _tightest(data: Dataset, fit: JointFit) -> Dataset:
    """In each cell of angle and torque, keep the tuples with the lowest ceiling and the highest floor."""
    angle, torque = (
        np.digitize(v, np.linspace(v.min(), v.max(), n))
        for v, n in ((data.states[:, 0], 48), (data.inputs[:, 0], 12))
    )
    cell, residuals, kept = 100 * angle + torque, _residuals(fit, data), []
    for room in (data.noise + residuals, data.noise - residuals):
        order = np.lexsort((room, cell))
        kept.append(order[np.unique(cell[order], return_index=True)[1]])
    return subset(data, np.unique(np.concatenate(kept)))


def _held_out(data: Dataset, centre: float | None) -> float:
    """Estimate from three quarters of the stretches, and test on the rest; each quarter in turn."""
    folds, inside = np.arange(len(data)) * 20 // len(data) % 4, 0
    for fold in range(4):
        known, unseen = (subset(data, np.flatnonzero(which)) for which in (folds != fold, folds == fold))
        fit = _fit(known, centre)
        inside += int(np.sum(np.abs(_residuals(fit, unseen)) <= unseen.noise + _noise(fit, known)))
    return inside / len(data)
