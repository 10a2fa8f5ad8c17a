"""The filter for ``guarantee:=continuous``: Ċ ≤ −α(C) for the true state, for as long as a torque acts."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, number
from ...core.certificate import CertificateLike, QuadraticCertificate, weight_of
from ...core.decision import Decision, Status
from ...core.errors import InputError, describe
from ...core.settings import GuaranteeSettings
from ..compiler import compiled_for
from ..task import Task
from .ellipse import least_values
from .estimator import Tracker
from .kernel.decrease import Demands
from .kernel.hold import judge, nearest, new_hold

LOOK_BACK = 4
"""The most samples that the proof of a region counts on the estimator to look back over."""

_REFITS = 3
_SETTLED = 0.02  # Share of the torque range. A local model made this near to the answer is tight enough.


def torque_grid(limit: float) -> Array:
    """Return the torques among which the proof of a region finds its own."""
    return np.linspace(-limit, limit, 129)


def pose(demands: Demands, k: int, certificate: QuadraticCertificate) -> None:
    """Write a quadratic certificate as the kernel reads it."""
    kinematic = certificate.P @ np.eye(len(certificate.P), k=len(certificate.P) // 2)
    demands.matrix[k], demands.constant[k] = certificate.P, -certificate.rate * certificate.level
    demands.form[k] = certificate.rate * certificate.P + kinematic + kinematic.T


def check_continuous(settings: GuaranteeSettings, task: Task) -> None:
    """Refuse settings under which nothing could be proved, and say what to change."""
    if min(settings.position_error) < 0:
        raise InputError(
            "guarantee continuous needs position_error, a bound on the error of a measured position: "
            "for an encoder, π over its steps per turn"
        )
    if settings.delay_max < 0:
        raise InputError(
            "guarantee continuous needs delay_max, the longest time from a measurement until its torque acts"
        )
    if settings.delay_min > settings.delay_max:
        raise InputError(f"delay_min {settings.delay_min:g} s is above delay_max {settings.delay_max:g} s")
    if np.any(settings.per_joint(settings.disturbance) >= task.input_limits[1]):
        raise InputError("no torque can overcome the disturbance: lower disturbance, or raise torque_limit")
    if task.uncertainty.rows is None:
        raise InputError(
            "guarantee continuous rests on dθ/dt being the velocity: set uncertainty:=structured"
        )
    first = task.certificates[0]
    if settings.region and (
        len(task.certificates) > 1 or type(first) is not QuadraticCertificate or len(first.P) > 2
    ):
        raise InputError(
            "region belongs to one joint with the one quadratic certificate that it was proved for"
        )
    if isinstance(first, QuadraticCertificate) and first.level > settings.region > 0:
        raise InputError(
            f"level {first.level:g} is above region {settings.region:g}, beyond which nothing is proved"
        )
    for k, certificate in enumerate(task.certificates):
        name = "the certificate" if len(task.certificates) == 1 else f"certificate {k}"
        if type(certificate) is not QuadraticCertificate:
            if getattr(certificate, "curvature", None) is None:
                raise InputError(
                    f"guarantee continuous needs the curvature of {name}, a bound on the norm of its "
                    "Hessian: pass curvature= to Certificate, or give it that attribute; 0 if C is linear"
                )
            number(f"the curvature of {name}", getattr(certificate, "curvature", None), least=0)
        elif k in task.hard and not certificate.level * certificate.rate > 0:
            raise InputError(
                f"guarantee continuous can prove nothing of {name} at level {certificate.level:g} and rate "
                f"{certificate.rate:g}: with an uncertain state no torque makes it fall all the way. Set "
                "level and decay_rate above 0; xᵀPx is then brought down to that level"
            )


class ContinuousFilter:
    """Decides the open command of ``tracker``, which must have an estimate."""

    def __init__(self, tracker: Tracker, count: int, region: float = 0.0) -> None:
        self._region = region
        self._tracker, self._hold = tracker, new_hold(tracker.start, tracker.loop.origin, count)
        self._hold.span[0] = tracker.loop.span
        self._nearest = compiled_for(nearest, tracker.commands, self._hold)
        self._judge = compiled_for(judge, tracker.commands, self._hold)

    def adopt(self, task: Task) -> None:
        """Work with these certificates and limits from now on."""
        self._task, self._others = task, list[tuple[int, CertificateLike]]()
        demands, (low, high) = self._hold.demands, task.input_limits
        self._hold.limits.low[:], self._hold.limits.high[:] = low, high
        self._settled, self._grid = _SETTLED * (high - low), torque_grid(high[0])
        self._floors, self._ceilings = (-high).tolist(), high.tolist()
        for k, certificate in enumerate(task.certificates):
            demands.weight[k] = weight_of(certificate)
            if type(certificate) is QuadraticCertificate:
                pose(demands, k, certificate)
            else:
                demands.curvature[k] = getattr(certificate, "curvature", math.inf)
                self._others.append((k, certificate))

    def solve(self, desired: Array) -> Decision:
        """Return the certified torque nearest to ``desired``, or else the least bad one. Never raises."""
        try:
            return self._decide(desired)
        except Exception as error:
            rest, unknown = np.zeros(len(desired)), (-math.inf,) * len(self._hold.margins)
            return Decision(rest, Status.INVALID, -math.inf, unknown, describe(error))

    def _decide(self, desired: Array) -> Decision:
        tracker, hold = self._tracker, self._hold
        hold.desired[:], wanted = desired, desired.tolist()
        if not math.isfinite(sum(wanted)):
            raise InputError(f"the desired input is not finite: {wanted}")
        reference, best = list(map(min, map(max, wanted, self._floors), self._ceilings)), None
        for _ in range(_REFITS):
            consistent = tracker.fit(reference)
            if self._others and best is None:
                self._linearise_others()
            margin, u = float(self._nearest()), hold.torque.copy()
            if not consistent:
                reason = "the data contradict the bounds at this state"
                return Decision(u, Status.INCONSISTENT, -math.inf, (-math.inf,) * len(hold.margins), reason)
            if best is None or margin >= min(best.margin, 0):
                status = Status.CERTIFIED if margin >= 0 else Status.INFEASIBLE
                best = Decision(u, status, margin, tuple(hold.margins.tolist()))
            before, reference = reference, u.tolist()
            if before == reference or np.all(np.abs(u - before) <= self._settled):
                break
        assert best is not None
        if best.status is Status.INFEASIBLE:
            best.reason = self._obstacle(best)
            return self._from_the_grid(best.input[0]) or best
        return best

    def _from_the_grid(self, near: float) -> Decision | None:
        """In a proved region one of the grid's torques is certified, even if the search has missed it."""
        tracker, hold = self._tracker, self._hold
        nearest_to_rest = (
            least_values(hold.demands.matrix[0], *tracker.start_box())[0] if self._region else math.inf
        )
        if nearest_to_rest > self._region:
            return None
        for torque in self._grid[np.argsort(np.abs(self._grid - near))]:
            u = np.array([torque])
            tracker.commands.torque.low[tracker.slot] = tracker.commands.torque.high[tracker.slot] = u
            if tracker.fit([torque]):
                self._judge()
                if hold.margins[0] >= 0:
                    return Decision(u, Status.CERTIFIED, float(hold.margins[0]), (float(hold.margins[0]),))
        return None

    def _linearise_others(self) -> None:
        """Bound each certificate that is not quadratic, over all that any torque can reach."""
        tracker, hold, demands = self._tracker, self._hold, self._hold.demands
        tracker.commands.torque.low[tracker.slot], tracker.commands.torque.high[tracker.slot] = hold.limits
        self._judge()
        x = tracker.loop.centre.copy()
        demands.anchor[:] = x + tracker.loop.origin
        reach = np.maximum(hold.reach.high - demands.anchor, demands.anchor - hold.reach.low)
        for k, certificate in self._others:
            demands.gradient[k] = gradient = certificate.gradient(x)
            rise = np.abs(gradient) @ reach + demands.curvature[k] * (reach @ reach) / 2
            demands.constant[k] = certificate.comparison(certificate.value(x) + float(rise))

    def _obstacle(self, decision: Decision) -> str:
        tracker, task = self._tracker, self._task
        if not math.isfinite(decision.margin):
            return "too much doubt: nothing bounds the motion here. Record data near this state"
        if np.any(np.abs(decision.input) >= 0.999 * task.input_limits[1]):
            return "input limit: the least bad torque is at the limit"
        joints, (low, high) = len(decision.input), tracker.commands.acceleration
        velocity = np.max((tracker.start.high - tracker.start.low)[joints:]) / 2
        acceleration = np.max(high[tracker.slot] - low[tracker.slot]) / 2
        reason = (
            f"too much doubt: the velocity is known to ±{velocity:.2g} rad/s, "
            f"the acceleration to ±{acceleration:.2g} rad/s²"
        )
        certificate = task.certificates[min(task.hard, key=decision.margins.__getitem__)]
        if type(certificate) is QuadraticCertificate and certificate.rate:
            reason += (
                f"; a level of {certificate.level - decision.margin / certificate.rate:.3g} would do here"
            )
        return reason
