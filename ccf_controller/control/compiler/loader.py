"""Moved to ``compilation``."""

from .compilation import on_stderr as on_stderr
