"""The middle of a cycle for a cart or a rotary pendulum: estimate, watch and filter."""

from __future__ import annotations

import math

import numpy as np

from ..control.guarantee.timing import HOLD, Timing, solve_time
from ..control.underactuated.estimator import MomentumEstimator
from ..control.underactuated.safety_filter import PoleFilter
from ..control.underactuated.shield import Shield
from ..control.underactuated.upright import NEAR, NO_CAP
from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.settings import GuaranteeSettings
from .stages import Stages
from .watch import Watch


class PoleGuard:
    """As :class:`Guard`. It also keeps track of whether the true state is known to be in the region.

    That is known once the estimate shows it, and then for as long as every cycle is certified and timely.
    """

    holds_on = False

    def __init__(self, settings: GuaranteeSettings, shield: Shield, is_clocked: bool = False) -> None:
        self.watch, self._timing = Watch(settings.joint_names), Timing.from_settings(settings)
        self._region, self._hold = settings.region, HOLD / settings.rate
        self._solve_time = solve_time(settings.rate) if is_clocked or self._timing.drive else 0.0
        self._t, self._gap, self._span, self._latest = -math.inf, 0.0, 0.0, 0.0
        self._shield, self._inside = shield, False
        self._certified: Decision | None = None
        self._build()

    def _build(self) -> None:
        upright, decrease, level, proof = self._shield
        self._estimator = MomentumEstimator(upright, decrease.gains, self._timing.rate)
        self._filter = PoleFilter(self._estimator, decrease, level, proof)
        self._cap, self._inside = proof.forces if proof else NO_CAP, False

    def adopt(self, stages: Stages) -> None:
        """Work with these stages from now on. The estimate starts afresh, unless only the level is new."""
        assert stages.shield is not None
        before, (upright, decrease, level, proof) = self._shield, stages.shield
        self._shield = stages.shield
        if upright.limit == before.upright.limit and np.array_equal(decrease.P, before.decrease.P):
            self._filter = PoleFilter(self._estimator, decrease, level, proof)
        else:
            self._build()

    def restart(self) -> None:
        """Forget the past: a torque went out between two cycles, or the clock jumped."""
        self._estimator.restart()
        self._inside, self._certified = False, None

    def stand_by(self) -> None:
        """Take no part in this cycle, as the state is far from where the bounds were estimated."""
        self.restart()
        self._t, self.watch.refutation, self.watch.excess = -math.inf, "", 0.0

    @property
    def is_ready(self) -> bool:
        """Whether the filter has what it needs of the state."""
        return self._estimator.envelope is not None

    def is_inside(self, P: Array, region: float) -> bool:
        """Return whether the true state is provably in the shield's region, until a command can act."""
        return self._inside

    def estimate(self, t: float, x: Array, velocities: list[float], age: float) -> Array:
        """Take the measured state. Return the state that the cycle works with."""
        if abs(x[1]) > NEAR:
            self.stand_by()
            return x
        estimator, watch, self._gap, self._t = self._estimator, self.watch, t - self._t, t
        is_inside, (p, angle, _, _) = self._inside and self._gap <= self._span, x.tolist()
        earliest, self._latest = self._timing.onset(age, age + self._solve_time)
        self._span, self._certified = max(self._latest, self._timing.delay_max) + self._hold, None
        if estimator.observe(t, p, angle, self._span, self._cap if is_inside else NO_CAP):
            watch.agreed(t)
        else:
            joint = int(estimator.excess[1] > 0)
            watch.refuted(t, joint, estimator.excess[joint])
        self._inside = False
        if estimator.envelope is None:
            return x
        if not watch.refutation and self._region:
            self._inside = is_inside or self._filter.greatest_value(self._latest) <= self._region
        self._filter.open(t, earliest, self._latest, self._inside)
        return np.array(estimator.state)

    def filter(self, x: Array, desired: Array) -> Decision:
        """Return a certified command near to ``desired``."""
        if not math.isfinite(wish := float(desired[0])):
            reason = f"the desired input is not finite: {desired.tolist()}"
            return Decision(np.zeros(1), Status.INVALID, -math.inf, (-math.inf,), reason)
        if not self.is_ready:
            reason = "the measurements do not bound the state yet, or it is too far from upright"
            return Decision(np.zeros(1), Status.UNPROVED, -math.inf, (-math.inf,), reason)
        self._certified = self._filter.solve(wish)
        return self._certified

    def check_timing(self, decision: Decision, age: float) -> None:
        """Mark a cycle that is late. Its measurement is ``age`` seconds old by now."""
        if decision is self._certified and (reason := self._timing.lateness(self._gap, age, self._latest)):
            decision.status, decision.reason = Status.OUT_OF_TIME, reason

    def sent(self, u: Array, age: float) -> None:
        """Take the command that goes to the motor."""
        if self._t == -math.inf:
            return
        earliest, latest = self._timing.onset(age, age)
        self._estimator.sent(float(u[0]), self._t + earliest, self._t + latest)
        decision = self._certified
        self._inside &= decision is not None and decision.status is Status.CERTIFIED and decision.input is u
