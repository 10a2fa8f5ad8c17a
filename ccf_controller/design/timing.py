"""The encoder's step and the bounds on the delay, from the cycles of a commissioning run."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from .identify import Identified, Record, encoder_step
from .rig import Assumption

_JITTER_ROOM = 1.15
_MOST_ALLOWED = 0.75  # Periods. On a computer that is slower still, late cycles are better than no region.
_TIMELY = 0.6  # Periods.
_BUSIER = 1e-3  # s by which a guaranteed cycle may take longer than one of these.


def _doubt(fit: Identified) -> float:
    return 2 * fit.delay_error + _JITTER_ROOM * math.sqrt(3) * fit.jitter


def measure_loop(t: Array, angles: Array, torques: Array, ages: Array) -> dict[str, Assumption]:
    """Return position_error, delay_min and delay_max. ``ages`` are the states' when they were answered."""
    angles = np.unwrap(angles)
    step = encoder_step(angles)
    third = np.abs(
        np.diff(angles[: max(int(np.searchsorted(t, t[0] + 2.0)), 4)], 3)
    )  # At rest, it is all noise.
    error = 1.01 * max(step / 2, float(third.max()) / 2, 1e-6)
    period = float(np.median(np.diff(t)))
    # A cycle that is known to be late will not be certified, and must not widen the bounds of the others.
    timely = ages <= max(_TIMELY * period, float(np.quantile(ages, 0.9)))
    t, angles, torques = t[timely], angles[timely], torques[timely]
    omega = math.sqrt(Record(t, angles, torques, 0.03, True).identify(np.array([0.005])).stiffness)
    rough = Record(t, angles, torques, 0.3 / omega, True).identify(np.arange(-0.004, 0.061, 0.004)).delay
    # Long means quieten a coarse encoder, and short ones keep more of the motion.
    records = (Record(t, angles, torques, span / omega, True) for span in (0.25, 0.35, 0.5))
    fits = [record.identify(rough + np.arange(-5, 6) * 4e-4) for record in records]
    found = min(fits, key=_doubt)
    doubt = _doubt(found)
    answered = float(np.quantile(ages, 0.999)) + _BUSIER if ages.any() else 0.0
    latest = min(answered, _MOST_ALLOWED * period)
    how = (
        f"the best fit of {1e3 * found.delay:.2f} ms, with two standard errors and {_JITTER_ROOM} times an "
        f"even jitter of ±{1e3 * math.sqrt(3) * found.jitter:.2f} ms"
    )
    sensor = (
        f"half a step of an encoder with {math.tau / step:.0f} steps"
        if error < step
        else "the scatter at rest"
    )
    return {
        "position_error": Assumption(float(f"{error:.4g}"), "measured", sensor),
        "delay_min": Assumption(round(max(found.delay - doubt, 0.0), 6), "measured", how),
        "delay_max": Assumption(
            round(max(found.delay + doubt, latest), 6),
            "measured",
            "likewise; and at least the time that this computer took to answer 99.9% of the states, "
            "up to three quarters of a period",
        ),
    }
