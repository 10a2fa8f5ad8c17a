"""Tuples from messages as they arrive."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, number
from ..core.dataset import Dataset
from ..core.errors import InputError
from .calibration import TorqueTiming, torque_timing
from .samples import Recording, Samples, clean
from .tuples import build, make_plan

_HISTORY = 4.0  # s of past samples from which noise and timing are estimated.
_MOST_ROWS = 60_000  # Held at any time, however rarely flush is called.
_LEAST_SAMPLES = 12  # Fewer say too little about their noise.
_RETIMING = 8  # Flushes between searches for the torque's delay, once it is known.


class TupleStream:
    """Collects states and commands, and hands out each tuple once.

    Args:
        joint_count: J.
        torque_source: ``effort``, ``command``, or ``auto``: effort, unless it is missing or stays zero
            while commands are not.
        window: Length of each derivative's window, s. 0 chooses it from the noise.
        velocity_noise: Bound on the error of each joint's velocity, rad/s. None estimates it.
        wrap_angles: Positions are angles: they may arrive wrapped, and leave in [−π, π).

    Attributes:
        torque_source: What is taken; ``auto`` while that is undecided.
    """

    def __init__(
        self,
        joint_count: int,
        *,
        torque_source: str = "auto",
        window: float = 0.0,
        velocity_noise: float | None = None,
        wrap_angles: bool = True,
    ) -> None:
        if torque_source not in ("auto", "effort", "command"):
            raise InputError(f"torque_source must be auto, effort or command, got {torque_source!r}")
        self.torque_source = torque_source
        self._joints = joint_count
        self._window = number("window", window, least=0)
        self._noise = None if velocity_noise is None else number("velocity_noise", velocity_noise, least=0)
        self._wrap = wrap_angles
        self._new_states: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._new_commands: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._states: Array = np.empty((0, 2 + 3 * joint_count))
        self._commands: Array = np.empty((0, 1 + joint_count))
        self._next = 0  # The first row of _states at which no tuple has started yet.
        self._timing: TorqueTiming | None = None
        self._timing_age = 0

    def add_state(
        self,
        stamp: float,
        arrival: float,
        position: Sequence[float],
        velocity: Sequence[float],
        effort: Sequence[float],
    ) -> None:
        """Add a sample: times in seconds, and J values each, NaN where missing.

        ``effort`` is the torque of the interval that ends here. A ``stamp`` of 0 counts as not set, unless
        the arrival is near 0 as well.
        """
        self._check(position, velocity, effort)
        unset = stamp == 0 and arrival > 1
        self._new_states.append((arrival if unset else stamp, arrival, *position, *velocity, *effort))

    def add_command(self, arrival: float, torque: Sequence[float]) -> None:
        """Add a command of J torques, which holds until the next."""
        self._check(torque)
        self._new_commands.append((arrival, *torque))

    def flush(self, final: bool = False) -> Dataset | None:
        """Return the tuples completed since the last call. ``final`` also takes those at the very end."""
        self._states = _extended(self._states, self._new_states)
        self._commands = _extended(self._commands, self._new_commands)
        samples = clean(self._recording(), self._wrap)
        dataset = None
        if samples is not None and len(samples) >= _LEAST_SAMPLES:
            dataset = self._tuples(samples, final)
        self._forget(samples)
        return dataset

    def _check(self, *fields: Sequence[float]) -> None:
        for values in fields:
            if len(values) != self._joints:
                raise InputError(
                    f"got {len(values)} values, expected one for each of {self._joints} joint(s)"
                )

    def _recording(self) -> Recording:
        position, velocity, effort = np.split(self._states[:, 2:], 3, axis=1)
        if self.torque_source == "auto":
            self._decide(effort)
        recording = Recording(self._states[:, 0], position, velocity, effort, arrival=self._states[:, 1])
        if self.torque_source != "effort":
            recording.commands = self._commands
        return recording

    def _decide(self, effort: Array) -> None:
        """Until a torque other than zero shows up, both sources agree, and commands are taken."""
        if (np.abs(effort[np.isfinite(effort).all(axis=1)]) > 0).any():
            self.torque_source, self._timing = "effort", None
            return
        pushes = self._commands[(np.abs(self._commands[:, 1:]) > 0).any(axis=1), 0]
        if len(pushes) and len(effort) and self._states[-1, 1] - pushes[0] > 0.2:
            self.torque_source = "command"

    def _tuples(self, samples: Samples, final: bool) -> Dataset | None:
        if self.torque_source == "auto":
            samples.levels = np.where(samples.levels == 0, 0.0, np.nan)
            if np.nansum(np.abs(self._commands[:, 1:])) > 0:
                return None  # The effort field may be about to follow.
        self._timing_age += 1
        if self._timing is None or self._timing_age >= (_RETIMING if self._timing.found else 2):
            timing, self._timing_age = torque_timing(samples), 0
            if timing.found or self._timing is None or not self._timing.found:
                self._timing = timing
        plan = make_plan(samples, self._timing, self._window, self._noise)
        ahead = plan.reach + math.ceil(max(-plan.timing.delay, 0) / samples.step)
        first = int(np.searchsorted(samples.rows, self._next))
        starts = np.arange(first, len(samples) - (1 if final else ahead), plan.stride)
        if not len(starts):
            return None
        self._next = int(samples.rows[starts[-1]]) + plan.stride
        offset = max(first - plan.smoothing - 1, 0)
        tuples = build(samples.part(offset, len(samples)), plan, starts - offset, self._wrap)
        return None if tuples is None else tuples.dataset

    def _forget(self, samples: Samples | None) -> None:
        wanted = _HISTORY + 2 * self._window
        keep = 1000 if samples is None else max(math.ceil(wanted / samples.step), 4 * _LEAST_SAMPLES)
        surplus = max(len(self._states) - min(keep, _MOST_ROWS), 0)
        self._states, self._next = self._states[surplus:], max(self._next - surplus, 0)
        if surplus:
            stale = int(np.count_nonzero(self._commands[:, 0] < self._states[0, 1]))
            self._commands = self._commands[max(stale - 1, 0) :]
        self._commands = self._commands[-_MOST_ROWS:]


def _extended(table: Array, rows: deque[tuple[float, ...]]) -> Array:
    fresh = [rows.popleft() for _ in range(len(rows))]
    return np.vstack((table, fresh)) if fresh else table
