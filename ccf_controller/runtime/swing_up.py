"""The modes that swing up: to hand over to the proved controller, or to balance without a proof."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..control.guarantee.safety_filter import look_back
from ..control.task import Task
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.decision import Decision, Status
from ..core.errors import InputError
from ..core.settings import GuaranteeSettings
from ..rigs.kind import SwingUp
from .measurement import Sample
from .modes import Filtering, Mode
from .stages import Stages

SWINGING = "swinging up"
CATCHING = "catching it, until it is provably in the region"
BALANCING = "balancing"
UNPROVED_BALANCING = "balancing without a proof; desired torques are ignored"


def check_handover(settings: GuaranteeSettings, task: Task) -> None:
    """Refuse ``swing_up`` where there is no region to hand over in."""
    if settings.guarantee != "continuous" or not settings.region:
        raise InputError("swing_up needs guarantee:=continuous and a region, as commissioning gives them")
    if not (task.polygon or task.shield or type(task.certificates[0]) is QuadraticCertificate):
        raise InputError("swing_up needs the certificate that the region was proved for")


@dataclass
class Balancing(Mode):
    """Swings up and holds. With nothing proved there is no shield, so it follows no policy."""

    swing: SwingUp

    starts_at_once = True

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self.swing.adopt(stages.task, None)

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        self.swing.update(sample.t, x)
        u = self.swing.torque()
        self.phase = UNPROVED_BALANCING if self.swing.can_catch else SWINGING
        return u, self._unproved(self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self.swing.sent(u, age)


@dataclass
class SwingingUp(Filtering):
    """Swings up and catches, and filters the desired input once the state is provably in the region.

    After that, a cycle in which the state is not known to be in the region gets the catching torque. A new
    handover is only needed if the estimate itself has left the region. The controller ``nominal`` has no
    guard: it takes over by the measured state, and keeps on until it falls.
    """

    swing: SwingUp

    frees_angles = True
    starts_at_once = True
    phase = SWINGING
    _cycles_inside = 0

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        settings = self.settings
        task = stages.task
        self.swing.adopt(task, stages.quiet[0] if stages.quiet else None)
        # A proof by cells counts on the estimator having seen the state in the region for this long.
        seen_for = look_back(settings.rate) + 2 + math.ceil(settings.delay_max * settings.rate)
        self._cycles_needed = 1 if task.shield else seen_for
        is_underactuated = len(self._zero) < task.joints
        if is_underactuated and settings.desired in ("feedback", "quiet"):
            self.desired.law = self._balancing_torque

    def _balancing_torque(self, x: Array) -> Array:
        """The swing-up's observer is far smoother than the middle of the bounds on the state."""
        return self.swing.torque()

    def estimate(self, sample: Sample) -> Array:
        self.swing.update(sample.t, sample.state)
        if self.phase != BALANCING:
            self.phase = CATCHING if self.swing.can_catch else SWINGING
        if self.phase != SWINGING:
            return super().estimate(sample)
        self._cycles_inside = 0
        if self.guard:
            self.guard.stand_by()
        return sample.state

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if self.phase == SWINGING:
            return self._zero, self._fall_back(SWINGING)
        return super().decide(sample, x)

    def _fall_back(self, reason: str) -> Decision:
        return self._unproved(reason, self.swing.torque())

    def _filter(self, x: Array, desired: Array) -> Decision:
        guard = self.guard
        if self.phase == BALANCING:
            if guard.is_inside if guard else not self.swing.has_fallen:
                return super()._filter(x, desired)
            return self._catch_again(x)
        is_inside = guard.is_inside if guard else self._seems_inside(x)
        self._cycles_inside = self._cycles_inside + 1 if is_inside else 0
        if self._cycles_inside >= self._cycles_needed:
            decision = super()._filter(x, desired)
            if decision.status is Status.CERTIFIED or guard is None:
                self.phase = BALANCING
                self._cycles_inside = 0
                return decision
        return self._fall_back(CATCHING)

    def _catch_again(self, x: Array) -> Decision:
        """Decide a cycle after the handover in which the state is not known to be in the region."""
        guard = self.guard
        if guard and (restrained := guard.restrain(x, self.swing.torque())) is not None:
            return guard.outside(restrained)
        if not self._seems_inside(x):
            self.phase = CATCHING if self.swing.can_catch else SWINGING
        return guard.outside(self.swing.torque()) if guard else self._fall_back(self.phase)

    def _seems_inside(self, x: Array) -> bool:
        return self._task.is_in_region(x, self.settings.region)

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        self.swing.sent(u, age)
