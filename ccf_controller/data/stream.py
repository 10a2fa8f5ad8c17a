"""Tuples from messages as they arrive."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, number
from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from .calibration import TorqueTiming, input_gain, torque_timing
from .effort import lapses, mistimed
from .response import Response
from .samples import Recording, Samples, clean, whole_rows
from .torque_choice import TorqueChoice
from .tuples import Plan, build, make_plan
from .velocity import Mismatch, velocity_mismatch

_HISTORY = 4.0  # s of past samples from which noise and timing are estimated.
_MOST_ROWS = 60_000  # Held at any time, however rarely flush is called.
_LEAST_SAMPLES = 12  # Fewer say too little about their noise.
_LATEST = 0.5  # s. A stamp that is further behind the newest is from a clock that was set back.
_MOST_KEPT_BACK = 14_400  # Flushes: an hour of tuples that wait for the effort to be checked.
_RETIMING = 8  # Flushes between searches for the torque's delay, once it is known.


class TupleStream:
    """Collects states and commands, and hands out each tuple once.

    Args:
        joint_count: J.
        torque_source: ``auto``, ``effort`` or ``command``, as for ``TorqueChoice``. Commands count only
            while the motors are seen to carry them out.
        window: Length of each derivative's window, s. 0 chooses it from the noise.
        velocity_noise: Bound on the error of each joint's velocity, rad/s. None estimates it.
        wrap_angles: Positions are angles: they may arrive wrapped, and leave in [−π, π).

    Attributes:
        choice: Where the torque is taken from, and why.
        unanswered: The joints that keep the commands from counting as torques.
        lapsed: Commands were left out, as the effort showed that they were not what acted.
        unreported: Commands were left out, as a driver that reports its effort reported none.
        mismatch: What showed that the velocities are off. From then on they come from the positions.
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
        self.choice = TorqueChoice(torque_source, joint_count)
        self.unanswered: list[int] = []
        self.lapsed = self.unreported = False
        self.mismatch: Mismatch | None = None
        self._response = Response(joint_count)
        self._kept_back: deque[Dataset] = deque(maxlen=_MOST_KEPT_BACK)
        self._newest, self._shift, self._dropped = -math.inf, 0.0, 0
        self._joints = joint_count
        self._window = number("window", window, least=0)
        self._noise = None if velocity_noise is None else number("velocity_noise", velocity_noise, least=0)
        self._wrap = wrap_angles
        self._new_states: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._new_commands: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._states: Array = np.empty((0, 2 + 3 * joint_count))
        self._commands: Array = np.empty((0, 1 + joint_count))
        self._next = 0  # The first row of _states at which no tuple has started yet.
        self._timings: dict[str, TorqueTiming] = {}
        self._timing_age, self._gain = 0, 0.0

    @property
    def torque_source(self) -> str:
        """What is taken; ``auto`` while that is undecided."""
        return self.choice.source

    @property
    def kept_back(self) -> int:
        """How many flushes' tuples wait for their effort to be checked."""
        return len(self._kept_back)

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
        stamp = arrival if unset else stamp
        if 0 <= self._newest - stamp < _LATEST:
            self._dropped += 1
            return
        if self._dropped > 2:  # Perhaps not late, but on a clock that was set back a little: make a gap.
            self._shift += 1.0
        self._newest, self._dropped = stamp, 0
        self._new_states.append((stamp + self._shift, arrival, *position, *velocity, *effort))

    def discard(self) -> None:
        """Forget the samples, because some of the latest are not to be trusted."""
        self._new_states.clear()
        self._states, self._next, self._newest = self._states[:0], 0, -math.inf

    def add_command(self, arrival: float, torque: Sequence[float]) -> None:
        """Add a command of J torques, which holds until the next."""
        self._check(torque)
        self._new_commands.append((arrival, *torque))

    def flush(self, final: bool = False) -> Dataset | None:
        """Return the tuples completed since the last call. ``final`` also takes those at the very end.

        Those of an effort that no commands were heard for are kept back, until commands confirm it or the
        recording ends without any.
        """
        self._states = _extended(self._states, self._new_states)
        self._commands = _extended(self._commands, self._new_commands)
        stamp, arrival = self._states[:, :2].T
        position, velocity, effort = np.split(self._states[:, 2:], 3, axis=1)
        recording = Recording(stamp, position, velocity, effort, arrival=arrival, commands=self._commands)
        samples, dataset = clean(recording, self._wrap), None
        if samples is not None and len(samples) >= _LEAST_SAMPLES:
            dataset = self._tuples(samples, effort[samples.rows[1:]], final)
        self._forget(samples)
        parts = [] if dataset is None else [dataset]
        if self.choice.unchecked:
            self._kept_back.extend(parts)
            parts = []
        if self.choice.confirmed or (final and not len(self._commands)):
            parts = [*self._kept_back, *parts]
        if self.choice.confirmed or self.choice.disagreements or final:
            self._kept_back.clear()
        return concatenate(parts) if parts else None

    def _check(self, *fields: Sequence[float]) -> None:
        for values in fields:
            if len(values) != self._joints:
                raise InputError(
                    f"got {len(values)} values, expected one for each of {self._joints} joint(s)"
                )

    def _tuples(self, samples: Samples, effort: Array, final: bool) -> Dataset | None:
        choice = self.choice
        # Samples without any torque give no tuples. A simulator may hold its state meanwhile, speed and all.
        driven = replace(samples, gap=samples.gap | ~(whole_rows(effort) | whole_rows(samples.torque())))
        if not self.mismatch and (mismatch := velocity_mismatch(driven, self._noise)):
            self.mismatch, self._noise, self._timings = mismatch, None, {}
        if self.mismatch:
            samples.velocity = None
        unreported = ~whole_rows(effort)
        # An effort speaks of one interval, not of those whose rows were lost.
        effort[samples.gap | (np.diff(samples.time) > 1.75 * samples.step)] = np.nan
        choice.update(samples, effort, bool(len(self._commands)), final)
        if choice.source == "auto":
            return None
        if choice.source == "effort":
            effort[choice.unheard] = np.nan
            samples = replace(samples, edges=samples.time, levels=effort, held=False, exact=True)
        elif choice.has_effort and unreported.any():
            samples.gap |= unreported
            self.unreported = True
        if choice.source == "command" and any(choice.models):
            idle = lapses(samples, effort, choice.models)
            samples.unsure = mistimed(samples, effort, choice.models)
            samples.gap |= idle
            self.lapsed |= bool(idle.any())
        plan = make_plan(samples, self._timing(samples), self._window, self._noise)
        # A torque that has since become smooth no longer shows the gain.
        plan = replace(plan, gain=max(plan.gain, self._gain))
        ahead = plan.reach + math.ceil(max(-plan.timing.delay, 0) / samples.step)
        last = len(samples) - (1 if final else ahead)
        if choice.source == "command" and not choice.witnessed:
            last = min(last, self._answered(samples, plan))
        else:
            self.unanswered = []
        first = int(np.searchsorted(samples.rows, self._next))
        starts = np.arange(first, last, plan.stride)
        if not len(starts):
            return None
        self._next = int(samples.rows[starts[-1]]) + plan.stride
        offset = max(first - plan.smoothing - 1, 0)
        tuples = build(samples.part(offset, len(samples)), plan, starts - offset, self._wrap)
        return None if tuples is None else tuples.dataset

    def _timing(self, samples: Samples) -> TorqueTiming:
        source = self.choice.source
        timing, self._timing_age = self._timings.get(source), self._timing_age + 1
        if timing is None or self._timing_age >= (_RETIMING if timing.found else 2):
            fresh, self._timing_age = torque_timing(samples), 0
            if fresh.found or timing is None or not timing.found:
                timing = self._timings[source] = fresh
            if fresh.found:
                self._gain = input_gain(samples, fresh)
        if timing.found or source == "effort":
            return timing
        return timing.before(max((model.delay for model in self.choice.models if model), default=0.0))

    def _answered(self, samples: Samples, plan: Plan) -> int:
        """Return the sample before which tuples may start: a whole stretch after them has been judged."""
        response, was_silent = self._response, self._response.silent.any()
        response.judge(samples)
        # An effort of zero says that no torque acts. Only a visible answer outweighs that.
        unseen = self.choice.denies & (response.gains == 0) & samples.levels.any(axis=0)
        length = response.length(samples.step)
        waited = len(samples) > 3 * length
        self.unanswered = np.flatnonzero(response.silent | (unseen & waited)).tolist()
        if was_silent or self.unanswered:
            self._next = len(self._states)
        return 0 if unseen.any() else len(samples) - length - plan.reach

    def _forget(self, samples: Samples | None) -> None:
        wanted = _HISTORY + 2 * self._window
        keep = 1000 if samples is None else max(math.ceil(wanted / samples.step), 4 * _LEAST_SAMPLES)
        surplus = max(len(self._states) - min(keep, _MOST_ROWS), 0)
        self._states, self._next = self._states[surplus:], max(self._next - surplus, 0)
        if surplus:
            stale = int(np.count_nonzero(self._commands[:, 0] < self._states[0, 1] - _LATEST))
            self._commands = self._commands[max(stale - 1, 0) :]
        self._commands = self._commands[-_MOST_ROWS:]


def _extended(table: Array, rows: deque[tuple[float, ...]]) -> Array:
    fresh = [rows.popleft() for _ in range(len(rows))]
    return np.vstack((table, fresh)) if fresh else table
