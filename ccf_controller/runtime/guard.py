"""The middle of a cycle: estimate, watch and filter, under either guarantee."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..control.guarantee.estimator import HOLD, Tracker
from ..control.guarantee.safety_filter import ContinuousFilter
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.settings import GuaranteeSettings
from .stages import Stages
from .watch import Watch


class Guard:
    """For the robust controller. Each cycle: ``estimate``, ``filter``, ``check_timing``, then ``sent``.

    It is made for ``count`` certificates, and must ``adopt`` stages before its first cycle.
    """

    def __init__(self, settings: GuaranteeSettings, count: int) -> None:
        self._settings, self._tracker, self.watch = settings, Tracker(settings), Watch(settings.joint_names)
        self._continuous = (
            ContinuousFilter(self._tracker, count, settings.region)
            if settings.guarantee == "continuous"
            else None
        )
        self._t, self._gap, self._is_open = -math.inf, 0.0, False

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on."""
        assert stages.local_models is not None
        self._stages = stages
        self._tracker.adopt(stages.local_models, stages.task.input_limits)
        if self._continuous:
            self._continuous.adopt(stages.task)

    def restart(self) -> None:
        """Forget the past: a torque went out between two cycles, or the clock jumped."""
        self._tracker.restart()

    def stand_by(self) -> None:
        """Take no part in this cycle, as the state is far from where the bounds were estimated."""
        self.restart()
        self.watch.refutation, self.watch.excess = "", 0.0

    @property
    def is_ready(self) -> bool:
        """Whether the filter has what it needs of the state."""
        return self._continuous is None or self._tracker.has_estimate

    def is_inside(self, P: Array, region: float) -> bool:
        """Return whether one joint's true state provably has xᵀPx ≤ region, now and when a torque can act."""
        tracker = self._tracker
        if not tracker.has_estimate or self.watch.refutation:
            return False
        boxes = tracker.history.estimate, tracker.start
        corners = np.array([x for box in boxes for x in itertools.product(*zip(*box))]) - tracker.loop.origin
        return bool(np.all(np.einsum("ki,ij,kj->k", corners, P, corners) <= region))

    def estimate(self, t: float, x: Array, velocities: list[float]) -> Array:
        """Take the measured state and the velocity signal. Return the state that the cycle works with."""
        tracker, self._gap, self._t = self._tracker, t - self._t, t
        try:
            self.watch.note(t, tracker.observe(t, x, velocities), tracker.history)
            self._is_open = True
        except Exception:  # The user's model fails here. The filter meets the same failure, and reports it.
            self.restart()
        return tracker.loop.estimate.copy() if self._continuous and tracker.has_estimate else x

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return the safe torque nearest to ``desired``."""
        if self._continuous is None:
            assert self._stages.controller is not None
            return self._stages.controller.solve(x, desired)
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
        """Withdraw a continuous certificate if the cycle is late. Its measurement is ``age`` seconds old."""
        if self._continuous is None or decision.status is not Status.CERTIFIED:
            return
        settings = self._settings
        if age > settings.delay_max:
            decision.status = Status.OUT_OF_TIME
            decision.reason = f"later than delay_max allows (the state was {1e3 * age:.1f} ms old)"
        elif self._gap + max(age, settings.delay_min) > HOLD / settings.rate + settings.delay_max:
            decision.status = Status.OUT_OF_TIME
            decision.reason = (
                f"later than delay_max allows ({1e3 * self._gap:.1f} ms since the last cycle): a state was "
                "lost, or the driver's rate is no multiple of rate"
            )

    def sent(self, u: Array, age: float) -> None:
        """Take the torque that goes to the motor."""
        try:
            if self._is_open:
                self._tracker.sent(u, age)
        except Exception:
            self.restart()
        self._is_open = False
