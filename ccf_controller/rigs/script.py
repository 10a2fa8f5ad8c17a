"""The runner of every experiment: it records the motion, watches the stops, and gives the verdict."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Generator, Iterator

import numpy as np

from ..control.laws.observer import Observer, clip
from ..core.arrays import Array
from ..core.errors import CcfError, InputError, describe
from ..core.joints import wrap
from ..design.record import REST, Span
from .kind import DONE, FAILED

Steps = Generator[float, None, None]

Series = list[float]
"""A value for each cycle so far."""

CONTACT = 0.02
"""Share of the range by which a real stop may halt the joint short of its stated position."""

IN_RADIANS = "Check too that positions are in rad, not in degrees or counts"

_SPEED_SPAN = 0.03  # s over which the speed is taken.
_STUCK = 0.15  # s on a stop, after which no more is tried.
_WIDEST = 11.5  # rad between stops. It is the narrowest range that can be commissioned, in degrees.
_FIRST_MOVES = 12  # So many changes of an angle show the encoder's step.
_COARSEST = 0.02  # rad. A greater step that does not divide a turn is no angle in rad.


class ExperimentError(CcfError):
    """The experiment cannot go on. The message says what was seen."""


class Script:
    """An :class:`Experiment` that is written as a generator of commands, one for each cycle.

    A subclass supplies ``_run``, and ``_wind_down``, which follows it even after an ``ExperimentError``.
    No command that pushes the driven joint outward is sent near a stop, and a contact is always reported.
    """

    PHASES: tuple[str, ...]
    _NEAR_STOP = CONTACT  # Share of the range within which nothing may push outward.

    def __init__(
        self, limit: float, rate: float, speed_max: float = math.inf, stops: Span = (0.0, 0.0)
    ) -> None:
        self.phase = self.verdict = ""
        self._limit = limit
        self._rate = rate
        self._speed_max = speed_max
        self._stops = low, high = stops
        self._middle = (low + high) / 2
        self._half_range = (high - low) / 2
        self._t = self._angle = 0.0  # Of this cycle.
        self._p = 0.0  # Likewise the driven joint's position, from the middle.
        self._law: Observer | None = None  # Once there is one, it is told each command.
        self._times: Series = []
        self._angles: Series = []  # Of the pendulum, the joint or the pole. They are not wrapped.
        self._positions: Series = []  # Of the driven joint.
        self._commands: Series = []
        self._first_moves: list[float] = []
        self._direction = 1.0  # Has the sign of the motion that a positive command causes; 0 if unknown.
        self._heading = 0.0  # Where its speed would take it by the next cycle, from the middle.
        self._is_on_stop = False
        self._contact = ""
        self._script = self._whole()

    def __call__(self, t: float, x: Array) -> Array:
        if self.verdict:
            return np.zeros(1)
        self._t = t
        self._times.append(t)
        self._commands.append(0.0)
        try:  # Whatever goes wrong, the command must be zero.
            self._record(x.tolist())
            if abs(self._speed()) > self._speed_max:
                raise ExperimentError(
                    f"the joint went faster than its speed limit of {self._speed_max:.3g} rad/s. {IN_RADIANS}"
                )
            outward = self._watch_stops()
            command = clip(next(self._script), self._limit)
            if command * self._direction * outward <= 0:
                return np.array([command])
        except StopIteration:
            self.verdict = DONE + self._remarks()
        except Exception as error:
            self.verdict = FAILED + describe(error) + self._remarks()
        return np.zeros(1)

    def sent(self, u: Array, age: float) -> None:
        if self._commands and not self.verdict:
            self._commands[-1] = command = float(u[0])
            if self._law:
                self._law.sent(command)

    def _run(self) -> Steps:
        """Yield the experiment's commands."""
        raise NotImplementedError

    def _wind_down(self) -> Steps:
        """Yield the commands that leave the rig safe without torque, as far as it is known by now."""
        raise NotImplementedError

    def _observe(self, x: list[float]) -> None:
        """Take each measurement before the script does."""

    def _remarks(self) -> str:
        """Return the sentences that follow any verdict, each after a full stop."""
        return self._contact

    def _whole(self) -> Steps:
        try:
            yield from self._run()
        except ExperimentError:
            yield from self._until_stuck(self._wind_down())
            raise
        yield from self._until_stuck(self._wind_down())

    def _until_stuck(self, commands: Steps) -> Steps:
        """End these commands if they do not take the joint off a stop, whatever their model says."""
        free_at = self._t
        for command in commands:
            if not self._is_on_stop:
                free_at = self._t
            if self._t > free_at + _STUCK:
                return
            yield command

    def _enter(self, number: int) -> None:
        self.phase = f"commissioning {number} of {len(self.PHASES)}: {self.PHASES[number - 1]}"

    def _during(self, seconds: float = math.inf) -> Iterator[float]:
        """Yield the time that has passed, until it is ``seconds``."""
        begin = self._t
        while (passed := self._t - begin) < seconds - 1e-9:
            yield passed

    def _rest(self, tolerance: float) -> Generator[float, None, Span]:
        """Wait for ``REST`` s, or until the angle has varied by more. Return its extremes."""
        low = high = self._angle
        for _ in self._during(REST):
            low = min(low, self._angle)
            high = max(high, self._angle)
            if high - low > tolerance:
                break
            yield 0.0
        return low, high

    def _speed(self, span: float = _SPEED_SPAN) -> float:
        """Return the slope of the driven joint's last positions, which rests on no model."""
        times = self._times
        then = max(bisect_left(times, self._t - span) - 1, 0)
        return (self._positions[-1] - self._positions[then]) / max(self._t - times[then], span / 2)

    def _clearance(self) -> float:
        """Return the driven joint's distance from the nearer stop."""
        return self._half_range - abs(self._p)

    def _record(self, x: list[float]) -> None:
        angle = x[len(x) // 2 - 1]
        if self._angles:
            move = wrap(angle - self._angle)
            angle = self._angle + move
            if abs(move) > 1e-7 and len(self._first_moves) < _FIRST_MOVES:
                self._first_moves.append(abs(move))
                _check_units(self._first_moves)
        position = x[0] if len(x) > 2 else angle
        self._angle = angle
        self._p = position - self._middle
        self._angles.append(angle)
        self._positions.append(position)
        self._observe(x)

    def _watch_stops(self) -> float:
        """Note a contact. Return the position from the middle if a stop is near, or else 0."""
        if not self._half_range:
            return 0.0
        share = self._clearance() / (2 * self._half_range)
        # A joint can bounce between two samples. Then it was heading beyond the stop a cycle ago.
        self._is_on_stop = share < CONTACT or abs(self._heading) > self._half_range
        self._heading = self._p + self._speed(0.5 / self._rate) / self._rate
        if self._is_on_stop and not self._contact:
            stop = self._middle + math.copysign(self._half_range, self._p)
            seconds = self._t - self._times[0]
            self._contact = f". The joint reached its stop at {stop:.3g}, {seconds:.2f} s into the experiment"
        return self._p if share < self._NEAR_STOP else 0.0


def check_stops_in_radians(stops: Span) -> None:
    """Refuse the stops of a turning joint if they are so far apart that they look like degrees."""
    width = stops[1] - stops[0]
    if width > _WIDEST:
        raise InputError(
            f"the stops are {width / math.tau:.1f} turns apart: give them in rad, not in degrees or counts. "
            f"If the joint does turn so far, give stops within {_WIDEST} rad of each other"
        )


def _check_units(moves: list[float]) -> None:
    """Fail if the sizes of an angle's first changes show that it is in counts or in degrees."""
    if moves[-1] > 0.5 and abs(math.remainder(moves[-1], 1)) < 1e-6:
        raise ExperimentError("the angle changes by whole numbers, as encoder counts do: it must be in rad")
    step = min(moves)
    if len(moves) < _FIRST_MOVES or any(abs(math.remainder(move / step, 1)) > 0.01 for move in moves):
        return
    is_binary_in_degrees = abs(math.remainder(math.log2(360 / step), 1)) < 1e-4
    is_too_coarse = step > _COARSEST and abs(math.remainder(math.tau / step, 1)) > 0.02
    if is_binary_in_degrees or is_too_coarse:
        raise ExperimentError(
            f"the angle changes in steps of {step:.3g}, as that of an encoder with {360 / step:.0f} steps "
            "does in degrees: it must be in rad"
        )
