"""What the designs of one driven joint share after its estimation: the premises, and the files' lines."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..control.guarantee.timing import Timing
from ..control.laws.quiet import FittedModel
from ..core.arrays import Array
from ..core.errors import CcfError
from ..core.settings import GuaranteeSettings, timeouts_for
from .from_record import JointEstimation
from .proof import UNEVEN, Premises
from .result import Assumption, Estimate, PhasePlane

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
    def own_lines(self) -> dict[str, Any]:
        """Return this kind's lines for every file."""

    @abstractmethod
    def physical_limits(self) -> dict[str, Array]:
        """Return lines in the phase plane, by label, that no controller could let the joint pass."""

    def runs_unproved(self) -> bool:
        """Return whether the nominal controller can be trusted to hold the rig without a proof."""
        return True

    @property
    def found(self) -> Estimate:
        """The estimate, for the steps that only run when there is one."""
        assert self.estimate is not None
        return self.estimate

    @property
    def upright(self) -> float:
        """The driver's position at θ = 0."""
        return self.settings.angle_offset[0] + self.settings.angle_sign[0] * self.found.zero

    def strength(self, angles: Array) -> Array:
        """Return about the acceleration that the torque limit gives at each angle, in rad/s²."""
        model = self.found.model
        more_at_zero, more_further_out = FittedModel(model, self.found.kept).gain_terms[0, 0]
        gain = 1 / (model.mass * model.length**2) + more_at_zero + more_further_out * (1 - np.cos(angles))
        return np.asarray(gain * self.design.assumptions["torque_limit"].value)

    def premises(self, assumptions: Mapping[str, Assumption]) -> Premises:
        """Return all that a proof takes for granted."""
        values = _values(assumptions)
        timing_names = {field.name for field in fields(GuaranteeSettings)} & values.keys()
        timing = Timing.from_settings(GuaranteeSettings(**{name: values[name] for name in timing_names}))
        bounds = {name: values[name] for name in ("lipschitz_f", "lipschitz_g", "noise")}
        return Premises(
            self.found.model,
            self.found.kept,
            replace(self.found.uncertainty, **bounds),
            timing,
            values["torque_limit"],
            values["position_error"],
            values["disturbance"],
        )

    def filter_lines(self, assumptions: Mapping[str, Assumption]) -> dict[str, Any]:
        """Return the lines of every file with a proof."""
        return {
            "controller": "robust",
            "guarantee": "continuous",
            "desired": "feedback",
            "uncertainty": "structured",
            "depends_on": "positions",
            **_values(assumptions),
        }

    def no_proof(self) -> CcfError:
        """Return the error for a search that found nothing to prove."""
        premises = self.premises(self.design.assumptions)
        timing = premises.timing
        return CcfError(
            f"no region could be proved, with positions off by up to {premises.position_error:.2g} rad, "
            f"a disturbance of {premises.disturbance / premises.torque_limit:.0%} of the torque limit, "
            f"and a delay of {1e3 * timing.delay_min:.1f} to {1e3 * timing.delay_max:.1f} ms"
        )

    def report(self) -> None:
        design = self.design
        labels = ("θ [rad]", "dθ/dt [rad/s]")
        if self.estimate is None:
            if self.recording.data:
                design.planes = [PhasePlane(labels, self.recording.data.states, {})]
            return
        design.planes = [PhasePlane(labels, self.found.data.states, self.physical_limits())]
        values = _values(design.assumptions)
        design.caveats += _CAVEATS
        design.dataset = self.found.kept
        design.parameters = {
            "joint": self.settings.joint,
            "angle_sign": self.settings.angle_sign[0],
            **self.own_lines(),
            **{name: getattr(self.found.model, name) for name in ("mass", "length", "gravity", "damping")},
            **timeouts_for(values["rate"]),
        }
        if self.runs_unproved():
            needed = {name: value for name, value in values.items() if name not in _ONLY_FOR_A_PROOF}
            design.unproved = {"controller": "balance", **needed}


def _values(assumptions: Mapping[str, Assumption]) -> dict[str, Any]:
    return {name: each.value for name, each in assumptions.items()}
