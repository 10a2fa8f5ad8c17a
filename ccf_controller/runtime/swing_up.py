"""The modes that swing up: to hand over to the proved controller, or to balance without a proof."""

from __future__ import annotations

import math

from ..control.guarantee.safety_filter import look_back
from ..control.task import Task
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.decision import Decision, Status
from ..core.errors import InputError
from ..core.settings import ControllerSettings, GuaranteeSettings
from ..rigs.kind import SwingUp
from .desired_input import DesiredInput
from .engagement import Engagement
from .modes import Filtering, Mode, Sample
from .stages import Stages

SWINGING, CATCHING, BALANCING = "swinging up", "catching it, until it is provably in the region", "balancing"
UNPROVED_BALANCING = "balancing without a proof; desired torques are ignored"


def check_handover(settings: GuaranteeSettings, task: Task) -> None:
    """Refuse ``swing_up`` where there is no region to hand over in."""
    if settings.guarantee != "continuous" or not settings.region:
        raise InputError("swing_up needs guarantee:=continuous and a region, as commissioning gives them")
    if type(task.certificates[0]) is not QuadraticCertificate:
        raise InputError("swing_up needs the quadratic certificate that the region was proved for")


class Balancing(Mode):
    """Swings up and holds. With nothing proved there is no shield, so it follows no policy."""

    frees_angles = True

    def __init__(self, settings: ControllerSettings, swing: SwingUp) -> None:
        super().__init__(settings)
        self._swing = swing

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self._swing.adopt(stages.task, None)

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        self._swing.update(sample.t, x)
        u, self.phase = self._swing.torque(), UNPROVED_BALANCING if self._swing.can_catch else SWINGING
        return u, self.without_proof(Status.UNPROVED, self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self._swing.sent(u, age)


class SwingingUp(Filtering):
    """Swings up and catches. Once the state is provably in the region, it filters.

    The nominal controller has no guard. It takes over by the measured state, and keeps on until it falls.
    """

    frees_angles, phase = True, SWINGING

    def __init__(
        self,
        settings: ControllerSettings,
        desired: DesiredInput,
        engagement: Engagement,
        is_clocked: bool,
        swing: SwingUp,
    ) -> None:
        super().__init__(settings, desired, engagement, is_clocked)
        self._swing, self._inside = swing, 0
        # The proof of the region counts on the estimator having seen the state there for this long.
        self._needed = look_back(settings.rate) + 2 + math.ceil(settings.delay_max * settings.rate)

    @property
    def is_ready(self) -> bool:
        return True

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self._swing.adopt(stages.task, stages.quiet[0] if stages.quiet else None)
        certificate = stages.task.certificates[0]
        assert isinstance(certificate, QuadraticCertificate)
        self._P = certificate.P
        if self._settings.carries_pole and self._settings.desired in ("feedback", "quiet"):
            self._desired.law = lambda _: (
                self._swing.torque()
            )  # Its observer is far smoother than the bounds.

    def estimate(self, sample: Sample) -> Array:
        self._swing.update(sample.t, sample.state)
        if self.phase != BALANCING:
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        if self.phase != SWINGING:
            return super().estimate(sample)
        if self.guard:
            self.guard.stand_by()
        return sample.state

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if self.phase == SWINGING:
            self._inside = 0
            return self._zero, self._unproved()
        return super().decide(sample, x)

    def _filter(self, x: Array, desired: Array) -> Decision:
        guard, region = self.guard, self._settings.region
        if self.phase == BALANCING:
            decision = super()._filter(x, desired)
            holds = decision.status is Status.CERTIFIED if guard else not self._swing.has_fallen
            if holds or (x @ self._P @ x <= region and (guard is None or guard.holds_on)):
                return decision
            self.phase = CATCHING if self._swing.can_catch else SWINGING
        is_inside = guard.is_inside(self._P, region) if guard else x @ self._P @ x <= region
        self._inside = self._inside + 1 if is_inside else 0
        if self._inside >= self._needed:
            decision = super()._filter(x, desired)
            if decision.status is Status.CERTIFIED or guard is None:
                self.phase, self._inside = BALANCING, 0
                return decision
        return self._unproved()

    def _unproved(self) -> Decision:
        return self.without_proof(Status.UNPROVED, self.phase, self._swing.torque())

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        self._swing.sent(u, age)
