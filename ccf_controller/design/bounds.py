"""The bounds on the position's error and on the disturbance that a record demands, held to the watch.

If positions are within e and accelerations within gain·D of the model's, then in a window of h₁ and h₂ on
either side the mean acceleration is missed by at most gain·D + 4e/(h₁h₂), and by what the jitter adds. That
is the watch's own test. Long windows so bound D from below, short ones e, and those between the two together.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..control.guarantee.correction import Correction
from ..control.guarantee.estimator import WINDOW, Estimator
from ..control.guarantee.local_models import LocalModels
from ..core.arrays import Array
from ..core.joints import wrap
from ..core.settings import GuaranteeSettings
from .fit import Missing
from .record import Mask, Record
from .smooth import Smooth

_TRIALS = np.geomspace(1, 8, 16)  # Of D, over the least that the longest windows demand.
_ODD = 3.0  # A stretch that demands this many times what nine in ten do was disturbed from outside.
_STRETCH = 0.5  # s


class Bounds(NamedTuple):
    """e in rad, and D in N·m."""

    position_error: float
    disturbance: float

    def times(self, factor: float) -> Bounds:
        """Return both, multiplied."""
        return Bounds(factor * self.position_error, factor * self.disturbance)

    def cost(self, gain: float, seconds: float) -> float:
        """How large a level they call for, roughly, if a torque is judged ``seconds`` ahead.

        That is the doubt w of the acceleration times that of the velocity, 2√(ew) + w·seconds.
        """
        doubt = gain * self.disturbance
        return doubt * (2 * math.sqrt(self.position_error * doubt) + doubt * seconds)


class Misfit:
    """What a smooth model leaves of a record, whose torques act within ``jitter`` seconds of ``delays``."""

    def __init__(self, record: Record, smooth: Smooth, delays: Array, jitter: float) -> None:
        self._record, self._smooth = record, smooth
        self._ahead = record.period + max(float(delays.mean()), 0.0)
        steps = np.abs(np.diff(record.torques, prepend=record.torques[0]))
        slipped = jitter * record.held(np.cumsum(steps)[:, None], delays)[0][:, 0]
        gains = np.abs(smooth.gains(record.angles - smooth.upright))
        every, longest = np.ones(len(record.t), dtype=bool), max(int(WINDOW / 2 / record.period), 2)
        widths = np.unique(np.geomspace(1, longest, longest.bit_length() + 1).round().astype(int)).tolist()
        unexplained = smooth.unexplained(record, delays)
        # Per kind of window: its sizes; and per window, the torque that is missed and what e can stand for.
        self._windows = []
        for behind, ahead in itertools.product(widths, repeat=2):
            if max(behind, ahead) <= 4 * min(behind, ahead):
                k, t = record.middles(every, behind, ahead), record.t
                missed, lever = np.zeros((2, len(t)))
                missed[k] = np.abs(record.mean(unexplained, k, behind, ahead)) / gains[k]
                missed[k] -= record.mean(slipped, k, behind, ahead)
                lever[k] = gains[k] * (t[k] - t[k - behind]) * (t[k + ahead] - t[k]) / 4
                self._windows.append((behind, ahead, missed, lever))

    def least_bounds(self, usable: Mask, floor: Bounds) -> Bounds:
        """Return the cheapest bounds, from ``floor`` up, that hold in all windows that are ``usable``."""
        windows = [
            (m[k], lever[k])
            for b, a, m, lever in self._windows
            if len(k := self._record.middles(usable, b, a))
        ]
        if len(windows) < len(self._windows):
            raise Missing("the record has no stretch that is long enough to bound its errors")
        missed, lever = windows[-1]
        least = max(floor.disturbance, float(np.max(missed - floor.position_error / lever)))
        missed, lever = (
            np.concatenate(part) for part in zip(*((m[m > least], x[m > least]) for m, x in windows))
        )
        choices = [
            Bounds(float(np.max((missed - bound) * lever, initial=floor.position_error)), bound)
            for bound in (least * _TRIALS).tolist()
        ]
        return min(choices, key=lambda bounds: bounds.cost(self._smooth.gain, self._ahead))

    def disturbed(self, usable: Mask, floor: Bounds) -> Mask:
        """Return the samples around a misfit that is far beyond all others and ``floor``, as from a push."""
        size = max(round(_STRETCH / self._record.period), 1)
        odd = np.zeros(len(usable), dtype=bool)
        for behind, ahead, missed, lever in self._windows:
            k = self._record.middles(usable, behind, ahead)
            if behind == ahead and len(k) > size:
                sizes = np.abs(missed[k] - missed[k].min())
                usual = np.quantile(ndimage.maximum_filter1d(sizes, size), 0.9)
                odd[
                    k[sizes > np.maximum(_ODD * usual, floor.disturbance + floor.position_error / lever[k])]
                ] = True
        return np.asarray(ndimage.maximum_filter1d(odd, size) & usable)


def refutations(
    record: Record, usable: Mask, upright: float, settings: GuaranteeSettings, models: LocalModels
) -> int:
    """Replay a record as it came through the controller's own watch. Count the ``usable`` cycles refuted."""
    estimator, correction, count = Estimator(settings), Correction(settings), 0
    estimator.adopt(models, (-np.array(settings.torque_limit), np.array(settings.torque_limit)))
    first, thetas = (
        max(int(usable.argmax()) - len(settings.deflection), 0),
        wrap(record.angles - upright) if settings.wrap_angles else record.angles - upright,
    )
    columns = record.t, thetas, record.torques, record.ages, usable & record.is_whole
    for t, theta, u, age, counts in zip(*(column[first:].tolist() for column in columns)):
        sample = correction(t, np.array((theta, 0.0)))
        correction.sent(u)
        if counts:
            count += not estimator.observe(*sample, [math.nan], age)
            estimator.sent(np.array([u]), age)
        else:
            estimator.restart()
    return count
