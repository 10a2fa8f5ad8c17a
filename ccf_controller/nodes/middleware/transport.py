"""Moved to discovery.py."""

from .discovery import without_shared_memory as without_shared_memory
