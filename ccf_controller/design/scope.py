"""``Scope`` has moved to ``model``."""

from .model import Scope as Scope
