"""Moved to the package itself."""

from .records import Routine as Routine
