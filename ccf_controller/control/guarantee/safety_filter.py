"""The filter for ``guarantee:=continuous``: Ċ ≤ −α(C) for the true state, for as long as a torque acts."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, number
from ...core.certificate import CertificateLike, LinearCertificate, QuadraticCertificate, weight_of
from ...core.decision import Decision, Status
from ...core.errors import InputError, describe
from ...core.joints import wrap
from ...core.settings import GuaranteeSettings
from ..compiler import compiled_for, is_available
from ..task import Task
from .ellipse import least_values
from .estimator import MOST_SAMPLES, Estimator
from .kernel.decrease import Conditions
from .kernel.hold import judge, nearest, new_hold
from .kernel.refit import REFITS, SETTLED, Refit, settle
from .timing import Timing

_LOOK_BACK = 0.2  # s: within the estimator's window, however uneven the samples.


def look_back(rate: float) -> int:
    """Return the most samples that the proof of a region counts on the estimator to look back over."""
    return min(max(int(_LOOK_BACK * rate), 2), MOST_SAMPLES - 1)


def torque_grid(limit: float) -> Array:
    """Return the torques among which the proof of a region finds its own."""
    return np.linspace(-limit, limit, 129)


def pose(conditions: Conditions, k: int, certificate: QuadraticCertificate | LinearCertificate) -> Array:
    """Write a certificate as the kernel reads it. Return for each position whether it depends on that."""
    conditions.constant[k], joints = -certificate.rate * certificate.level, len(conditions.push)
    if isinstance(certificate, LinearCertificate):
        normal, none = certificate.normal, np.zeros(joints)
        for row, rate in zip(conditions.linear[k], (certificate.rate, certificate.recovery)):
            row[:-1], row[-1] = (
                np.append(rate * normal, none) + np.append(none, normal),
                -rate * certificate.level,
            )
        conditions.is_linear[k] = 1.0
        return normal[:joints] != 0
    kinematic = certificate.P @ np.eye(2 * joints, k=joints)
    conditions.matrix[k], conditions.form[k] = (
        certificate.P,
        certificate.rate * certificate.P + kinematic + kinematic.T,
    )
    return np.asarray(certificate.P[:joints].any(axis=1))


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
    Timing.from_settings(settings)
    if np.any(settings.per_joint(settings.disturbance) >= task.input_limits[1]):
        raise InputError("no torque can overcome the disturbance: lower disturbance, or raise torque_limit")
    if task.uncertainty.rows is None:
        raise InputError(
            "guarantee continuous rests on dθ/dt being the velocity: set uncertainty:=structured"
        )
    first = task.certificates[0]
    if all(type(certificate) is LinearCertificate for certificate in task.certificates):
        return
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


class SafetyFilter:
    """Decides the open command of ``estimator``, which must have an estimate."""

    def __init__(self, estimator: Estimator, count: int, region: float = 0.0) -> None:
        self._region = region
        self._estimator, self._hold = estimator, new_hold(estimator.start, estimator.loop.origin, count)
        self._hold.span[0] = estimator.loop.span
        self._nearest = compiled_for(nearest, estimator.commands, self._hold)
        self._judge = compiled_for(judge, estimator.commands, self._hold)

    def adopt(self, task: Task) -> None:
        """Work with these certificates and limits, and the estimator's present models, from now on."""
        self._task, self._others = task, list[tuple[int, CertificateLike]]()
        conditions, (low, high) = self._hold.conditions, task.input_limits
        self._hold.limits.low[:], self._hold.limits.high[:] = low, high
        self._settled, self._grid = (SETTLED * (high - low)).tolist(), torque_grid(high[0])
        self._floors, self._ceilings = (-high).tolist(), high.tolist()
        seam = math.pi if self._estimator.loop.wraps else math.inf
        for part in (conditions.matrix, conditions.form, conditions.gradient, conditions.curvature):
            part[:] = 0.0  # A certificate may take the place of one of another kind.
        conditions.is_linear[:], conditions.seam[:] = 0.0, math.inf
        for k, certificate in enumerate(task.certificates):
            conditions.weight[k] = weight_of(certificate)
            if type(certificate) is QuadraticCertificate or type(certificate) is LinearCertificate:
                conditions.seam[k] = np.where(pose(conditions, k, certificate), seam, math.inf)
            else:
                conditions.curvature[k] = getattr(certificate, "curvature", math.inf)
                self._others.append((k, certificate))
        estimator = self._estimator
        self._refit: Refit | None = None
        if len(low) == 1 and (records := estimator.models.bounds[0].records) and is_available(settle):
            self._refit = Refit(
                *records, estimator.loop, estimator.findings, estimator.commands, self._hold,
                torque=np.zeros(1), margins=np.zeros(len(task.certificates)),
            )  # fmt: skip
            self._settle = compiled_for(settle, self._refit)

    def solve(self, desired: Array) -> Decision:
        """Return the certified torque nearest to ``desired``, or else the least bad one. Never raises."""
        try:
            return self._decide(desired)
        except Exception as error:
            rest, unknown = np.zeros(len(desired)), (-math.inf,) * len(self._hold.margins)
            return Decision(rest, Status.INVALID, -math.inf, unknown, describe(error))

    def _decide(self, desired: Array) -> Decision:
        self._hold.desired[:], wanted = desired, desired.tolist()
        if not math.isfinite(sum(wanted)):
            raise InputError(f"the desired input is not finite: {wanted}")
        reference = list(map(min, map(max, wanted, self._floors), self._ceilings))
        best = self._settle_in_kernel(reference) or self._settle_in_python(reference)
        if best.status is Status.INFEASIBLE:
            best.reason = self._obstacle(best)
            return self._from_the_grid(best.input[0]) or best
        return best

    def _settle_in_kernel(self, reference: list[float]) -> Decision | None:
        estimator, refit = self._estimator, self._refit
        if refit is None or not estimator.fit(reference):
            return None
        if self._others:
            self._linearise_others()
        if math.isnan(margin := self._settle(estimator.slot)):
            return None
        estimator.fitted_at = estimator.findings.reference.tolist()
        status = Status.CERTIFIED if margin >= 0 else Status.INFEASIBLE
        return Decision(refit.torque.copy(), status, margin, tuple(refit.margins.tolist()))

    def _settle_in_python(self, reference: list[float]) -> Decision:
        """Search, and make the local model again at the answer, until that has settled."""
        estimator, hold, best = self._estimator, self._hold, None
        for _ in range(REFITS):
            consistent = estimator.fit(reference)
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
            if before == reference or all(
                abs(a - b) <= near for a, b, near in zip(reference, before, self._settled)
            ):
                break
        assert best is not None
        return best

    def _from_the_grid(self, near: float) -> Decision | None:
        """In a proved region one of the grid's torques is certified, even if the search has missed it."""
        estimator, hold = self._estimator, self._hold
        if not self._region or not self._may_be_inside():
            return None
        for torque in self._grid[np.argsort(np.abs(self._grid - near))]:
            u = np.array([torque])
            estimator.commands.torque.low[estimator.slot] = estimator.commands.torque.high[estimator.slot] = u
            if estimator.fit([torque]):
                self._judge()
                if (margin := float(hold.margins.min())) >= 0:
                    return Decision(u, Status.CERTIFIED, margin, tuple(hold.margins.tolist()))
        return None

    def _may_be_inside(self) -> bool:
        (centre,), (half,) = box = self._estimator.start_box()
        if isinstance(first := self._task.certificates[0], QuadraticCertificate):
            return bool(least_values(first.P, *box)[0] <= self._region)
        return all(c.value(centre) <= np.abs(c.gradient(centre)) @ half for c in self._task.certificates)

    def _linearise_others(self) -> None:
        """Bound each certificate that is not quadratic, over all that any torque can reach."""
        estimator, hold, conditions = self._estimator, self._hold, self._hold.conditions
        estimator.commands.torque.low[estimator.slot], estimator.commands.torque.high[estimator.slot] = (
            hold.limits
        )
        self._judge()
        x = estimator.loop.centre.copy()
        conditions.anchor[:] = x + estimator.loop.origin
        reach = np.maximum(hold.reach.high - conditions.anchor, conditions.anchor - hold.reach.low)
        angles = len(x) // 2 if estimator.loop.wraps else 0
        is_near = np.abs(x) + reach >= math.pi
        if is_near[:angles].any():  # The centre may lie past ±π, where a certificate need not be defined.
            x[:angles] = wrap(x[:angles])
        for k, certificate in self._others:
            conditions.gradient[k] = gradient = certificate.gradient(x)
            rise = np.abs(gradient) @ reach + conditions.curvature[k] * (reach @ reach) / 2
            conditions.constant[k] = certificate.comparison(certificate.value(x) + float(rise))
            for j in range(angles):
                conditions.seam[k, j] = math.pi if is_near[j] and _jumps(certificate, x, j) else math.inf

    def _obstacle(self, decision: Decision) -> str:
        estimator, task = self._estimator, self._task
        (low, high), origin, seam = self._hold.reach, estimator.loop.origin, self._hold.conditions.seam
        furthest = np.maximum(high - origin, origin - low)[: seam.shape[1]]
        if np.any(furthest >= seam) and np.all((high - low)[: seam.shape[1]] < math.pi):
            return "the angle may cross ±π, where it is wrapped and the certificate jumps"
        if not math.isfinite(decision.margin):
            return "too much doubt: nothing bounds the motion here. Record data near this state"
        if np.any(np.abs(decision.input) >= 0.999 * task.input_limits[1]):
            return "input limit: the least bad torque is at the limit"
        joints, (low, high) = len(decision.input), estimator.commands.acceleration
        velocity = np.max((estimator.start.high - estimator.start.low)[joints:]) / 2
        acceleration = np.max(high[estimator.slot] - low[estimator.slot]) / 2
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


def _jumps(certificate: CertificateLike, x: Array, j: int) -> bool:
    """Whether the certificate differs, in value or gradient, between −π and π of angle j."""
    ends = [np.where(np.arange(len(x)) == j, angle, x) for angle in (-math.pi, math.pi)]
    below, above = ([certificate.value(end), *certificate.gradient(end)] for end in ends)
    return not np.allclose(below, above, rtol=1e-9, atol=1e-9)
