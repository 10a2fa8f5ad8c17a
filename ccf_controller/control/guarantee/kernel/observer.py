"""Moved to ``estimation``."""

from .estimation import History as History
from .estimation import new_history as new_history
