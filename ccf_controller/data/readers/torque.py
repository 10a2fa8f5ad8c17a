"""What tables and bags share in deciding which torque acted."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..samples import whole_rows, with_expiry
from .source import listed

NONE_HINT = "if no torque acted on a joint, say so with --column torque=none"


def once_per_joint(joints: Sequence[str], example: Sequence[str]) -> str:
    """Return the advice to name each joint's torque, with ``example`` as the names."""
    flags = " ".join(f"--column {shlex.quote(f'torque={name}')}" for name in example[:20])
    order = f" in the order {listed(joints)}" if len(joints) > 1 and "#1" not in joints else ""
    return f"name a torque for each joint{order}, with none for one without a motor, such as {flags}"


def peaks(torque: Array) -> Array:
    """Return the greatest size in each column of (K, J); 0 where it has no number."""
    return np.array([np.abs(column[whole_rows(column[:, None])]).max(initial=0.0) for column in torque.T])


def effort_problem(effort: Array, insist: bool) -> str:
    """Return why measured torques (K, J) cannot be used, or "". ``insist`` accepts that all are zero."""
    missing = [not whole_rows(column[:, None]).any() for column in effort.T]
    if any(missing):
        return "is missing" if all(missing) else "is missing for some joints"
    return "" if insist or peaks(effort).any() else "is zero throughout"


def check_silent_efforts(effort: Array, commands: Array, origin: str) -> None:
    """Refuse efforts (K, J) that stay zero for a joint which got commands (C, J)."""
    if len(silent := np.flatnonzero((peaks(effort) == 0) & (peaks(commands) > 0))):
        raise InputError(
            f"the effort of joint {silent[0] + 1} is zero throughout, but its commands in {origin} are not: "
            "choose with --torque-source"
        )


def overruled(what: str, peak: float) -> list[str]:
    """Return the note for a recorded torque that ``--column torque=none`` sets aside."""
    return [f"the torque is taken as zero, as you said, but {what} reaches {peak:.3g}"] if peak else []


def held_together(streams: Sequence[Array | None]) -> Array:
    """Return rows (time, J torques) from rows (time, torque) per joint, each held on its own.

    None stands for a joint on which no torque acts.
    """
    times = np.unique(np.concatenate([with_expiry(rows)[:, 0] for rows in streams if rows is not None]))
    commands = np.zeros((len(times), 1 + len(streams)))
    commands[:, 0] = times
    for j, rows in enumerate(streams, 1):
        if rows is not None:
            rows = with_expiry(rows)
            commands[:, j] = np.append(np.nan, rows[:, 1])[np.searchsorted(rows[:, 0], times, side="right")]
    return commands
