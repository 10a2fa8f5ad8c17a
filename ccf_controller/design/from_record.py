"""A joint's model and the bounds on its errors, from the positions of an experiment."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..control.guarantee.local_models import LocalModels
from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.settings import GuaranteeSettings
from .bounds import Bounds, Misfit, refutations
from .fit import Missing
from .identification import Loop, corrected, deflection, fit_loop, jitter, stamp_scatter
from .model import estimate_of
from .record import Mask, Record, SensorError, sensor_error
from .result import Assumption, Estimate
from .scope import Scope
from .smooth import Smooth
from .timing import delay_assumptions, timely

ROOM = 1.15  # On each bound. The worst of a minute is not the worst there is.
_UNSEEN = 1 / 3  # The last share of the time, which only the watch gets to see.
_WIDENING, _MOST_WIDENINGS = 1.1, 8
_WORTH = 0.9  # A deflection is corrected for if that brings the bounds' cost down to this share.
_MOST_LEAD = 0.6  # Periods. A simulator that steps by semi-implicit Euler is half of its step ahead.
_DELAY_DOUBT = 0.02  # Periods. A delay that is steadily off by more acts as an error of the positions.
_LEAST_ERROR = 5e-5  # rad, and
_LEAST_DISTURBANCE = 0.004  # a share of gravity's torque: what a fit of a minute cannot vouch for.


class _Option(NamedTuple):
    """One way to account for a record."""

    taps: Array
    loop: Loop
    smooth: Smooth
    half_range: float
    jitter: float
    bounds: Bounds
    disturbed: Mask
    data: Dataset
    misfit: Misfit


def estimate(
    record: Record, whole: Loop, scope: Scope, known: Mapping[str, Assumption], gravity: float
) -> tuple[Estimate, str]:
    """Return what the record shows, and a memo of it. ``whole`` is the fit of all of it."""
    limit, rate, sensor = (
        known["torque_limit"].value,
        known["rate"].value,
        sensor_error(record, not scope.stops),
    )
    upright, scatter = whole.fit.upright, stamp_scatter(record, rate)
    near = timely(record) & scope.covers(record.angles, upright)
    unseen = near & (np.cumsum(near) > (1 - _UNSEEN) * near.sum())
    lead = shortened(min(max(-whole.delay, 0.0), _MOST_LEAD / rate))
    steady = corrected(record, rate, scatter, lead)
    best = _best_option(steady, whole._replace(delay=whole.delay + lead), near, unseen, sensor, limit)
    assumptions = delay_assumptions(record, best.loop, best.half_range, best.jitter, rate)
    if scatter or lead:
        how = f"the positions are {1e3 * lead:.2g} ms ahead of their stamps; " * bool(lead)
        how += f"the stamps scatter by {1e3 * scatter:.2g} ms about a steady beat" * bool(scatter)
        assumptions["stamp_error"] = Assumption((lead - scatter, lead + scatter), "measured", how.strip("; "))
    if best.taps.any():
        how = (
            f"a step to the limit moves the encoder {limit * np.abs(np.cumsum(best.taps)).max():.2g} rad off"
        )
        assumptions["deflection"] = Assumption(tuple(best.taps.tolist()), "measured", how)
    theta, speed = scope.theta(best.data.states[:, 0], upright), best.data.states[:, 1]
    data = Dataset(np.column_stack((theta, speed)), best.data.inputs, best.data.derivatives)
    reach = (scope.stops[1] - scope.stops[0]) / 2 if scope.stops else float(np.abs(theta).max())
    found = estimate_of(best.smooth, reach, limit, gravity)
    bounds, widenings = _held_to_the_watch(
        record, unseen & ~best.disturbed, best, found, {**assumptions, **known}
    )
    # The watch lets more pass than the windows do, so they see the last part too, with half of the room.
    least = best.misfit.least_bounds(near & ~best.disturbed, bounds.times(ROOM**-0.5))
    bounds = least.times(ROOM**0.5)
    if scope.stops:  # The gain is carried on beyond the data, and may change by half as much again there.
        ends = np.array([(scope.stops[0] - upright, theta.min()), (scope.stops[1] - upright, theta.max())])
        beyond = (
            float(np.abs(np.diff(best.smooth.gains(ends.ravel()).reshape(2, 2))).max()) / best.smooth.gain
        )
        bounds = bounds._replace(disturbance=bounds.disturbance + limit * beyond / 2)
    assumptions |= _bound_assumptions(bounds, best, sensor)
    memo = {
        "smooth": best.smooth,
        "reach": reach,
        "box": [scope.reach(theta.min(), theta.max(), upright), min(-speed.min(), speed.max())],
        "encoder_error": sensor.bound,
        "stops": scope.stops,
        "friction": max(best.loop.fit.friction, 0.0),
        "assumptions": {**assumptions, "torque_limit": known["torque_limit"], "rate": known["rate"]},
        "findings": _findings(best, limit, int(unseen.sum()), widenings),
        "left_out": [
            (
                f"{record.t[part][0]:.1f} to {record.t[part][-1]:.1f} s",
                "three times that of nine in ten stretches",
            )
            for (part,) in ndimage.find_objects(ndimage.label(best.disturbed)[0])
        ],
        "objection": "the watch refutes bounds of twice what the rest of the record demands: the rig changed"
        * (widenings >= _MOST_WIDENINGS),
    }
    text = json.dumps(memo)
    return remembered(json.loads(text), data, limit, gravity), text


def remembered(memo: Mapping[str, Any], data: Dataset | None, limit: float, gravity: float) -> Estimate:
    """Return the estimate that a memo holds. ``data`` are only for the report's picture."""
    found = estimate_of(Smooth(*memo["smooth"]), memo["reach"], limit, gravity)
    return replace(
        found,
        data=data or found.data,
        box=np.array(memo["box"]),
        friction=memo["friction"],
        assumptions={
            **{name: Assumption(*each) for name, each in memo["assumptions"].items()},
            **found.assumptions,
        },
        findings=memo["findings"],
        left_out=memo["left_out"],
        objection=memo["objection"],
        encoder_error=memo["encoder_error"],
    )


def _best_option(
    record: Record, loop: Loop, near: Mask, unseen: Mask, sensor: SensorError, limit: float
) -> _Option:
    """Try it with a correction for the encoder's deflection, and without."""
    seen, rate = near & ~unseen, 1 / record.period
    for _ in range(2):  # Each is fitted better once the other is known.
        taps = deflection(record, seen, loop, limit)
        loop = fit_loop(corrected(record, rate, taps=taps), seen, loop)
    bending = _option(corrected(record, rate, taps=taps), taps, loop, near, unseen, sensor, limit)
    try:
        rigid = _option(record, np.zeros(1), fit_loop(record, seen, loop), near, unseen, sensor, limit)
    except Missing:
        return bending
    costs = [
        each.bounds.cost(loop.fit.gain, record.period + max(loop.delay, 0.0)) for each in (bending, rigid)
    ]
    return bending if costs[0] < _WORTH * costs[1] else rigid


def _option(
    record: Record, taps: Array, loop: Loop, near: Mask, unseen: Mask, sensor: SensorError, limit: float
) -> _Option:
    loop = loop._replace(delay=max(loop.delay, 0.0))
    fit, (smooth, bent) = loop.fit, Smooth.of(loop.fit, limit)
    scatter = jitter(record, near, loop)
    half_range = (
        min(2 * fit.errors["later"] / fit.gain, _DELAY_DOUBT * record.period) + ROOM * math.sqrt(3) * scatter
    )
    misfit = Misfit(record, smooth, loop.delays(record), half_range)
    rubbing = max(fit.friction, fit.friction + fit.torque("load") * limit) * fit.gain / smooth.gain
    outside = max(rubbing, 0.0) + bent + _LEAST_DISTURBANCE * loop.omega**2 / smooth.gain
    floor = Bounds(max(sensor.bound, _LEAST_ERROR) / ROOM, outside)
    disturbed = misfit.disturbed(near, floor)
    least = misfit.least_bounds(near & ~unseen & ~disturbed, floor)
    data = record.tuples(near & ~disturbed, loop.omega, loop.delays(record))
    bounds = Bounds(1.01 * ROOM * least.position_error, ROOM * least.disturbance)
    return _Option(taps, loop, smooth, half_range, scatter, bounds, disturbed, data, misfit)


def _held_to_the_watch(
    record: Record, unseen: Mask, best: _Option, found: Estimate, assumptions: Mapping[str, Assumption]
) -> tuple[Bounds, int]:
    """Widen the bounds until the watch passes the unseen part with half of their room to spare."""
    names = ("rate", "delay_min", "delay_max", "age_max", "drive_delay", "stamp_error", "deflection")
    given = {name: assumptions[name].value for name in names if name in assumptions}
    settings = GuaranteeSettings(
        guarantee="continuous",
        wrap_angles=best.loop.centre is None,
        torque_limit=(assumptions["torque_limit"].value,),
        **given,
    )
    models, bounds = LocalModels(found.model, found.kept, found.uncertainty, must_prove=True), best.bounds

    def refuted(trial: Bounds) -> int:
        error, disturbance = ((bound,) for bound in trial.times(ROOM**-0.5))
        stated = replace(settings, position_error=error, disturbance=disturbance)
        return refutations(record, unseen, best.smooth.upright, stated, models)

    for widenings in range(_MOST_WIDENINGS):
        if not refuted(bounds):
            return bounds, widenings
        bounds = bounds.times(_WIDENING)
    return bounds, _MOST_WIDENINGS


def _bound_assumptions(bounds: Bounds, best: _Option, sensor: SensorError) -> dict[str, Assumption]:
    encoder = [f"half a step of an encoder with {math.tau / sensor.step:.0f} steps"] if sensor.step else []
    encoder += [f"four times a noise of {sensor.noise:.2g} rad"] * (sensor.noise > sensor.step / 20)
    how = " and ".join(encoder) or "an encoder that shows neither steps nor noise"
    if bounds.position_error > 1.05 * sensor.bound:
        how = f"the worst misfit in short windows, with room; {sensor.bound:.2g} rad of it is {how}"
    friction = f"dry friction is {max(best.loop.fit.friction, 0):.3g} N·m of it"
    return {
        "position_error": Assumption(shortened(bounds.position_error), "measured", how),
        "disturbance": Assumption(
            shortened(bounds.disturbance),
            "estimated",
            f"the worst misfit in long windows, with room; {friction}",
        ),
    }


def _findings(best: _Option, limit: float, unseen: int, widenings: int) -> list[str]:
    fit = best.loop.fit
    shares = {
        "offset": ("an offset of {:.2g} N·m", 1.0),
        "load": ("{:.2g} N·m more friction at the limit", limit),
        "sag": ("{:.2g} N·m less torque at the limit than its slope promises", limit**3),
        "dead": ("a dead band of {:.2g} N·m", 1.0),
    }
    seen = [
        words.format(fit.torque(name) * size)
        for name, (words, size) in shares.items()
        if (abs if name == "offset" else float)(fit.terms[name])
        > max(3 * fit.errors[name], 0.01 * limit * fit.gain / size)
    ]
    return [
        f"The fit explains {fit.explained:.1%} of the accelerations' variance"
        + (f", and finds {', '.join(seen)}." if seen else "."),
        "The controller's tuples are those of the fit's smooth part. All else is within position_error and "
        f"disturbance. The watch was replayed over the last {unseen:,} cycles, which these bounds "
        f"were estimated without; they were widened by {_WIDENING**widenings - 1:.0%} until it refuted none.",
    ]
