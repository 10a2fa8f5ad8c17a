"""Which torques the data show to act.

A fit gives any column a gain if it goes along with the motion, as the reaction signal of a motor that is off
does. Only the part of a torque that the state of all joints and the other torques do not dictate is evidence.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.dataset import Dataset
from ..fit import weights_of
from .fit import LEAST_VARIETY, Fit

# Why an input's gain is not determined. Under the last two, the data speak against its having acted.
DICTATED = "its torque hardly varies apart from the state"
NO_EFFECT = "its torque varies apart from the state, but that does not show in its motion"
BACKWARD = "its acceleration goes against its torque, which has the other sign or is a reaction"

_SIGMAS = 2.0  # Standard errors by which a gain must differ from 0.
_OVERLAPPING = 10  # Up to so many windows share their samples.


def undetermined_inputs(data: Dataset, driven: Sequence[int], fit: Fit) -> dict[int, str]:
    """Return the inputs, other than those of zero, whose gain the data do not give, each with the reason."""
    count, weights, reasons = data.states.shape[1] // 2, weights_of(data)[:, None], {}
    angles, speeds = np.split(data.states, 2, axis=1)
    state = np.column_stack((np.ones(len(data)), np.sin(angles), np.cos(angles), speeds))
    if count > 1:  # Joints pull on each other, by the angle between them.
        first, second = np.triu_indices(count, 1)
        apart = (angles[:, first] - angles[:, second])[:, second == first + 1]
        state = np.column_stack((state, np.sin(apart)))
    for k, joint in enumerate(driven):
        if not data.inputs[:, k].any():
            continue
        others = weights * np.column_stack((state, np.delete(data.inputs, k, axis=1)))
        both = weights * np.column_stack((data.inputs[:, k], data.derivatives[:, count + joint]))
        torque, acceleration = (both - others @ np.linalg.lstsq(others, both, rcond=1e-9)[0]).T
        varies = np.std(torque) > LEAST_VARIETY * np.std(data.inputs[:, k]) * weights.mean()
        product, sizes = abs(torque @ acceleration), np.linalg.norm(torque) * np.linalg.norm(acceleration)
        shows = product > _SIGMAS * sizes * math.sqrt(_OVERLAPPING / len(data))
        if varies and not shows:
            reasons[k] = NO_EFFECT
        elif count > 1 and fit.gain[joint, k] < 0:  # The inverse of a mass matrix has a positive diagonal.
            reasons[k] = BACKWARD
        elif not varies:
            reasons[k] = DICTATED
    return reasons
