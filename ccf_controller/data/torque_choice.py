"""Whether a live logger stores the effort or the commands."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .effort import Comparison, compare
from .samples import Samples, whole_rows

_PATIENCE = 2.0  # s of commands after which a comparison that has not settled no longer holds them back.
_ECHO_DEPTH = 4  # Of so many latest commands, a driver that echoes them mostly repeats one.
_ECHO_VARIETY = 5  # Different sizes of effort. So many do not equal commands digit for digit by chance.


class TorqueChoice:
    """The commands are stored, unless the latest samples show the effort to be the same signal.

    It then times the torque better than they do. So no error in the effort reaches a store: an effort that
    fails the comparison, or has not been through it yet, only tells whether the motor is on.

    Args:
        wanted: ``auto``, ``command``, or ``effort``, which is believed while nothing shows it to be off.

    Attributes:
        source: ``effort``, ``command``, or ``auto`` while nothing may be stored.
        unchecked: The source is an effort that no commands have been heard for.
        unexplained: There is an effort, and all commands so far were zero.
        confirmed: The effort was the same as commands other than zero, when they were last compared.
        has_effort: The driver has reported an effort other than zero, at any time.
        unheard: The intervals in which an effort that repeats the commands repeats none that was heard.
        denies: The effort is zero under commands that are not.
        models: Per joint, the latest comparison in which the effort followed the commands.
        disagreements: Per joint, the first in which it differed from them.
    """

    def __init__(self, wanted: str, joints: int) -> None:
        if wanted not in ("auto", "effort", "command"):
            raise InputError(f"torque_source must be auto, effort or command, got {wanted!r}")
        self.source = self._wanted = wanted
        self.unchecked = self.confirmed = self.denies = self._compared = self._at_rest = False
        self.unexplained = self.has_effort = self._has_echoed = False
        self.unheard: list[int] = []
        self.models: list[Comparison | None] = [None] * joints
        self.disagreements: dict[int, Comparison] = {}

    @property
    def witnessed(self) -> bool:
        """Whether no command can have failed unseen: all are zero, or each motor's effort would show it."""
        return self._at_rest or all(self.models)

    def update(self, commanded: Samples, effort: Array, heard: bool, final: bool) -> None:
        """Choose for these samples, with the ``effort`` of each interval. ``heard``: any command, ever."""
        reported = whole_rows(effort)
        alive = bool(effort[reported].any())
        self.has_effort |= alive and self._wanted != "command"
        self.unchecked = self.unexplained = self.denies = self._at_rest = False
        self.unheard = []
        if not heard:
            if self._wanted == "auto":
                self.source, self.unchecked = ("effort", True) if alive else ("auto", False)
            return
        levels = commanded.levels
        pushes = commanded.edges[:-1][whole_rows(levels) & levels.any(axis=1)]
        age = commanded.time[-1] - pushes[0] if len(pushes) else -1.0
        if not alive:
            self.source, self._at_rest = "command", age < 0
            self.denies = age >= 0 and bool(reported[-1]) and self._wanted != "command"
            return
        if age < 0:  # Is it noise, or another controller's torque? Only earlier commands can have told.
            self.source = "effort" if self.confirmed else "command" if self._compared else "auto"
        elif self._wanted != "command" and self._echoes(commanded, effort):
            self.source, self.confirmed, self._compared = "effort", True, True
        elif (found := compare(commanded, effort)) is None or not all(each.settled for each in found):
            self.source, self.confirmed = "command" if final or age > _PATIENCE else "auto", False
        else:
            self._judge(found)
        if self._wanted == "command":
            self.source = "command"
        self.unexplained = age < 0 and self.source == "auto"

    def _echoes(self, commanded: Samples, effort: Array) -> bool:
        """Whether every effort repeats a command; or most do, and every one once did.

        A listener can miss commands that reach the driver, such as the first of a new controller.
        """
        unheard = _unheard(commanded, effort)
        if unheard is None or (unheard and not self._has_echoed):
            return False
        self.unheard, self._has_echoed = unheard, True
        return True

    def _judge(self, found: list[Comparison]) -> None:
        for j, each in enumerate(found):
            if each.follows:
                self.models[j] = each
            if each.differs and not each.is_idle and self._wanted != "command":
                self.disagreements.setdefault(j, each)
        believed = self._wanted == "effort" and not self.disagreements
        agrees = all(each.same or (believed and each.size > 0 and not each.differs) for each in found)
        self._compared, self.confirmed = True, agrees and any(each.size > 0 for each in found)
        self.source = "effort" if self.confirmed else "command"
        self.denies = any(each.is_idle for each in found)


def _unheard(commanded: Samples, effort: Array) -> list[int] | None:
    """Return the intervals whose effort repeats no command that was heard; None if the effort is no echo.

    An echo mostly repeats one of the latest commands, which a few samples are enough to tell. Where those are
    lost or late on their way, the driver holds an older one, and then only its effort shows what acted.
    """
    latest = np.searchsorted(commanded.edges[:-1], commanded.time[1:], side="right") - 1
    rows = np.flatnonzero(whole_rows(effort) & (latest >= _ECHO_DEPTH - 1))
    commands = commanded.levels[latest[rows, None] - np.arange(_ECHO_DEPTH)]
    stale = rows[~(commands == effort[rows, None]).all(axis=2).any(axis=1)]
    if 2 * len(stale) >= len(rows) or len(np.unique(np.abs(effort[rows]).sum(axis=1))) < _ECHO_VARIETY:
        return None
    if not len(stale):
        return []
    heard = _distinct(commanded.levels)
    unheard = [row for row in stale.tolist() if tuple(effort[row].tolist()) not in heard]
    # If other commands came meanwhile and never showed, the driver has changed them, as by a limit.
    unechoed = _distinct(commanded.levels[latest[unheard]]) - _distinct(effort)
    return unheard if len(unechoed) < _ECHO_VARIETY else None


def _distinct(torques: Array) -> set[tuple[float, ...]]:
    return set(map(tuple, torques[whole_rows(torques)].tolist()))
