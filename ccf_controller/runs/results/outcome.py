"""Moved to judge.py."""

from .judge import conclude as conclude
