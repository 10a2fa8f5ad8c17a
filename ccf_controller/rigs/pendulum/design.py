"""A pendulum's own part of a design: the region around upright, and what its file needs beside the bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.joints import wrap
from ...core.settings import ControllerSettings
from ...design.advice import advise
from ...design.proof import Premises, Prover
from ...design.result import Design, Estimate
from ...design.scope import Scope
from ...design.search import proved, search
from ...design.steps import Designer
from .swing import OVERSPEED, WEAKEST

_NARROWEST = 0.02  # rad on either side of upright that the data must cover.
_SPEED_NOISE = 0.25  # Of the speed that speed_max is checked on, over ω: half of its room above a free fall.
_SLOWEST = 0.6  # The longest delay and period together at which the law still balances, in units of 1/ω.


class PendulumDesigner(Designer):
    """Proves an ellipse around upright."""

    def __init__(self, settings: ControllerSettings) -> None:
        super().__init__(settings, Scope())
        self._widest = min(-settings.angle_min[0], settings.angle_max[0])
        if self._widest <= 0:
            raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")

    def _prove(self, result: Design, found: Estimate, premises: Premises) -> dict[str, Any]:
        if found.box[0] < _NARROWEST:
            result.failure = "the data lie on one side of upright only: record on both"
            return {}
        prover = Prover(premises, np.minimum(found.box, (self._widest, self._settings.speed_max[0])))
        proposal = search(prover)
        result.advice = advise(prover, proposal, found.encoder_error)
        if (outcome := proved(prover, proposal)) is None:
            return {}
        result.proposal, result.cells = proposal, _ = outcome
        return {
            "swing_up": True,
            "certificate_matrix": proposal.P.ravel().tolist(),
            "decay_rate": proposal.rate,
            "level": proposal.level,
            "region": proposal.region,
        }

    def _to_run(self, found: Estimate, premises: Premises, is_proved: bool) -> dict[str, Any] | None:
        model, timing, settings = found.model, premises.timing, self._settings
        omega = math.sqrt(model.gravity / model.length)
        authority = (premises.torque_limit - found.friction) / (model.mass * model.gravity * model.length)
        slowness = omega * ((timing.delay_min + timing.delay_max) / 2 + 1 / timing.rate)
        if not is_proved and (authority < 0.9 * WEAKEST or slowness > _SLOWEST):
            return None
        window = round(2 * premises.position_error / (_SPEED_NOISE * omega), 3)
        return {
            "angle_offset": round(wrap(settings.angle_offset[0] + settings.angle_sign[0] * found.zero), 7),
            "speed_max": round(OVERSPEED * omega, 2),
            **({"velocity_window": window} if window > settings.velocity_window else {}),
        }
