"""The progress bar of long work."""

from __future__ import annotations

from typing import NoReturn

from tqdm import tqdm


def progress(title: str, total: int, unit: str) -> tqdm[NoReturn]:
    """Return a bar that shows only on a terminal, and only once the work has taken a second."""
    return tqdm(desc=title, total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=None)
