"""From a fit to the controller's model of a pendulum."""

from __future__ import annotations

import numpy as np

from ..core.arrays import shortened
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty
from .result import Assumption, Estimate
from .smooth import Smooth

SLOPE_ROOM = 1.25
_ROUNDING = 1e-3  # Share of gravity and of the gain that covers the five digits of a file.


def pendulum(stiffness: float, gain: float, drag: float, gravity: float) -> Pendulum:
    """Return the pendulum with these terms, as a file holds it."""
    length = gravity / abs(stiffness) if abs(stiffness) > 1 else 1.0  # Without gravity, any length will do.
    gravity = stiffness * length
    return Pendulum(*(shortened(value) for value in (1 / (gain * length**2), length, gravity, drag / gain)))


def estimate_of(smooth: Smooth, reach: float, limit: float, gravity: float) -> Estimate:
    """Return the model, with tuples and bounds that hold ``smooth`` within ``reach`` of its centre."""
    angles, tuples = smooth.centre + np.linspace(-reach, reach, 200), smooth.tuples(reach, limit)
    steepest = SLOPE_ROOM * float(np.abs(np.gradient(smooth.gains(angles), angles)).max())
    scale = max(abs(smooth.stiffness), smooth.gain * limit / 2)
    uncertainty = Uncertainty(
        lipschitz_f=shortened(steepest * abs(smooth.offset) + _ROUNDING * scale),
        lipschitz_g=shortened(steepest + _ROUNDING * smooth.gain),
        noise=shortened(_ROUNDING * scale),
        rows=[1],
        depends_on=[0],
    )
    how = f"{SLOPE_ROOM} times the steepest slope of the fitted"
    assumptions = {
        "noise": Assumption(uncertainty.noise, "estimated", "rounding; the tuples are the fit's own"),
        "lipschitz_f": Assumption(uncertainty.lipschitz_f, "estimated", f"{how} offset's effect"),
        "lipschitz_g": Assumption(uncertainty.lipschitz_g, "estimated", f"{how} gain"),
    }
    model = pendulum(smooth.stiffness, smooth.gain, smooth.drag, gravity)
    return Estimate(smooth.upright, model, uncertainty, tuples, tuples, np.zeros(2), 0.0, assumptions, [])
