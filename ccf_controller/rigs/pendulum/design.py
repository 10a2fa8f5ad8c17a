"""A pendulum's own part of a design: the region around upright, and what its file needs beside the bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...core.errors import CcfError, InputError
from ...core.joints import wrap
from ...design.advice import advise
from ...design.one_joint import JointSteps
from ...design.proof import Prover
from ...design.result import ProvedSet, Table
from ...design.search import proved, search
from .swing import OVERSPEED, WEAKEST

_NARROWEST = 0.02  # rad on either side of upright that the data must cover.
_SPEED_NOISE = 0.25  # Of the speed that speed_max is checked on, over ω: half of its room above a free fall.
_SLOWEST = 0.6  # The longest delay and period together at which the law still balances, in units of 1/ω.


class PendulumSteps(JointSteps):
    """Proves an ellipse around upright."""

    def prove(self) -> None:
        widest = min(-self.settings.angle_min[0], self.settings.angle_max[0])
        if widest <= 0:
            raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")
        if self.found.box[0] < _NARROWEST:
            raise CcfError("the data lie on one side of upright only: record on both")
        prover = Prover(self.premises, np.minimum(self.found.box, (widest, self.settings.speed_max[0])))
        proposal = search(prover)
        if advice := advise(prover, proposal, self.found.encoder_error):
            rows = [(words, f"{region:.3f} rad", f"{level:.3f} rad") for words, region, level in advice]
            self.design.best_advice = advice[0].change
            self.design.advice = [
                Table(("With", "Region", "Level"), rows),
                "Each is a rough look on a grid of points, with the same certificate, and no proof.",
            ]
        if (outcome := proved(prover, proposal)) is None:
            raise self.no_proof()
        proposal, _ = outcome
        settings = {
            **self.filter_lines,
            "swing_up": True,
            "certificate_matrix": proposal.P.ravel().tolist(),
            "decay_rate": proposal.rate,
            "level": proposal.level,
            "region": proposal.region,
        }
        purpose = "holds the pendulum close to upright"
        self.design.region = ProvedSet(
            purpose, proposal.headline, proposal.statement, settings, [proposal.outlines]
        )

    def physical_limits(self) -> dict[str, Any]:
        return {}

    def runs_unproved(self) -> bool:
        model, timing = self.found.model, self.premises.timing
        omega = math.sqrt(model.gravity / model.length)
        authority = (self.premises.torque_limit - self.found.friction) / (
            model.mass * model.gravity * model.length
        )
        slowness = omega * ((timing.delay_min + timing.delay_max) / 2 + 1 / timing.rate)
        return authority >= 0.9 * WEAKEST and slowness <= _SLOWEST

    def own_lines(self) -> dict[str, Any]:
        found, settings = self.found, self.settings
        omega = math.sqrt(found.model.gravity / found.model.length)
        window = round(2 * self.premises.position_error / (_SPEED_NOISE * omega), 3)
        return {
            "angle_offset": round(wrap(settings.angle_offset[0] + settings.angle_sign[0] * found.zero), 7),
            "speed_max": round(OVERSPEED * omega, 2),
            **({"velocity_window": window} if window > settings.velocity_window else {}),
        }
