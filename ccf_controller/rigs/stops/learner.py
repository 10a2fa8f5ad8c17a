"""A rough model of an unknown joint, fitted anew in every cycle. It may be falling while it is learned.

As in the design, a row is the second difference of the positions over a window. But the newest window is
used at once, the first ones reach back before the start, and a prior stands in for what has not been seen.
So the gain is known a few cycles after a torque has first moved the joint.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...control.laws.observer import RoughModel, clip
from ...core.arrays import Array
from ...core.regression import covariance_of
from ..script import Series

_HALF_WINDOW = 0.06  # s
_SPACING = 0.0045  # s between rows, at least.
_DELAYS = np.array([0.0, 0.005, 0.01, 0.016, 0.024, 0.034, 0.046, 0.06])  # s. The best-fitting one is taken.
_NOISE = 0.002  # rad: the standard deviation of a poor encoder.
_MODEL_ERROR = 0.1  # Share of a row's own size that the model may miss.
_MOVING = 3 * _NOISE  # rad in half a window. A joint that moves less may be stuck, which tells no gain.
# Standard deviations in rad/s²: of a constant, gravity's two terms, drag per rad/s, friction, and the limit.
# Then in rad, of how far the limit moves the encoder at once, as through a belt.
_PRIOR = np.array([100.0, 60.0, 60.0, 2.0, 2.0, 1000.0, 0.02])
_STRENGTH = 5  # The column of the torque. The measured angle follows the prior's columns.


@dataclass
class JointModel(RoughModel):
    """Gravity's ``terms`` are a constant, and a sine and a cosine about the angle ``about``."""

    terms: tuple[float, float, float] = (0.0, 0.0, 0.0)
    about: float = 0.0

    def gravity(self, angle: float) -> float:
        constant, sine, cosine = self.terms
        turned = angle - self.about
        return constant + sine * math.sin(turned) + cosine * (math.cos(turned) - 1)


class JointLearner:
    """Follows the lists of ``times``, ``angles`` and ``torques`` that an experiment appends to.

    Attributes:
        model: The best so far.
        gain_error: The standard error of its gain.
    """

    def __init__(self, limit: float, rate: float, times: Series, angles: Series, torques: Series) -> None:
        self.model = JointModel(gain=0.0)
        self.gain_error = math.inf
        self._limit = limit
        self._rate = rate
        self._times = times
        self._angles = angles
        self._torques = torques
        self._width = max(round(_HALF_WINDOW * rate), 2)  # Samples in half a window.
        self._stride = math.ceil(_SPACING * rate)
        self._last_contact = -math.inf
        # The first and the second integral of each term at each sample. The last term is the torque.
        self._first = [np.zeros(6)]
        self._second = [np.zeros(6)]
        self._gram = np.zeros((len(_DELAYS), 8, 8))

    def update(self, is_on_stop: bool) -> None:
        """Take the newest sample. Windows in which the joint was on a stop are left out."""
        angles = self._angles
        last = len(angles) - 1
        if not last:
            self.model.about = angles[0]
            return
        step = self._times[-1] - self._times[-2]
        before, angle = angles[-2:]
        turned = (angle + before) / 2 - angles[0]
        speed = (angle - before) / step
        moved = angle - angles[max(last - self._width // 3 - 1, 0)]
        terms = (1.0, math.sin(turned), math.cos(turned) - 1, -speed, -clip(moved / _NOISE, 1.0))
        change = step * np.array((*terms, self._torques[-2] / self._limit))
        first = self._first[-1]
        self._second.append(self._second[-1] + step * (first + change / 2))
        self._first.append(first + change)
        if is_on_stop:
            self._last_contact = last
        if last % self._stride == 0 and last - 2 * self._width > self._last_contact:
            self._add_row(last)

    def _integrals(self, k: int) -> Array:
        """Return for each delay, at sample k: each term's second integral, the torque, and the angle."""
        table = np.empty((len(_DELAYS), 8))
        table[:, :6] = self._second[k]
        table[:, 7] = self._angles[k]
        for row, then in enumerate((self._times[k] - _DELAYS).tolist()):
            i = max(bisect_right(self._times, then) - 1, 0)
            since = max(then - self._times[i], 0.0)
            share = self._torques[i] / self._limit if since else 0.0
            moment = self._second[i][_STRENGTH] + since * (self._first[i][_STRENGTH] + share * since / 2)
            table[row, 5:7] = moment, share
        return table

    def _slope(self, last: int) -> Array:
        """Return the slope of those over the half window up to ``last``. Before the start nothing moved."""
        first = max(last - self._width, 0)
        span = self._times[last] - self._times[first] + (self._width - last + first) / self._rate
        return (self._integrals(last) - self._integrals(first)) / span

    def _add_row(self, last: int) -> None:
        half = self._width / self._rate
        ahead = half * self._slope(last)
        behind = half * self._slope(max(last - self._width, 0))
        if max(abs(ahead[0, 7]), abs(behind[0, 7])) < _MOVING:
            return
        rows = ahead - behind
        variance = 6 * _NOISE**2 + (_MODEL_ERROR * rows[0, 7]) ** 2
        overlap = min(last, self._width) / self._stride
        self._gram += rows[:, :, None] * rows[:, None, :] / (variance * overlap)

        covariances = covariance_of(self._gram[:, :7, :7], _PRIOR**-2)
        moments = self._gram[:, :7, 7]
        fits = np.einsum("dij,dj->di", covariances, moments)
        errors = np.sqrt(covariances[:, _STRENGTH, _STRENGTH])
        explained = np.einsum("di,di->d", fits, moments)
        # Half a period of a ringing belt is a delay that fits well, with the gain turned round.
        is_positive = fits[:, _STRENGTH] > 2 * errors
        if is_positive.any():
            explained[~is_positive] = -np.inf
        best = explained.argmax()

        constant, sine, cosine, drag, friction, strength, _ = fits[best].tolist()
        model = self.model
        model.terms = (constant, sine, cosine)
        model.gain = strength / self._limit
        model.delay = float(_DELAYS[best])
        model.drag = max(drag, 0.0)
        model.friction = max(friction, 0.0)
        self.gain_error = float(errors[best]) / self._limit
