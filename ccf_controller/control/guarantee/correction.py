"""The errors of a measurement that are known, taken out before the state is estimated."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.joints import wrap
from ...core.settings import GuaranteeSettings

# Periods by which a stamp may be later than its scatter allows, before a sample counts as lost.
_DRIFT = 0.05


def sample_time(last: float, stamp: float, period: float, scatter: float) -> float:
    """Return the time of a sample that has a constant sample period, and a stamp within ``scatter`` of it.

    ``last`` is the time of the sample before. The grid of times is moved only as far as a stamp demands, so
    it soon stands still, and follows a clock that drifts.
    """
    periods = max(math.ceil((stamp - last - 2 * scatter) / period - _DRIFT), 1)
    return min(max(last + periods * period, stamp - scatter), stamp + scatter)


class Correction:
    """Applies the settings ``stamp_error`` and ``deflection``.

    Each cycle, call it with the time and the measured state, and then tell it what was ``sent``.

    Attributes:
        is_needed: Whether it changes anything.
    """

    def __init__(self, settings: GuaranteeSettings) -> None:
        self._period = 1 / settings.rate
        errors = settings.stamp_error
        self._lead = sum(errors) / 2
        if len(errors) != 2 or errors[0] > errors[1] or not 0 <= self._lead <= self._period:
            raise InputError(
                f"stamp_error must be [low, high], with its middle from 0 to a period, got {list(errors)}"
            )
        self._scatter = errors[1] - self._lead
        self._taps = np.array(settings.deflection)
        if self._taps.any() and len(settings.joint_names) > 1:
            raise InputError("deflection is for one joint")
        self._wraps = np.array(settings.wrapped)
        self._torques = np.zeros_like(self._taps)
        self._t = -math.inf
        self._positions = np.zeros(0)
        self.is_needed = bool(self._lead or self._scatter or self._taps.any())

    def __call__(self, t: float, x: Array) -> tuple[float, Array]:
        """Return the corrected time and state."""
        x = x.copy()
        positions, speeds = x.reshape(2, -1)
        measured = positions.copy()
        if self._scatter and len(self._positions):
            t = sample_time(self._t, t, self._period, self._scatter)
        step = t - self._t
        if self._lead:
            if step < 2 * self._period:
                speeds = self._wrapped(measured - self._positions) / step
            positions -= self._lead * speeds
        positions[0] -= self._taps @ self._torques
        positions[:] = self._wrapped(positions)
        self._t = t
        self._positions = measured
        return t, x

    def _wrapped(self, positions: Array) -> Array:
        return np.where(self._wraps, wrap(positions), positions)

    def sent(self, torque: float) -> None:
        """Take the first joint's torque of this cycle."""
        self._torques[1:] = self._torques[:-1]
        self._torques[0] = torque

    def restart(self) -> None:
        """The torque has been zero since the last cycle."""
        self._torques[:] = 0.0
