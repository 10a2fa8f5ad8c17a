"""What a runtime does with a state. It is in one mode for its whole life."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import describe
from ..core.settings import ControllerSettings
from ..rigs.kind import Experiment
from .desired_input import DesiredInput
from .engagement import Engagement
from .guard import AnyGuard, Guard
from .pole_guard import PoleGuard
from .stages import Stages


class Sample(NamedTuple):
    """One cycle's measurement: ``t`` counts from the first cycle, and ``now`` is on the steady clock."""

    t: float
    state: Array
    velocities: list[float]
    age: float
    now: float


class Mode:
    """Each cycle: ``estimate``, ``decide``, then ``sent``. This base knows nothing, and does nothing.

    Attributes:
        phase: Where it has got to, in words; empty if it has no phases.
        verdict: Why it is over, once it is.
        guard: The estimator and the watch, if they have a part.
        frees_angles: Whether the rig goes beyond ``angle_min`` and ``angle_max`` on purpose.
    """

    phase = verdict = ""
    guard: AnyGuard | None = None
    frees_angles = False

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings, self._zero = settings, np.zeros(len(settings.driven))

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
        return self._zero, self.without_proof(Status.UNPROVED, self.phase)

    def sent(self, u: Array, age: float) -> None:
        """Take the torque that went to the motor."""

    def without_proof(self, status: Status, reason: str, u: Array | None = None) -> Decision:
        """Return a decision that has no margin, for zero torque unless one is given."""
        margins = (-math.inf,) * len(self._stages.task.certificates)
        return Decision(self._zero if u is None else u, status, -math.inf, margins, reason)


class Filtering(Mode):
    """Makes the desired input safe; or, while data are collected, only limits it."""

    def __init__(
        self, settings: ControllerSettings, desired: DesiredInput, engagement: Engagement, is_clocked: bool
    ) -> None:
        super().__init__(settings)
        self._desired, self._engagement, self._is_clocked = desired, engagement, is_clocked

    @property
    def is_ready(self) -> bool:
        return self.guard is None or self.guard.is_ready

    def adopt(self, stages: Stages) -> None:
        self._stages = stages
        self._desired.adopt(stages)
        if stages.shield is not None:
            self.guard = self.guard or PoleGuard(self._settings, stages.shield, self._is_clocked)
            self.guard.adopt(stages)
        elif stages.local_models is None:
            self.guard = None
        else:
            self.guard = self.guard or Guard(self._settings, len(stages.task.certificates), self._is_clocked)
            self.guard.adopt(stages)

    def estimate(self, sample: Sample) -> Array:
        t, x, velocities, age, _ = sample
        return self.guard.estimate(t, x, velocities, age) if self.guard else x

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        try:
            desired = self._desired.at(sample.t, x, sample.now, self._engagement.engaged)
        except Exception as error:
            return self._zero, self.without_proof(
                Status.INVALID, f"the desired input fails: {describe(error)}"
            )
        return desired, self._filter(x, desired)

    def _filter(self, x: Array, desired: Array) -> Decision:
        if self.guard:
            return self.guard.filter(x, desired)
        if (controller := self._stages.controller) is not None:
            return controller.solve(x, desired)
        limited = np.clip(desired, *self._stages.task.input_limits)
        return self.without_proof(Status.UNPROVED, "collecting data", limited)

    def sent(self, u: Array, age: float) -> None:
        self._desired.sent(u)
        if self.guard:
            self.guard.sent(u, age)


class Experimenting(Mode):
    """Runs the experiment of commissioning, from the first cycle in which it is enabled."""

    frees_angles = True

    def __init__(self, settings: ControllerSettings, experiment: Experiment, engagement: Engagement) -> None:
        super().__init__(settings)
        self._experiment, self._engagement = experiment, engagement

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if not (self._engagement.enabled or self.phase):
            return self._zero, self.without_proof(Status.UNPROVED, "waiting to commission")
        u = self._experiment(sample.t, x)
        self.phase, self.verdict = self._experiment.phase, self._experiment.verdict
        return u, self.without_proof(Status.UNPROVED, self.verdict or self.phase, u)

    def sent(self, u: Array, age: float) -> None:
        self._experiment.sent(u, age)
