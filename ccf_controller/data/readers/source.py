"""What every reader is told, and what it answers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import Recording

MAX_SAMPLES = 40_000_000  # Rows times joints in one source, which is held in memory.


@dataclass(frozen=True)
class ImportOptions:
    """The flags of ``ccf data import``, which its help describes. Empty or None leaves it to the data."""

    joints: Sequence[str] = ()
    angle_offset: Sequence[float] = (0.0,)
    angle_sign: Sequence[float] = (1.0,)
    wrap_angles: bool = True
    velocity_noise: float | None = None
    window: float = 0.0
    torque_source: str = "auto"
    torque_delay: float | None = None
    columns: Sequence[str] = ()
    state_topic: str = ""
    command_topic: str = ""


@dataclass
class Reading:
    """The content of one source.

    Attributes:
        content: A recording, or ready tuples.
        joints: Their names, or None where neither the source nor the user names them.
        notes: What the reader chose or skipped, for the user.
    """

    content: Recording | Dataset
    joints: list[str] | None
    notes: list[str] = field(default_factory=list)


def check_size(rows: int, joints: int = 1) -> None:
    """Refuse a source that is too long."""
    if rows * joints > MAX_SAMPLES:
        raise InputError(
            f"about {rows:,} rows of {joints} joint(s) pass the limit of {MAX_SAMPLES:,} samples in one "
            "source: split it, or choose joints with --joint"
        )


def effort_problem(effort: Array, insist: bool) -> str:
    """Return why measured torques (K, J) cannot be used, or "". ``insist`` accepts that all are zero."""
    whole = effort[np.isfinite(effort).all(axis=1)]
    if not len(whole):
        return "is missing"
    return "" if insist or whole.any() else "is zero throughout"


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sort key that puts ``joint_2`` before ``joint_10``."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]


def listed(names: Sequence[str], most: int = 20) -> str:
    """Return ``names`` for a message."""
    return (", ".join(repr(name[:80]) for name in names[:most]) or "none") + ", ..." * (len(names) > most)
