"""A pendulum's model near upright and the bounds on its errors, from tuples, with stated safety factors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, Indices, shortened
from ...core.dataset import Dataset, evenly, subset
from ...core.joints import wrap
from ...core.uncertainty import Uncertainty
from ...design.fit import JointFit, Missing, Rows, fit_joint
from ...design.result import Assumption, Comparison, Estimate
from .model import NEAR, SLOPE_ROOM, pendulum

NOISE_ROOM, FRICTION_ROOM = 1.15, 1.25
UNSEEN = 0.03  # Share of gravity and of the gain, per radian, by which their errors may vary unseen.
_MOST_TUPLES = 20_000
_LEAST_TUPLES = 300
_ODD = 2.5  # A tuple that misses the fit by this many times what nine in ten do was disturbed from outside,
_AROUND = 11  # and so were this many around it, whose windows share its samples.
_MOST_LEFT_OUT = 0.2
_LEAST_HELD = 0.99
_NARROWEST = 0.02  # rad on either side of upright that the data must cover.


def _fit(data: Dataset) -> JointFit:
    return fit_joint(Rows.of_tuples(data), upright=0.0, is_curved=True)


def _residuals(fit: JointFit, data: Dataset) -> Array:
    """Return how far each acceleration is above the smooth part, which has no dry friction or offset."""
    angle, speed = data.states.T
    driven = fit.gains(angle) * (data.inputs[:, 0] - fit.damping * speed)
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


def _whole(data: Dataset) -> tuple[Indices, JointFit]:
    if data.states.shape[1] != 2 or data.inputs.shape[1] != 1:
        raise Missing("a design is for one joint with a motor, and this store has more")
    some = evenly(len(data), _MOST_TUPLES)
    return some, fit_joint(Rows.of_tuples(subset(data, some)), has_offset=False, is_curved=True)


def comparison(data: Dataset) -> Comparison:
    """Return the recorded accelerations beside those of a fit to all angles."""
    some, fit = _whole(data)
    seen = data.derivatives[some, 1]
    return Comparison(some.astype(float), data.states[some, 0], seen, seen - fit.residuals, is_timed=False)


def estimate(data: Dataset, gravity: float) -> Estimate:
    """Fit the model and its bounds, and check them on held-out tuples. Raises :class:`Missing`."""
    upright = _whole(data)[1].upright
    for _ in range(3):  # Friction biases the angle that the whole circle gives. The fit up there does not.
        near = _near(data, upright)
        sound, left_out = _sound(_turned(subset(data, near), upright), near)
        fit = _fit(_turned(subset(data, sound), upright))
        if not fit.stiffness > 4 * fit.errors["stiffness"]:
            raise Missing("the data near upright do not show gravity: record over a range of angles there")
        upright -= float(np.clip(fit.terms["offset"] / fit.stiffness, -0.3, 0.3))
    used = _turned(subset(data, sound), upright)
    fit = _fit(used)
    if fit.gain < -4 * fit.errors["gain"]:
        raise Missing("the torque has the wrong sign: a positive one lowers the angle")
    if not fit.gain > 10 * fit.errors["gain"]:
        raise Missing(
            f"the data near upright tell the input gain too roughly ({fit.gain:.3g} ± "
            f"{fit.errors['gain']:.2g}): "
            "record there with random steps of torque"
        )
    found, held = _bounded(fit, used, upright, gravity), _held_out(used)
    objection = ""
    if found.box[0] < _NARROWEST:
        objection = "the data lie on one side of upright only: record on both"
    elif held < _LEAST_HELD:
        objection = (
            f"bounds from a part of the data hold for only {held:.1%} of the rest: the rig may have "
            "changed, or "
            "the record be too short"
        )
    findings = [
        f"{len(used):,} of {len(data):,} tuples were used, all within {NEAR} rad of upright, and the "
        f"{len(found.kept):,} that bound the errors most tightly are kept. Bounds that were estimated "
        "without "
        f"them held for {held:.2%} of the tuples.",
        "Tuples hold neither single positions nor single torques, so the watch was not replayed over them.",
    ]
    return replace(found, findings=findings, left_out=left_out, objection=objection)


def _bounded(fit: JointFit, used: Dataset, upright: float, gravity: float) -> Estimate:
    angle, speed, errors = *used.states.T, fit.errors
    box = np.array(
        [min(-np.quantile(angle, 0.002), np.quantile(angle, 0.998)), np.quantile(np.abs(speed), 0.998)]
    )
    angles = np.linspace(angle.min(), angle.max(), 200)
    gains, friction = fit.gains(angles), max(fit.friction, 0.0)
    bounds = Uncertainty(
        lipschitz_f=shortened(UNSEEN * fit.stiffness + 3 * errors["stiffness"]),
        lipschitz_g=shortened(SLOPE_ROOM * np.abs(np.gradient(gains, angles)).max() + UNSEEN * fit.gain),
        noise=shortened(_noise(fit, used)),
        rows=[1],
        depends_on=[0],
    )
    # What depends on the speed and is not in the model counts as a torque from outside, as dry friction does.
    drag = 2 * errors["damping"] + abs(fit.terms["damping"]) * np.ptp(gains) / gains.max() / 2
    outside = (
        FRICTION_ROOM * abs(fit.terms["friction"])
        + 3 * errors["friction"]
        + drag * box[1]
        + 0.002 * fit.stiffness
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
    return Estimate(
        float(wrap(upright)), model, bounds, used, _tightest(used, fit), box, friction, assumptions, []
    )


def near_upright(data: Dataset, upright: float) -> Dataset | None:
    """Return the tuples near ``upright``, with θ = 0 there; None if there is none."""
    near = np.flatnonzero(np.abs(wrap(data.states[:, 0] - upright)) <= NEAR)
    return _turned(subset(data, near), upright) if len(near) else None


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


def _sound(data: Dataset, places: Indices) -> tuple[Indices, list[tuple[str, str]]]:
    """Leave out each stretch in which a tuple misses the fit by far more than others, and its bound."""
    bad = np.zeros(len(data), dtype=bool)
    for _ in range(4):
        misfits, before = np.abs(_residuals(_fit(subset(data, np.flatnonzero(~bad))), data)), bad
        odd = misfits > np.maximum(data.noise, _ODD * np.quantile(misfits[~bad], 0.9))
        bad = ndimage.maximum_filter1d(odd, _AROUND)
        if bad.mean() > _MOST_LEFT_OUT:
            raise Missing(
                f"{bad.mean():.0%} of the tuples near upright do not fit a pendulum: look for pushes, stalls "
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


def _held_out(data: Dataset) -> float:
    """Estimate from three quarters of the stretches, and test on the rest; each quarter in turn."""
    folds, inside = np.arange(len(data)) * 20 // len(data) % 4, 0
    for fold in range(4):
        known, unseen = (subset(data, np.flatnonzero(which)) for which in (folds != fold, folds == fold))
        fit = _fit(known)
        inside += int(np.sum(np.abs(_residuals(fit, unseen)) <= unseen.noise + _noise(fit, known)))
    return inside / len(data)
