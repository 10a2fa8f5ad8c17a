"""What a runtime does with a state. It is in one mode for its whole life."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.decision import Decision, Status, without_margin
from ..core.errors import InputError, describe
from ..core.settings import ControllerSettings
from ..rigs.kind import Experiment
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import Filter, Guard
from .joint_filter import JointFilter
from .pole_filter import CarriedPoleFilter
from .stages import Stages


class Sample(NamedTuple):
    """One cycle's measurement: ``t`` counts from the first cycle, and ``now`` is on the steady clock."""

    t: float
    state: Array
    velocities: list[float]
    age: float
    now: float


class Mode:
    """Each cycle: ``estimate``, ``decide``, then ``sent``.

    Attributes:
        phase: Where it has got to, in words; empty if it has no phases.
        verdict: Why it is over, once it is.
        guard: The safety filter and the runtime monitor, if they have a part.
        frees_angles: Whether the rig goes beyond ``angle_min`` and ``angle_max`` on purpose.
        starts_at_once: Whether it has a useful torque before any velocity is known.
    """

    phase = ""
    verdict = ""
    guard: Guard | None = None
    frees_angles = False
    starts_at_once = False

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        self._zero = np.zeros(len(settings.driven))

    @property
    def is_ready(self) -> bool:
        """Whether its torque is one to engage on."""
        return True

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on. What is known of the motion carries over."""
        self._stages = stages

    def estimate(self, sample: Sample) -> Array:
        """Return the state that the cycle works with."""
        return sample.state

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        """Return the desired input and the decision."""
        raise NotImplementedError

    def sent(self, u: Array, age: float) -> None:
        """Take the torque that went to the motor."""
        raise NotImplementedError

    def without_proof(self, status: Status, reason: str, u: Array | None = None) -> Decision:
        """Return a decision that has no margin, for zero torque unless one is given."""
        torque = self._zero if u is None else u
        return without_margin(torque, status, reason, len(self._stages.task.certificates))


class Filtering(Mode):
    """Makes the desired input safe; or, while data are collected, only limits it."""

    def __init__(
        self, settings: ControllerSettings, desired: DesiredInput, engagement: Engagement, is_clocked: bool
    ) -> None:
        super().__init__(settings)
        self.desired = desired
        self._engagement = engagement
        self._is_clocked = is_clocked

    @property
    def is_ready(self) -> bool:
        return self.guard is None or self.guard.is_ready

    def adopt(self, stages: Stages) -> None:
        self._stages = stages
        self.desired.adopt(stages)
        if stages.task.shield is None and stages.local_models is None:
            self.guard = None
            return
        if self.guard is None:
            self.guard = Guard(self._new_filter(stages))
        self.guard.adopt(stages)

    def _new_filter(self, stages: Stages) -> Filter:
        if stages.task.shield:
            return CarriedPoleFilter(self._settings, self._is_clocked)
        return JointFilter(self._settings, len(stages.task.certificates), self._is_clocked)

    def estimate(self, sample: Sample) -> Array:
        t, x, velocities, age, _ = sample
        return self.guard.estimate(t, x, velocities, age) if self.guard else x

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        try:
            desired = self.desired_input(sample, x)
        except Exception as error:
            reason = f"the desired input fails: {describe(error)}"
            return self._zero, self.without_proof(Status.INVALID, reason, self.backup_torque())
        return desired, self.filter(x, desired)

    def desired_input(self, sample: Sample, x: Array) -> Array:
        """Return the desired input. It raises if the user's own law fails."""
        desired = self.desired.at(sample.t, x, sample.now, self._engagement.engaged)
        if not math.isfinite(sum(desired.tolist())):
            raise InputError(f"it is not finite: {desired.tolist()}")
        return desired

    def backup_torque(self) -> Array:
        """Return the torque for a cycle in which the desired input must not be followed."""
        return self._zero

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return the decision for this desired input."""
        if self.guard:
            return self.guard.filter(x, desired)
        if self._stages.controller is not None:
            return self._stages.controller.solve(x, desired)
        limited = np.clip(desired, *self._stages.task.input_limits)
        return self.without_proof(Status.UNPROVED, "collecting data", limited)

    def sent(self, u: Array, age: float) -> None:
        self.desired.sent(u)
        if self.guard:
            self.guard.sent(u, age)


class Experimenting(Mode):
    """Runs the experiment of commissioning, from the first cycle in which it is enabled."""

    frees_angles = True

    def __init__(self, settings: ControllerSettings, experiment: Experiment, engagement: Engagement) -> None:
        super().__init__(settings)
        self._experiment = experiment
        self._engagement = engagement

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if not (self._engagement.enabled or self.phase):
            return self._zero, self.without_proof(Status.UNPROVED, "waiting to commission")
        u = self._experiment(sample.t, x)
        self.phase = self._experiment.phase
        self.verdict = self._experiment.verdict
        return u, self.without_proof(Status.UNPROVED, self.verdict or self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self._experiment.sent(u, age)
