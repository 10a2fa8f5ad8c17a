"""What a runtime does with a state. It is in one mode for its whole life."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import describe
from ..core.settings import ControllerSettings
from ..rigs.kind import Experiment
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import Guard
from .joint_filter import JointFilter
from .measurement import Sample
from .pole_filter import CarriedPoleFilter
from .polygon import PolygonGuard
from .stages import Stages


@dataclass
class Mode(ABC):
    """Each cycle: ``estimate``, ``decide``, then ``sent``.

    Attributes:
        phase: Where it has got to, in words; empty if it has no phases.
        verdict: Why it is over, once it is.
        guard: The safety filter and the runtime monitor, if they have a part.
        frees_angles: Whether the rig goes beyond ``angle_min`` and ``angle_max`` on purpose.
        starts_at_once: Whether it has a useful torque before any velocity is known.
    """

    settings: ControllerSettings
    engagement: Engagement

    phase = ""
    verdict = ""
    frees_angles = True
    starts_at_once = False

    def __post_init__(self) -> None:
        self.guard: Guard | None = None
        self._zero = np.zeros(len(self.settings.driven))

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on. What is known of the motion carries over."""
        self._task = stages.task

    def is_ready(self) -> bool:
        """Return whether an unproved torque of this cycle is one to engage on."""
        return self.starts_at_once or self.guard is None or self.guard.can_solve

    def estimate(self, sample: Sample) -> Array:
        """Return the state that the cycle works with."""
        return self.guard.estimate(sample) if self.guard else sample.state

    @abstractmethod
    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        """Return the desired input and the decision."""

    @abstractmethod
    def sent(self, u: Array, age: float) -> None:
        """Take the torque that went to the motor."""

    def _unproved(self, reason: str, u: Array) -> Decision:
        return self._task.without_proof(Status.UNPROVED, reason, u)


@dataclass
class Filtering(Mode):
    """Makes the desired input safe; or, while data are collected, only limits it."""

    desired: DesiredInput
    is_clocked: bool

    frees_angles = False

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        self._controller = stages.controller
        self._keeps_polygon = self.settings.guarantee == "continuous" and stages.task.polygon is not None
        if self._keeps_polygon:  # Its guard can brake before the measurements bound the state.
            self.starts_at_once = True
        self.desired.adopt(stages)
        if stages.task.shield or stages.local_models:
            self.guard = self.guard or self._new_guard()
            self.guard.adopt(stages)
        else:
            self.guard = None

    def _new_guard(self) -> Guard:
        settings = self.settings
        if self._task.shield:
            return Guard(CarriedPoleFilter(settings, self.is_clocked))
        joints = JointFilter(settings, len(self._task.certificates), self.is_clocked)
        return PolygonGuard(joints, settings, self.desired) if self._keeps_polygon else Guard(joints)

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        try:
            desired = self.desired.at(sample, x, self.engagement.engaged)
        except Exception as error:
            return self._zero, self._fall_back(f"the desired input fails: {describe(error)}")
        return desired, self._filter(x, desired)

    def _fall_back(self, reason: str) -> Decision:
        """Return the decision of a cycle that has no desired input."""
        backup = self.guard.backup_torque() if self.guard else None
        return self._task.without_proof(Status.INVALID, reason, backup)

    def _filter(self, x: Array, desired: Array) -> Decision:
        """Return the decision for this desired input."""
        if self.guard:
            return self.guard.filter(x, desired)
        if self._controller:
            return self._controller.solve(x, desired)
        return self._unproved("collecting data", desired.clip(*self._task.input_limits))

    def sent(self, u: Array, age: float) -> None:
        self.desired.sent(u)
        if self.guard:
            self.guard.sent(u, age)


@dataclass
class Experimenting(Mode):
    """Runs the experiment of commissioning, from the first cycle in which it is enabled."""

    experiment: Experiment

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if not (self.engagement.enabled or self.phase):
            return self._zero, self._unproved("waiting to commission", self._zero)
        u = self.experiment(sample.t, x)
        self.phase = self.experiment.phase
        self.verdict = self.experiment.verdict
        return u, self._unproved(self.verdict or self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self.experiment.sent(u, age)
