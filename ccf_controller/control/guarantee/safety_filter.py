"""The filter for ``guarantee:=continuous``: Ċ ≤ −α(C) for the true state, for as long as a torque acts."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...core.arrays import Array, number
from ...core.certificate import PADDING, CertificateLike, LinearCertificate, QuadraticCertificate, weight_of
from ...core.decision import Decision, Status, without_margin
from ...core.errors import InputError, describe
from ...core.joints import wrap
from ...core.settings import GuaranteeSettings
from ..checks import certificate_name
from ..compiler import compiled_for, is_available
from ..task import Task
from .ellipse import least_values
from .estimator import MOST_SAMPLES, Estimator
from .kernel.hold import REFITS, Conditions, Refit, judge, nearest, new_hold, settle
from .local_models import LocalModels
from .timing import HOLD, Timing

_LOOK_BACK = 0.2  # s: within the estimator's window, however uneven the samples.


def look_back(rate: float) -> int:
    """Return the most samples that the proof of a region counts on the estimator to look back over."""
    return min(max(int(_LOOK_BACK * rate), 2), MOST_SAMPLES - 1)


def torque_grid(limit: float) -> Array:
    """Return the torques among which the proof of a region finds its own."""
    return np.linspace(-limit, limit, 129)


def pose(conditions: Conditions, k: int, certificate: QuadraticCertificate | LinearCertificate) -> np.ndarray:
    """Write a certificate as the kernel reads it. Return for each position whether it depends on that."""
    joints = len(conditions.push)
    if isinstance(certificate, LinearCertificate):
        normal = certificate.normal
        value = np.concatenate((normal, np.zeros(joints), [-certificate.level]))
        change = np.pad(normal, (joints, 1))
        conditions.linear[k] = change + np.outer((certificate.rate, certificate.recovery), value)
        conditions.is_linear[k] = 1.0
        return normal[:joints] != 0
    P = certificate.P
    conditions.constant[k] = -certificate.rate * certificate.level
    kinematic = P @ np.eye(2 * joints, k=joints)
    conditions.matrix[k] = P
    conditions.form[k] = certificate.rate * P + kinematic + kinematic.T
    return np.asarray(P[:joints].any(axis=1))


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
    certificates = task.certificates
    first = certificates[0]
    if all(type(certificate) is LinearCertificate for certificate in certificates):
        return
    if settings.region and (
        len(certificates) > 1 or type(first) is not QuadraticCertificate or len(first.P) > 2
    ):
        raise InputError(
            "region belongs to one joint with the one quadratic certificate that it was proved for"
        )
    if isinstance(first, QuadraticCertificate) and first.level > settings.region > 0:
        raise InputError(
            f"level {first.level:g} is above region {settings.region:g}, beyond which nothing is proved"
        )
    for k, certificate in enumerate(certificates):
        name = certificate_name(k, certificates)
        if type(certificate) is not QuadraticCertificate:
            if (curvature := getattr(certificate, "curvature", None)) is None:
                raise InputError(
                    f"guarantee continuous needs the curvature of {name}, a bound on the norm of its "
                    "Hessian: pass curvature= to Certificate, or give it that attribute; 0 if C is linear"
                )
            number(f"the curvature of {name}", curvature, least=0)
        elif k in task.hard and not certificate.level * certificate.rate > 0:
            raise InputError(
                f"guarantee continuous can prove nothing of {name} at level {certificate.level:g} and rate "
                f"{certificate.rate:g}: with an uncertain state no torque makes it fall all the way. Set "
                "level and decay_rate above 0; xᵀPx is then brought down to that level"
            )


class SafetyFilter:
    """Decides the open command of ``estimator``, which must have an estimate.

    Attributes:
        has_set: Whether the task has a set to keep: a polygon, or a quadratic certificate's ``region``.
    """

    def __init__(self, estimator: Estimator, count: int, region: float = 0.0) -> None:
        self._region = region
        self._estimator = estimator
        self._count = count
        self._hold = hold = new_hold(estimator.start, estimator.loop.origin, count)
        if estimator.proves:  # Otherwise it is never asked, and nothing need be compiled for it.
            self._nearest = compiled_for(nearest, estimator.commands, hold)
            self._judge = compiled_for(judge, estimator.commands, hold)
        # By slot: the times from which and until which a command was judged, and the bounds on the state
        # then.
        self._judged: dict[int, tuple[float, float, list[float], list[float]]] = {}

    def adopt(self, task: Task, undisturbed: LocalModels | None = None) -> None:
        """Work with these certificates and limits, and the estimator's present models, from now on.

        ``undisturbed`` are those models without the allowance for a disturbance in the recorded tuples.
        """
        estimator = self._estimator
        hold = self._hold
        self._task = task
        self._undisturbed = undisturbed
        self.has_set = bool(self._region or task.polygon)
        hold.limits.low[:], hold.limits.high[:] = task.input_limits
        self._floors, self._ceilings = np.array(task.input_limits).tolist()
        self._limits = task.limit_names or [f"certificate {k}" for k in range(self._count)]
        if self._count == 1:
            self._limits = ["the limit of the certificate"]
        self._others: dict[int, CertificateLike] = {}
        conditions = hold.conditions
        for part in conditions:  # A certificate may take the place of one of another kind.
            if part is not conditions.origin:
                part[:] = 0.0
        for k, certificate in enumerate(task.certificates):
            conditions.weight[k] = weight_of(certificate)
            if type(certificate) is QuadraticCertificate or type(certificate) is LinearCertificate:
                conditions.has_seam[k] = pose(conditions, k, certificate) & estimator.loop.wraps
            else:
                conditions.curvature[k] = getattr(certificate, "curvature", math.inf)
                self._others[k] = certificate
        self._settle = None
        records = estimator.models.bounds[0].records
        if len(hold.desired) == 1 and records and is_available(settle):
            refit = Refit(*records, estimator.loop, estimator.findings, estimator.commands)
            self._settle = compiled_for(settle, refit, hold)

    def solve(self, desired: Array) -> Decision:
        """Return the certified torque nearest to ``desired``, or else the least bad one. Never raises."""
        try:
            return self._decide(desired)
        except Exception as error:
            return without_margin(np.zeros(len(desired)), Status.INVALID, describe(error), self._count)

    def _decide(self, desired: Array) -> Decision:
        wanted = desired.tolist()
        if not math.isfinite(sum(wanted)):
            raise InputError(f"the desired input is not finite: {wanted}")
        self._hold.desired[:] = desired
        self._cover(self._estimator.onset[1])
        limited = list(map(min, map(max, wanted, self._floors), self._ceilings))
        decision = self._settle_in_kernel(limited) or self._settle_in_python(limited)
        if decision.status is Status.INFEASIBLE:
            decision.reason = self._obstacle(decision)
            decision = self._from_the_grid(decision.input[0]) or decision
        if decision.status is not Status.CERTIFIED:
            return decision
        if decision.input.tolist() != limited:
            tightest = decision.margins.index(min(decision.margins))
            decision.reason = f"corrected for {self._limits[tightest]}"
        elif limited != wanted:
            decision.reason = "corrected for torque_limit"
        return decision

    def _cover(self, onset: float) -> None:
        """Judge the open command for its planned hold; and for a period at least, if it begins this late."""
        estimator = self._estimator
        start = estimator.start
        span = max(estimator.loop.span, onset - estimator.onset[0] + HOLD / estimator.timing.rate)
        self._hold.span[0] = span
        earliest = estimator.t + estimator.onset[0]
        self._judged[estimator.slot] = earliest, earliest + span, start.low.tolist(), start.high.tolist()

    def _margin_of(self, low: Array, high: Array) -> float:
        """Judge the open command with its torque between these bounds, and return its least hard margin."""
        estimator = self._estimator
        estimator.commands.torque.low[estimator.slot] = low
        estimator.commands.torque.high[estimator.slot] = high
        return float(self._judge())

    def is_provably_inside(self) -> bool:
        """Return whether the true state is in the set now, and until the open command has surely begun."""
        estimator = self._estimator
        if not estimator.fit([0.0]):
            return False
        self._hold.span[0] = estimator.onset[1] - estimator.onset[0]
        self._margin_of(*self._hold.limits)
        for box in (estimator.history.estimate, self._hold.reach):
            for corner in itertools.product(*zip(*box)):
                if not self._task.is_in_region(corner - estimator.loop.origin, self._region):
                    return False
        return True

    def last_command_holds(self, onset: float) -> bool:
        """Check the last cycle's command, until ``onset`` s after this cycle's measurement."""
        estimator = self._estimator
        commands = estimator.commands
        until = estimator.t + onset
        slot = (estimator.slot - 1) % len(commands.earliest)
        earliest, proved_until, *last_start = self._judged[slot]
        if until <= proved_until:
            return True
        if self._others:  # Their bounds were made for the planned hold alone.
            return False
        start = estimator.start
        present = *np.array(start), commands.earliest[slot]
        # The kernel judges the newest command, so the estimator is set back by one cycle meanwhile.
        start.low[:], start.high[:] = last_start
        commands.earliest[slot] = earliest
        commands.total[0] -= 1
        self._hold.span[0] = until - earliest
        margin = self._judge()
        commands.total[0] += 1
        start.low[:], start.high[:], commands.earliest[slot] = present
        return bool(margin >= 0)

    def late_command_holds(self, u: Array, onset: float) -> bool:
        """Check the torque that was just certified again, if it may begin later than it was judged for."""
        estimator = self._estimator
        if onset <= estimator.onset[1]:
            return True
        if self._others:
            return False
        estimator.commands.latest[estimator.slot] = estimator.t + onset
        self._cover(onset)
        return self._margin_of(u, u) >= 0

    def _settle_in_kernel(self, reference: list[float]) -> Decision | None:
        estimator = self._estimator
        if self._settle is None or not estimator.fit(reference):
            return None
        if self._others:
            self._linearise_others()
        if not self._settle(estimator.slot):
            return None
        estimator.fitted_at = estimator.findings.reference.tolist()
        return self._answer()

    def _settle_in_python(self, reference: list[float]) -> Decision:
        """Search, and make the local model again at what is found, until that has settled."""
        found = self._hold.found
        for count in range(REFITS):
            is_consistent = self._estimator.fit(reference)
            if self._others and count == 0:
                self._linearise_others()
            is_settled = self._nearest(count == 0)
            if not is_consistent:
                reason = "the data contradict the bounds at this state"
                return without_margin(found.copy(), Status.INCONSISTENT, reason, self._count)
            if is_settled:
                break
            reference = found.tolist()
        return self._answer()

    def _answer(self) -> Decision:
        hold = self._hold
        return _decision(hold.answer.copy(), hold.answer_margin.item(), hold.answer_margins)

    def _from_the_grid(self, near: float) -> Decision | None:
        """In a proved region one of the grid's torques is certified, even if the search has missed it."""
        if not self._region or not self._may_be_inside():
            return None
        grid = torque_grid(self._ceilings[0])
        for u in grid[np.argsort(np.abs(grid - near)), None]:
            if self._estimator.fit(u.tolist()) and (margin := self._margin_of(u, u)) >= 0:
                return _decision(u, margin, self._hold.margins)
        return None

    def _may_be_inside(self) -> bool:
        centre, half = self._estimator.start_box()
        certificates = self._task.certificates
        if isinstance(certificates[0], QuadraticCertificate):
            return bool(least_values(certificates[0].P, centre, half)[0] <= self._region)
        if polygon := self._task.polygon:  # The proof covers this much more.
            half += PADDING * np.array([polygon.high - polygon.low, polygon.speed])
        return all(c.value(centre[0]) <= np.abs(c.gradient(centre[0])) @ half[0] for c in certificates)

    def _linearise_others(self) -> None:
        """Bound each certificate that is neither quadratic nor linear, over all that any torque can reach."""
        loop = self._estimator.loop
        hold = self._hold
        conditions = hold.conditions
        self._margin_of(*hold.limits)
        x = loop.centre.copy()
        conditions.anchor[:] = x + loop.origin
        reach = np.abs(hold.reach - conditions.anchor).max(axis=0)
        angles = len(x) // 2 if loop.wraps else 0
        is_near = np.abs(x) + reach >= math.pi
        x[:angles] = wrap(x[:angles])  # The centre may lie past ±π, where a certificate need not be defined.
        for k, certificate in self._others.items():
            conditions.gradient[k] = gradient = certificate.gradient(x)
            rise = np.abs(gradient) @ reach + conditions.curvature[k] * (reach @ reach) / 2
            conditions.constant[k] = certificate.comparison(certificate.value(x) + float(rise))
            for j in range(angles):
                conditions.has_seam[k, j] = is_near[j] and _jumps(certificate, x, j)

    def _obstacle(self, decision: Decision) -> str:
        """Say why no torque is certified."""
        estimator = self._estimator
        task = self._task
        joints = len(decision.input)
        low, high = (self._hold.reach - estimator.loop.origin)[:, :joints]
        may_cross = np.maximum(high, -low) >= math.pi
        if self._hold.conditions.has_seam[:, may_cross].any() and all(high - low < math.pi):
            return "the angle may cross ±π, where it is wrapped and the certificate jumps"
        if not math.isfinite(decision.margin):
            return "the model's uncertainty is unbounded at this state: record data near it"
        velocity = np.ptp(estimator.start, axis=0)[joints:].max() / 2
        low, high = estimator.commands.acceleration
        acceleration = max((high - low)[estimator.slot]) / 2
        if self._is_feasible_undisturbed(decision.input):
            return (
                "the allowance for a disturbance in the recorded tuples leaves no safe torque. If they were "
                "recorded under less than disturbance, state that as recorded_disturbance"
            )
        if np.any(np.abs(decision.input) >= 0.999 * task.input_limits[1]):
            return "input limit: the least bad torque is at the limit"
        reason = (
            f"the uncertainty is too large: the velocity is known to ±{velocity:.2g} rad/s, "
            f"the acceleration to ±{acceleration:.2g} rad/s²"
        )
        certificate = task.certificates[min(task.hard, key=decision.margins.__getitem__)]
        if type(certificate) is QuadraticCertificate and certificate.rate:
            level = certificate.level - decision.margin / certificate.rate
            reason += f"; a level of {level:.3g} would do here"
        return reason

    def _is_feasible_undisturbed(self, u: Array) -> bool:
        """Return whether a torque would be certified, had the tuples been recorded without a disturbance."""
        if self._undisturbed is None:
            return False
        estimator = self._estimator
        models = estimator.models
        estimator.models = self._undisturbed
        try:
            return self._settle_in_python(u.tolist()).status is Status.CERTIFIED
        finally:
            estimator.models = models
            estimator.fitted_at = []  # The open command's local model must be made again.


def _decision(u: Array, margin: float, margins: Array) -> Decision:
    status = Status.CERTIFIED if margin >= 0 else Status.INFEASIBLE
    return Decision(u, status, margin, tuple(margins.tolist()))


def _jumps(certificate: CertificateLike, x: Array, j: int) -> bool:
    """Whether the certificate differs, in value or gradient, between −π and π of angle j."""
    sides = []
    for angle in (-math.pi, math.pi):
        end = x.copy()
        end[j] = angle
        sides.append([certificate.value(end), *certificate.gradient(end)])
    return not np.allclose(sides[0], sides[1], rtol=1e-9, atol=1e-9)
