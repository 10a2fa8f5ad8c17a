"""What every reader is told and what it answers, and what the readers of tables and bags share."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.joints import column_names
from ..samples import SampledLog, valid, with_expiry

MAX_SAMPLES = 40_000_000  # Rows times joints in one source, which is held in memory.
USUAL_TOPIC = "/joint_states"
ROLES = ("time", "position", "velocity", "torque", "acceleration", "noise")
# Those that only a table has a use for. ``--column torque`` also says which joints have no motor.
COLUMN_FLAGS = (
    "--column time",
    "--column position",
    "--column velocity",
    "--column acceleration",
    "--column noise",
)
BAG_SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
READY = "it holds ready tuples"
NONE_HINT = "if no torque acted on a joint, say so with --column torque=none"
_MOST_LISTED = 20

Notes = list[str]  # What a reader chose or skipped, a sentence each.
UnusedFlags = dict[str, str]  # Flags that have no effect on a source, each with the reason.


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
        return [name for key, name in map(split_choice, self.columns) if key == role]

    def is_given(self, flag: str) -> bool:
        """Whether a flag is set. ``--column ROLE`` and ``--scale ROLE`` count as flags."""
        name, _, role = flag.removeprefix("--").replace("-", "_").partition(" ")
        if name == "column":
            return bool(self.chosen(role))
        if name == "scale":
            return role in self.scales
        return bool(getattr(self, name) != getattr(ImportOptions, name))

    def without_effect(self, reason: str, *flags: str) -> UnusedFlags:
        """Return those of ``flags`` that are set, each with the ``reason`` why it has no effect."""
        return dict.fromkeys(filter(self.is_given, flags), reason)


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
        units: The factors by which the reader has converted the positions, one or one per joint.
        commanded: If ``content`` has a measured torque, the same recording with the commands instead.
        command_origin: The topic or the columns of those commands.
        command_notes: What is to be said if they are taken.
    """

    content: SampledLog | Dataset
    joints: list[str] | None
    notes: Notes
    undriven: list[int] = field(default_factory=list)
    unused: UnusedFlags = field(default_factory=dict)
    counted: bool = False
    units: Sequence[float] = (1.0,)
    commanded: SampledLog | None = None
    command_origin: str = ""
    command_notes: Notes = field(default_factory=list)

    @property
    def labels(self) -> list[str]:
        """What messages call the joints."""
        torque = self.content.inputs if isinstance(self.content, Dataset) else self.content.torque
        return joint_labels(self.joints, torque.shape[1])


def split_choice(choice: str) -> tuple[str, str]:
    """Return the role and the name of a ``--column ROLE=NAME``, with ``none`` in lower case."""
    role, _, name = map(str.strip, choice.partition("="))
    return role, "none" if name.lower() == "none" else name


def joint_labels(joints: list[str] | None, count: int) -> list[str]:
    """Return what messages call ``count`` joints, which may have no names."""
    names = joints or (["the joint"] if count == 1 else column_names("joint", count))
    return [f"joint {name}" if name.isdecimal() else name for name in names]


def check_size(rows: int, joints: int = 1) -> None:
    """Refuse a source that is too long."""
    if rows * joints > MAX_SAMPLES:
        raise InputError(
            f"about {rows:,} rows of {joints} joint(s) pass the limit of {MAX_SAMPLES:,} samples in one "
            "source: split it, or choose joints with --joint"
        )


def natural_order(name: str) -> list[int | str]:
    """Sort key that puts ``joint_2`` before ``joint_10``. Text and numbers take turns in it."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def listed(names: Collection[str]) -> str:
    """Return ``names`` for a message."""
    text = ", ".join(repr(name[:80]) for name in islice(names, _MOST_LISTED)) or "none"
    return f"{text}, ..." if len(names) > _MOST_LISTED else text


def once_per_joint(joints: Sequence[str], example: Sequence[str]) -> str:
    """Return the advice to name each joint's torque, with ``example`` as the names."""
    flags = " ".join(f"--column {shlex.quote(f'torque={name}')}" for name in example[:20])
    order = f" in the order {listed(joints)}" if len(joints) > 1 and "#1" not in joints else ""
    return f"name a torque for each joint{order}, with none for one without a motor, such as {flags}"


def peaks(torque: Array) -> Array:
    """Return the greatest size in each column of (K, J); 0 where it has no number."""
    return np.max(np.abs(torque), axis=0, where=valid(torque), initial=0.0)


def effort_problem(effort: Array, insist: bool) -> str:
    """Return why measured torques (K, J) cannot be used, or "". ``insist`` accepts that all are zero."""
    present = valid(effort).any(axis=0)
    if not present.all():
        return "is missing for some joints" if present.any() else "is missing"
    return "" if insist or peaks(effort).any() else "is zero throughout"


def check_silent_efforts(effort: Array, commands: Array, origin: str) -> None:
    """Refuse efforts (K, J) that stay zero for a joint which got commands (C, J)."""
    silent = (peaks(effort) == 0) & (peaks(commands) > 0)
    if silent.any():
        raise InputError(
            f"the effort of joint {silent.argmax() + 1} is zero throughout, "
            f"but its commands in {origin} are not: choose with --torque-source"
        )


def overruled(what: str, peak: float) -> Notes:
    """Return the note for a recorded torque that ``--column torque=none`` sets aside."""
    return [f"the torque is taken as zero, as you said, but {what} reaches {peak:.3g}"] if peak else []


def held_together(streams: Mapping[int, Array], joints: int) -> Array:
    """Return rows (time, a torque per joint) from some joints' rows (time, torque), each held on its own.

    The other joints' torques are zero.
    """
    held = {j: with_expiry(rows).T for j, rows in streams.items()}
    times = np.unique(np.hstack(list(held.values()))[0])
    torques = np.zeros((len(times), joints))
    for j, (starts, levels) in held.items():
        torques[:, j] = np.append(np.nan, levels)[starts.searchsorted(times, side="right")]
    return np.column_stack((times, torques))
