"""The errors of a measurement that are known, taken out before the state is estimated."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.joints import wrap
from ...core.settings import GuaranteeSettings


def on_the_beat(last: float, stamp: float, period: float, scatter: float) -> float:
    """Return the time of a sample that was taken on a steady beat, and stamped within ``scatter`` of it.

    ``last`` is the time of the sample before. The beat is moved only as far as a stamp demands, so it soon
    stands still, and follows a clock that drifts.
    """
    beats = max(math.ceil((stamp - last - 2 * scatter) / period - 0.05), 1)
    return min(max(last + beats * period, stamp - scatter), stamp + scatter)


class Correction:
    """Each cycle: call it with the time and the measured state, then tell it what was ``sent``."""

    def __init__(self, settings: GuaranteeSettings) -> None:
        self._period, self._wraps = 1 / settings.rate, np.array(settings.wrapped)
        given = settings.stamp_error
        if len(given) != 2 or given[0] > given[1] or not 0 <= sum(given) / 2 <= self._period:
            raise InputError(
                f"stamp_error must be [low, high], with its middle from 0 to a period, got {list(given)}"
            )
        self._lead, self._scatter = sum(given) / 2, (given[1] - given[0]) / 2
        self._taps = np.array(settings.deflection)
        if self._taps.any() and len(settings.joint_names) > 1:
            raise InputError("deflection is for one joint")
        self._torques, self._t, self._last = np.zeros(len(self._taps)), -math.inf, np.zeros(0)
        self.is_needed = bool(self._lead or self._scatter or self._taps.any())

    def __call__(self, t: float, x: Array) -> tuple[float, Array]:
        joints, x = len(x) // 2, x.copy()
        if self._scatter and len(self._last):
            t = on_the_beat(self._t, t, self._period, self._scatter)
        step, last, self._t, self._last = t - self._t, self._last, t, x[:joints].copy()
        if self._lead and step < 2 * self._period:
            moved = x[:joints] - last
            x[:joints] -= self._lead / step * np.where(self._wraps, wrap(moved), moved)
        elif self._lead:
            x[:joints] -= self._lead * x[joints:]
        x[0] -= self._taps @ self._torques
        np.copyto(x[:joints], wrap(x[:joints]), where=self._wraps)
        return t, x

    def sent(self, torque: float) -> None:
        """Take the first joint's torque of this cycle."""
        self._torques[1:] = self._torques[:-1]
        self._torques[0] = torque

    def restart(self) -> None:
        """The torque has been zero since the last cycle."""
        self._torques[:] = 0.0
