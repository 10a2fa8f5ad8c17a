"""The :class:`Filter` of a cart or a rotary pendulum."""

from __future__ import annotations

import math

import numpy as np

from ..control.guarantee.timing import HOLD, Timing, solve_time
from ..control.underactuated import safety_filter
from ..control.underactuated.estimator import MomentumEstimator
from ..control.underactuated.shield import Shield
from ..control.underactuated.upright import NEAR, NO_CAP
from ..core.arrays import Array
from ..core.decision import Decision
from ..core.settings import GuaranteeSettings
from .stages import Stages


class CarriedPoleFilter:
    """See :class:`Filter`."""

    def __init__(self, settings: GuaranteeSettings, shield: Shield, is_clocked: bool = False) -> None:
        self._names, self._timing = settings.joint_names, Timing.from_settings(settings)
        self.timing: Timing | None = self._timing
        self._region, self._hold, self.has_set = settings.region, HOLD / settings.rate, bool(settings.region)
        self._solve_time = solve_time(settings.rate) if is_clocked or self._timing.drive else 0.0
        self._t, self._span, self._earliest, self.latest_onset = -math.inf, 0.0, 0.0, 0.0
        self._shield, self._inside = shield, False
        self._build()

    def _build(self) -> None:
        upright, decrease, level, proof = self._shield
        self._estimator = MomentumEstimator(upright, decrease.gains, self._timing.rate)
        self._filter = safety_filter.PoleFilter(self._estimator, decrease, level, proof)
        self._cap = proof.forces if proof else NO_CAP

    def adopt(self, stages: Stages) -> None:
        assert stages.shield is not None
        before, (upright, decrease, level, proof) = self._shield, stages.shield
        self._shield = stages.shield
        if upright.limit == before.upright.limit and np.array_equal(decrease.P, before.decrease.P):
            self._filter = safety_filter.PoleFilter(self._estimator, decrease, level, proof)
        else:
            self._build()

    def restart(self) -> None:
        self._estimator.restart()
        self._t = -math.inf

    @property
    def is_ready(self) -> bool:
        return self._estimator.envelope is not None

    def observe(self, t: float, x: Array, velocities: list[float], age: float, is_inside: bool) -> bool:
        if abs(x[1]) > NEAR:
            self.restart()
            return True
        self._inside, self._t = is_inside and t - self._t <= self._span, t
        self._earliest, self.latest_onset = self._timing.onset(age, age + self._solve_time)
        self._span = max(self.latest_onset, self._timing.delay_max) + self._hold
        agrees = self._estimator.observe(
            t, float(x[0]), float(x[1]), self._span, self._cap if self._inside else NO_CAP
        )
        self._inside &= agrees
        return agrees

    def disagreement(self) -> float:
        return max(self._estimator.excess)

    def describe_disagreement(self) -> str:
        name = self._names[self._estimator.excess[1] > 0]
        return f"(a force on {name} that the model lacks, or an error of a position or of the delay)"

    def estimate(self, x: Array) -> Array:
        return np.array(self._estimator.state) if self.is_ready else x

    def predicted_state(self) -> tuple[list[float], list[float]]:
        raise NotImplementedError("only a polygon brakes on it")

    def is_provably_inside(self) -> bool:
        self._inside = self._filter.greatest_value(self.latest_onset) <= self._region
        return self._inside

    def solve(self, x: Array, desired: Array) -> Decision:
        self._filter.open(self._t, self._earliest, self.latest_onset, self._inside)
        return self._filter.solve(float(desired[0]))

    def last_command_holds(self, onset: float) -> bool:
        return False

    def late_command_holds(self, decision: Decision, onset: float) -> bool:
        return False

    def sent(self, u: Array, age: float) -> None:
        if self._t > -math.inf:
            earliest, latest = self._timing.onset(age, age)
            self._estimator.sent(float(u[0]), self._t + earliest, self._t + latest)
