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
from .calibration import (
    MotorResponse,
    TorqueTiming,
    input_gain,
    sensor_noise,
    torque_timing,
    velocity_mismatch,
)
from .effort import witness
from .readers.source import joint_labels
from .samples import COMMAND_LIFE, LEAST_SAMPLES, SampledLog, Samples, clean, valid_rows
from .torque_choice import TorqueChoice
from .tuples import TuplePlan, build

_Row = tuple[float, ...]

_HISTORY = 4.0  # s of past samples from which noise and timing are estimated.
_MOST_ROWS = 60_000  # Held at any time, however rarely flush is called.
_LATEST = 0.5  # s. A stamp that is further behind the newest is from a clock that was set back.
_MOST_KEPT_BACK = 14_400  # Flushes: an hour of tuples that wait for the effort to be checked.
_RETIMING = 8  # Flushes between searches for the torque's delay, once it is known.
_FIRST_MOTION = 1.0  # s of motion that show a sensor's noise.
_ENOUGH_MOTION = 0.8  # Share of the most motion that the history has held, from which noise is learned anew.


class TupleStream:
    """Collects states and commands, and hands out each tuple once.

    Args:
        joint_count: J.
        torque_source: ``auto``, ``effort`` or ``command``, as for ``TorqueChoice``. Commands count only
            while the motors are seen to carry them out.
        window: Length of each derivative's window, s. 0 chooses it from the noise.
        velocity_noise: Bound on the error of each joint's velocity, rad/s. None estimates it.
        wrap_angles: Positions are angles: they may arrive wrapped, and leave in [−π, π).
        names: What messages call the joints.

    Attributes:
        choice: Where the torque is taken from, and why.
        kept_back: The tuples of the flushes that wait for their effort to be checked.
        unanswered: The joints that do not respond, and so keep the commands from counting as torques.
        lapsed: Commands were left out, as the effort showed that they were not what acted.
        unreported: Commands were left out, as a driver that reports its effort reported none.
        awaits_motion: Samples are left out, as no joint has moved yet to show its sensors' resolution.
        mismatch: What showed that the velocities are off. From then on they come from the positions.
    """

    lapsed = unreported = awaits_motion = False
    mismatch = ""

    _next = 0  # The first row of _states at which no tuple has started yet.
    _newest = -math.inf  # The latest stamp,
    _dropped = 0  # and how many samples since were not later.
    _clock_shift = 0.0
    _timing_age = 0
    _gain = 0.0

    def __init__(
        self,
        joint_count: int,
        *,
        torque_source: str = "auto",
        window: float = 0.0,
        velocity_noise: float | None = None,
        wrap_angles: bool = True,
        names: list[str] | None = None,
    ) -> None:
        self.choice = TorqueChoice(torque_source)
        self.kept_back: deque[Dataset] = deque(maxlen=_MOST_KEPT_BACK)
        self.unanswered: list[int] = []
        self._names = joint_labels(names, joint_count)
        self._window = number("window", window, least=0)
        if velocity_noise is not None:
            velocity_noise = number("velocity_noise", velocity_noise, least=0)
        self._given_noise = velocity_noise
        self._wrap = wrap_angles

        self._new_states: deque[_Row] = deque(maxlen=_MOST_ROWS)
        self._new_commands: deque[_Row] = deque(maxlen=_MOST_ROWS)
        self._states = np.empty((0, 2 + 3 * joint_count))
        self._commands = np.empty((0, 1 + joint_count))

        self._response = MotorResponse(joint_count)
        self._timings: dict[str, TorqueTiming] = {}
        self._noise = np.zeros((2, joint_count))
        self._most_motion = np.zeros(joint_count)

    @property
    def torque_source(self) -> str:
        """What is taken; ``auto`` while that is undecided."""
        return self.choice.source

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
        if stamp == 0 and arrival > 1:
            stamp = arrival
        if 0 <= self._newest - stamp < _LATEST:
            self._dropped += 1
            return
        if self._dropped > 2:  # Perhaps not late, but on a clock that was set back a little: make a gap.
            self._clock_shift += 1.0
        self._newest = stamp
        self._dropped = 0
        self._new_states.append((stamp + self._clock_shift, arrival, *position, *velocity, *effort))

    def add_command(self, arrival: float, torque: Sequence[float]) -> None:
        """Add a command of J torques, which holds until the next."""
        self._check(torque)
        self._new_commands.append((arrival, *torque))

    def discard(self) -> None:
        """Forget the samples, because some of the latest are not to be trusted."""
        self._new_states.clear()
        self._states = self._states[:0]
        self._next = 0
        self._newest = -math.inf

    def flush(self, final: bool = False) -> Dataset | None:
        """Return the tuples completed since the last call. ``final`` also takes those at the very end.

        Those of an effort that no commands were heard for are kept back, until commands confirm it or the
        recording ends without any.
        """
        self._states = _extended(self._states, self._new_states)
        self._commands = _extended(self._commands, self._new_commands)
        stamp, arrival = self._states[:, :2].T
        position, velocity, effort = np.hsplit(self._states[:, 2:], 3)
        recording = SampledLog(stamp, position, velocity, effort, arrival=arrival, commands=self._commands)
        samples = clean(recording, self._wrap)
        parts = []
        if samples and len(samples) >= LEAST_SAMPLES:
            parts = self._tuples(samples, effort[samples.rows[1:]], final)
        self._forget(samples)
        choice = self.choice
        if choice.unchecked:
            self.kept_back += parts
            parts = []
        if choice.confirmed or (final and not len(self._commands)):
            parts = [*self.kept_back, *parts]
        if choice.confirmed or choice.disagreements or final:
            self.kept_back.clear()
        return concatenate(parts) if parts else None

    def _check(self, *fields: Sequence[float]) -> None:
        count = len(self._names)
        for values in fields:
            if len(values) != count:
                raise InputError(f"got {len(values)} values, expected one for each of {count} joint(s)")

    def _tuples(self, samples: Samples, effort: Array, final: bool) -> list[Dataset]:
        choice = self.choice
        reported = valid_rows(effort)
        if not self.mismatch:
            # Without a torque there are no tuples. A simulator may hold its state meanwhile, speed and all.
            driven = replace(samples, gap=samples.gap | ~(reported | valid_rows(samples.torque())))
            self.mismatch = velocity_mismatch(driven, self._given_noise, self._names)
            if self.mismatch:
                self._given_noise = None
                self._timings = {}
        if self.mismatch:
            samples.velocity = None

        # An effort speaks of one interval, not of those whose rows were lost.
        effort[samples.gap | (samples.steps > 1.75 * samples.step)] = np.nan
        choice.update(samples, effort, len(self._commands) > 0, final)
        if choice.source == "auto":
            return []
        if choice.source == "effort":
            effort[choice.unheard] = np.nan
            samples = replace(
                samples, edges=samples.time, levels=effort, from_commands=False, exact_timing=True
            )
        elif choice.has_effort and not reported.all():
            samples.gap |= ~reported
            self.unreported = True
        if choice.source == "command" and choice.fits:
            lapsed, samples.torque_error = witness(samples, effort, choice.fits)
            samples.gap |= lapsed
            self.lapsed |= bool(lapsed.any())

        noise = self._sensor_noise(samples)
        timing = self._timing(samples)
        gain = max(input_gain(samples, timing), self._gain)  # A torque that has become smooth hides it.
        plan = TuplePlan(samples.step, noise, gain, timing, self._window, self._given_noise)
        last = len(samples) - (1 if final else plan.reach + math.ceil(max(-timing.delay, 0) / samples.step))
        self.unanswered = []
        if choice.source == "command" and not choice.witnessed:
            last = min(last, self._answered(samples, noise) - plan.reach)
        starts = np.arange(np.searchsorted(samples.rows, self._next), last, plan.stride)
        # After a rest at the start, readings that still repeat themselves would understate the noise.
        is_starting = samples.moving[-1].any() and not samples.moving[0].any() and not final
        is_starting &= self._most_motion.max() * samples.step < _FIRST_MOTION
        is_starting &= not np.diff(samples.position[-2 * LEAST_SAMPLES :], axis=0).all()
        if self.awaits_motion or is_starting or not len(starts):
            return []
        self._next = samples.rows[starts[-1]] + plan.stride
        built = build(samples, plan, starts, self._wrap)
        return [built[0]] if built else []

    def _sensor_noise(self, samples: Samples) -> Array:
        """Return the noise of the latest samples, but no less than each joint showed when it last moved."""
        fresh = sensor_noise(samples)
        motion = samples.moving.sum(axis=0)
        self._most_motion = np.maximum(self._most_motion, motion)
        renewed = motion >= np.maximum(_ENOUGH_MOTION * self._most_motion, LEAST_SAMPLES)
        # A velocity may be missing for a while, which says nothing about its noise.
        self._noise = np.where(renewed & np.isfinite(fresh), fresh, self._noise)
        has_moved = self._most_motion.max() >= LEAST_SAMPLES
        scatters = np.count_nonzero(np.diff(samples.position, axis=0)) >= LEAST_SAMPLES and fresh[1].any()
        self.awaits_motion = not (has_moved or scatters)
        return np.maximum(fresh, self._noise)

    def _timing(self, samples: Samples) -> TorqueTiming:
        source = self.choice.source
        timing = self._timings.get(source)
        self._timing_age += 1
        if timing is None or self._timing_age >= (_RETIMING if timing.found else 2):
            self._timing_age = 0
            fresh = torque_timing(samples)
            if fresh.found:
                self._gain = input_gain(samples, fresh)
            if fresh.found or timing is None or not timing.found:
                timing = self._timings[source] = fresh
        return timing if source == "effort" else timing.allowing(self.choice.effort_delay)

    def _answered(self, samples: Samples, noise: Array) -> int:
        """Return the sample up to which the joints are known to have responded to their commands."""
        response = self._response
        was_silent = response.silent.any()
        response.update(samples, noise)
        # An effort of zero says that no torque acts. Only a visible response outweighs that.
        unseen = self.choice.denies & (response.gains == 0) & samples.levels.any(axis=0)
        length = response.length(samples.step)
        has_waited = len(samples) > 3 * length
        self.unanswered = np.flatnonzero(response.silent | (unseen & has_waited)).tolist()
        if was_silent or self.unanswered:
            self._next = len(self._states)
        return 0 if unseen.any() else len(samples) - length

    def _forget(self, samples: Samples | None) -> None:
        keep = 1000
        if samples:
            keep = max(math.ceil((_HISTORY + 2 * self._window) / samples.step), 4 * LEAST_SAMPLES)
        surplus = len(self._states) - min(keep, _MOST_ROWS)
        commands = self._commands
        if surplus > 0:
            self._states = self._states[surplus:]
            self._next = max(self._next - surplus, 0)
            expired = np.sum(commands[:, 0] < self._states[0, 1] - COMMAND_LIFE)
            commands = commands[max(expired - 1, 0) :]
        self._commands = commands[-_MOST_ROWS:]


def _extended(table: Array, rows: deque[_Row]) -> Array:
    """Return ``table`` with the ``rows``, which are taken out of their queue."""
    if rows:
        table = np.vstack((table, rows))
        rows.clear()
    return table
