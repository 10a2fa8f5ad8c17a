"""Moved to ``local_model``."""

from .local_model import flow as flow
from .local_model import new_motion as new_motion
