"""What a disagreement between measurements and bounds looks like. A guess, for the person at the rig."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from .estimator import WINDOW
from .kernel.estimation import History

PUSH = "a push, or bounds that are too tight: see disturbance and noise"
FRICTION = "friction, or something that holds the joint: see disturbance"
DELAY = "a delay: see delay_max"
MASS = "a changed mass or motor gain: commission again"
LIMIT = "a limit in the driver below torque_limit"
SENSOR = "a sensor: see position_error and velocity_error"
UNKNOWN = "no single usual cause: the rig may have changed"

_POINTS = 30  # Each cause is tried with about this many starts, ends, lags or limits.
_POOR = 0.6  # A cause that leaves this share of the innovation does not explain it.
_SIMILAR = 1.5  # Two causes fit alike if one leaves at most this many times as much,
_NOISE = 0.15  # and this share more.


def likely_cause(history: History, j: int) -> str:
    """Fit each cause to the velocity that joint j gained beyond what was expected. Name those that fit best.

    Of causes that fit alike, friction is the most common and comes first. A push can imitate anything, and
    comes last.
    """
    count = history.total[0]
    slots = len(history.time)
    rows = np.arange(max(count - slots, 0), count) % slots
    times = history.time[rows]
    rows = rows[-max(np.sum(times >= times[-1] - WINDOW), 4) :]
    steps = np.diff(history.time[rows])
    slopes = np.diff(history.position[rows, j]) / steps
    low, high = np.array(history.impulse)[:, rows[1:], j]
    signal = history.velocity[rows, j]
    allowed = history.velocity_error[j] + 2 * history.position_error[j] / steps + np.maximum(-low, high) / 2
    if np.any(np.abs((signal[1:] + signal[:-1]) / 2 - slopes) > allowed):
        return SENSOR
    if len(slopes) < 3:
        return UNKNOWN

    def gained(impulses: Array) -> Array:
        """Up to the middle of each step, less the mean: the first velocity is not known."""
        total = impulses.cumsum(axis=-1) - impulses / 2
        return np.asarray(total - total.mean(axis=-1, keepdims=True))

    expected = (low + high) / 2
    innovation = slopes - slopes.mean() - gained(expected)

    def left_by(accelerations: Array, beside: Array) -> float:
        """Return the share of the innovation that the best row leaves, times a positive factor.

        Any multiple of the unit vector ``beside`` may be added to it.
        """
        shapes = gained(accelerations * steps)
        shapes -= np.outer(shapes @ beside, beside)
        explained = np.maximum(shapes @ innovation, 0) ** 2 / (np.sum(shapes**2, axis=1) + 1e-30)
        share = (explained.max() + (beside @ innovation) ** 2) / (innovation @ innovation + 1e-30)
        return math.sqrt(max(1 - share, 0))

    index = np.arange(len(slopes))
    some = np.arange(0, len(slopes) + 1, len(slopes) // _POINTS + 1)[:, None]
    pushes = ((some[:, None] <= index) & (index <= some)).reshape(-1, len(index)) * 1.0
    torque = history.torque[rows[1:], j]
    before = np.append(0.0 if count <= len(rows) else torque[0], torque)
    lagged = before[np.maximum(index - some[: len(some) // 2 + 1], 0)]
    limits = np.abs(torque).max() * np.linspace(0.3, 1, _POINTS)[:, None]
    # A payload changes the motor's effect, and may change gravity's too.
    scaled = np.array((torque, expected / steps))
    shapes = {
        FRICTION: -np.sign(slopes)[None],
        DELAY: lagged - torque,
        MASS: np.vstack((scaled, -scaled)),
        LIMIT: torque.clip(-limits, limits) - torque,
        PUSH: np.vstack((pushes, -pushes)),
    }

    def best_causes(beside: Array) -> list[str]:
        fits = {cause: left_by(shape, beside) for cause, shape in shapes.items()}
        alike = min(_SIMILAR * min(fits.values()) + _NOISE, _POOR)
        causes = [cause for cause in fits if fits[cause] <= alike]
        return sorted(causes, key=lambda cause: (cause != FRICTION, cause == PUSH, fits[cause]))

    causes = best_causes(0 * slopes) if slopes.any() else [FRICTION, *best_causes(slopes)]
    if FRICTION not in causes:  # Every joint has some, so the other causes are tried beside it.
        friction = gained(np.sign(slopes) * steps)
        causes = [
            cause for cause in best_causes(friction / (np.linalg.norm(friction) + 1e-30)) if cause != FRICTION
        ]
    if causes:
        return "; or ".join(causes)
    # An error of a position enters two slopes in a row, with opposite signs.
    return SENSOR if innovation[1:] @ innovation[:-1] < _NOISE * (innovation @ innovation) else UNKNOWN
