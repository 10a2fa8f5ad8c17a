"""From a record or a store to a proved controller: estimate, search, prove, and say what would help."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...control.compiler import is_available
from ...control.guarantee.timing import Timing
from ...core.dataset import Dataset
from ...core.errors import CcfError, InputError
from ...core.joints import wrap
from ...core.settings import ControllerSettings, GuaranteeSettings, timeouts_for
from ...design.advice import advise
from ...design.fit import Missing
from ...design.identification import corrected, fit_circle, stamp_scatter
from ...design.proof import Premises, Prover
from ...design.record import Record, sensor_error
from ...design.result import Assumption, Comparison, Design, Estimate
from ...design.search import proved, search
from ...design.timing import timely
from . import from_record as recorded
from . import from_tuples as stored
from .swing import OVERSPEED, WEAKEST

_ASSUMED_STEPS = 4096
_SPEED_NOISE = 0.25  # Of the speed that speed_max is checked on, over ω: half of its room above a free fall.
_SLOWEST = 0.6  # The longest delay and period together at which the law still balances, in units of 1/ω.


def from_record(
    record: Record, settings: ControllerSettings, given: Mapping[str, Assumption], failure: str
) -> Design:
    """Design from the experiment's cycles."""
    result, rate = Design(failure=failure), settings.rate
    try:
        steady = corrected(record, rate, stamp_scatter(record, rate))
        whole = fit_circle(steady, timely(record), given["torque_limit"].value)
        result.comparison = whole.comparison(steady)
        if not failure:
            _need_kernel()
            result.estimate, result.memo = recorded.estimate(record, whole, given, _gravity(settings))
    except Missing as missing:
        result.failure = failure or str(missing)
    if result.comparison is None:
        result.comparison = Comparison(record.t, record.angles, np.zeros(0), np.zeros(0))
    if result.estimate is not None:
        _prove(result, result.estimate, settings, given, sensor_error(record).bound)
    return result


def from_tuples(
    data: Dataset, settings: ControllerSettings, given: Mapping[str, Assumption], memo: str
) -> Design:
    """Design from a store. That of an experiment remembers what its positions showed."""
    _need_kernel()
    result, noted = Design(data), json.loads(memo or "{}")
    if "smooth" in noted:
        limit = given.get("torque_limit", noted["assumptions"]["torque_limit"])[0]
        found = recorded.remembered(noted, None, limit, _gravity(settings))
        result.estimate = replace(found, data=stored.near_upright(data, found.upright) or found.data)
    else:
        given = {name: Assumption(*each) for name, each in noted.items()} | dict(given)
        try:
            result.comparison = stored.comparison(data)
            result.estimate = stored.estimate(data, _gravity(settings))
        except Missing as missing:
            result.failure = str(missing)
            return result
    _prove(result, result.estimate, settings, given, None)
    return result


def _need_kernel() -> None:
    if not is_available():
        raise CcfError("a design needs the compiled solver, and so a numba that works")


def _gravity(settings: ControllerSettings) -> float:
    return settings.gravity if settings.gravity > 0 else 9.81


def _prove(
    result: Design,
    found: Estimate,
    settings: ControllerSettings,
    given: Mapping[str, Assumption],
    encoder: float | None,
) -> None:
    """Fill in the rest. What is ``given`` takes the place of an estimate."""
    result.assumptions = known = {**_assumed(found, settings), **found.assumptions, **given}
    if given.keys() & {"delay_min", "delay_max"}:  # The shares that were measured belong to another whole.
        for name in {"drive_delay", "age_max"} - given.keys():
            known.pop(name, None)
    values = {name: each.value for name, each in known.items()}
    premises, angle = _premises(found, values), min(-settings.angle_min[0], settings.angle_max[0])
    if angle <= 0:
        raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")
    result.failure = found.objection
    if not found.objection:
        prover = Prover(premises, np.minimum(found.box, (angle, settings.speed_max[0])))
        proposal = search(prover)
        result.advice = advise(prover, proposal, known, encoder)
        result.proposal, result.cells = proved(prover, proposal) or (None, 0)
    if result.proposal is None and not result.failure:
        result.failure = (
            f"no region could be proved, with positions off by up to {premises.position_error:.2g} rad, "
            f"{premises.disturbance / premises.torque_limit:.0%} of the torque limit as disturbance, and "
            "a delay "
            f"of {1e3 * premises.timing.delay_min:.1f} to {1e3 * premises.timing.delay_max:.1f} ms"
        )
    if result.proposal or _can_balance(found, premises):
        result.parameters = _parameters(result, found, settings, values)


def _assumed(found: Estimate, settings: ControllerSettings) -> dict[str, Assumption]:
    return {
        "torque_limit": Assumption(
            float(np.abs(found.data.inputs).max()), "assumed", "the greatest recorded torque"
        ),
        "rate": Assumption(settings.rate, "assumed", "the default"),
        "position_error": Assumption(
            math.pi / _ASSUMED_STEPS, "assumed", f"half a step of an encoder with {_ASSUMED_STEPS} steps"
        ),
        "delay_min": Assumption(0.0, "assumed", "tuples do not show the delay"),
        "delay_max": Assumption(
            0.5 / settings.rate, "assumed", "half a period; tuples do not show the delay"
        ),
    }


def _premises(found: Estimate, values: Mapping[str, Any]) -> Premises:
    names = ("rate", "delay_min", "delay_max", "age_max", "drive_delay")
    timing = Timing.from_settings(
        GuaranteeSettings(**{name: values[name] for name in names if name in values})
    )
    uncertainty = replace(
        found.uncertainty, **{name: values[name] for name in ("lipschitz_f", "lipschitz_g", "noise")}
    )
    bounds = (values[name] for name in ("torque_limit", "position_error", "disturbance"))
    return Premises(found.model, found.kept, uncertainty, timing, *bounds)


def _can_balance(found: Estimate, premises: Premises) -> bool:
    model, timing = found.model, premises.timing
    authority = (premises.torque_limit - found.friction) / (model.mass * model.gravity * model.length)
    slowness = ((timing.delay_min + timing.delay_max) / 2 + 1 / timing.rate) * math.sqrt(
        model.gravity / model.length
    )
    return authority > 0.9 * WEAKEST and slowness < _SLOWEST


def _parameters(
    result: Design, found: Estimate, settings: ControllerSettings, values: Mapping[str, Any]
) -> dict[str, Any]:
    model, sign, proposal = found.model, settings.angle_sign[0], result.proposal
    omega = math.sqrt(model.gravity / model.length)
    parameters = {
        "joint": settings.joint,
        "angle_offset": round(wrap(settings.angle_offset[0] + sign * found.upright), 7),
        "angle_sign": sign,
        "controller": "robust" if proposal else "balance",
        "speed_max": round(OVERSPEED * omega, 2),
        **{name: getattr(model, name) for name in ("mass", "length", "gravity", "damping")},
        **timeouts_for(values["rate"]),
    }
    if (window := 2 * values["position_error"] / (_SPEED_NOISE * omega)) > settings.velocity_window:
        parameters["velocity_window"] = round(window, 3)
    if proposal is None:
        kept = (
            "torque_limit",
            "rate",
            "position_error",
            "delay_min",
            "delay_max",
            "stamp_error",
            "deflection",
        )
        return parameters | {name: values[name] for name in kept if name in values}
    return {
        **parameters,
        "guarantee": "continuous",
        "swing_up": True,
        "desired": "feedback",
        "uncertainty": "structured",
        "depends_on": "positions",
        **values,
        "certificate_matrix": proposal.P.ravel().tolist(),
        "decay_rate": proposal.rate,
        "level": proposal.level,
        "region": proposal.region,
    }
