"""What the designs of one driven joint share after its estimation: the premises, and the files' lines."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from ..control.guarantee.timing import Timing
from ..core.arrays import Array
from ..core.errors import CcfError
from ..core.settings import GuaranteeSettings
from ..core.timeouts import timeouts_for
from .proof import UNEVEN, Premises
from .result import Estimate, PhasePlane
from .steps import JointEstimation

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

    @cached_property
    def values(self) -> dict[str, Any]:
        """The assumptions as settings."""
        return {name: each.value for name, each in self.design.assumptions.items()}

    @cached_property
    def premises(self) -> Premises:
        """All that a proof takes for granted."""
        values = self.values
        names = {field.name for field in fields(GuaranteeSettings)} & values.keys()
        timing = Timing.from_settings(GuaranteeSettings(**{name: values[name] for name in names}))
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

    @property
    def filter_lines(self) -> dict[str, Any]:
        """The lines of every file with a proof."""
        return {
            "controller": "robust",
            "guarantee": "continuous",
            "desired": "feedback",
            "uncertainty": "structured",
            "depends_on": "positions",
            **self.values,
        }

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
        if self.estimate is None:
            if self.recording.data:
                design.planes = [PhasePlane(labels, self.recording.data.states, {})]
            return
        design.planes = [PhasePlane(labels, self.found.data.states, self.physical_limits())]
        design.caveats += _CAVEATS
        design.dataset = self.found.kept
        design.parameters = {
            "joint": self.settings.joint,
            "angle_sign": self.settings.angle_sign[0],
            **self.own_lines(),
            **{name: getattr(self.found.model, name) for name in ("mass", "length", "gravity", "damping")},
            **timeouts_for(self.values["rate"]),
        }
        if self.runs_unproved():
            needed = {name: value for name, value in self.values.items() if name not in _ONLY_FOR_A_PROOF}
            design.unproved = {"controller": "balance", **needed}


def holding_angle(premises: Premises) -> float:
    """Return the greatest angle from upright at which the motor holds gravity, up to π/2."""
    model = premises.model
    return math.asin(min(premises.torque_limit / (model.mass * model.gravity * model.length), 1.0))
