"""The experiment on an unknown pendulum, from hanging to hanging. It sees only positions."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..control.swing import OVERSPEED, RoughModel, Swing
from ..core.errors import CcfError
from ..core.joints import wrap
from ..design.identify import NotIdentified, Record

PHASES = (
    "checking that the pendulum hangs still. Keep clear: it will swing full circle",
    "nudging it",
    "rocking it, to find gravity, gain, friction and delay",
    "swinging it up",
    "gathering data around upright",
    "letting it down",
)
DONE, FAILED = "commissioning is done", "commissioning failed: "

_REST, _ROCKING = 3.0, 6.0  # s
_TOUR, _LONGEST_TOUR = 200.0, 80.0  # Its length in units of 1/ω, and in seconds at most.
_PATIENCE = 25.0  # s for one swing up, or for coming down.
_STILL = 0.02  # rad
_NUDGED = 0.15  # rad
_DOUBLING = 0.4  # s in which the nudge's torque doubles.
_WEAKEST = 0.15  # The least torque limit worth trying, over gravity's torque.

Steps = Generator[float, None, None]


class Failure(CcfError):
    """The experiment cannot go on."""


class Commissioning:
    """Call it once per cycle with the time and the angle, and tell it what was ``sent``.

    Attributes:
        phase: What it is doing, in words.
        verdict: Empty while it runs. Then ``DONE``, or ``FAILED`` and the cause.
    """

    def __init__(self, limit: float, speed_max: float) -> None:
        self._limit, self._speed_max, self.phase, self.verdict = limit, speed_max, "", ""
        self._times: list[float] = []
        self._angles: list[float] = []
        self._torques: list[float] = []
        self._swing: Swing | None = None
        self._upright, self._random, self._script = 0.0, np.random.default_rng(0), self._run()

    def __call__(self, t: float, angle: float) -> float:
        angles = self._angles
        self._times.append(t)
        angles.append(angles[-1] + wrap(angle - angles[-1]) if angles else angle)
        if self._swing:
            self._swing.update(t, wrap(angle - self._upright), self._torques[-1])
        self._torques.append(0.0)
        try:
            self._check_speed()
            return next(self._script)
        except StopIteration:
            self.verdict = self.verdict or DONE
        except CcfError as error:
            self.verdict = f"{FAILED}{error}"
            self._script.close()
        return 0.0

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor in this cycle."""
        if self._torques:
            self._torques[-1] = torque

    def _check_speed(self) -> None:
        times, angles = self._times[-4:], self._angles[-4:]
        fastest = min(self._speed_max, OVERSPEED * self._swing.model.omega if self._swing else math.inf)
        if abs(angles[-1] - angles[0]) > fastest * (times[-1] - times[0]):
            raise Failure(f"the pendulum went faster than its speed limit of {fastest:.3g} rad/s")

    def _enter(self, number: int) -> tuple[float, int]:
        self.phase = f"commissioning {number} of {len(PHASES)}: {PHASES[number - 1]}"
        return self._times[-1], len(self._times) - 1

    def _run(self) -> Steps:
        begin, _ = self._enter(1)
        while self._times[-1] < begin + _REST:
            if abs(self._angles[-1] - self._angles[0]) > _STILL:
                raise Failure("the pendulum was not hanging still. Let it come to rest, and start again")
            yield 0.0
        first = len(self._times)
        torque = yield from self._nudge()
        yield from self._rock(torque)
        self._swing = swing = self._learn(first)
        try:
            yield from self._tour(swing)
        except Failure:
            yield from self._let_down(swing)
            raise
        yield from self._let_down(swing)

    def _nudge(self) -> Generator[float, None, float]:
        """Raise the torque slowly from next to nothing. Return the torque that moved the pendulum clearly."""
        begin, _ = self._enter(2)
        rest, torque = self._angles[-1], 0.0
        while (moved := self._angles[-1] - rest) < _NUDGED:
            if moved < -2 * _STILL:
                raise Failure(
                    "the torque has the wrong sign: a positive one lowers the position. Mend the driver"
                )
            wanted = 1e-3 * 2 ** ((self._times[-1] - begin) / _DOUBLING)
            if wanted > 4 and moved < _STILL:
                raise Failure(
                    f"the joint did not move under {torque:g} N·m: the motor does not answer, or the joint "
                    "is blocked. Is the drive on, and its controller active?"
                )
            if wanted > 4:
                raise Failure(
                    f"{torque:g} N·m lifts the pendulum by only {moved:.2f} rad: the motor is too weak, or "
                    "the joint is blocked there"
                )
            torque = min(wanted, 1.0) * self._limit
            yield torque
        return torque

    def _rock(self, size: float) -> Steps:
        """Random steps of torque. Those that would take it further than a radian out are turned round."""
        begin, _ = self._enter(3)
        rest, torque, until = self._angles[0], 0.0, 0.0
        while (t := self._times[-1]) < begin + _ROCKING:
            if t >= until:
                grown = min(size * (1 + (t - begin) / _ROCKING), self._limit)
                torque = math.copysign(grown * self._random.uniform(0.5, 1), -torque)
                until = t + self._random.uniform(0.05, 0.3)
            out, moved = abs(self._angles[-1] - rest), self._angles[-1] - self._angles[-2]
            if out > 2.0:
                raise Failure("the pendulum did not swing back: it was not hanging when it started")
            recent = self._angles[-max(round(len(self._angles) / t), 2) :]
            is_wide = max(max(recent) - rest, rest - min(recent)) > 0.8
            yield -math.copysign(torque, moved) if is_wide else torque

    def _learn(self, first: int) -> Swing:
        found = self._record(first, 0.03).identify(np.arange(-0.004, 0.061, 0.004))
        if found.gain <= 0 or found.explained < 0.6:
            raise Failure(
                "the joint does not move as a pendulum under these torques would. Is it free, and is "
                "anything else driving it?"
            )
        if abs(wrap(found.upright - self._angles[0])) < math.pi - 0.3:
            raise Failure("the pendulum was not hanging when it started")
        omega, self._upright, self._hanging_gain = math.sqrt(found.stiffness), found.upright, found.gain
        rough = RoughModel(omega, found.gain, max(found.drag, 0), max(found.friction, 0), max(found.delay, 0))
        swing = Swing(rough, self._limit)
        if swing.strength < _WEAKEST + rough.friction / found.stiffness:
            raise Failure(f"the motor is too weak: its limit is {swing.strength:.0%} of gravity's torque")
        if self._speed_max < 2.1 * omega:
            raise Failure(f"swinging up takes {2.1 * omega:.3g} rad/s, and speed_max is {self._speed_max:g}")
        return swing

    def _record(self, first: int, span: float) -> Record:
        t, angles, torques = (np.array(part[first:]) for part in (self._times, self._angles, self._torques))
        return Record(t, angles, torques, span)

    def _swing_up(self, swing: Swing) -> Steps:
        begin, _ = self._enter(4)
        held_since = begin
        while (t := self._times[-1]) < held_since + 3 / swing.model.omega:
            if t > begin + _PATIENCE:
                raise Failure("the pendulum could not be swung up and held: the motor is too weak for that")
            held_since = held_since if swing.can_catch else t
            yield swing.up()

    def _tour(self, swing: Swing) -> Steps:
        """Jump between random angles, further and further out, for the most varied torques at each."""
        upright_for, boldness, gauge_after = 0.0, 0.75, 12.0
        omega = swing.model.omega
        length = min(_TOUR / omega, _LONGEST_TOUR)
        while upright_for < length:
            yield from self._swing_up(swing)
            begin, first = self._enter(5)
            target, until = 0.0, 0.0
            while upright_for + (t := self._times[-1]) - begin < length and abs(swing.angle) < 1.2:
                if (t - begin) * omega > gauge_after:
                    gauge_after = math.inf if self._gauge(swing, first) else 1.5 * gauge_after
                if t >= until:
                    widest = min(boldness * (swing.strength - swing.model.friction / omega**2), 0.6)
                    is_gauged = gauge_after == math.inf
                    reach = widest * min((t - begin) * omega / 25, 1) if is_gauged else gauge_after / 200
                    target = min(reach, widest) * math.sin(self._random.uniform(0, math.tau))
                    until = t + self._random.uniform(0.4, 2.0 if is_gauged else 1.2) / omega
                yield swing.hold(target)
            upright_for, boldness = upright_for + t - begin, 0.8 * boldness
            if boldness < 0.2:
                raise Failure("the pendulum kept falling: the motor is too weak, or the delay too long")

    def _gauge(self, swing: Swing, first: int) -> bool:
        """Fit the input gain anew, as it may be another up here. False if it has moved too little."""
        model, hanging = swing.model, self._hanging_gain
        try:
            gain = self._record(first, 0.15 / model.omega).identify(np.array([model.delay])).gain
        except NotIdentified:
            return False
        swing.model = replace(model, gain=min(max(gain, hanging / 6), 2 * hanging))
        return True

    def _let_down(self, swing: Swing) -> Steps:
        begin, _ = self._enter(6)
        still_since, top = begin, swing.model
        while (t := self._times[-1]) < min(still_since + 1.0, begin + _PATIENCE):
            swing.model = top if abs(swing.angle) < 1 else replace(top, gain=self._hanging_gain)
            is_down = abs(swing.angle) > math.pi - 0.1 and abs(swing.speed) < 0.1 * top.omega
            still_since = still_since if is_down else t
            yield swing.down()
