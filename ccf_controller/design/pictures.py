"""A picture as a PNG in base64."""

from .report import encoded

__all__ = ["encoded"]
