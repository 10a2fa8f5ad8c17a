"""An old name, until the experiment uses ``Fit.is_plausible``."""

from .fit import MOST_UNEXPLAINED as MISFIT  # noqa: F401
