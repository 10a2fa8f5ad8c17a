"""Generous estimates of the sensors' errors, for a watch that was given no bounds. They prove nothing.

Both rest on differences that a smooth motion cancels, whatever drives it: the third difference of the
positions, and the change in how far the velocity signal is from their slope. So a steady disagreement between
the two sensors is not taken for noise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import inner
from .observer import History

_SIGMAS = 6.0
_COARSEST_STEP = math.tau / 1024


class Gauge(NamedTuple):
    """What is known of the sensors apart from the latest samples, per joint.

    Attributes:
        stated_position: The stated bound, or 0.
        stated_velocity: Likewise.
        step: The least change of position seen. A slow encoder shows its step only now and then.
        repeats: 1 once a position has come twice in a row, as an encoder's does.
    """

    stated_position: Array
    stated_velocity: Array
    step: Array
    repeats: Array


def new_gauge(joints: int) -> Gauge:
    """Return a gauge that has seen nothing."""
    return Gauge(np.zeros(joints), np.zeros(joints), np.full(joints, _COARSEST_STEP), np.zeros(joints))


@inner
def gauge_errors(history: History, gauge: Gauge) -> None:
    """Set the history's error bounds from all its samples."""
    slots, count = len(history.time), history.total[0]
    samples = min(count, slots)
    few = 1 + 8 / samples
    for j in range(len(history.excess)):
        third_squares = third_most = mismatch_squares = mismatch_most = 0.0
        last_slope = last_curvature = last_mismatch = last_step = 0.0
        mismatches = 0
        for lag in range(1, samples):
            old, new = (count - 1 - lag) % slots, (count - lag) % slots
            step = history.time[new] - history.time[old]
            moved = history.position[new, j] - history.position[old, j]
            if abs(moved) < 1e-12:
                gauge.repeats[j] = 1.0
            else:
                gauge.step[j] = min(gauge.step[j], abs(moved))
            slope = moved / step
            curvature = 2 * (last_slope - slope) / (step + last_step)
            mismatch = (history.velocity[new, j] + history.velocity[old, j]) / 2 - slope
            if lag > 2:
                third = abs(last_curvature - curvature) * step * last_step
                third_squares, third_most = third_squares + third * third, max(third_most, third)
            change = abs(last_mismatch - mismatch)
            if lag > 1 and change < math.inf:  # False for NaN.
                mismatch_squares, mismatch_most = mismatch_squares + change**2, max(mismatch_most, change)
                mismatches += 1
            last_slope, last_curvature, last_mismatch, last_step = slope, curvature, mismatch, step
        # White noise of deviation σ gives third differences of √20·σ, and changes of mismatch of σ/√2 from
        # the velocity and √6·σ/step from the position. A lone encoder step s gives 2s and s/step.
        position = max(_SIGMAS * math.sqrt(third_squares / (20 * max(samples - 3, 1))), third_most / 2)
        velocity = 0.0
        if mismatches:
            spread = _SIGMAS * math.sqrt(mismatch_squares / mismatches)
            velocity = max(spread * math.sqrt(2), 2 * mismatch_most)
            position = min(position, max(spread / math.sqrt(6), mismatch_most) * last_step)
        position = max(few * position, gauge.repeats[j] * gauge.step[j])
        history.position_error[j] = max(position, gauge.stated_position[j])
        history.velocity_error[j] = max(few * velocity, gauge.stated_velocity[j])
