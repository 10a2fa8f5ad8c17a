"""What every reader is told, and what it answers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import Recording

MAX_SAMPLES = 40_000_000  # Rows times joints in one source, which is held in memory.
USUAL_TOPIC = "/joint_states"
ROLES = ("time", "position", "velocity", "torque", "acceleration", "noise")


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
    rate: float | None = None
    scales: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def chosen(self, role: str) -> list[str]:
        """Return the names that ``--column`` gives for ``role``, in order, with ``none`` in lower case."""
        pairs = (choice.partition("=")[::2] for choice in self.columns)
        names = [name.strip() for key, name in pairs if key.strip() == role]
        return ["none" if name.lower() == "none" else name for name in names]

    def given(self, *flags: str) -> list[str]:
        """Return those of ``flags`` that are set. ``--column ROLE`` and ``--scale ROLE`` count as flags."""
        is_set = {
            "--velocity-noise": self.velocity_noise is not None,
            "--window": self.window > 0,
            "--torque-source": self.torque_source != "auto",
            "--torque-delay": self.torque_delay is not None,
            "--state-topic": bool(self.state_topic),
            "--command-topic": bool(self.command_topic),
            "--rate": self.rate is not None,
            **{f"--column {role}": bool(self.chosen(role)) for role in ROLES},
            **{f"--scale {role}": role in self.scales for role in ROLES},
        }
        return [flag for flag in flags if is_set[flag]]


@dataclass
class Commanded:
    """The same recording with its commands as the torque, to hold a measured torque against.

    Attributes:
        origin: The topic or columns of the commands.
        notes: What is to be said if they are taken.
    """

    recording: Recording
    origin: str
    notes: list[str] = field(default_factory=list)


@dataclass
class Reading:
    """The content of one source.

    Attributes:
        content: A recording, or ready tuples, before ``--scale``. It has a torque for every joint.
        joints: Their names, or None where neither the source nor the user names them.
        notes: What the reader chose or skipped, for the user.
        undriven: The indices of the joints on which the user says that no torque acted. Theirs is zero.
        unused: The flags that have no effect on this source, each with the reason.
        counted: The source has no clock, so its stamps are the rows' numbers.
        commanded: Where the content has a measured torque, and the source holds commands too.
        units: The factors by which the reader has converted the positions, one or one per joint.
    """

    content: Recording | Dataset
    joints: list[str] | None
    notes: list[str] = field(default_factory=list)
    undriven: list[int] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    counted: bool = False
    commanded: Commanded | None = None
    units: Sequence[float] = (1.0,)


def check_size(rows: int, joints: int = 1) -> None:
    """Refuse a source that is too long."""
    if rows * joints > MAX_SAMPLES:
        raise InputError(
            f"about {rows:,} rows of {joints} joint(s) pass the limit of {MAX_SAMPLES:,} samples in one "
            "source: split it, or choose joints with --joint"
        )


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sort key that puts ``joint_2`` before ``joint_10``."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]


def listed(names: Sequence[str], most: int = 20) -> str:
    """Return ``names`` for a message."""
    return (", ".join(repr(name[:80]) for name in names[:most]) or "none") + ", ..." * (len(names) > most)
