"""The middle of a cycle: estimate, watch and filter, under either guarantee."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..control.guarantee.estimator import Estimator
from ..control.guarantee.safety_filter import SafetyFilter
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.settings import GuaranteeSettings
from .padding import Padding
from .pole_guard import PoleGuard
from .stages import Stages
from .watch import Watch


class Guard:
    """For the robust controller. Each cycle: ``estimate``, ``filter``, ``check_timing``, then ``sent``.

    It is made for ``count`` certificates, and must ``adopt`` stages before its first cycle.
    """

    holds_on = True
    """Whether the filter keeps the motor in the region, even in a cycle that it cannot certify."""

    def __init__(self, settings: GuaranteeSettings, count: int, is_clocked: bool = False) -> None:
        self._estimator, self.watch = Estimator(settings, is_clocked), Watch(settings.joint_names)
        self._continuous = (
            SafetyFilter(self._estimator, count, settings.region)
            if settings.guarantee == "continuous"
            else None
        )
        self._t, self._gap, self._is_open = -math.inf, 0.0, False
        self._padding = Padding.of(settings)

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on."""
        assert stages.local_models is not None
        self._stages = stages
        task = self._padding.task(stages.task) if self._padding else stages.task
        self._estimator.adopt(stages.local_models, task.input_limits)
        if self._continuous:
            self._continuous.adopt(task)

    def restart(self) -> None:
        """Forget the past: a torque went out between two cycles, or the clock jumped."""
        self._estimator.restart()

    def stand_by(self) -> None:
        """Take no part in this cycle, as the state is far from where the bounds were estimated."""
        self.restart()
        self.watch.refutation, self.watch.excess = "", 0.0

    @property
    def is_ready(self) -> bool:
        """Whether the filter has what it needs of the state."""
        return self._continuous is None or self._estimator.has_estimate

    def is_inside(self, P: Array, region: float) -> bool:
        """Return whether one joint's true state provably has xᵀPx ≤ region, now and when a torque can act."""
        estimator = self._estimator
        if not estimator.has_estimate or self.watch.refutation:
            return False
        boxes = estimator.history.estimate, estimator.start
        corners = (
            np.array([x for box in boxes for x in itertools.product(*zip(*box))]) - estimator.loop.origin
        )
        return bool(np.all(np.einsum("ki,ij,kj->k", corners, P, corners) <= region))

    def estimate(self, t: float, x: Array, velocities: list[float], age: float) -> Array:
        """Take the measured state and the velocity signal. Return the state that the cycle works with."""
        estimator, self._gap, self._t = self._estimator, t - self._t, t
        try:
            self.watch.note(t, estimator.observe(t, x, velocities, age), estimator.history)
            self._is_open = True
        except Exception:  # The user's model fails here. The filter meets the same failure, and reports it.
            self.restart()
        return estimator.loop.estimate.copy() if self._continuous and estimator.has_estimate else x

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return the safe torque nearest to ``desired``."""
        if self._continuous is None:
            assert self._stages.controller is not None
            return self._stages.controller.solve(x, desired)
        if self.is_ready and self._padding:
            decision = self._continuous.solve(self._padding.inputs(desired))
            decision.input = decision.input[self._padding.driven]
            return decision
        if self.is_ready:
            return self._continuous.solve(desired)
        unknown = (-math.inf,) * len(self._stages.task.certificates)
        if not self._is_open:
            return Decision(
                np.zeros(len(desired)), Status.INVALID, -math.inf, unknown, "the model fails here"
            )
        reason = "one measurement does not bound the velocity"
        return Decision(np.zeros(len(desired)), Status.UNPROVED, -math.inf, unknown, reason)

    def check_timing(self, decision: Decision, age: float) -> None:
        """Mark a continuous cycle that is late. Its measurement is ``age`` seconds old by now."""
        if self._continuous and decision.status in (Status.CERTIFIED, Status.INFEASIBLE):
            estimator = self._estimator
            if reason := estimator.timing.lateness(self._gap, age, estimator.onset[1]):
                decision.status, decision.reason = Status.OUT_OF_TIME, reason

    def sent(self, u: Array, age: float) -> None:
        """Take the torque that goes to the motor."""
        try:
            if self._is_open:
                self._estimator.sent(self._padding.inputs(u) if self._padding else u, age)
        except Exception:
            self.restart()
        self._is_open = False


AnyGuard = Guard | PoleGuard
