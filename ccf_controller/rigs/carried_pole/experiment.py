"""The experiment: probe, shake, swing up, balance under hard use, and lower the pole again."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import clip
from ...core.arrays import Array
from ...core.joints import wrap
from ...design.record import Record, Span
from ..script import IN_RADIANS, ExperimentError, Script, Steps, check_stops_in_radians
from .fit import OVERLAP, fit, integrals, window
from .swing import PoleSwing, with_least_lag

_STILL = 0.3  # rad within which a hanging pole stays.
_ATTEMPTS = 10  # It gets so many times REST for that.
_CLEARANCE = 0.1  # Share of the way from the middle to a stop that must be left at the start.

# The probe, and the servo that rests on it.
_FIRST_PROBE = 0.02  # Share of the limit.
_GROWTH = 1.5  # From one probe to the next.
_PULSE = 0.06  # s
_LONGEST_PULSE = 0.5  # s
_LEAST_CYCLES = 4  # Of a pulse.
_ANSWER = 0.04  # Share of the way to a stop. A probe that moves the joint so far has shown its gain.
_RINGING = 3.0  # Probing ends too if the joint moves by so many times that, as a swinging pole can make it.
_FREE = 1e6  # The time constant of a free mass's speed, in pulses,
_LAGS = (1.0, 0.5, 0.25, 0.1)  # and those of a joint on velocity commands.
_BETTER = 2.0  # A lag must fit so many times better, as friction looks a little like one.
_SERVO_SHARE = 0.12  # The servo's frequency is at most this share of the rate, taken in rad/s.
_SMOOTHING = 0.012  # s over which the servo takes the speed.
_HOMING = 1.5  # s

# The shaking, and the fit as the experiment goes.
_SHAKE = 7.0  # s
_SLOWEST = 2.0  # rad/s: the frequency of a pole of 3 m,
_FASTEST = 22.0  # and of 3 cm.
_SHAKE_REACH = 0.25  # Share of the way to a stop.
_SHAKE_STRENGTH = 0.4  # Share of the motor.
_WIDE = 0.9  # Beyond a swing of so many rad the shaking fades,
_EASING = 0.25  # within so many s.
_WINDOW = 0.2  # s: about a third of the swing of the shortest pole that is expected, 6 cm.
_LEAST_SAMPLES = 10  # Of a window.
_MOST_ROWS = 600
_REFIT = 1.0  # s

# The balance.
_SWING_TIME = 45.0  # s at most, for all attempts together.
_LOWERING_TIME = 15.0  # s at most.
_QUIET = 3.0  # s of balancing at rest,
_MOVING = 2.0  # at each of two positions,
_STEPS = 14.0  # and under steps.
_MOVE = 0.25  # Share of the way to a stop.
_LONGEST_STEP = 0.6  # In units of 1/ω.
_BOLD = 0.7  # A step ends where the way back would take this share of anything,
_TILT = 0.2  # or at so many rad.
_OVERRUN = 0.15  # One cycle of a step takes at most this share. That limits steps of a commanded velocity.


def probe_answer(commands: Array, positions: Array, pulse: int) -> tuple[float, float, float]:
    """Fit p̈ = gain·u − ṗ/lag, in units of cycles. Return the gain, the lag, and the motion that they
    explain.

    Third differences over half a ``pulse`` show the jumps of the acceleration, in which friction and the pole
    have little part. The delay, up to that span, is the one that fits best. A joint on velocity commands has
    a short lag.
    """
    span = pulse // 2

    def jumps(values: Array) -> Array:
        for _ in range(3):
            values = values[span:] - values[:-span]
        return values

    seen = np.append(jumps(positions), np.zeros(span))
    fits = []
    for pulses in (_FREE, *_LAGS):
        lag = pulse * pulses
        motion = np.convolve(commands, -lag * np.expm1(-np.arange(len(commands)) / lag))[: len(commands)]
        expected = jumps(motion)
        match = max(np.correlate(seen, expected).tolist(), key=abs)
        gain = match / float(expected @ expected)
        residual = seen @ seen - gain * match
        if pulses == _FREE:
            residual /= _BETTER
        fits.append((residual, gain, lag, abs(gain) * float(np.ptp(motion))))
    return min(fits)[1:]


class PoleExperiment(Script):
    """See :class:`Experiment`. The pole must hang at the start, and the joint be clear of its ``stops``."""

    _NEAR_STOP = 0.035  # Half way from where the laws bring the joint to rest.

    def __init__(self, stops: Span, limit: float, rate: float, spins: bool) -> None:
        if spins:
            check_stops_in_radians(stops)
        super().__init__(limit, rate, stops=stops)
        self._spins = spins
        self._swing = PoleSwing(rate, self._half_range)
        self._upright = self._zero = 0.0  # As guessed from hanging, and the fit's correction of that.
        self._direction = self._gain = 0.0  # Until they are known.
        self._weights = window(max(round(_WINDOW * rate), _LEAST_SAMPLES))
        self._rows: list[Array] = []
        self._learns = False
        self._swing_time_left = _SWING_TIME

    def _observe(self, x: list[float]) -> None:
        self._state = [self._p, wrap(self._angle - self._upright - self._zero), *x[2:]]
        if self._law:
            self._swing.update(self._t, self._state)

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        if self.verdict:
            return
        count = len(self._weights)
        if self._learns and len(self._rows) < _MOST_ROWS and len(self._times) % (count // OVERLAP) == 0:
            # One window now and then, so that no cycle takes long.
            columns = self._times, self._positions, self._angles, self._commands
            t, p, angle, command = np.array([column[-count - 2 :] for column in columns])
            record = Record(t, np.column_stack((p - self._middle, angle - self._upright)), command, 0 * t)
            seconds = (t[2:] - t[:-2]) @ self._weights / 2
            self._rows.append(integrals(record, 0.0, 1 / self._rate) @ self._weights / seconds)

    def _run(self) -> Steps:
        yield from self._wait()
        for part in (self._probe, self._shake, self._balance):
            for command in part():
                if self._contact:
                    raise ExperimentError("the driven joint did not stay clear of its stops")
                yield command

    def _wind_down(self) -> Steps:
        self._learns = False
        if self._law:  # A pole that simply fell would throw the joint about.
            self.phase = "lowering the pole"
            for _ in self._during(_LOWERING_TIME):
                if self._swing.is_at_rest:
                    return
                yield self._swing.down()
        elif self._gain:
            self.phase = "bringing the joint to rest"
            target = self._p / 2
            least_clearance = self._clearance() / 2
            for _ in self._during(_HOMING):
                if self._clearance() < least_clearance:  # The servo does not work.
                    return
                yield self._servo(target)

    def _wait(self) -> Steps:
        self.phase = "waiting for the pole to hang still"
        for _ in range(_ATTEMPTS):
            low, high = yield from self._rest(math.inf)
            if high - low < _STILL:
                break
        else:
            raise ExperimentError(
                f"the pole still swings over {high - low:.2g} rad: let it hang at rest. {IN_RADIANS}"
            )
        if self._clearance() < _CLEARANCE * self._half_range:
            raise ExperimentError(
                f"the driven joint is {abs(self._p):.3g} from the middle of its stops, which are "
                f"{self._half_range:.3g} from there: move it toward the middle, or check stops"
            )
        self._upright = (low + high) / 2 + math.pi

    def _probe(self) -> Steps:
        """Push out and back, ever harder, until the answer is plain."""
        self.phase = "probing the motor"
        enough = min(_ANSWER * self._half_range, self._clearance() / 5)
        pulse = max(round(_PULSE * self._rate), _LEAST_CYCLES)
        size = _FIRST_PROBE * self._limit
        while pulse <= _LONGEST_PULSE * self._rate:
            commands = size * np.repeat((0, 1, -1, -1, 1, 0, 0), pulse)
            for command in commands.tolist():
                self._check_clearance(_CLEARANCE / 2 * self._half_range)
                yield command
            positions = np.array(self._positions[-len(commands) - 1 : -1])
            gain, lag, explained = probe_answer(commands, positions, pulse)
            moved = np.ptp(positions)
            if explained >= enough or moved >= _RINGING * enough:
                self._direction = self._gain = gain * self._rate**2
                self._drag = self._rate / lag
                return
            if size == self._limit:
                pulse = math.ceil(_GROWTH * pulse)
            size = min(_GROWTH * size, self._limit)
        raise ExperimentError(
            f"the driven joint moved by {moved:.2g} under the full command: check that the motor is on, "
            "torque_limit, that stops have the unit of its position, and that joint names it first"
        )

    def _check_clearance(self, least: float) -> None:
        if self._clearance() < least:
            raise ExperimentError(
                f"the driven joint strayed to {self._positions[-1]:.3g} before its motor was known: "
                "start it in the middle, and check that its command is a force or a velocity"
            )

    def _servo(self, position: float, speed: float = 0.0, acceleration: float = 0.0) -> float:
        """Return the command that follows this motion, on the probe's model."""
        strength = abs(self._gain) * self._limit
        frequency = min(math.sqrt(2 * strength / self._half_range), _SERVO_SHARE * self._rate)
        error = position - self._p
        acceleration += frequency * (frequency * error + math.sqrt(2) * (speed - self._speed(_SMOOTHING)))
        return (acceleration + self._drag * (speed + frequency / 2 * error)) / self._gain

    def _shake(self) -> Steps:
        """Go to the middle, and move to and fro ever faster, through the pole's own frequency."""
        self.phase = "shaking the pole"
        self._learns = True
        start = self._p
        least_clearance = min(self._clearance(), (1 - _SHAKE_REACH) * self._half_range) / 2
        for t in self._during(_HOMING):
            self._check_clearance(least_clearance)
            yield self._servo(start * math.cos(math.pi / 2 * t / _HOMING) ** 2)
        strength = _SHAKE_STRENGTH * abs(self._gain) * self._limit
        growth = math.log(_FASTEST / _SLOWEST) / _SHAKE
        share = 1.0
        for t in self._during(_SHAKE):
            self._check_clearance(_CLEARANCE * self._half_range)
            frequency = _SLOWEST * math.exp(growth * t)
            wanted_share = 1.0 if math.pi - abs(self._state[1]) < _WIDE else 0.0
            share += (wanted_share - share) / (_EASING * self._rate)
            strongest = strength / frequency / math.hypot(frequency, self._drag)
            size = share * min(_SHAKE_REACH * self._half_range, strongest)
            phase = (frequency - _SLOWEST) / growth
            position = size * math.sin(phase)
            yield self._servo(position, size * frequency * math.cos(phase), -(frequency**2) * position)
        self._refit()
        if not self._law:
            raise ExperimentError(
                f"the two joints do not move as a driven joint and a pole that it carries. {IN_RADIANS}"
            )
        self._swing.update(self._t, self._state)

    def _refit(self) -> None:
        """Adopt the fit so far, if it is a good one. Its ``later`` is the whole delay."""
        found = fit(np.array(self._rows), self._spins)
        model, added = with_least_lag(found.model, 1 / self._rate)
        if found._replace(model=model).is_plausible:
            self._swing.configure(model, max(found.later - added, 0.0), self._limit)
            self._zero = found.zero
            self._law = self._swing

    def _swing_up(self) -> Steps:
        """Do nothing while the pole is up."""
        phase = self.phase
        next_fit = _REFIT
        for spent in self._during():
            if self._swing.is_caught:
                break
            self.phase = "swinging up"
            if spent > self._swing_time_left:
                raise ExperimentError(f"the pole did not stay up, in {_SWING_TIME:g} s of swinging")
            if spent > next_fit:
                next_fit += _REFIT
                self._refit()
            yield self._swing.up()
        self._swing_time_left -= spent
        self.phase = phase

    def _balance(self) -> Steps:
        swing = self._swing
        self.phase = "balancing"
        yield from self._hold(_QUIET, 0.0)
        self.phase = "moving to and fro"
        yield from self._hold(_MOVING, _MOVE * self._half_range)
        yield from self._hold(_MOVING, -_MOVE * self._half_range)
        self._learns = False
        yield from self._apply_steps()
        self.phase = "balancing"
        for _ in self._during(_QUIET):
            yield swing.hold() if swing.is_caught else swing.down()

    def _hold(self, seconds: float, target: float) -> Steps:
        for _ in range(round(seconds * self._rate)):
            yield from self._swing_up()
            yield self._swing.hold(target)

    def _apply_steps(self) -> Steps:
        self.phase = "balancing under steps, as a policy may give them"
        swing = self._swing
        random = np.random.default_rng(0)
        longest = _LONGEST_STEP / math.sqrt(swing.model.gravity) * self._rate
        greatest = _OVERRUN / swing.demand_per_impulse * self._rate
        cycles_left = 0
        step = 0.0
        for _ in range(round(_STEPS * self._rate)):
            yield from self._swing_up()
            if cycles_left <= 0:
                cycles_left = round(longest ** random.random())
                step = self._limit * float(random.choice((-1, -0.5, 0, 0.5, 1)))
            cycles_left -= 1
            if step and (swing.demand > _BOLD or abs(self._state[1]) > _TILT):
                cycles_left = round(longest)
                step = 0.0
            holding = swing.hold()
            yield holding + clip(step - holding, greatest) if step else holding
