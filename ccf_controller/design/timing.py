"""The bounds on the delay, from a fit and from the ages that the computer reported."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..control.guarantee.timing import solve_time
from .identification import Loop
from .record import Mask, Record
from .result import Assumption

_USUAL = 0.99  # Share of the cycles that are taken for timely. The others are stalls,
_STALL = 1.5  # if they are this many times as old, and a period.
_AFTER_A_STALL = 0.1  # s in which the motion is not to be trusted.


def _age_max(record: Record) -> float:
    usual = float(np.quantile(record.ages, _USUAL))
    return float(record.ages[record.ages <= _STALL * usual].max())


def timely(record: Record) -> Mask:
    """Return the samples that no stall bears on. The cycles after one are known to be late anyway."""
    late = (record.ages > max(_age_max(record), record.period / 2)) | ~record.is_whole
    size = 2 * math.ceil(_AFTER_A_STALL / record.period) + 1
    return np.asarray(~ndimage.maximum_filter1d(late, size))


def delay_assumptions(
    record: Record, loop: Loop, half_range: float, jitter: float, rate: float
) -> dict[str, Assumption]:
    """Return delay_min and delay_max, and either drive_delay or age_max."""
    ages, oldest = record.ages, _age_max(record)
    low, high = max(loop.delay - half_range, 0.0), max(loop.delay, 0.0) + half_range
    how = f"the best fit of {1e3 * loop.delay:.2f} ms, with two standard errors"
    how += f", and a jitter of ±{1e3 * math.sqrt(3) * jitter:.2f} ms with room" * bool(jitter)

    def measured(seconds: float, words: str) -> Assumption:
        return Assumption(math.ceil(1e6 * seconds) / 1e6, "measured", words)

    if np.ptp(ages) < 1e-6:
        return {
            "delay_min": measured(low + oldest, how),
            "delay_max": measured(high + oldest, "likewise"),
            "age_max": measured(oldest, "the age of every state in the experiment"),
        }
    oldest += solve_time(rate)  # A guaranteed cycle takes longer than one of the experiment.
    computer = (
        f"the computer's {1e3 * oldest:.2f} ms, which covers {np.mean(ages <= oldest):.1%} of the cycles"
    )
    if not loop.age_share:
        return {
            "delay_min": measured(low, f"{how}; it does not follow the state's age"),
            "delay_max": measured(high, "likewise"),
            "age_max": measured(min(oldest, max(high, float(np.median(ages)) + solve_time(rate))), computer),
        }
    if not loop.is_share_sure:  # An old state's torque may yet act with the others.
        low = max(low - float(np.quantile(ages, _USUAL) - np.median(ages)), 0.0)
    low, high = math.floor(1e6 * low) / 1e6, math.ceil(1e6 * high) / 1e6
    return {
        "drive_delay": Assumption((low, high), "measured", how),
        "delay_min": Assumption(low, "measured", "the drive's least"),
        "delay_max": measured(high + oldest, f"the drive's most, and {computer}"),
    }
