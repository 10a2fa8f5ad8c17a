"""The modes that swing up: to hand over to the proved controller, or to balance without a proof."""

from __future__ import annotations

import math

from ..control.guarantee.safety_filter import look_back
from ..control.task import Task
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.decision import Decision, Status
from ..core.errors import InputError, describe
from ..core.settings import ControllerSettings, GuaranteeSettings
from ..rigs.kind import SwingUp
from .modes import Filtering, Mode, Sample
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


class Balancing(Mode):
    """Swings up and holds. With nothing proved there is no shield, so it follows no policy."""

    frees_angles = True
    starts_at_once = True

    def __init__(self, settings: ControllerSettings, swing: SwingUp) -> None:
        super().__init__(settings)
        self._swing = swing

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self._swing.adopt(stages.task, None)

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        self._swing.update(sample.t, x)
        u = self._swing.torque()
        self.phase = UNPROVED_BALANCING if self._swing.can_catch else SWINGING
        return u, self.without_proof(Status.UNPROVED, self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self._swing.sent(u, age)


class SwingingUp(Mode):
    """Swings up and catches, and hands over to ``filtering`` once the state is provably in the region.

    After that, a cycle in which the state is not known to be in the region gets the catching torque. A new
    handover is only needed if the estimate itself has left the region. The controller ``nominal`` has no
    guard: it takes over by the measured state, and keeps on until it falls.
    """

    frees_angles = True
    starts_at_once = True
    phase = SWINGING

    def __init__(self, settings: ControllerSettings, filtering: Filtering, swing: SwingUp) -> None:
        super().__init__(settings)
        self._filtering = filtering
        self._swing = swing
        self._cycles_inside = 0

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self._filtering.adopt(stages)
        self.guard = self._filtering.guard
        self._swing.adopt(stages.task, stages.quiet[0] if stages.quiet else None)
        settings = self._settings
        # A proof by cells counts on the estimator having seen the state in the region for this long.
        seen_for = look_back(settings.rate) + 2 + math.ceil(settings.delay_max * settings.rate)
        self._cycles_needed = 1 if stages.task.shield else seen_for
        is_underactuated = len(self._zero) < stages.task.joints
        if is_underactuated and settings.desired in ("feedback", "quiet"):
            self._filtering.desired.law = self._balancing_torque

    def _balancing_torque(self, x: Array) -> Array:
        """The swing-up's observer is far smoother than the middle of the bounds on the state."""
        return self._swing.torque()

    def estimate(self, sample: Sample) -> Array:
        self._swing.update(sample.t, sample.state)
        if self.phase != BALANCING:
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        if self.phase != SWINGING:
            return self._filtering.estimate(sample)
        self._cycles_inside = 0
        if self.guard:
            self.guard.stand_by()
        return sample.state

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if self.phase == SWINGING:
            return self._zero, self._unproved(Status.UNPROVED, self.phase)
        try:
            desired = self._filtering.desired_input(sample, x)
        except Exception as error:
            return self._zero, self._unproved(Status.UNPROVED, f"the desired input fails: {describe(error)}")
        if self.phase == BALANCING:
            return desired, self._after_handover(x, desired)
        return desired, self._before_handover(x, desired)

    def _before_handover(self, x: Array, desired: Array) -> Decision:
        is_inside = self.guard.is_inside if self.guard else self._seems_inside(x)
        self._cycles_inside = self._cycles_inside + 1 if is_inside else 0
        if self._cycles_inside >= self._cycles_needed:
            decision = self._filtering.filter(x, desired)
            if decision.status is Status.CERTIFIED or self.guard is None:
                self.phase = BALANCING
                self._cycles_inside = 0
                return decision
        return self._unproved(Status.UNPROVED, self.phase)

    def _after_handover(self, x: Array, desired: Array) -> Decision:
        guard = self.guard
        if guard.is_inside if guard else not self._swing.has_fallen:
            return self._filtering.filter(x, desired)
        if guard and (restrained := guard.restrain(x, self._swing.torque())) is not None:
            return self.without_proof(*guard.why_outside(), restrained)
        if not self._seems_inside(x):
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        if guard:
            return self._unproved(*guard.why_outside())
        return self._unproved(Status.UNPROVED, self.phase)

    def _seems_inside(self, x: Array) -> bool:
        return self._stages.task.is_in_region(x, self._settings.region)

    def _unproved(self, status: Status, reason: str) -> Decision:
        return self.without_proof(status, reason, self._swing.torque())

    def sent(self, u: Array, age: float) -> None:
        self._filtering.sent(u, age)
        self._swing.sent(u, age)
