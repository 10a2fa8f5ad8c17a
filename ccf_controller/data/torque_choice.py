"""Effort or commands: which of the two is stored as the torque, by the logger and by an import."""

from __future__ import annotations

import re

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .effort import LEAST_SECONDS, EffortFit, compare, witness
from .readers.source import ImportOptions, Reading
from .samples import SampledLog, Samples, clean, valid_rows

_PATIENCE = 2.0  # s of commands after which a comparison that has not settled no longer holds them back.
_ECHO_DEPTH = 4  # Of so many latest commands, a driver that echoes them mostly repeats one.
_ECHO_VARIETY = 5  # Different sizes of effort. So many do not equal commands digit for digit by chance.


class TorqueChoice:
    """The commands are stored, unless the effort is the same signal, and so times the torque better.

    No error in the effort can then reach a store. An effort that differs only tells whether the motor is on.

    Args:
        wanted: ``auto``, ``command``, or ``effort``, which is believed while nothing shows it to be off.

    Attributes:
        source: ``effort``, ``command``, or ``auto`` while nothing may be stored.
        confirmed: The effort was the same as commands other than zero, when they were last compared.
        fits: By joint, the latest fit in which the effort followed the commands.
        disagreements: By joint, the first fit in which it differed from them.
        unchecked: The source is an effort that no commands have been heard for.
        unexplained: There is an effort, and all commands so far were zero.
        has_effort: The driver has reported an effort other than zero, at any time.
        denies: The effort is zero under commands that are not.
        witnessed: No command can have failed unseen: all are zero, or each motor's effort would show it.
        unheard: The intervals in which an effort that repeats the commands repeats none that was heard.
    """

    confirmed = unchecked = unexplained = has_effort = denies = witnessed = False
    _has_compared = _has_echoed = False

    def __init__(self, wanted: str = "auto") -> None:
        if wanted not in ("auto", "effort", "command"):
            raise InputError(f"torque_source must be auto, effort or command, got {wanted!r}")
        self.wanted = self.source = wanted
        self.fits: dict[int, EffortFit] = {}
        self.disagreements: dict[int, EffortFit] = {}
        self.unheard: list[int] = []

    @property
    def effort_delay(self) -> float:
        """How much later than the commands the effort shows them, s."""
        return max((fit.delay for fit in self.fits.values()), default=0.0)

    def decide(self, fits: list[EffortFit]) -> None:
        """Choose by a comparison of each joint's effort with its commands."""
        for j, fit in enumerate(fits):
            if fit.follows:
                self.fits[j] = fit
            if fit.differs and not fit.is_idle and self.wanted != "command":
                self.disagreements.setdefault(j, fit)
        believed = self.wanted == "effort" and not self.disagreements
        agrees = all(fit.same or (believed and fit.size > 0 and not fit.differs) for fit in fits)
        self.confirmed = agrees and any(fit.size for fit in fits)
        self.source = "effort" if self.confirmed else "command"

    def update(self, commanded: Samples, effort: Array, heard: bool, final: bool) -> None:
        """Choose again, as a logger must while samples come. ``heard``: there has ever been a command."""
        reported = valid_rows(effort)
        has_effort = bool(effort[reported].any())
        may_take_effort = self.wanted != "command"
        self.has_effort |= has_effort and may_take_effort
        self.unchecked = self.denies = False
        self.unheard = []
        pushes = commanded.edges[:-1][valid_rows(commanded.levels) & commanded.levels.any(axis=1)]
        has_pushed = len(pushes) > 0

        if not heard:
            if self.wanted == "auto":
                self.source = "effort" if has_effort else "auto"
                self.unchecked = has_effort
        elif not has_effort:
            self.source = "command"
            self.denies = has_pushed and reported[-1] and may_take_effort
        elif not has_pushed:  # Is it noise, or another controller's torque? Only earlier commands can tell.
            self.source = "effort" if self.confirmed else "command" if self._has_compared else "auto"
        elif may_take_effort and self._echoes(commanded, effort):
            self.source = "effort"
            self.confirmed = self._has_compared = True
        elif (fits := compare(commanded, effort)) and all(fit.settled for fit in fits):
            self.decide(fits)
            self._has_compared = True
            self.denies = any(fit.is_idle for fit in fits)
        else:
            self.source = "command" if final or commanded.time[-1] - pushes[0] > _PATIENCE else "auto"
            self.confirmed = False
        if not may_take_effort:
            self.source = "command"
        all_zero = heard and not has_pushed
        self.unexplained = all_zero and self.source == "auto"
        self.witnessed = (all_zero and not has_effort) or len(self.fits) == effort.shape[1]

    def _echoes(self, commanded: Samples, effort: Array) -> bool:
        """Whether every effort repeats a command digit for digit; or most do, and every one once did.

        An echo mostly repeats one of the latest commands, which a few samples are enough to tell. Where those
        are lost or late on their way, the driver holds an older one. And a listener can miss commands that
        reach the driver, such as the first of a new controller.
        """
        levels = commanded.levels
        latest = np.searchsorted(commanded.edges[:-1], commanded.time[1:], side="right") - 1
        rows = np.flatnonzero(valid_rows(effort) & (latest >= _ECHO_DEPTH - 1))
        recent = levels[latest[rows, None] - np.arange(_ECHO_DEPTH)]
        stale = rows[~(recent == effort[rows, None]).all(axis=2).any(axis=1)]
        if 2 * len(stale) >= len(rows) or len(np.unique(np.abs(effort[rows]).sum(axis=1))) < _ECHO_VARIETY:
            return False
        heard = _distinct(levels) if len(stale) else set()
        unheard = [row for row in stale if tuple(effort[row]) not in heard]
        if unheard:
            # If other commands came meanwhile and never showed, the driver has changed them, as by a limit.
            unechoed = _distinct(levels[latest[unheard]]) - _distinct(effort)
            if len(unechoed) >= _ECHO_VARIETY or not self._has_echoed:
                return False
        self.unheard = unheard
        self._has_echoed = True
        return True


def _distinct(torques: Array) -> set[tuple[float, ...]]:
    return set(map(tuple, torques[valid_rows(torques)].tolist()))


def choose_recording(
    reading: Reading, measured: SampledLog, commanded: SampledLog, options: ImportOptions
) -> SampledLog:
    """Return the recording to import, of a source that has both a ``measured`` and a ``commanded`` torque.

    Unlike a logger, an import can ask. So it refuses where the commands may be no torques, or may not have
    acted.
    """
    origin = reading.command_origin
    notes = reading.notes
    samples = clean(commanded, options.wrap_angles)
    own = clean(measured, options.wrap_angles)
    if samples is None or own is None:
        return measured
    effort = own.torque()
    fits = compare(samples, effort) if np.array_equal(own.rows, samples.rows) else None
    if fits is None:
        notes.append(
            f"the commands in {origin} are too few to hold the effort against, "
            f"which takes {LEAST_SECONDS:.1f} s of both"
        )
        return measured
    if all(fit.same for fit in fits):
        notes.append(f"the effort agrees with the commands in {origin}")
        return measured

    differing = {j: fit for j, fit in enumerate(fits) if fit.differs}
    scale = options.scales.get("torque")
    if scale and differing and not any(fit.differs for fit in compare(samples, effort * scale) or fits):
        notes.append(f"once scaled, the effort is within 5% of the commands in {origin}")
        return measured
    suspects = differing or {j: fit for j, fit in enumerate(fits) if not fit.same}
    seen = "; ".join(fit.describe(reading.labels[j]) for j, fit in suspects.items())
    if options.torque_source == "effort" or options.chosen("torque"):
        notes.append(
            f"WARNING: {seen} ({origin}). It is taken as you said, "
            "but a controller's bounds hold only for data in the unit of its commands"
        )
        return measured

    unrelated = [fit for fit in suspects.values() if not fit.follows and (differing or not fit.size)]
    problem = ""
    if scale and differing:
        problem = "--scale torque does not make them agree, and may be meant for either"
    elif any(fit.is_idle or not fit.size for fit in unrelated):
        problem = "it is not clear that those commands acted"
    elif unrelated and not re.search("(?i)effort|torq|tau|τ|force", origin):
        problem = "their name does not say that they are torques"
    if problem:
        raise InputError(
            f"{seen} ({origin}), and {problem}: choose with --torque-source effort or --torque-source command"
        )

    notes = [note for note in notes if note != "torque from the effort field"]
    notes += [f"torque from {origin}", *(note for note in reading.command_notes if note not in notes)]
    choice = TorqueChoice()
    choice.decide(fits)
    rows = samples.rows[1:]
    commanded.effort_delay = choice.effort_delay
    commanded.torque_error = np.zeros(len(commanded.stamp))
    lapsed, commanded.torque_error[rows] = witness(samples, effort, choice.fits)
    if lapsed.any():
        commanded.position[rows[lapsed]] = np.nan
        notes.append(
            f"{lapsed.sum():,} rows count as missing: "
            "the effort is near zero there under commands, or far from it without"
        )
    reading.notes = [*notes, f"{seen}, so the commands are taken; --torque-source effort keeps it"]
    return commanded
