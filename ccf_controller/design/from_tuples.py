"""Bounds from tuples, with stated safety factors.

``noise_bound`` and ``outliers`` judge tuples against any fitted function, for the design and for ``inspect``.
The rest is the design's: one joint's model, and the bounds on its errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Indices, rms
from ..core.dataset import Dataset, subset, thinned
from ..data.samples import runs_of, sliding_max
from ..data.tuples import SPACING, moving_tuples
from .fit import JointFit, Missing, Rows, fit_joint
from .model import SLOPE_FACTOR as SLOPE_FACTOR
from .model import Scope, pendulum, steepest_slope
from .record import Mask, peak
from .result import Assumption, Comparison, Estimate, TableRows, estimated

NOISE_FACTOR = 1.15  # The next tuple may be further from a fitted function than all so far.
_FRICTION_FACTOR = 1.25
_UNSEEN = 0.03  # Share of gravity and of the gain, per radian, by which their errors may vary unseen.
_SOUND_SHARE = 0.85  # At least this share of the tuples is taken to be sound.
_OUTLIER = 3.0  # A tuple whose residual is this many times the largest of those was disturbed from outside,
_NEIGHBOURS = 5  # and so were this many on either side, whose windows share most of its samples.
_MOST_LEFT_OUT = 0.2
_MOST_TUPLES = 20_000
_LEAST_TUPLES = 300
_LEAST_HELD = 0.99  # Share of the held-out tuples that must be within the bounds.


def noise_bound(errors: Array, data: Dataset) -> float:
    """Return what must be added to each tuple's own bound to cover its distance from a fitted function."""
    return np.max(NOISE_FACTOR * errors - data.noise, initial=0.0)


def outliers(
    data: Dataset,
    errors_of_fit: Callable[[Dataset], Array],
    spans: Sequence[tuple[int, int]],
    neighbours: int,
) -> Mask:
    """Return which tuples are beyond their own bound and much further from a fit than most, as in a push.

    Outliers bend a fit towards themselves, so it is made again without the suspects.

    Args:
        errors_of_fit: Fits the tuples that it is given, and returns the distance of each of ``data``.
        spans: The (start, stop) of each source's tuples.
        neighbours: So many tuples of the same source on either side of an outlier count as such too.
    """
    moving = moving_tuples(data)
    errors = errors_of_fit(data)
    bad = errors > np.maximum(data.noise, np.quantile(errors[moving], _SOUND_SHARE))
    for _ in range(3):
        if not 0 < bad[moving].mean() < 0.5:
            break
        errors = errors_of_fit(subset(data, ~bad))
        bad = errors > np.maximum(data.noise, _OUTLIER * np.quantile(errors[moving], _SOUND_SHARE))
        for start, stop in spans:
            bad[start:stop] = sliding_max(bad[start:stop], neighbours)
    return bad


def comparison(data: Dataset, scope: Scope) -> Comparison:
    """Return the recorded accelerations beside those of a fit to all angles."""
    some, fit = _fit_all_angles(data, scope)
    accelerations = data.derivatives[some, 1], fit.residuals
    return Comparison(some.astype(float), data.states[some, 0], accelerations, is_timed=False)


def estimate(data: Dataset, scope: Scope, gravity: float) -> Estimate:
    """Fit the model and its bounds, and check them on held-out tuples. Raises :class:`Missing`."""
    zero = _fit_all_angles(data, scope)[1].upright
    centre = scope.middle(zero) if scope.stops else None
    for _ in range(3):  # Friction biases the angle that the whole circle gives. The fit up there does not.
        used, left_out = _sound_tuples(data, scope, zero, centre)
        fit = _fit(used, centre)
        if scope.stops:
            break
        if not fit.stiffness > 4 * fit.errors["stiffness"]:
            raise Missing("the data near upright do not show gravity: record over a range of angles there")
        shift = np.clip(fit.terms["offset"] / fit.stiffness, -0.3, 0.3)
        zero -= shift
        used = _about(-shift, used, scope)
    fit = _fit(used, centre)
    gain_error = fit.errors["gain"]
    if fit.gain < -4 * gain_error:
        raise Missing("the torque has the wrong sign: a positive one lowers the angle")
    if not fit.gain > 10 * gain_error:
        raise Missing(
            f"the data {scope.words} tell the input gain too roughly ({fit.gain:.3g} ± {gain_error:.2g}): "
            "record there with random steps of torque"
        )
    found = _bounded(fit, used, scope, zero, gravity)
    held = _held_out_share(used, centre)
    objection = ""
    if held < _LEAST_HELD:
        objection = (
            f"bounds from a part of the data hold for only {held:.1%} of the rest, "
            f"and it takes {_LEAST_HELD:.0%}: if the rig did not change, record twice as much motion "
            f"{scope.words}, which is at least {2 * SPACING * len(used):.0f} s"
        )
    findings = [
        f"{len(used):,} of {len(data):,} tuples were used, all in motion {scope.words}, "
        f"and the {len(found.kept):,} that bound the errors most tightly are kept. "
        f"Bounds that were estimated without them held for {held:.2%} of the tuples.",
        "Tuples hold neither single positions nor single torques, "
        "so the runtime monitor was not replayed over them.",
    ]
    return replace(found, findings=findings, left_out=left_out, objection=objection)


def _fit_all_angles(data: Dataset, scope: Scope) -> tuple[Indices, JointFit]:
    if data.states.shape[1] != 2 or data.inputs.shape[1] != 1:
        raise Missing("a design is for one joint with a motor, and this store has more")
    some = thinned(moving_tuples(data), _MOST_TUPLES)
    rows = Rows.of_tuples(subset(data, some))
    return some, fit_joint(rows, has_offset=bool(scope.stops), is_curved=True, centre=scope.centre)


def _fit(data: Dataset, centre: float | None) -> JointFit:
    return fit_joint(Rows.of_tuples(data), upright=0.0, is_curved=True, centre=centre)


def _residuals(fit: JointFit, data: Dataset) -> Array:
    """Return how far each acceleration is above the fit's smooth part, which has no dry friction."""
    angle, speed = data.states.T
    driven = fit.gains(angle) * (data.inputs[:, 0] + fit.torque("offset") - fit.torque("damping") * speed)
    return data.derivatives[:, 1] - fit.stiffness * np.sin(angle) - driven


def _noise(fit: JointFit, data: Dataset) -> float:
    """Return what must be added to each tuple's own bound, for the truth to be within it."""
    errors = fit.errors
    of_damping = errors["damping"] * rms(data.states[:, 1])
    standard_error = math.hypot(errors["offset"], of_damping, errors["gain"] * rms(data.inputs))
    return noise_bound(np.abs(_residuals(fit, data)), data) + 3 * standard_error


def _sound_tuples(
    data: Dataset, scope: Scope, zero: float, centre: float | None
) -> tuple[Dataset, TableRows]:
    """Return the sound tuples in motion within the scope, with θ = 0 at ``zero``; and the other stretches."""
    moving = moving_tuples(data)
    near = moving[scope.covers(data.states[moving, 0], zero)]
    if len(near) < _LEAST_TUPLES:
        where = scope.words if scope.stops else f"{scope.words}, which seems to be at {zero:.2f} rad"
        raise Missing(
            f"only {len(near)} of {len(data)} tuples are in motion {where}, and it takes {_LEAST_TUPLES}: "
            f"record there for at least {SPACING * _LEAST_TUPLES:g} s, and longer below {1 / SPACING:g} Hz"
        )
    numbers = thinned(near, _MOST_TUPLES)
    data = _about(zero, subset(data, numbers), scope)

    def errors_of_fit(part: Dataset) -> Array:
        return np.abs(_residuals(_fit(part, centre), data))

    bad = outliers(data, errors_of_fit, [(0, len(data))], _NEIGHBOURS)
    if bad.mean() > _MOST_LEFT_OUT:
        raise Missing(
            f"{bad.mean():.0%} of the tuples do not fit a pendulum: "
            "look for pushes, stalls or a wrong scale with `ccf data inspect`"
        )
    sound = subset(data, ~bad)
    errors = errors_of_fit(sound)
    return sound, [
        (f"tuples {numbers[start]} to {numbers[stop - 1]}", f"{errors[start:stop].max():.3g} rad/s²")
        for start, stop in runs_of(bad)
    ]


def _about(zero: float, data: Dataset, scope: Scope) -> Dataset:
    """Return the tuples with θ = 0 at their angle ``zero``."""
    return Dataset(scope.states(data.states, zero), data.inputs, data.derivatives, data.noise)


def _bounded(fit: JointFit, used: Dataset, scope: Scope, zero: float, gravity: float) -> Estimate:
    angle, speed = used.states.T
    errors = fit.errors
    low, high = np.quantile(angle, (0.002, 0.998))
    box = scope.reach(low, high, zero), np.quantile(np.abs(speed), 0.998)
    angles = np.linspace(angle.min(), angle.max(), 200)
    gains = fit.gains(angles)
    gain_slope = steepest_slope(gains, angles)
    greatest_torque = peak(used.inputs)
    scale = max(abs(fit.stiffness), fit.gain * greatest_torque / 2)
    drift_slope = _UNSEEN * scale + gain_slope * abs(fit.torque("offset")) + 3 * errors["stiffness"]
    # What depends on the speed and is not in the model counts as a disturbance, as dry friction does.
    drag = 2 * errors["damping"] + abs(fit.terms["damping"]) * np.ptp(gains) / gains.max() / 2
    dry = _FRICTION_FACTOR * abs(fit.terms["friction"]) + 3 * errors["friction"]
    assumptions = {
        "torque_limit": Assumption(greatest_torque, "assumed", "the greatest recorded torque"),
        "disturbance": estimated(
            (dry + drag * box[1] + 0.002 * scale) / fit.gain,
            f"{_FRICTION_FACTOR} times the dry friction of {fit.friction:.3g} N·m, plus the uncertainty of "
            "that and of the viscous friction. Friction at standstill may be greater",
        ),
        "noise": estimated(
            _noise(fit, used),
            f"{NOISE_FACTOR} times the worst residual of a tuple, dry friction included, "
            "less its own bound, plus three standard errors",
        ),
        "lipschitz_f": estimated(
            drift_slope, f"{_UNSEEN:.0%} of gravity's slope, plus three standard errors"
        ),
        "lipschitz_g": estimated(
            gain_slope + _UNSEEN * fit.gain,
            f"{SLOPE_FACTOR} times the fitted gain's steepest slope, "
            f"plus {_UNSEEN:.0%} of the gain per radian",
        ),
    }
    model = pendulum(fit.stiffness, fit.gain, fit.terms["damping"], gravity)
    return Estimate(zero, model, _tightest(used, fit), assumptions, used.states, box, fit.friction)


def _tightest(data: Dataset, fit: JointFit) -> Dataset:
    """In each cell of angle and torque, keep the tuples with the lowest upper and the highest lower bound."""

    def bins(values: Array, count: int) -> Indices:
        return np.digitize(values, np.linspace(values.min(), values.max(), count))

    cell = 100 * bins(data.states[:, 0], 48) + bins(data.inputs[:, 0], 12)
    residuals = _residuals(fit, data)
    kept = []
    for distance in (data.noise + residuals, data.noise - residuals):
        order = np.argsort(distance, kind="stable")
        kept.append(order[np.unique(cell[order], return_index=True)[1]])
    return subset(data, np.union1d(*kept))


def _held_out_share(data: Dataset, centre: float | None) -> float:
    """Estimate from three quarters of the stretches, and test on the rest; each quarter in turn."""
    folds = np.arange(len(data)) * 20 // len(data) % 4
    inside = 0
    for fold in range(4):
        known = subset(data, folds != fold)
        unseen = subset(data, folds == fold)
        fit = _fit(known, centre)
        inside += sum(np.abs(_residuals(fit, unseen)) <= unseen.noise + _noise(fit, known))
    return inside / len(data)
