"""The design for a cart or a rotary pendulum: model, bounds, and a region where they allow one."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...control.guarantee.timing import Timing
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.region import Prover
from ...core.arrays import shortened
from ...core.dataset import Dataset
from ...core.joints import wrap
from ...core.settings import ControllerSettings
from ...core.timeouts import timeouts_for
from ...design.fit import Missing
from ...design.record import Record
from ...design.result import Assumption, Design
from . import bounds, estimation
from .report import Region, page
from .search import search

_CLEARANCE = 0.85  # Share of the way to a stop that a region may take: it stays inside the swing-up's fence.
_SPEED_ROOM = 2.0  # speed_max over the greatest speed of the record or of a swing.
_LEVEL_ROOM = 1.001  # For rounding in the file.


def from_record(
    record: Record, settings: ControllerSettings, given: Mapping[str, Assumption], failure: str
) -> Design:
    """Design from positions and commands. ``record.angles`` has a column for each joint."""
    try:
        estimate = estimation.from_record(record, settings, given)
    except Missing as error:
        return Design(failure=failure or str(error))
    return _design(estimate, failure)


def from_tuples(
    data: Dataset, settings: ControllerSettings, given: Mapping[str, Assumption], memo: str
) -> Design:
    """Design from tuples alone, which show neither the encoders nor the timing."""
    try:
        estimate = estimation.from_tuples(data, settings, given, memo)
    except Missing as error:
        return Design(failure=str(error))
    return _design(estimate, "")


def _design(estimate: estimation.PoleEstimate, failure: str) -> Design:
    """Search for a region, and put it all together. Without one the file still balances."""
    premises, found, zero, states, seen, objection = estimate
    failure = failure or objection
    found = found._replace(model=CarriedPole(*map(shortened, found.model)))
    settings, upright = premises.applied, premises.upright(found)
    (low, high), near = settings.stops, bounds.covered(states)
    offsets, signs = map(settings.per_joint, (settings.angle_offset, settings.angle_sign))
    fastest = np.maximum(np.abs(states[:, 2:]).max(axis=0), (0.0, 2 * math.sqrt(found.model.gravity)))
    values: dict[str, Any] = {
        "kind": settings.kind,
        "joint": ",".join(settings.joint_names),
        "angle_offset": (round((low + high) / 2, 9), round(wrap(offsets[1] + signs[1] * zero), 7)),
        "angle_sign": signs,
        "controller": "balance",
        "speed_max": [shortened(_SPEED_ROOM * speed) for speed in fastest],
        "dynamics": found.model,
        **{name: each.value for name, each in premises.items()},
        **timeouts_for(settings.rate),
    }
    memo = json.dumps({name: each.value for name, each in premises.items() if name not in ("stamp_error",)})
    design = Design(assumptions=dict(premises), parameters=values, memo=memo, failure=failure)
    box = np.array([_CLEARANCE * (high - low) / 2, *near[1:]])
    best = None if failure else search(Prover(upright, Timing.from_settings(settings)), box)
    region = best and Region(*best, settings.kind)
    if region and (level := _LEVEL_ROOM * region.proof.level) < 1:
        decrease, design.proposal = region.decrease, region
        values.update(controller="robust", guarantee="continuous", swing_up=True, desired="feedback")
        values.update(
            certificate_matrix=decrease.P.ravel(), decay_rate=decrease.rate, level=level, region=1.0
        )
        values["backup"] = [*decrease.gains, *decrease.multipliers, decrease.lean]
    elif not failure:
        design.failure = (
            region.shortfall if region else "the doubts are too great for any linear law within the limit"
        )
    design.sections = page(design, found, region, states, seen, upright.disturbance)
    return design
