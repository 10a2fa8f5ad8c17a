"""From a driver's joint coordinates to the controller's."""

from __future__ import annotations

import math
from typing import TypeVar

from .arrays import Array

Angle = TypeVar("Angle", float, Array)


def wrap(angle: Angle) -> Angle:
    """Return ``angle`` in [−π, π). One that is already there comes back bit for bit."""
    return angle - math.tau * ((angle + math.pi) // math.tau)


def column_names(base: str, count: int) -> list[str]:
    """Return ``[base]`` for one joint, and ``base_1``, ``base_2``, ... for several."""
    return [base] if count == 1 else [f"{base}_{j + 1}" for j in range(count)]
