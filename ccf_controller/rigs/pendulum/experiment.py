"""The experiment on an unknown pendulum, from hanging to hanging. It sees only positions."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...core.arrays import Array
from ...core.joints import wrap
from ...design.fit import JointFit, fit_joint
from ...design.record import REST, Record, Windows
from ..script import Failure, Script, Steps
from ..trials import Trials
from .swing import OVERSPEED, WEAKEST, GainLearner, Swing, SwingModel

_SWAY = 0.2  # rad either way by which it may swing at the start, as a drive's offset makes it.
_NUDGED = 0.15  # rad
_FIRST_NUDGE = 1e-3  # Share of the limit.
_DOUBLING = 0.4  # s in which the nudge's torque doubles.
_ROCKING = 8.0  # s
_ROCKED, _WIDE, _TOPPLED = 0.5, 0.8, 2.0  # rad: the torque stops growing; it brakes; this is no hanging.
_DELAYS = np.arange(0.0, 0.1, 0.008)  # s. The fit refines the best of these.
_EXPLAINED = 0.8  # Share of the accelerations' variance that a model must explain, to be trusted with speed.
_OBSERVER, _STIFFNESS = 4.0, 2.5  # Of the swing, over ω.
_SWINGS = 150.0  # Time for one swing up, or for coming down, in units of 1/ω: some fifty swings.
_TRIALS, _LONGEST_TRIALS = 220.0, 90.0  # Three laps, in units of 1/ω; and in seconds at most.
_WARM_UP = 20.0  # Time in which the trials reach out fully, in units of 1/ω.
_BOLDNESS = 0.9  # Leaning takes this share of the authority,
_FURTHEST = 1.1  # and goes this many rad from upright at most.
_INNER_BOLDNESS = 0.8  # Likewise for steps and shaking,
_INNER_FURTHEST = 0.55  # which stay nearer to upright.
_FALLEN = 1.5  # rad
_REACHED = 0.6  # rad from upright, within which a swing counts as having got there.
_FALLS = 6  # After each, the trials reach a fifth less far.


class PendulumExperiment(Script):
    """See :class:`Experiment`."""

    PHASES = (
        "checking that the pendulum hangs still. Keep clear: it will swing full circle",
        "nudging it",
        "rocking it, to find gravity, gain, friction and delay",
        "swinging it up",
        "leaning and shaking it around upright",
        "letting it down",
    )

    def __init__(self, limit: float, speed_max: float, rate: float) -> None:
        super().__init__(limit, speed_max, rate)
        self._swing: Swing | None = None
        self._upright, self._random = 0.0, np.random.default_rng(0)

    def _observe(self, t: float, angle: float) -> None:
        if self._swing:
            self._swing.update(t, wrap(angle - self._upright))
            self._learner.update(t - self._times[-2])

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        if self._swing:
            self._swing.sent(float(u[0]))

    def _run(self) -> Steps:
        rest, sway = yield from self._wait()
        torque = yield from self._nudge(rest, sway)
        yield from self._rock(rest, torque)
        swing = yield from self._learn(rest)
        self._swing, self._speed_max = swing, min(self._speed_max, OVERSPEED * swing.model.omega)
        yield 0.0
        try:
            yield from self._try_out(swing)
        except Failure:
            yield from self._let_down(swing)
            raise
        yield from self._let_down(swing)

    def _wait(self) -> Generator[float, None, tuple[float, float]]:
        """Return where it hangs, and how far it sways."""
        begin, low, high = self._enter(1), math.inf, -math.inf
        while self._times[-1] < begin + REST:
            low, high = min(low, self._angles[-1]), max(high, self._angles[-1])
            if high - low > 2 * _SWAY:
                raise Failure(
                    f"the pendulum was not hanging still: it moved by {high - low:.2f} rad with no torque. "
                    "Let it come to rest, and start again"
                )
            yield 0.0
        return (low + high) / 2, (high - low) / 2

    def _nudge(self, rest: float, sway: float) -> Generator[float, None, float]:
        """Raise the torque slowly from next to nothing. Return the torque that moved the pendulum clearly."""
        begin, torque, furthest, clearly = self._enter(2), 0.0, 0.0, sway + _NUDGED / 4
        while (moved := self._angles[-1] - rest) < sway + _NUDGED:
            if moved < -clearly:
                raise Failure(
                    f"the position fell by {-moved:.2f} rad under a positive torque of {torque:.2g} N·m: the "
                    "torque may have the wrong sign in the driver"
                )
            wanted, furthest = (
                _FIRST_NUDGE * 2 ** ((self._times[-1] - begin) / _DOUBLING),
                max(furthest, moved),
            )
            if wanted > 4 and furthest < clearly:
                raise Failure(
                    f"the joint did not move under {torque:g} N·m: the motor does not answer, or the joint "
                    "is blocked. Is the drive on, and its controller active?"
                )
            if wanted > 4:
                raise Failure(
                    f"{torque:g} N·m lifts the pendulum by only {furthest:.2f} rad: the motor is too "
                    "weak, or "
                    "the joint is blocked there"
                )
            torque = min(wanted, 1.0) * self._limit
            yield torque
        return torque

    def _rock(self, rest: float, size: float) -> Steps:
        """Random steps of torque, which grow until it swings well. If it swings too far, they brake."""
        begin, torque, until, swung, pushed = self._enter(3), 0.0, 0.0, 0.0, 0.0
        while (t := self._times[-1]) < begin + _ROCKING:
            out, speed = abs(self._angles[-1] - rest), self._speed()
            if out > _TOPPLED:
                raise Failure(
                    f"the pendulum went {out:.1f} rad away under small torques: it was not hanging when it "
                    "started, or gravity does not pull it back"
                )
            swung = max(swung * (1 - 0.5 / self._rate), out)  # It forgets in two seconds.
            if t >= until:
                stay = self._random.uniform(0.05, 0.3)
                size = min(size * 2 ** (stay / 2), self._limit) if swung < _ROCKED else size
                torque, until = math.copysign(size * self._random.uniform(0.5, 1), -torque), t + stay
                pushed = math.copysign(size / 3, speed) if swung < _ROCKED else 0.0
            is_wide = swung > _WIDE and torque * speed > 0
            yield min(max(-torque if is_wide else torque + pushed, -self._limit), self._limit)

    def _learn(self, rest: float) -> Generator[float, None, Swing]:
        """Fit a little in each cycle, with no torque, so that none takes long."""
        t, angles, torques = map(np.array, (self._times, self._angles, self._torques))
        record, omega, delay = Record(t, angles, torques, 0 * t), 0.0, 0.0
        for delays in (_DELAYS, None):
            yield 0.0
            windows, fits = Windows.for_fit(record, omega), list[tuple[JointFit, float]]()
            for trial in [delay] if delays is None else delays:
                yield 0.0
                fits.append((fit_joint(windows.rows(trial), has_offset=False), trial))
            found, delay = min(fits, key=lambda each: each[0].spread)
            delay += min(max(found.later, -_DELAYS[1]), _DELAYS[1])
            omega = math.sqrt(max(found.stiffness, 1.0))
        if found.gain <= 0 or found.explained < _EXPLAINED:
            raise Failure(
                f"a pendulum explains only {max(found.explained, 0):.0%} of how the joint moved under these "
                "torques. Is it free, and is anything else driving it?"
            )
        if (off := math.pi - abs(wrap(found.upright - rest))) > 2 * _SWAY:
            raise Failure(
                f"the pendulum was not hanging when it started: gravity pulls it {off:.1f} rad away"
            )
        self._upright, gain = found.upright, found.gain
        drag, friction = gain * max(found.damping, 0), gain * max(found.friction, 0)
        model = SwingModel(omega, gain, drag, friction, max(delay, 0), gain)
        swing = Swing(model, self._limit, _OBSERVER * omega, _STIFFNESS)
        self._learner: GainLearner = GainLearner(swing, model)
        if swing.authority < WEAKEST:
            raise Failure(
                f"the motor is too weak: its limit, less friction, is {swing.authority:.0%} of gravity's "
                "torque"
            )
        if self._speed_max < 2.1 * omega:
            raise Failure(f"swinging up takes {2.1 * omega:.3g} rad/s, and speed_max is {self._speed_max:g}")
        return swing

    def _swing_up(self, swing: Swing) -> Steps:
        begin = held_since = self._enter(4)
        omega, highest = swing.model.omega, math.pi
        while (t := self._times[-1]) < held_since + 4 / omega:
            highest = min(highest, abs(swing.angle))
            if t > begin + _SWINGS / omega and highest > _REACHED:
                raise Failure(
                    f"in {t - begin:.0f} s the pendulum came no nearer to upright than {highest:.1f} rad: "
                    "the "
                    "motor may be too weak for its friction"
                )
            if t > begin + _SWINGS / omega:
                raise Failure(
                    f"the pendulum reached upright, and could not be held there: {self._loop(swing)}"
                )
            held_since = held_since if swing.can_catch else t
            yield swing.hold(0.0) if swing.can_catch else swing.up()

    def _loop(self, swing: Swing) -> str:
        return (
            f"it falls by a factor e in {1e3 / swing.model.omega:.0f} ms, the delay is about "
            f"{1e3 * swing.model.delay:.0f} ms, the period {1e3 / self._rate:.3g} ms, and the motor has "
            f"{swing.authority:.0%} of gravity's torque to spare"
        )

    def _try_out(self, swing: Swing) -> Steps:
        trials, omega = Trials(swing, self._rate), swing.model.omega
        left, lap = min(_TRIALS / omega, _LONGEST_TRIALS), trials.lap()
        for falls in range(_FALLS):
            yield from self._swing_up(swing)
            begin = self._enter(5)
            while (spent := self._times[-1] - begin) < left and abs(swing.angle) < _FALLEN:
                share = 0.8**falls * min(spent * omega / _WARM_UP, 1)
                # Holding a capture point c takes c·cos(θ/2) of gravity's torque.
                outward = swing.angle if swing.angle * swing.capture > 0 else 0.0
                holdable = _BOLDNESS * swing.authority / math.cos(outward / 2)
                trials.reach = share * min(holdable, 2 * math.sin(_FURTHEST / 2))
                trials.inner_reach = share * min(_INNER_BOLDNESS * swing.authority, _INNER_FURTHEST)
                if (torque := next(lap, None)) is None:
                    torque = next(lap := trials.lap())
                yield torque
            if (left := left - spent) <= 0:
                return
        raise Failure(f"the pendulum fell {_FALLS} times: {self._loop(swing)}")

    def _let_down(self, swing: Swing) -> Steps:
        begin = still_since = self._enter(6)
        omega = swing.model.omega
        while (t := self._times[-1]) < min(still_since + 1.0, begin + _SWINGS / omega):
            is_down = abs(swing.angle) > math.pi - 2 * _SWAY and abs(swing.speed) < 0.1 * omega
            still_since = still_since if is_down else t
            yield swing.down()
