"""What a disagreement between measurements and bounds looks like. A guess, for the person at the rig."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from .estimator import WINDOW
from .kernel.observer import History

PUSH = "a push, or bounds that are too tight: see disturbance and noise"
FRICTION = "friction, or something that holds the joint: see disturbance"
DELAY = "a delay: see delay_max"
SENSOR = "a sensor: see position_error and velocity_error"

_POINTS = 30  # The window is thinned to about this many.
_SIMPLER = 1.5  # A push can imitate anything. Another cause is named unless it fits this much worse.


def likely_cause(history: History, j: int) -> str:
    """Fit each cause to the velocity that joint j gained beyond what was expected, and name the best."""
    slots, count = len(history.time), int(history.total[0])
    rows = np.arange(max(count - slots, 0), count) % slots
    rows = rows[
        max(min(np.searchsorted(history.time[rows], history.time[rows[-1]] - WINDOW), len(rows) - 4), 0) :
    ]
    steps = np.diff(history.time[rows])
    slopes = np.diff(history.position[rows, j]) / steps
    low, high = history.impulse.low[rows[1:], j], history.impulse.high[rows[1:], j]
    signal = history.velocity[rows, j]
    allowed = history.velocity_error[j] + 2 * history.position_error[j] / steps + np.maximum(-low, high) / 2
    if np.any(np.abs((signal[1:] + signal[:-1]) / 2 - slopes) > allowed):
        return SENSOR
    if len(slopes) < 3:
        return PUSH

    def gained(impulses: Array) -> Array:
        """Up to the middle of each step, less the mean: the first velocity is not known."""
        total = np.cumsum(impulses, axis=-1) - impulses / 2
        return np.asarray(total - total.mean(axis=-1, keepdims=True))

    surprise = slopes - slopes.mean() - gained((low + high) / 2)

    def misfit(accelerations: np.ndarray, signed: bool) -> float:
        shapes = gained(accelerations * steps)
        shares = shapes @ surprise
        shares = np.maximum(shares, 0) if signed else shares
        explained = shares**2 / (np.sum(shapes**2, axis=1) + 1e-30)
        return float(np.sqrt(max(surprise @ surprise - explained.max(), 0) / (surprise @ surprise + 1e-30)))

    index, stride = np.arange(len(slopes)), len(slopes) // _POINTS + 1
    begins, ends = np.triu_indices(len(slopes) // stride + 2, 1)
    push = misfit(((stride * begins[:, None] <= index) & (index < stride * ends[:, None])) * 1.0, False)
    torque = history.torque[rows[1:], j]
    lags = np.arange(1, max(len(slopes) // 2, 2), stride)[:, None]
    earlier = np.append(0.0 if count <= len(rows) else torque[0], torque)[np.maximum(index + 1 - lags, 0)]
    fits = {
        FRICTION: misfit(-np.sign(slopes)[None], True) if slopes.any() else 0.0,
        DELAY: misfit(earlier - torque, True),
    }
    cause = min(fits, key=fits.__getitem__)
    if fits[cause] <= min(_SIMPLER * push + 0.15, 0.6):
        return cause
    return PUSH if push < 0.6 else SENSOR
