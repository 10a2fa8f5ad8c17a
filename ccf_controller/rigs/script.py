"""The runner of every experiment: it records the motion, watches the stops, and gives the verdict."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Generator, Iterator

import numpy as np

from ..control.laws.observer import clip
from ..core.arrays import Array
from ..core.errors import CcfError, InputError, describe
from ..core.joints import wrap
from ..design.record import REST
from .kind import DONE, FAILED

Steps = Generator[float, None, None]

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
        self, limit: float, rate: float, speed_max: float = math.inf, stops: tuple[float, float] | None = None
    ) -> None:
        self.phase = self.verdict = ""
        self._limit = limit
        self._rate = rate
        self._speed_max = speed_max
        low, high = stops or (0.0, 0.0)
        self._middle = (low + high) / 2
        self._half_range = (high - low) / 2
        self._times: list[float] = []
        self._angles: list[float] = []  # Of the pendulum, the joint or the pole. They are not wrapped.
        self._positions = self._angles  # Of the driven joint.
        self._commands: list[float] = []
        self._first_moves: list[float] = []
        self._direction = 1.0  # Has the sign of the motion that a positive command causes; 0 if unknown.
        self._heading = 0.0  # Where its speed would take it by the next cycle, from the middle.
        self._is_on_stop = False
        self._contact = ""
        self._script = self._whole()

    def __call__(self, t: float, x: Array) -> Array:
        if self.verdict:
            return np.zeros(1)
        self._times.append(t)
        self._commands.append(0.0)
        try:  # Whatever goes wrong, the command must be zero.
            self._record_angle(float(x[len(x) // 2 - 1]))
            self._observe(t, x)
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
            self._commands[-1] = float(u[0])
            self._sent(self._commands[-1])

    def _run(self) -> Steps:
        """Yield the experiment's commands."""
        raise NotImplementedError

    def _wind_down(self) -> Steps:
        """Yield the commands that leave the rig safe without torque, as far as it is known by now."""
        raise NotImplementedError

    def _observe(self, t: float, x: Array) -> None:
        """Take each measurement before the script does."""

    def _sent(self, command: float) -> None:
        """Take each command that went out."""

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
        free_at = self._times[-1]
        for command in commands:
            if not self._is_on_stop:
                free_at = self._times[-1]
            if self._times[-1] > free_at + _STUCK:
                return
            yield command

    def _enter(self, number: int) -> None:
        self.phase = f"commissioning {number} of {len(self.PHASES)}: {self.PHASES[number - 1]}"

    def _during(self, seconds: float = math.inf) -> Iterator[float]:
        """Yield the time that has passed, until it is ``seconds``."""
        begin = self._times[-1]
        while (passed := self._times[-1] - begin) < seconds - 1e-9:
            yield passed

    def _rest(self, tolerance: float) -> Generator[float, None, tuple[float, float]]:
        """Wait for ``REST`` s, or until the angle has varied by more. Return its middle and its range."""
        low = high = self._angles[-1]
        for _ in self._during(REST):
            low = min(low, self._angles[-1])
            high = max(high, self._angles[-1])
            if high - low > tolerance:
                break
            yield 0.0
        return (low + high) / 2, high - low

    def _speed(self, span: float = _SPEED_SPAN) -> float:
        """Return the slope of the driven joint's last positions, which rests on no model."""
        times = self._times
        then = max(bisect_left(times, times[-1] - span) - 1, 0)
        return (self._positions[-1] - self._positions[then]) / max(times[-1] - times[then], span / 2)

    def _clearance(self) -> float:
        """Return the driven joint's distance from the nearer stop."""
        return self._half_range - abs(self._positions[-1] - self._middle)

    def _record_angle(self, angle: float) -> None:
        angles = self._angles
        if not angles:
            angles.append(angle)
            return
        move = wrap(angle - angles[-1])
        angles.append(angles[-1] + move)
        if abs(move) > 1e-7 and len(self._first_moves) < _FIRST_MOVES:
            self._first_moves.append(abs(move))
            _check_units(self._first_moves)

    def _watch_stops(self) -> float:
        """Note a contact. Return the position from the middle if a stop is near, or else 0."""
        if not self._half_range:
            return 0.0
        share = self._clearance() / (2 * self._half_range)
        outward = self._positions[-1] - self._middle
        # A joint can bounce between two samples. Then it was heading beyond the stop a cycle ago.
        self._is_on_stop = share < CONTACT or abs(self._heading) > self._half_range
        self._heading = outward + self._speed(0.5 / self._rate) / self._rate
        if self._is_on_stop and not self._contact:
            stop = self._middle + math.copysign(self._half_range, outward)
            seconds = self._times[-1] - self._times[0]
            self._contact = f". The joint reached its stop at {stop:.3g}, {seconds:.2f} s into the experiment"
        return outward if share < self._NEAR_STOP else 0.0


def check_stops_in_radians(stops: tuple[float, float]) -> None:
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
