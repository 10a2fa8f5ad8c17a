"""Bounds on the positions' error and on the disturbance, and their validation against the runtime monitor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..control.guarantee.estimator import WINDOW
from ..core.arrays import Array
from .fit import Missing
from .model import SmoothModel
from .pipeline import DesignSteps
from .record import Mask, Record
from .result import Design

_TRIALS = np.geomspace(1, 8, 16)  # Of D, over the least that the longest windows demand.
_MOST_SKEW = 4  # One side of a window is at most this many times as long as the other.
_ODD = 3.0  # A stretch that demands this many times what nine in ten do was disturbed from outside.
_STRETCH = 0.5  # s


class Bounds(NamedTuple):
    """The bound e on a position's error, and D on the disturbance. Each is a number, or one per joint."""

    position_error: Any
    disturbance: Any

    def times(self, factor: float) -> Bounds:
        """Return both, multiplied."""
        return Bounds(factor * self.position_error, factor * self.disturbance)

    def cost(self, gain: float, seconds: float) -> float:
        """Return how large a level one joint's bounds call for, roughly, if a torque is judged so far ahead.

        That is the uncertainty w of the acceleration times that of the velocity, 2√(ew) + w·seconds.
        """
        w = gain * self.disturbance
        return w * (2 * math.sqrt(self.position_error * w) + w * seconds)


Monitor = Callable[[Bounds], Mask | bool]
"""Replays the runtime monitor on a record, and says of each joint whether that refutes its bounds."""


class TimedSteps(DesignSteps):
    """Steps that choose the computer's share. If nothing is proved with the best, they try the least."""

    is_frugal = False

    def run(self) -> Design:
        design = super().run()
        record = self.recording.record
        if design.region or not design.assumptions or not record or record.has_constant_age:
            return design
        again = type(self)(self.settings, self.recording, self.given)
        again.is_frugal = True
        frugal = DesignSteps.run(again)
        return frugal if frugal.region else design


def validated(bounds: Bounds, refutes: Monitor, step: float, most: float) -> tuple[Bounds, float]:
    """Widen the bounds until the monitor ``refutes`` none. Return them, and by what factor they grew.

    Each round multiplies all position errors, and the disturbance of each refuted joint, by ``step``.
    Once the factor has reached ``most``, the bounds are returned though they may still be refuted.
    """
    factor = 1.0
    while factor < most and np.any(is_refuted := refutes(bounds)):
        bounds = Bounds(step * bounds.position_error, np.where(is_refuted, step, 1.0) * bounds.disturbance)
        factor *= step
    return bounds, factor


class WindowResiduals:
    """What one joint's smooth model leaves of a record, in windows of many lengths.

    If positions are within e and accelerations within gain·D of the model's, then in a window of h₁ and h₂
    on either side the mean acceleration is missed by at most gain·D + 4e/(h₁h₂), and by what the ``jitter``
    of the ``delays`` adds. That is the monitor's own test. So long windows bound D from below, short ones e,
    and those between the two together.
    """

    def __init__(self, record: Record, smooth: SmoothModel, delays: Array, jitter: Array) -> None:
        self._record = record
        self._gain = smooth.gain
        self._ahead = record.period + delays.mean()
        t = record.t
        mistimed = record.mistimed(delays, jitter)
        unexplained = smooth.unexplained(record, delays)
        gains = np.abs(smooth.gains(record.angles - smooth.upright))
        longest = max(int(WINDOW / 2 / record.period), 2)
        widths = np.unique(np.geomspace(1, longest, longest.bit_length() + 1).round().astype(int)).tolist()
        # By the steps behind and ahead: each window's missed torque, and the e that can stand for 1 N·m.
        self._windows: dict[tuple[int, int], Array] = {}
        for behind, ahead in itertools.product(widths, repeat=2):
            if max(behind, ahead) <= _MOST_SKEW * min(behind, ahead):
                k = record.middles(behind, ahead)
                missed = np.abs(record.mean(unexplained, k, behind, ahead)) / gains[k]
                missed -= record.mean(mistimed, k, behind, ahead)
                lever = gains[k] * (t[k] - t[k - behind]) * (t[k + ahead] - t[k]) / 4
                table = self._windows[behind, ahead] = np.zeros((2, len(t)))
                table[:, k] = missed, lever

    def least_bounds(self, usable: Mask, floor: Bounds) -> Bounds:
        """Return the cheapest bounds, from ``floor`` up, that hold in all windows that are ``usable``."""
        tables = [table[:, self._record.middles(*sides, usable)] for sides, table in self._windows.items()]
        missed, lever = tables[-1]
        if not len(missed):
            raise Missing(f"bounding the errors takes an unbroken stretch of {WINDOW:g} s, and there is none")
        least = np.max(missed - floor.position_error / lever, initial=floor.disturbance)
        missed, lever = np.hstack([table[:, table[0] > least] for table in tables])
        choices = [
            Bounds(np.max((missed - bound) * lever, initial=floor.position_error), bound)
            for bound in least * _TRIALS
        ]
        return min(choices, key=lambda bounds: bounds.cost(self._gain, self._ahead))

    def disturbed(self, usable: Mask, floor: Bounds) -> Mask:
        """Return the samples around a residual that is far beyond all others and ``floor``, as of a push."""
        size = self._record.count(_STRETCH)
        is_odd = np.zeros_like(usable)
        for (behind, ahead), table in self._windows.items():
            if behind == ahead and len(k := self._record.middles(behind, ahead, usable)) > size:
                missed, lever = table[:, k]
                sizes = missed - missed.min()
                usual = np.quantile(ndimage.maximum_filter1d(sizes, size), 0.9)
                is_odd[k] |= sizes > np.maximum(
                    _ODD * usual, floor.disturbance + floor.position_error / lever
                )
        return ndimage.maximum_filter1d(is_odd, size) & usable
