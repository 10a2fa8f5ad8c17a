"""An experiment on one joint, written as a generator of torques."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Generator

import numpy as np

from ..core.arrays import Array
from ..core.errors import CcfError, describe
from ..core.joints import wrap
from .kind import DONE, FAILED

Steps = Generator[float, None, None]

_SPEED_SPAN = 0.03  # s over which the speed limit is checked.


class Failure(CcfError):
    """The experiment cannot go on."""


class Script:
    """An :class:`Experiment`. ``_run`` yields a torque for each cycle, and reads the record so far."""

    PHASES: tuple[str, ...]

    def __init__(self, limit: float, speed_max: float, rate: float) -> None:
        self._limit, self._speed_max, self._rate, self.phase, self.verdict = limit, speed_max, rate, "", ""
        self._times: list[float] = []
        self._angles: list[float] = []  # Not wrapped.
        self._torques: list[float] = []
        self._script = self._run()

    def __call__(self, t: float, x: Array) -> Array:
        angle, angles = float(x[0]), self._angles
        self._times.append(t)
        angles.append(angles[-1] + wrap(angle - angles[-1]) if angles else angle)
        self._torques.append(0.0)
        try:
            self._observe(t, angles[-1])
            if abs(self._speed()) > self._speed_max:
                raise Failure(f"the joint went faster than its speed limit of {self._speed_max:.3g} rad/s")
            return np.array([next(self._script)])
        except StopIteration:
            self.verdict = self.verdict or DONE
        except Exception as error:  # Whatever went wrong, the torque must be zero.
            self.verdict = self.verdict or f"{FAILED}{describe(error)}"
            self._script.close()
        return np.zeros(1)

    def sent(self, u: Array, age: float) -> None:
        if self._torques:
            self._torques[-1] = float(u[0])

    def _run(self) -> Steps:
        raise NotImplementedError

    def _observe(self, t: float, angle: float) -> None:
        """Take each measurement before the script does."""

    def _speed(self) -> float:
        """The slope of the positions of late, which rests on no model."""
        times, angles = self._times, self._angles
        then = max(bisect_left(times, times[-1] - _SPEED_SPAN) - 1, 0)
        return (angles[-1] - angles[then]) / max(times[-1] - times[then], _SPEED_SPAN / 2)

    def _enter(self, number: int) -> float:
        self.phase = f"commissioning {number} of {len(self.PHASES)}: {self.PHASES[number - 1]}"
        return self._times[-1]
