"""Moved to ``hold``."""

from .hold import Conditions as Conditions
from .hold import greatest_excess as greatest_excess
from .hold import new_conditions as new_conditions
