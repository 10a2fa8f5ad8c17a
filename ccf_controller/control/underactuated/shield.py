"""What the filter of a cart or a rotary pendulum is made from, read from the settings and checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.certificate import QuadraticCertificate
from ...core.errors import InputError
from ...core.settings import GuaranteeSettings
from ..guarantee.timing import Timing
from ..task import Task
from .decrease import Decrease
from .model import CarriedPole
from .region import Proof, Prover
from .upright import Upright


def upright_of(settings: GuaranteeSettings, model: CarriedPole, limit: float) -> Upright:
    """Return the model with the bounds that the settings state."""
    if min(settings.position_error) < 0 or settings.delay_max < 0:
        raise InputError(
            f"kind {settings.kind} needs position_error and delay_max, as commissioning gives them"
        )
    bounds = map(settings.per_joint, (settings.disturbance, settings.position_error))
    return Upright(model, limit, *bounds)


class Shield(NamedTuple):
    """The model with its bounds, the certificate, and the proof of its region if it has one."""

    upright: Upright
    decrease: Decrease
    level: float
    proof: Proof | None

    @classmethod
    def checked(cls, settings: GuaranteeSettings, task: Task) -> Shield:
        """Take nothing on trust: a region is proved anew under these very settings, within a millisecond."""
        assert isinstance(task.model, CarriedPole)
        upright, numbers = upright_of(settings, task.model, float(task.input_limits[1][0])), settings.backup
        timing, (certificate, *others) = Timing.from_settings(settings), task.certificates
        if others or type(certificate) is not QuadraticCertificate or len(numbers) != 7:
            raise InputError(
                f"guarantee continuous needs the quadratic certificate and the backup of a rig.yaml for kind "
                f"{settings.kind}"
            )
        gains, (first, second, lean) = np.array(numbers[:4]), numbers[4:]
        decrease = Decrease(certificate.P, certificate.rate, gains, (first, second), lean)
        if not decrease.holds_for(upright):
            raise InputError(
                "certificate_matrix, decay_rate and backup do not go with these dynamics: commission again"
            )
        level, region = certificate.level, settings.region
        if not region:
            return cls(upright, decrease, level, None)
        if level > region:
            raise InputError(f"level {level:g} is above region {region:g}, beyond which nothing is proved")
        proof, stops = Prover(upright, timing).prove(decrease, region), settings.stop_angles
        if proof is None or proof.level > region:
            flaw = "the doubts are too great for it"
        elif proof.level > level:
            flaw = f"it needs a level of {proof.level:.4g} or more"
        elif proof.command > upright.limit:
            flaw = f"it needs a torque_limit of {proof.command:.4g} or more"
        elif stops and proof.extents[0] >= min(-stops[0], stops[1]):
            flaw = "it reaches a stop"
        else:
            return cls(upright, decrease, level, proof)
        raise InputError(f"region {region:g} is not proved under these settings: {flaw}")
