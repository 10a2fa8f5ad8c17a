"""Old names, until the proof's half uses ``PoleEstimation``."""

import numpy as np

from .estimation import WindowForces as Seen  # noqa: F401


def covered(states):  # type: ignore[no-untyped-def]
    """See ``PoleEstimate.covered``."""
    return np.quantile(np.abs(states[np.abs(states[:, 1]) < 0.3]), 0.98, axis=0)
