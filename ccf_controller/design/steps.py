"""The steps of a design of one joint, from a record or a store to the values of a file."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..control.compiler import is_available
from ..control.guarantee.timing import Timing
from ..core.dataset import Dataset
from ..core.errors import CcfError
from ..core.settings import ControllerSettings, GuaranteeSettings
from ..core.timeouts import timeouts_for
from . import from_record, from_tuples
from .fit import Missing
from .identification import corrected, fit_whole, stamp_scatter
from .proof import Premises
from .record import Record
from .result import Assumption, Comparison, Design, Estimate
from .scope import Scope
from .timing import timely

_ASSUMED_STEPS = 4096
_TO_BALANCE = (
    "torque_limit",
    "rate",
    "position_error",
    "delay_min",
    "delay_max",
    "stamp_error",
    "deflection",
)
_TO_FILTER = {
    "controller": "robust",
    "guarantee": "continuous",
    "desired": "feedback",
    "uncertainty": "structured",
    "depends_on": "positions",
}


class Designer:
    """Estimates, and leaves the proof to a kind of rig. What is ``given`` takes the place of an estimate."""

    def __init__(self, settings: ControllerSettings, scope: Scope) -> None:
        self._settings, self._scope = settings, scope
        self._gravity = settings.gravity if settings.gravity > 0 else 9.81

    def from_record(self, record: Record, given: Mapping[str, Assumption], failure: str) -> Design:
        """Design from an experiment's cycles. After a ``failure``, only fit them, for the report."""
        result, rate, scope = Design(failure=failure), self._settings.rate, self._scope
        result.comparison = Comparison(record.t, record.angles, np.zeros(0), np.zeros(0))
        try:
            usable, steady = timely(record), corrected(record, rate, stamp_scatter(record, rate))
            whole = fit_whole(steady, usable, given["torque_limit"].value, scope.centre)
            result.comparison = whole.comparison(steady)
            if not failure:
                _need_kernel()
                result.estimate, result.memo = from_record.estimate(
                    record, whole, scope, given, self._gravity
                )
        except Missing as missing:
            result.failure = failure or str(missing)
        return self._finished(result, given)

    def from_tuples(self, data: Dataset, given: Mapping[str, Assumption], memo: str) -> Design:
        """Design from a store. That of an experiment remembers what its positions showed."""
        _need_kernel()
        result, noted, scope = Design(data), json.loads(memo or "{}"), self._scope
        if "smooth" in noted and noted["stops"] == (scope.stops and list(scope.stops)):
            limit = given.get("torque_limit", noted["assumptions"]["torque_limit"])[0]
            found = from_record.remembered(noted, None, limit, self._gravity)
            result.estimate = replace(found, data=from_tuples.within(data, scope, found.zero) or found.data)
            return self._finished(result, given)
        try:
            result.comparison = from_tuples.comparison(data, scope)
            result.estimate = from_tuples.estimate(data, scope, self._gravity)
        except Missing as missing:
            result.failure = str(missing)
        measured = {name: Assumption(*each) for name, each in noted.get("assumptions", noted).items()}
        return self._finished(result, {**measured, **given})

    def _prove(self, result: Design, found: Estimate, premises: Premises) -> dict[str, Any]:
        """Fill in the proposal or a failure, and any advice. Return the settings of what was proved."""
        raise NotImplementedError

    def _to_run(self, found: Estimate, premises: Premises, is_proved: bool) -> dict[str, Any] | None:
        """Return this kind's settings for any file; None if the rig could not be run without a proof."""
        raise NotImplementedError

    def _finished(self, result: Design, given: Mapping[str, Assumption]) -> Design:
        if (found := result.estimate) is None:
            return result
        result.assumptions = known = {**_assumed(found, self._settings), **found.assumptions, **given}
        if any(known[name].origin == "given" for name in ("delay_min", "delay_max")):
            for name in ("drive_delay", "age_max"):  # Shares that were measured belong to another whole.
                if name in known and known[name].origin != "given":
                    del known[name]
        values = {name: each.value for name, each in known.items()}
        premises, result.failure = _premises(found, values), found.objection
        proof = {} if found.objection else self._prove(result, found, premises)
        if not proof and not result.failure:
            low, high = 1e3 * premises.timing.delay_min, 1e3 * premises.timing.delay_max
            result.failure = (
                f"no region could be proved, with positions off by up to {premises.position_error:.2g} "
                "rad, a "
                f"disturbance of {premises.disturbance / premises.torque_limit:.0%} of the torque limit, "
                "and a "
                f"delay of {low:.1f} to {high:.1f} ms"
            )
        if (own := self._to_run(found, premises, bool(proof))) is not None:
            balance = {
                "controller": "balance",
                **{name: values[name] for name in _TO_BALANCE if name in values},
            }
            result.parameters = {
                "joint": self._settings.joint,
                "angle_sign": self._settings.angle_sign[0],
                **own,
                **{name: getattr(found.model, name) for name in ("mass", "length", "gravity", "damping")},
                **timeouts_for(values["rate"]),
                **({**_TO_FILTER, **values, **proof} if proof else balance),
            }
        return result


def _need_kernel() -> None:
    if not is_available():
        raise CcfError("a design needs the compiled solver, and so a numba that works")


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
