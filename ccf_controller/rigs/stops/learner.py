"""A rough model of an unknown joint, fitted anew in every cycle. It may be falling while it is learned.

The terms are those of ``design/fit.py``, and the rows are windows of positions, as in ``design/record.py``.
But the newest window is used at once, the first ones reach back before the start, and a prior stands in for
what has not been seen. So a gain is known a few cycles after a torque has first moved the joint.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...control.laws.observer import RoughModel
from ...core.arrays import Array

_HALF_WINDOW = 0.06  # s
_SPACING = 0.0045  # s between rows, at least.
_DELAYS = np.array([0.0, 0.005, 0.01, 0.016, 0.024, 0.034, 0.046, 0.06])  # s. The best-fitting one is taken.
_NOISE = 0.002  # rad: the standard deviation of a poor encoder.
_MISFIT = 0.1  # Share of a row's own size that the model may miss.
_MOVING = 3 * _NOISE  # rad in half a window. A joint that moves less may be stuck, which tells no gain.
# Standard deviations in rad/s²: of a constant, gravity's two terms, drag per rad/s, friction, and the limit.
# Then in rad, of how far the limit moves the encoder at once, as through a belt.
_PRIOR = np.array([100.0, 60.0, 60.0, 2.0, 2.0, 1000.0, 0.02])


@dataclass
class LocalModel(RoughModel):
    """Gravity is a constant, and a sine and a cosine about the angle ``about``."""

    terms: tuple[float, float, float] = (0.0, 0.0, 0.0)
    about: float = 0.0

    def gravity(self, angle: float) -> float:
        constant, sine, cosine = self.terms
        return constant + sine * math.sin(angle - self.about) + cosine * (math.cos(angle - self.about) - 1)


class Learner:
    """Each cycle: ``update``, then ``sent``.

    Attributes:
        model: The best so far.
        gain_error: The standard error of its gain.
    """

    def __init__(self, limit: float, rate: float) -> None:
        self.model, self.gain_error, self._limit = LocalModel(1.0, 0.0, 0.0, 0.0, 0.0), math.inf, limit
        self._width = max(round(_HALF_WINDOW * rate), 2)
        self._stride, self._period = math.ceil(_SPACING * rate), 1 / rate
        self._times: list[float] = []
        self._angles: list[float] = []
        self._torques: list[tuple[float, float, float]] = []  # With their first and second integral so far.
        self._first, self._second = np.zeros(5), [np.zeros(5)]  # Integrals of the other terms.
        self._gram = np.tile(np.diag(np.append(_PRIOR**-2, 0.0)), (len(_DELAYS), 1, 1))

    def update(self, t: float, angle: float) -> None:
        """Take the angle, not wrapped, that was measured at ``t``."""
        times, angles, count = self._times, self._angles, len(self._times)
        times.append(t)
        angles.append(angle)
        if not count:
            self.model.about, self._torques = angle, [(0.0, 0.0, 0.0)]
            return
        step, (u, impulse, moment) = t - times[-2], self._torques[-1]
        self._torques.append((0.0, impulse + u * step, moment + step * (impulse + u * step / 2)))
        turned, moved = (
            (angle + angles[-2]) / 2 - angles[0],
            angle - angles[max(count - self._width // 3 - 1, 0)],
        )
        way = min(max(moved / _NOISE, -1.0), 1.0)
        terms = np.array((1.0, math.sin(turned), math.cos(turned) - 1, (angles[-2] - angle) / step, -way))
        self._second.append(self._second[-1] + step * (self._first + terms * step / 2))
        self._first = self._first + terms * step
        if count % self._stride == 0:
            self._add_row(count)

    def sent(self, torque: float) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._torques[-1] = torque / self._limit, *self._torques[-1][1:]

    def _integrals(self, k: int) -> Array:
        """Return per delay the second integrals of all terms at sample k, and the angle."""
        table = np.empty((len(_DELAYS), 8))
        table[:, :5], table[:, 7] = self._second[k], self._angles[k]
        for row, then in enumerate((self._times[k] - _DELAYS).tolist()):
            i = max(bisect_right(self._times, then) - 1, 0)
            (u, impulse, moment), since = self._torques[i], max(then - self._times[i], 0.0)
            table[row, 5:7] = moment + since * (impulse + u * since / 2), u * (since > 0)
        return table

    def _add_row(self, last: int) -> None:
        middle, first = max(last - self._width, 0), max(last - 2 * self._width, 0)
        times, angles, half = self._times, self._angles, self._width * self._period
        ahead, behind = angles[last] - angles[middle], angles[middle] - angles[first]
        if max(abs(ahead), abs(behind)) < _MOVING:
            return
        # Before the start the joint was at rest, and no term acted.
        spans = (
            times[b] - times[a] + (self._width - b + a) * self._period
            for a, b in ((middle, last), (first, middle))
        )
        (after, before), centre = spans, self._integrals(middle)
        rows = half * ((self._integrals(last) - centre) / after - (centre - self._integrals(first)) / before)
        variance = 6 * _NOISE**2 + (_MISFIT * rows[0, 7]) ** 2
        overlap = min(last, self._width) / self._stride
        self._gram += rows[:, :, None] * rows[:, None, :] / (variance * overlap)
        inverses, crosses = np.linalg.inv(self._gram[:, :7, :7]), self._gram[:, :7, 7]
        fits = np.einsum("dij,dj->di", inverses, crosses)
        explained, is_positive = (
            np.einsum("di,di->d", fits, crosses),
            fits[:, 5] > 2 * np.sqrt(inverses[:, 5, 5]),
        )
        # Half a period of a ringing belt is a delay that fits well, with the gain turned round.
        best = int(np.where(is_positive | ~is_positive.any(), explained, -np.inf).argmax())
        constant, sine, cosine, drag, friction, strength, _ = fits[best].tolist()
        model, self.gain_error = self.model, math.sqrt(inverses[best, 5, 5]) / self._limit
        model.terms, model.gain, model.delay = (
            (constant, sine, cosine),
            strength / self._limit,
            float(_DELAYS[best]),
        )
        model.drag, model.friction = max(drag, 0.0), max(friction, 0.0)
