"""The progress bar of long work. It shows only on a terminal, and only once the work has taken a second."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from typing import Any

from tqdm import tqdm


def progress(title: str, total: int, unit: str, items: Any = None) -> tqdm[Any]:
    """Return a bar to ``update``, up to ``total``."""
    return tqdm(items, title, total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=None)


def tracked(title: str, items: Sized, unit: str) -> Iterable[Any]:
    """Return ``items`` with a bar that advances as they are taken."""
    return progress(title, len(items), unit, items)
