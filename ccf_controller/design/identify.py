"""Gravity, gain, friction and timing of one joint, from its positions and the commands that it was sent.

The second divided difference of the positions is a weighted mean of the acceleration. The same difference of
a term's second integral is that term's mean with the same weights, so no velocity is needed. The fit takes
only stretches in which the joint kept moving one way, where dry friction is a constant.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.errors import CcfError
from ..data.samples import running_sum

_MOST_ROWS = 8000
_LEAST_ROWS = 40


class NotIdentified(CcfError):
    """The record does not tell what was asked of it."""


@dataclass(frozen=True)
class Identified:
    """q̈ = stiffness·sin(q − upright) − drag·q̇ − friction·sign q̇ + gain·u(t − delay).

    Attributes:
        explained: The share of the accelerations' variance that this accounts for.
        delay_error: The standard error of ``delay``, s.
        jitter: The standard deviation of single commands' delays, s.
    """

    stiffness: float
    upright: float
    drag: float
    friction: float
    gain: float
    delay: float
    explained: float
    delay_error: float
    jitter: float


def encoder_step(angles: Array) -> float:
    """Return the step that all changes of ``angles`` are multiples of; 0 if there is none."""
    moves = np.abs(np.diff(angles))
    sizes = np.concatenate((moves, np.abs(np.diff(moves))))
    step = float(sizes[sizes > 1e-7].min(initial=np.inf))
    few = moves[moves < 200 * step]  # Over more steps, its own rounding would add up.
    return step if step < 1 and np.mean(np.abs(few / step - np.round(few / step)) < 0.1) > 0.99 else 0.0


class Record:
    """Angles, not wrapped, at the times ``t``; and the torque sent at each, which holds until the next.

    Means are over ``span`` seconds on either side. With ``varying``, the input gain may depend on the angle.
    """

    def __init__(self, t: Array, angles: Array, torques: Array, span: float, varying: bool = False) -> None:
        self._t, self._torques, steps = t - t[0], torques, np.diff(t)
        period = float(np.median(steps))
        width = max(2, round(span / period))
        rows = np.arange(width, len(t) - width, len(t) // _MOST_ROWS + 1)
        moves, signs = np.diff(angles), running_sum(np.sign(np.diff(angles)))
        gaps = running_sum((steps > 1.5 * period).astype(float))
        travel = np.abs(signs[rows + width] - signs[rows - width])
        reversals = running_sum((moves[1:] * moves[:-1] < 0).astype(float))
        keep = (travel >= min(2 * width - 1, 6)) & (
            gaps[rows + width] == gaps[np.maximum(rows - 2 * width, 0)]
        )
        keep &= reversals[rows + width - 1] == reversals[rows - width]
        self._rows, self._width = rows[keep], width
        if len(self._rows) < _LEAST_ROWS:
            raise NotIdentified("the joint moved too little to tell how it answers")
        middles = (angles[1:] + angles[:-1]) / 2
        harmonics = np.outer(middles, np.arange(1, 5 if varying else 1))
        self._shapes = np.column_stack((np.ones(len(middles)), np.cos(harmonics), np.sin(harmonics)))
        # Friction is a torque, and so varies with the gain.
        rubbing = [-part * shape for shape in self._shapes.T for part in (moves / steps, np.sign(moves))]
        terms = np.column_stack((np.sin(middles), np.cos(middles), *rubbing))
        self._state = self._mean(self._twice_integrated(terms)[1])
        self._target = self._mean(angles[:, None])[:, 0]
        self._impulse, self._moment = (part[:, 0] for part in self._twice_integrated(torques[:-1, None]))

    def _twice_integrated(self, values: Array) -> tuple[Array, Array]:
        steps = np.diff(self._t)
        first = running_sum(values, steps)
        return first, running_sum((first[1:] + first[:-1]) / 2, steps)

    def _mean(self, second_integral: Array) -> Array:
        rows, width, t = self._rows, self._width, self._t[:, None]
        ahead = (second_integral[rows + width] - second_integral[rows]) / (t[rows + width] - t[rows])
        behind = (second_integral[rows] - second_integral[rows - width]) / (t[rows] - t[rows - width])
        return np.asarray(2 * (ahead - behind) / (t[rows + width] - t[rows - width]))

    def _torque(self, delay: float) -> Array:
        """Return the mean of each shape of the gain times the torque, if that acts ``delay`` late."""
        then, steps = np.maximum(self._t - delay, 0.0), np.diff(self._t)
        k = np.searchsorted(self._t, then, "right") - 1
        since = then - self._t[k]
        impulse = self._impulse[k] + since * self._torques[k]
        moment = self._moment[k] + since * (self._impulse[k] + impulse) / 2
        # Within a step the shapes are constant, but it matters when in it the torque changes.
        first = running_sum(self._shapes, np.diff(impulse))
        within = (np.diff(moment) - steps * impulse[:-1])[:, None] * self._shapes
        return self._mean(running_sum(first[:-1] * steps[:, None] + within))

    def _fit(self, delay: float) -> tuple[Array, Array]:
        terms = np.hstack((self._state, self._torque(delay)))
        gram = terms.T @ terms
        fitted = np.linalg.solve(gram + np.diag(1e-10 * np.diag(gram) + 1e-30), terms.T @ self._target)
        return np.asarray(fitted, float), self._target - terms @ fitted

    def identify(self, delays: Array) -> Identified:
        """Fit at the best of these evenly spaced delays, refined between its neighbours."""
        errors = np.array([np.mean(np.abs(self._fit(delay)[1])) for delay in delays])
        best = int(errors.argmin())
        delay = float(delays[best])
        if 0 < best < len(delays) - 1:
            before, here, after = errors[best - 1 : best + 2] ** 2
            delay += (delays[1] - delays[0]) * (before - after) / (2 * (before - 2 * here + after) + 1e-300)
        fitted, rest = self._fit(delay)
        of_gain = fitted[self._state.shape[1] :]
        gains = self._shapes[self._rows] @ of_gain
        shift = (self._torque(delay + 1e-4) - self._torque(delay)) @ of_gain / 1e-4
        return Identified(
            stiffness=math.hypot(fitted[0], fitted[1]),
            upright=math.atan2(-fitted[1], fitted[0]),
            drag=float(fitted[2]),
            friction=float(fitted[3]),
            gain=float(np.median(gains)),
            delay=delay,
            explained=float(1 - rest.var() / self._target.var()),
            delay_error=float(rest.std() * math.sqrt(self._width / (shift @ shift + 1e-300))),
            jitter=self._jitter(delay, gains, rest) if len(delays) > 1 else 0.0,
        )

    def _jitter(self, delay: float, gains: Array, rest: Array) -> float:
        """A step of torque that is off time leaves a misfit in proportion to both. Regress on that."""
        t, rows, width = self._t, self._rows, self._width
        span, exposure = (t[rows + width] - t[rows - width]) / 2, np.zeros(len(rows))
        steps = np.diff(self._torques, prepend=self._torques[0])
        for lag in range(-width, width + 2 + int(delay / np.median(span) * width)):
            k = np.clip(rows - lag, 0, len(t) - 1)
            exposure += (
                gains * steps[k] * np.maximum(1 - np.abs(t[k] + delay - t[rows]) / span, 0) / span
            ) ** 2
        squares = np.minimum(rest**2, np.quantile(rest**2, 0.995))  # A stall is a fault, and no jitter.
        slope = np.cov(exposure, squares)[0, 1] / (exposure.var() + 1e-300)
        error = squares.std() * math.sqrt(width / len(rows)) / (exposure.std() + 1e-300)
        return math.sqrt(max(slope, error))  # Less than its own error cannot be told from none.
