"""The safety filter of a cart or a rotary pendulum. docs/underactuated.md has the proof."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..control.guarantee.timing import ROUNDING, Timing, solve_time
from ..control.laws.observer import clip
from ..control.underactuated.estimator import DEBT, SET_POINT, BackupObserver, HeldCommand
from ..control.underactuated.model import Floats, Pair
from ..control.underactuated.shield import limit_name
from ..control.underactuated.upright import NEAR
from ..core.arrays import Array
from ..core.decision import Decision, Status, without_margin
from ..core.settings import GuaranteeSettings
from .stages import Stages

_ALL = 1 - 1e-9  # Of the room: a command at the end of its interval then has a margin in spite of rounding.
# The gentle law's poles, over ω. Slower ones would let dry friction carry the joint away.
_GENTLE = (-1.2, -1.2, -0.6, -0.6)
_PARKING = 1.06  # Over the furthest set-point: about midway from there to where the filter would act.
_BACKUP_ACTS = "no other command is proved safe, so the backup controller acts"


class Plan(NamedTuple):
    """A command less the model's offset, and the backup controller's ``start`` (ξ, c, r) that goes with it.

    ``is_proved`` says whether the theorem covers all that follows. If not, ``margin`` is for this command
    alone.
    """

    command: float
    start: Floats
    margin: float
    reason: str
    is_proved: bool


def _greatest(values: Array) -> float:
    """Return the greatest size. This takes half the time of ``max``, and passes a NaN on too."""
    sizes = abs(values)
    return sizes.item(sizes.argmax())


class CarriedPoleFilter:
    """See :class:`Filter`. A command is safe if the backup controller can take over from it.

    If no command is, the backup controller goes on with the last plan, which was proved for all time. Where
    the timing has left what the theorem assumes, each command is checked over the time that it really stands.
    """

    has_set = True

    def __init__(self, settings: GuaranteeSettings, is_clocked: bool) -> None:
        self._names = settings.joint_names
        self._timing = Timing.from_settings(settings)
        self.timing: Timing | None = self._timing
        self._open_jitter = self._timing.open_jitter
        self._solve_time = solve_time(settings.rate) if is_clocked or self._timing.drive else 0.0
        self._premises: list[float] = []
        self.latest_onset = 0.0

    def adopt(self, stages: Stages) -> None:
        """The estimate starts afresh, unless only the level is new."""
        assert stages.task.shield is not None
        shield = self._shield = stages.task.shield
        tube = self._tube = shield.tube
        self._rows = np.asfortranarray(shield.rows)
        self._cheapest: Floats = tube.cheapest_set_point().tolist()
        self._greatest_command, self._slew = tube.limits[4:6].tolist()
        model = self._model = tube.upright.model
        self._offset = model.offset
        self._balance_gains = model.gains(np.poly(_GENTLE))
        self._reasons = [f"limited by {limit_name(tube, output)}" for output in range(len(tube.limits))]
        self._pushes = tube.B[2:].tolist()
        premises = [*tube.backup.numbers, tube.upright.limit, *tube.input_bounds]
        if premises != self._premises:
            self._premises = premises
            self._observer = BackupObserver(tube)
            self._law: Floats = self._observer.law.tolist()
            self.restart()

    def restart(self) -> None:
        self._observer.restart()
        self._t = math.nan
        self._forget_the_plans()

    def _forget_the_plans(self) -> None:
        self._has_taken_over = False
        self._parking_place = 0.0  # 0 while the policy is not held at an end.
        self._proved_until = -math.inf
        self._plan: Plan | None = None

    @property
    def is_ready(self) -> bool:
        return not math.isnan(self._observer.t)

    def observe(self, t: float, x: Array, velocities: list[float], age: float) -> bool:
        p, angle, _, _ = x.tolist()
        if abs(angle) > NEAR:
            self.restart()
            return True
        observer = self._observer
        agrees = observer.observe(t, p, angle, t <= self._proved_until)
        if observer.is_new:
            self._forget_the_plans()
        self._t = t
        self._plan = None
        # A decision gets its usual time, but none that would take a timely command beyond the proof.
        timing = self._timing
        oldest = age + self._solve_time
        if age <= timing.age_max and not timing.drive:
            oldest = min(oldest, timing.age_max)
        earliest, latest = timing.onset(age, oldest)
        if latest > self._tube.latest:
            latest = max(self._tube.latest, timing.onset(age, age)[1])
        self.latest_onset = latest
        earliest += t
        latest += t
        self._window = (earliest, latest)
        self._onset = observer.onset_between(earliest, latest)
        self._is_regular = observer.is_regular(t, earliest, self._onset, latest, self._open_jitter)
        return agrees

    def disagreement(self) -> float:
        return max(self._observer.monitor.excess)

    def describe_disagreement(self) -> str:
        name = self._names[self._observer.monitor.excess[1] > 0]
        return f"(a force on {name} that the model lacks, or an error of a position or of the delay)"

    def estimate(self, x: Array) -> Array:
        return self._observer.state[:4].copy() if self.is_ready else x

    def predicted_state(self) -> tuple[list[float], list[float]]:
        observer = self._observer
        error = self._tube.prediction_error(self._onset - self._t, *observer.bounds())
        return observer.pieces(observer.commands, self._onset)[-1][0][:4].tolist(), error.tolist()

    def is_provably_inside(self) -> bool:
        return self._fall_back().margin > 0

    def solve(self, x: Array, desired: Array) -> Decision:
        wish = clip(float(desired[0]), self._tube.upright.limit)
        net = wish - self._offset
        plan = self._plan = self._plan_for(net) or self._fall_back()
        if math.isnan(plan.command):
            return without_margin(np.zeros(1), Status.INVALID, "the estimate is not a number", 1)
        u = np.array([wish if plan.command == net else plan.command + self._offset])
        status = Status.CERTIFIED if plan.margin > 0 else Status.INFEASIBLE
        return Decision(u, status, plan.margin, (plan.margin,), plan.reason)

    def _plan_for(self, wish: float) -> Plan | None:
        """Return the plan for a policy's command, unless the policy is held at the end of the track.

        The ends of the safe interval jump with the encoders, so a command that rests on one chatters. Once a
        policy has been held back there, and while it asks for more, the gentle law parks the joint instead.
        """
        shield = self._shield
        push, _ = self._pushes  # A lasting push tips the pole, and so takes the joint, the opposite way.
        if target := self._parking_place:
            parking = self._gentle_command(self._observer.state.tolist()[:4], target)
            asks_for_more = (parking - wish) * push * target > 0
            if asks_for_more and (plan := self._new_plan(parking, shield.share)):
                return plan._replace(reason=f"held at {limit_name(self._tube, 0)}")
        self._parking_place = 0.0
        if plan := self._new_plan(wish, shield.share):
            set_point = plan.start[2]
            if abs(set_point) >= shield.reach and (plan.command - wish) * push * set_point > 0:
                self._parking_place = _PARKING * set_point
        return plan

    def _gentle_command(self, state: Floats, target: float) -> float:
        """Return the command, less the offset, of the gentle law that balances the pole over ``target``."""
        acceleration = float(self._balance_gains.dot(state) - self._balance_gains[0] * target)
        return self._model.force_for(state, acceleration) - self._offset

    def _new_plan(self, wish: float, share: float) -> Plan | None:
        """Return the plan whose command is nearest to ``wish``, of those within this share of the room."""
        observer = self._observer
        is_proved = self._is_regular and not observer.excess_impulse
        if self.latest_onset > self._tube.latest + ROUNDING or not observer.is_settled:
            return None
        if self._is_regular and not is_proved and not self._has_taken_over:
            return None
        low, high, impulse = self._steps_allowed()
        if low > high:
            return None

        # The law starts at the command itself, with a debt that is repaid just as that begins. So the nominal
        # state is linear in the command.
        delay = self._onset - self._t
        push, pole_push = self._pushes
        p, angle, speed, rate = observer.state.tolist()[:4]
        speed += push * impulse
        rate += pole_push * impulse
        set_point, law = self._law_at((p, angle, speed, rate))
        share_per_command = 1 - self._law[DEBT] * delay

        command = min(max(wish, low), high)
        reason = "" if command == wish else "limited by the greatest step of the command that is safe"
        debt = command * delay
        policy = share_per_command * command - law
        nominal = (p - set_point, angle, speed - push * debt, rate - pole_push * debt, policy, set_point)
        values = self._rows.dot(nominal)  # The share of each row's room that the plan takes, with its sign.
        used = _greatest(values)
        if not used <= share:
            slopes = self._rows.dot((0.0, 0.0, -push * delay, -pole_push * delay, share_per_command, 0.0))
            slopes += 1e-200  # A row that the command has no part in then admits all commands or none.
            edges = np.copysign(share, slopes)
            # How far each row lets the command fall, and rise.
            falls = (edges + values) / slopes
            rises = (edges - values) / slopes
            lower = falls.argmin()
            upper = rises.argmin()
            lowest = command - falls.item(lower)
            highest = command + rises.item(upper)
            if not max(low, lowest) <= min(high, highest):
                return None
            row = lower if command < lowest else upper
            reason = self._reasons[row % len(self._reasons)]
            nearest = min(max(command, lowest), highest)
            used = _greatest(values + slopes * (nearest - command))
            command = nearest

        start = (command * delay - impulse, share_per_command * command - law, set_point)
        margin = 1 - used
        if not is_proved:
            margin = min(margin, self._margin_of(command, *self._window))
        return Plan(command, start, margin, reason, is_proved) if margin > 0 else None

    def _law_at(self, state: Floats) -> Pair:
        """Return the set-point for a backup that starts from this state, and the value of its law."""
        p, angle, speed, rate = state
        a, b, c, d = self._cheapest
        set_point = clip(a * p + b * angle + c * speed + d * rate, self._shield.reach)
        a, b, c, d = self._law[:4]
        return set_point, a * p + b * angle + c * speed + d * rate + self._law[SET_POINT] * set_point

    def _steps_allowed(self) -> tuple[float, float, float]:
        """Return the range of commands that keep the debt and the steps within the tube's bounds.

        Also return the impulse of the earlier commands, from the measurement until this one begins.
        """
        observer = self._observer
        tube = self._tube
        low = -math.inf
        high = math.inf
        if self._open_jitter:
            last = observer.commands[-1].value
            step = tube.step - observer.steps
            low = last - step
            high = last + step
        impulse = 0.0
        end = self._onset
        for onset, value in reversed(observer.commands):
            if abs(value) > self._greatest_command:
                return math.inf, -math.inf, 0.0
            begin = onset if onset > self._t else self._t
            impulse += value * (end - begin)
            end = begin
            if (remaining := self._onset - begin) > 0:
                elapsed = begin - self._t
                debt = tube.debt - self._slew * elapsed * elapsed * 0.5
                low = max(low, (impulse - debt) / remaining)
                high = min(high, (impulse + debt) / remaining)
        return low, high, impulse

    def _fall_back(self) -> Plan:
        """Return the backup controller's command: under the last plan, or else under a new one."""
        observer = self._observer
        tube = self._tube
        if self._window[1] <= self._proved_until and self._is_regular:
            # The estimate cannot leave the box unless a bound is false.
            margin = 1 - float((abs(observer.state[:4]) / (tube.limits[:4] + tube.error)).max())
            if margin > 0:
                return Plan(
                    observer.repaying_command(self._onset),
                    observer.state[DEBT:].tolist(),
                    margin,
                    _BACKUP_ACTS,
                    True,
                )

        # Where timing is poor, the gentle law that balances in the middle does better than the stiff backup.
        state, _ = self.predicted_state()
        set_point, law = self._law_at(state)
        for wish in (self._gentle_command(state, 0.0), law):
            command = clip(wish, _ALL * self._greatest_command)
            used = _greatest(self._rows @ (state[0] - set_point, *state[1:], command - law, set_point))
            if used < 1:
                break
        plan = self._new_plan(command, _ALL)
        if plan:
            return plan._replace(reason=_BACKUP_ACTS)
        margin = -math.inf
        if self._has_taken_over:
            margin = min(1 - used, self._margin_of(command, *self._window))
        reason = _BACKUP_ACTS if margin > 0 else "not even the backup controller is proved safe from here"
        return Plan(command, (0.0, 0.0, set_point), margin, reason, False)

    def _margin_of(self, command: float, earliest: float, latest: float) -> float:
        """Check one command that begins between these times, until a period after that."""
        observer = self._observer
        onset = observer.onset_between(earliest, latest)
        unsure = abs(command - observer.commands[-1].value) * (onset - earliest)
        commands = [*observer.commands, HeldCommand(onset, command)]
        until = max(latest, self._t + self._timing.delay_max) + self._tube.hold
        return float(observer.margins_until(commands, until, unsure).min())

    def last_command_holds(self, onset: float) -> bool:
        observer = self._observer
        until = self._t + onset
        if until <= self._proved_until:
            return True
        return observer.has_stayed and bool(observer.margins_until(observer.commands, until).min() > 0)

    def late_command_holds(self, decision: Decision, onset: float) -> bool:
        if onset <= self.latest_onset:
            return True
        command = float(decision.input[0]) - self._offset
        return self._margin_of(command, self._window[0], self._t + onset) > 0

    def sent(self, u: Array, age: float) -> None:
        t = self._t
        if math.isnan(t):
            return
        observer = self._observer
        plan = self._plan
        earliest, latest = self._timing.onset(age, age)
        earliest += t
        latest += t
        command = float(u[0]) - self._offset
        observer.sent(t, command, earliest, latest, self._onset)
        self._proved_until = -math.inf
        if plan and plan.margin > 0 and math.isclose(command, plan.command, abs_tol=1e-12):
            self._has_taken_over = True
            observer.state[DEBT:] = plan.start
            if plan.is_proved and latest <= self._window[1] + ROUNDING and not observer.excess_impulse:
                self._proved_until = t + self._tube.horizon + ROUNDING
