"""The experiment: probe, shake, swing up, balance under hard use, and lower the pole again."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...core.arrays import Array
from ...core.joints import wrap
from ...design.record import REST
from ..kind import DONE, FAILED
from .identification import MISFIT
from .learner import Learner, step_answer
from .swing import Swing

Script = Generator[float, None, None]

_STILL, _PATIENCE = 0.3, 30.0  # The pole hangs if it stays within so many rad. It gets so many s for that.
_CLEARANCE = 0.1  # Share of the way from the middle to a stop that must be left at the start.
_FIRST_PROBE, _GROWTH = 0.02, 1.5  # Share of the limit, and from one probe to the next.
_PULSE, _LONGEST_PULSE = 0.06, 0.5  # s
_ANSWER = 0.04  # Share of the way to a stop. A probe that moves the joint so far has shown its gain.
_LEAST_CYCLES = 4
_RINGING = 3.0  # Probing ends too if the joint moves by so many times that, as a swinging pole can make it.
_SERVO_SHARE = 0.12  # The servo's frequency is at most this share of the rate, taken in rad/s.
_SMOOTHING = 0.008  # s, for the servo's velocity.
_HOMING, _SHAKE = 1.5, 7.0  # s
_SLOWEST, _FASTEST = 2.0, 22.0  # rad/s: the frequencies of poles from 3 m down to 3 cm.
_SHAKE_REACH, _SHAKE_STRENGTH = 0.25, 0.4  # Shares of the way to a stop, and of the motor's acceleration.
_WIDE, _EASING = 0.9, 0.25  # Beyond a swing of so many rad the shaking fades, within so many s.
_REFIT = 1.0  # s
_SWING_TIME, _LOWERING_TIME = 45.0, 15.0  # s, at most. The first is for all attempts together.
_QUIET, _MOVES, _STEPS = 3.0, 4.0, 14.0  # s of balancing: at rest, between positions, under steps.
_MOVE = 0.25  # Share of the way to a stop.
_LONGEST_STEP = 0.6  # In units of 1/ω.
_BOLD, _LEAN = (
    0.7,
    0.2,
)  # A step ends where the way back would take this share of anything, or at so many rad.


class _Failure(Exception):
    """Says what was seen."""


class PoleExperiment:
    """See :class:`Experiment`. The pole must hang at the start, and the joint be clear of its ``stops``."""

    def __init__(self, stops: tuple[float, float], limit: float, rate: float, spins: bool) -> None:
        self.phase = self.verdict = ""
        self._middle, self._reach, self._limit, self._rate = (
            sum(stops) / 2,
            (stops[1] - stops[0]) / 2,
            limit,
            rate,
        )
        self._learner, self._swing = Learner(rate, spins), Swing(rate, self._reach)
        self._t, self._p, self._angle, self._speed, self._upright = math.nan, 0.0, 0.0, 0.0, 0.0
        self._gain, self._zero, self._omega = 0.0, 0.0, 0.0
        self._learns, self._script, self._time_left = False, self._run(), _SWING_TIME

    def __call__(self, t: float, x: Array) -> Array:
        p, angle, speed, rate = x.tolist()
        p, step = p - self._middle, t - self._t
        if step > 0:
            self._speed += ((p - self._p) / step - self._speed) * -math.expm1(-step / _SMOOTHING)
        self._t, self._p, self._angle = t, p, self._angle + wrap(angle - self._angle)
        self._state = [p, wrap(self._angle - self._upright - self._zero), speed, rate]
        if self._omega:
            self._swing.update(t, self._state)
        return np.array([min(max(next(self._script, 0.0), -self._limit), self._limit)])

    def sent(self, u: Array, age: float) -> None:
        if self._omega:
            self._swing.sent(float(u[0]))
        if self._learns:
            self._learner.add(self._t, self._p, self._angle - self._upright, float(u[0]))

    def _during(self, seconds: float) -> Generator[float, None, None]:
        start = self._t
        while (passed := self._t - start) < seconds - 1e-9:
            yield passed

    def _run(self) -> Script:
        verdict = DONE
        try:
            for phase, part in (
                ("waiting for the pole to hang still", self._rest),
                ("probing the motor", self._probe),
                ("shaking the pole", self._shake),
                ("swinging up", self._balance),
            ):
                self.phase = phase
                yield from part()
        except _Failure as failure:
            verdict = f"{FAILED}{failure}"
        self._learns = False
        if self._omega:  # A pole that simply fell would throw the joint about.
            self.phase = "lowering the pole"
            for _ in self._during(_LOWERING_TIME):
                if self._swing.is_at_rest:
                    break
                yield self._swing.down()
        elif self._gain:
            self.phase, here = "bringing the joint to rest", self._p
            yield from (self._servo(here / 2) for _ in self._during(_HOMING))
        self.verdict = verdict

    def _rest(self) -> Script:
        for _ in self._during(_PATIENCE):
            low = high = self._angle
            for _ in self._during(REST):
                low, high = min(low, self._angle), max(high, self._angle)
                yield 0.0
            if high - low < _STILL:
                break
        else:
            raise _Failure(f"the pole still swings over {high - low:.2g} rad: let it hang at rest")
        if abs(self._p) > (1 - _CLEARANCE) * self._reach:
            raise _Failure(
                f"the driven joint is {abs(self._p):.3g} from the middle of its stops, which are "
                f"{self._reach:.3g} from there: move it toward the middle, or check stops"
            )
        self._upright = (low + high) / 2 + math.pi

    def _probe(self) -> Script:
        """Push out and back, ever harder, until the answer is plain."""
        enough = min(_ANSWER * self._reach, (self._reach - abs(self._p)) / 5)
        cycles, size = max(round(_PULSE * self._rate), _LEAST_CYCLES), _FIRST_PROBE * self._limit
        while cycles <= _LONGEST_PULSE * self._rate:
            commands, positions = size * np.repeat((0, 1, -1, -1, 1, 0, 0), cycles), []
            for u in commands.tolist():
                positions.append(self._p)
                yield u
            answer, moved = (
                step_answer(commands, np.array(positions), cycles // 2),
                max(positions) - min(positions),
            )
            if abs(answer) * size * cycles**2 >= enough or moved >= _RINGING * enough:
                self._gain = answer * self._rate**2
                return
            self._check_room()
            if size == self._limit:
                cycles = math.ceil(_GROWTH * cycles)
            size = min(_GROWTH * size, self._limit)
        raise _Failure(
            f"the driven joint moved by {moved:.2g} under the full command: check that the motor is on, "
            "torque_limit, and that joint names the driven joint first"
        )

    def _check_room(self) -> None:
        if abs(self._p) > (1 - _CLEARANCE / 2) * self._reach:
            raise _Failure(
                "the driven joint came near a stop before its motor was known: start it in the middle"
            )

    def _servo(self, position: float, speed: float = 0.0, acceleration: float = 0.0) -> float:
        frequency = min(math.sqrt(2 * abs(self._gain) * self._limit / self._reach), _SERVO_SHARE * self._rate)
        error = frequency * (position - self._p) + math.sqrt(2) * (speed - self._speed)
        return (acceleration + frequency * error) / self._gain

    def _shake(self) -> Script:
        """Go to the middle, and move to and fro ever faster, through the pole's own frequency."""
        self._learns, start, strength = True, self._p, abs(self._gain) * self._limit
        yield from (
            self._servo(start * (1 + math.cos(math.pi * t / _HOMING)) / 2) for t in self._during(_HOMING)
        )
        growth, share = math.log(_FASTEST / _SLOWEST) / _SHAKE, 1.0
        for t in self._during(_SHAKE):
            frequency = _SLOWEST * math.exp(growth * t)
            share += (float(math.pi - abs(self._state[1]) < _WIDE) - share) / (_EASING * self._rate)
            size = share * min(_SHAKE_REACH * self._reach, _SHAKE_STRENGTH * strength / frequency**2)
            self._check_room()
            phase = (frequency - _SLOWEST) / growth
            position = size * math.sin(phase)
            yield self._servo(position, size * frequency * math.cos(phase), -(frequency**2) * position)
        if not self._refit():
            raise _Failure("the two joints do not move as a driven joint and a pole that it carries")
        self._swing.observer.start(self._t, self._state)

    def _refit(self) -> bool:
        found = self._learner.fit()
        if not (found.model.is_physical and max(found.misfit) < MISFIT):
            return False
        self._swing.adopt(found.model, max(found.later, 0.0), self._limit)
        self._zero, self._omega = found.zero, math.sqrt(found.model.gravity)
        return True

    def _swing_up(self) -> Script:
        """Do nothing while the pole is up."""
        phase, refitted = self.phase, self._t
        while not self._swing.is_caught:
            self.phase, self._time_left = "swinging up", self._time_left - 1 / self._rate
            if self._time_left < 0:
                raise _Failure(f"the pole did not stay up, in {_SWING_TIME:g} s of swinging")
            if self._t > refitted + _REFIT:
                refitted = self._t
                self._refit()
            yield self._swing.up()
        self.phase = phase

    def _balance(self) -> Script:
        swing, random = self._swing, np.random.default_rng(0)
        for self.phase, seconds, move in (("balancing", _QUIET, 0.0), ("moving to and fro", _MOVES, _MOVE)):
            for k in range(cycles := round(seconds * self._rate)):
                yield from self._swing_up()
                yield swing.hold(move * self._reach * (1 if 2 * k < cycles else -1))
        self.phase, left, u = "balancing under steps, as a policy may give them", 0, 0.0
        self._learns, longest = False, _LONGEST_STEP / self._omega * self._rate
        for _ in range(round(_STEPS * self._rate)):
            yield from self._swing_up()
            if left <= 0:
                left, u = (
                    round(longest ** random.random()),
                    self._limit * float(random.choice((-1, -0.5, 0, 0.5, 1))),
                )
            left -= 1
            if u and (swing.demand > _BOLD or abs(self._state[1]) > _LEAN):
                left, u = round(longest), 0.0
            yield u or swing.hold()
        self.phase = "balancing"
        yield from (swing.hold() if swing.is_caught else swing.down() for _ in self._during(_QUIET))
