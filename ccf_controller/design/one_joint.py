"""What the designs of one driven joint share after its estimation: the premises, and the files' lines."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import asdict
from functools import cached_property

import numpy as np

from ..control.guarantee.timing import Timing
from ..control.laws.quiet import FittedModel
from ..core.arrays import Array
from ..core.errors import CcfError
from ..core.settings import ControllerSettings, timeouts_for
from .from_record import JointEstimation
from .proof import UNEVEN, Premises
from .result import Curves, Estimate, Lines, PhasePlane, lines_of
from .timing import settings_with

_ONLY_FOR_A_PROOF = (
    "disturbance",
    "noise",
    "lipschitz_f",
    "lipschitz_g",
    "age_max",
    "drive_delay",
    "drive_tick",
)
_CAVEATS = (
    "Also assumed: the model's errors depend on the angle alone; the measurements keep a constant sample "
    f"period to within {UNEVEN:.0%}; and no state is older than the computer's share of the delay "
    "when its torque is sent. Data can refute an estimate, but never prove it. The runtime monitor checks "
    "every measurement against these bounds, and says refuted if they disagree.",
    "The proof is of a rigid joint whose torque acts after a pure delay. Where there is backlash, a belt or "
    "a lag of the current, it is of the rigid motion that stays within position_error of the corrected "
    "positions. The link itself can differ from that for a moment after a step of torque.",
    "A stall that a set survives is one long gap between two cycles, in which the last torque stands. With "
    "drive_delay it may also be a state that is that much older than age_max when its cycle starts. A torque "
    "that is late in any other way is checked when that happens, but is not covered in advance.",
)


class JointSteps(JointEstimation):
    """A kind of rig adds ``prove``, and its own part of the files and of the picture."""

    @abstractmethod
    def own_lines(self) -> Lines:
        """Return this kind's lines for every file."""

    @abstractmethod
    def physical_limits(self) -> Curves:
        """Return lines in the phase plane, by label, that no controller could let the joint pass."""

    def runs_unproved(self) -> bool:
        """Return whether the nominal controller can be trusted to hold the rig without a proof."""
        return True

    @cached_property
    def premises(self) -> Premises:
        """Those of the estimate."""
        return premises_of(self.estimate)

    @property
    def upright(self) -> float:
        """The driver's position at θ = 0."""
        return self.settings.angle_offset[0] + self.settings.angle_sign[0] * self.estimate.zero

    def strength(self, angles: Array) -> Array:
        """Return about the acceleration that the torque limit gives at each angle, in rad/s²."""
        premises = self.premises
        more_at_zero, more_further_out = FittedModel(premises.model, premises.data).gain_terms[0, 0]
        return (
            premises.gain + more_at_zero + more_further_out * (1 - np.cos(angles))
        ) * premises.torque_limit

    def no_proof(self) -> CcfError:
        """Return the error for a search that found nothing to prove."""
        premises = self.premises
        timing = premises.timing
        return CcfError(
            f"no region could be proved, with positions off by up to {premises.position_error:.2g} rad, "
            f"a disturbance of {premises.disturbance / premises.torque_limit:.0%} of the torque limit, "
            f"and a delay of {1e3 * timing.delay_min:.1f} to {1e3 * timing.delay_max:.1f} ms"
        )

    def report(self) -> None:
        design = self.design
        labels = ("θ [rad]", "dθ/dt [rad/s]")
        if not design.assumptions:
            if data := self.recording.data:
                design.planes = [PhasePlane(labels, data.states, {})]
            return
        found = self.estimate
        design.planes = [PhasePlane(labels, found.states, self.physical_limits())]
        values = lines_of(design.assumptions)
        design.caveats = _CAVEATS
        design.dataset = found.kept
        design.parameters = {
            "joint": self.settings.joint,
            "angle_sign": self.settings.angle_sign[0],
            **self.own_lines(),
            **asdict(found.model),
            **timeouts_for(values["rate"]),
        }
        if self.runs_unproved():
            needed = {name: value for name, value in values.items() if name not in _ONLY_FOR_A_PROOF}
            design.unproved = {"controller": "balance", **needed}


def premises_of(found: Estimate) -> Premises:
    """Return all that a proof takes for granted."""
    timing = Timing.from_settings(settings_with(ControllerSettings(), found.assumptions))
    values = lines_of(found.assumptions)
    bounds = values["torque_limit"], values["position_error"], values["disturbance"]
    return Premises(found.model, found.kept, found.uncertainty, timing, *bounds)


def filter_lines(found: Estimate) -> Lines:
    """Return the lines of every file with a proof."""
    return {
        "controller": "robust",
        "guarantee": "continuous",
        "desired": "feedback",
        "uncertainty": "structured",
        "depends_on": "positions",
        **lines_of(found.assumptions),
    }
