"""The experiment on an unknown joint between stops. It sees only positions, and keeps clear of the stops."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...control.laws.observer import clip
from ...design.record import Span
from ..script import CONTACT, IN_RADIANS, ExperimentError, Script, Series, Steps, check_stops_in_radians
from ..trials import Trials
from .fall import FallGuard
from .holding import Steering
from .learner import JointLearner

# The catch, while nothing is known of the joint.
_STIFFNESS = 300.0  # rad/s² with which it is pushed back, for each rad that it will have moved
_LEAD = 0.05  # this many seconds later.
_STRONGEST = 3000.0  # rad/s² that the limit is first taken to give: 30 times gravity's, on a link of 0.1 m.
_WEAKEST = 5.0  # It is taken to give only this once the joint has got away
_ESCAPE = 0.22  # by this share of its way to the stop,
_LEAST_ESCAPE = 0.065  # and by this many rad at least.
_SPAN = 0.016  # s over which positions are averaged, at least.
_RINGING = 0.09  # s. Pushes that swing to and fro within this time answer a belt, and not the joint.
_FIRM = 0.2  # Share of the limit from which a push counts for that.
_FIRST_NUDGE = 1e-3  # Share of the limit.
_NUDGE = 0.15  # s that a nudge lasts.
_DOUBLING = 0.3  # s in which the nudges double.
_PATIENCE = 4.2  # s. The last 1.2 s of them are at the limit.
_SURE = 4.0  # Standard errors by which the gain must stand out.
_GUARDED = 0.6  # s at the start, in which a fall is guarded against.
_REPLAY = 0.1  # s of the past that bring a new observer up to date.

# The trials.
_BRAKING = 0.6  # Share of the acceleration to spare that braking for a stop may take.
_LEAST_SPARE = 0.1  # Share of the motor's acceleration that is taken to be spare, whatever the model says.
_HOLDING = 0.8  # The joint goes only where gravity's outward pull takes at most this share of the limit.
_SPEED_SHARE = 0.8  # Of speed_max.
_CLEARANCE = 0.05  # Share of the range that is kept from each stop, and twice the worst overshoot so far.
_INNER = 0.7  # Share of the reach within which it is shaken.
_LAPS = 4.15  # The trials reach out fully after the first of these laps,
_LAP = 70.0  # which are each this long, in units of 1/ω.
_LONGEST_TRIALS = 100.0  # s
_SETTLING = 5.0  # Time to get somewhere, in units of 1/approach.
_STICKING = 0.25  # Dry friction may stop the joint short of its target by this times friction/ω².


class Catch:
    """Keeps a joint near where it started, while its gain is unknown.

    This is a PD law for an assumed motor. That is at first the strongest one, so that a light joint is pushed
    gently. The further the joint gets away in spite of that, the weaker the motor must be.

    Attributes:
        is_slipping: Whether the joint has got so far that the push does not seem to act against it.
    """

    def __init__(self, rate: float) -> None:
        self.is_slipping = False
        self._rate = rate
        self._steps = math.ceil(_SPAN * rate)
        self._turns: deque[int] = deque(maxlen=3)  # The cycles in which the push last turned round.
        self._side = 0.0

    def push(self, angles: Series, stops: Span, known_strength: float) -> float:
        """Return a share of the torque limit. The motor gives ``known_strength`` rad/s² at least."""
        start = angles[0]
        steps = self._steps
        recent = angles[-steps - 1 :]
        away = float(np.mean(recent[-steps:])) - start
        away += (recent[-1] - recent[0]) / steps * (_LEAD * self._rate + (steps - 1) / 2)
        low, high = stops
        room = abs((low if away < 0 else high) - start)
        moved = angles[-1] - start
        # Speed alone shows no weakness: too hard a push causes it too.
        gone = min(abs(away), max(2 * moved * math.copysign(1, away), 0))
        escaped = min(gone / max(_ESCAPE * room, _LEAST_ESCAPE), 1.0)
        strength = max(_STRONGEST * (_WEAKEST / _STRONGEST) ** escaped, known_strength)
        push = clip(-_STIFFNESS * away / strength, 1.0)
        self.is_slipping = abs(moved) > max(0.2 * room, 0.05)
        if abs(push) > _FIRM and push * self._side <= 0:
            self._side = push
            self._turns.append(len(angles))
            period = self._turns[-1] - self._turns[0]
            if len(self._turns) == 3 and period < _RINGING * self._rate:
                # A mean over whole periods of a ringing holds none of it.
                self._steps = period * math.ceil(2 * _SPAN * self._rate / period)
        return push


class StopsExperiment(Script):
    """See :class:`Experiment`."""

    PHASES = (
        "catching the joint, or nudging it. Keep clear: it will move from stop to stop",
        "bringing it to the middle",
        "pushing and shaking it, further and further out",
        "bringing it to where it rests without torque, or as near to that as the stops allow",
    )

    def __init__(self, stops: Span, limit: float, speed_max: float, rate: float) -> None:
        check_stops_in_radians(stops)
        super().__init__(limit, rate, speed_max, stops)
        self._learner = JointLearner(limit, rate, self._times, self._angles, self._commands)
        self._model = self._learner.model
        self._steering = Steering(self._model, limit, self._middle, _SPEED_SHARE * speed_max)
        self._overshoot = 0.0

    def _observe(self, x: list[float]) -> None:
        if len(self._times) == 1 and self._clearance() <= 0:
            low, high = self._stops
            raise ExperimentError(
                f"the stops are not around the joint: it is at θ = {self._angle:.3f}, and they at "
                f"{low:.3f} and {high:.3f}. {IN_RADIANS}"
            )
        if self._clearance() < -math.tau:
            raise ExperimentError(
                "the position went more than a turn beyond a stop, as one in degrees or counts does: "
                "it must be in rad. If it is, the joint has no stop there, and the motor did not hold it"
            )
        self._learner.update(self._is_on_stop)
        if self._law:
            self._tune()
            self._steering.update(self._t, self._angle)

    def _tune(self) -> None:
        """Follow the model as it is learned."""
        model = self._model
        size = max(abs(model.gain), self._learner.gain_error)
        self._direction = model.gain = math.copysign(size, model.gain)
        stiffness = min(math.hypot(*model.terms[1:]), size * self._limit)
        self._steering.tune(stiffness, self._rate)

    def _remarks(self) -> str:
        """Also name a motor that gravity overcomes at a stop."""
        remarks = super()._remarks()
        if not self._law or self._model.gain < 0:
            return remarks
        stop = max(self._stops, key=self._load)
        if (load := self._load(stop)) > 1:
            remarks += (
                f". The motor is too weak to hold the joint at its stop at {stop:.3g}: by a rough fit, "
                f"gravity takes {load:.0%} of torque_limit there"
            )
        return remarks

    def _load(self, angle: float) -> float:
        """Return the share of the torque limit that holds the joint at this angle."""
        return abs(self._model.gravity(angle) / self._model.gain) / self._limit

    def _run(self) -> Steps:
        commands = self._find_and_try()
        yield from self._guard(commands)
        yield from commands

    def _guard(self, commands: Steps) -> Steps:
        """Correct the first of these commands, unless the torque turns out to have the wrong sign."""
        guard = FallGuard(self._t, self._angle, self._stops, self._rate)
        yield next(commands)
        for _ in self._during(_GUARDED):
            if self._direction < 0 or self._contact:
                return
            guard.update(self._t, self._angle, self._commands[-2] / self._limit)
            yield self._limit * guard.correct(next(commands) / self._limit)

    def _find_and_try(self) -> Steps:
        yield from self._catch()
        self._tune()
        replayed = math.ceil(_REPLAY * self._rate) + 2
        self._law = steering = self._steering
        for t, angle, command in list(zip(self._times, self._angles, self._commands))[-replayed:-1]:
            steering.update(t, angle)
            steering.sent(command)
        steering.update(self._t, self._angle)
        self._enter(2)
        yield from self._go_to(0.0)
        if self._model.gain < 0:
            raise ExperimentError(
                "the position falls under a positive torque: it may have the wrong sign in the driver"
            )
        yield from self._try_out()

    def _catch(self) -> Steps:
        """Push back against any motion, and nudge harder and harder, until the gain is known."""
        self._enter(1)
        catch = Catch(self._rate)
        for spent in self._during(_PATIENCE):
            # While the catch holds, the torque's sign is right, whatever a ringing belt makes the fit say.
            gain = abs(self._model.gain) if catch.is_slipping else self._model.gain
            error = self._learner.gain_error
            if gain >= _SURE * error:
                return
            push = catch.push(self._angles, self._stops, (gain - error) * self._limit)
            nudge = math.copysign(
                min(_FIRST_NUDGE * 2 ** (spent / _DOUBLING), 1), self._middle - self._angles[0]
            )
            if int(spent / _NUDGE) % 2 and not self._contact:
                nudge = -nudge
            yield self._limit * (nudge * (1 - abs(push)) + push)
        raise ExperimentError(
            f"the joint does not answer torques of ±{self._limit:g} N·m: it moved by "
            f"{np.ptp(self._angles):.2g} rad. Check that the drive is on, its controller active, "
            "and the joint free"
        )

    def _go_to(self, target: float) -> Steps:
        """Move the capture point there, no faster than the joint is learned."""
        steering = self._steering
        start = steering.angle - self._middle
        for spent in self._during():
            done = spent * self._model.omega / (3 * _SETTLING)
            if done >= 1.5:
                return
            steering.approach = self._model.omega
            yield steering.hold(start + (target - start) * math.sin(math.pi / 2 * min(done, 1)) ** 2)

    def _outward_pull(self, reach: float) -> float:
        """Return gravity's greatest outward acceleration within ± ``reach`` of the middle."""
        gravity = self._model.gravity
        return max(
            side * gravity(self._middle + side * share * reach) for side in (-1, 1) for share in (0, 0.5, 1)
        )

    def _try_out(self) -> Steps:
        self._enter(3)
        model = self._model
        omega = model.omega
        length = min(_LAPS * _LAP / omega, _LONGEST_TRIALS)
        trials = Trials(self._steering, self._rate)
        torques = iter(trials)
        first = len(self._angles)
        aimed = 0.0
        for spent in self._during(length):
            if self._is_on_stop:
                raise ExperimentError(f"the joint did not stay within ±{aimed:.2f} rad of the middle")
            aimed = max(aimed, trials.reach)
            self._overshoot = max(self._overshoot, abs(self._p) - aimed)
            strength = model.gain * self._limit
            reach = self._furthest() * min(0.1 + _LAPS * spent / length, 1)
            pull = self._outward_pull(reach)
            if pull < _HOLDING * strength or reach < trials.reach:
                trials.reach = reach
                trials.inner_reach = _INNER * reach
            # The quickest approach that the motor can brake for, from one end of the reach to the other.
            spare = max(strength - pull, _LEAST_SPARE * strength)
            self._steering.approach = min(math.sqrt(_BRAKING * spare / (1.5 * reach)), model.omega)
            trials.push_time = _SETTLING * omega / self._steering.approach
            yield next(torques)
        self._check_reached(self._angles[first:], trials.reach)

    def _check_reached(self, angles: Series, reach: float) -> None:
        """Note a side on which the joint stayed short of where it was steered, as on a misplaced stop."""
        allowed = 2 * CONTACT * self._half_range + _STICKING * self._model.friction / self._model.omega**2
        for side, furthest in ((-1, min(angles)), (1, max(angles))):
            target = self._middle + side * reach
            if side * (target - furthest) > allowed and self._load(target) < _HOLDING:
                self._contact += (
                    f". The joint never got beyond {furthest:.3g}, though it was steered to {target:.3g}: "
                    "check whether it touches a stop there"
                )

    def _furthest(self) -> float:
        """Return how far from the middle the joint may be steered."""
        return max((1 - 2 * _CLEARANCE) * self._half_range - 2 * self._overshoot, 0.2 * self._half_range)

    def _wind_down(self) -> Steps:
        """Go to where gravity's energy is least. Friction is taken to hold against a lesser pull."""
        if not self._law:
            return
        self._enter(4)
        steps = np.arange(-50, 51)
        targets = steps / 50 * self._furthest()
        pulls = [self._model.gravity(self._middle + target) for target in targets]
        energy = self._model.friction / 2 * np.abs(steps) - np.cumsum(pulls)
        yield from self._go_to(float(targets[energy.argmin()]))
