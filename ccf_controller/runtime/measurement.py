"""What a driver reports, the state that is made of it, and which states start a cycle."""

from __future__ import annotations

import math
import operator
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.joints import wrap
from ..core.settings import FaultSettings, JointSettings

_TRIP = 0.75  # Share of state_timeout at which to act, so that the zero is on the wire within all of it.
_NEW_CLOCK = 3  # Measurements in a row, in order among themselves, that show a clock to have been set back.
_MEAN_OF = 50  # Steps. Stamps that are off by half a period then move the mean step by 2%.
_SAME_RATE = 0.95  # Periods. States that are this far apart on average each get a cycle.
_NO_STEP = 0.1  # Periods. Stamps that are nearer together than this are not merely uneven.
_LEAP = 1.0  # s by which stamps may get ahead of the steady clock in one step, before that is a jump.


class Measurement(NamedTuple):
    """One sample of J joints, in the controller's coordinates.

    Attributes:
        stamp: When it was taken, in nanoseconds by the driver's clock.
        angles: J values, wrapped or not.
        velocities: J values, NaN where the driver sends none.
        arrival: When it got here, in seconds by a steady clock.
        age: How old it was by then, in seconds; 0 if that is not known.
    """

    stamp: int
    angles: list[float]
    velocities: list[float]
    arrival: float
    age: float = 0.0


@dataclass(slots=True)
class Sample:
    """One cycle's measurement: ``t`` counts from the first cycle, and ``now`` is on the steady clock."""

    t: float
    state: Array
    velocities: list[float]
    age: float
    now: float


class DriverFrame:
    """Between the driver's coordinates and the controller's: θ = sign·(position − offset)."""

    def __init__(self, settings: JointSettings) -> None:
        self._signs = settings.per_joint(settings.angle_sign)
        self._offsets = settings.per_joint(settings.angle_offset)
        self._command_signs = settings.per_input(settings.angle_sign)

    def signed(self, values: Iterable[float]) -> list[float]:
        """Return the joints' velocities or efforts."""
        return list(map(operator.mul, self._signs, values))

    def angles(self, positions: Iterable[float]) -> list[float]:
        """Return θ, not wrapped."""
        return self.signed(map(operator.sub, positions, self._offsets))

    def torques(self, values: Iterable[float]) -> list[float]:
        """Return the motors' torques in the other coordinates, whichever they are in. None is −0."""
        return [sign * u + 0.0 for sign, u in zip(self._command_signs, values)]


class BadState(ValueError):
    """A measurement of our joints holds no usable state."""


class MeasuredState:
    """Makes x = (θ, θ̇) from a sample, with the slope over ``window`` seconds where no velocity is sent.

    With ``starts_at_once``, a velocity that cannot be estimated yet is given as 0. That suits a controller
    which estimates it from the positions itself.
    """

    def __init__(self, window: float, wrapped: list[bool], starts_at_once: bool = False) -> None:
        self._wraps = wrapped
        self._window = window
        self._first_slopes = [0.0] * len(wrapped) if starts_at_once else None
        self._is_sent: list[bool] = []  # For each joint, whether it has had a velocity; empty if none has.
        self._history: deque[tuple[float, list[float]]] = deque(maxlen=10_000)

    def restart(self) -> None:
        """Forget the recent angles, so that no slope spans a gap."""
        self._history.clear()

    def state(self, t: float, angles: list[float], velocities: list[float]) -> Array | None:
        """Return the state, or None until a velocity can be estimated. ``t`` must increase."""
        if not math.isfinite(sum(angles)):
            raise BadState(f"the position is missing or not finite: {angles}")
        if math.isfinite(sum(velocities)):
            self._is_sent = [True] * len(angles)
        else:
            if self._is_sent or not all(map(math.isnan, velocities)):
                self._note_which_are_sent(velocities)
            slopes = self._slopes(t, angles)
            if slopes is None:
                return None
            velocities = np.where(self._is_sent, velocities, slopes).tolist() if self._is_sent else slopes
        angles = [wrap(angle) if wraps else angle for angle, wraps in zip(angles, self._wraps)]
        return np.array([*angles, *velocities])

    def _note_which_are_sent(self, velocities: list[float]) -> None:
        """A joint may do without a velocity, but not lose the one that it had."""
        is_sent = list(map(math.isfinite, velocities))
        has_lost_one = any(before and not now for before, now in zip(self._is_sent, is_sent))
        if has_lost_one or any(map(math.isinf, velocities)):
            raise BadState(f"the velocity is not finite: {velocities}")
        self._is_sent = is_sent

    def _slopes(self, t: float, angles: list[float]) -> list[float] | None:
        history = self._history
        window = self._window
        enough = 0.75 * window
        history.append((t, angles))
        while len(history) > 2 and t - history[1][0] >= window:
            history.popleft()
        if len(history) > 2 and t - history[1][0] >= enough and t - history[0][0] > 1.25 * window:
            history.popleft()  # Jitter must not double the window.
        then, before = history[0]
        if t - then < enough:
            return self._first_slopes
        return [(wrap(a - b) if w else a - b) / (t - then) for a, b, w in zip(angles, before, self._wraps)]


class StateStream:
    """Turns measurements into at most one state per period. Times called ``now`` are on a steady clock.

    Attributes:
        latest: The newest measurement that was accepted.
        elapsed: Its time since the first cycle, by the stamps.
        spacing: The usual time from one measurement to the next.
        missed: Cycles that were due between two states.
        late: Measurements that were dropped, because a newer one had come before.
        clock_jumps: How often the stamps have started anew.
        last_cycle: When the measurement of the latest cycle arrived; None before the first.
        flaw: What was wrong with the measurements since the last cycle, if anything.
    """

    def __init__(self, settings: FaultSettings, period: float, measured: MeasuredState) -> None:
        self.settings = settings
        self._period = period
        self._measured = measured
        self.latest: Measurement | None = None
        self.last_cycle: float | None = None
        self.elapsed = 0.0
        self.spacing = period
        self.flaw = ""
        self.missed = self.late = self.clock_jumps = 0
        self._state: Array | None = None
        self._interval = period
        self._due = 0.0  # The first cycle is due at once, and ``elapsed`` counts from it.
        self._mean_step = 0.0
        self._nanoseconds = self._behind = self._behind_stamp = self._steps = 0

    def accept(self, measurement: Measurement) -> None:
        """Keep the measurement if it is the newest. Raises ``BadState`` if it is not finite."""
        stamp, angles, velocities, arrival, age = measurement
        timeout = self.settings.state_timeout
        if age > timeout and self.settings.check_stamps:
            self.flaw = (
                "the state is stale: its stamps are older than state_timeout. Synchronise the clocks, "
                "or set use_sim_time:=true or check_stamps:=false"
            )
            return
        if previous := self.latest:
            period = self._period
            step = stamp - previous.stamp
            waited = arrival - previous.arrival
            if step <= 0 and not self._is_new_clock(stamp, -1e-9 * step, waited):
                self.late += 1
                self.flaw = "the state is stale: its stamps do not advance"
                return
            if not 0 < 1e-9 * step <= waited + _LEAP:
                self.clock_jumps += 1
                step = round(1e9 * max(waited, period))
                self._measured.restart()
            elif waited > timeout and waited > 1.5 * period:
                self._measured.restart()
            self._interval = min(1e-9 * step, period)
            self.spacing += 0.1 * (self._interval - self.spacing)
            if self._steps < _MEAN_OF:
                self._steps += 1
            self._mean_step += (min(1e-9 * step, 2 * period) - self._mean_step) / self._steps
            if self.last_cycle is not None:
                self._nanoseconds += step
                self.elapsed = 1e-9 * self._nanoseconds
        self.latest = measurement
        self._behind = 0
        self._state = None  # It stays so if the measurement is not finite.
        self._state = self._measured.state(1e-9 * stamp, angles, velocities)

    def _is_new_clock(self, stamp: int, lag: float, waited: float) -> bool:
        """Late measurements come between timely ones. After a reset, the old clock is not heard again."""
        self._behind = self._behind + 1 if stamp > self._behind_stamp else 1
        self._behind_stamp = stamp
        beyond_lateness = max(lag, waited) > self.settings.state_timeout
        return lag > 0 and self._behind >= _NEW_CLOCK and beyond_lateness

    def take_due(self) -> Array | None:
        """Return the newest state, once, if a cycle is due on it."""
        x = self._state
        self._state = None
        t = self.elapsed
        if x is None or self.latest is None:
            return None
        period = self._period
        # Where states come at the rate, each gets a cycle, however uneven their stamps.
        is_in_step = self._mean_step >= _SAME_RATE * period and self._interval > _NO_STEP * period
        if not is_in_step and t < self._due - self._interval / 2:  # The next will be nearer to the due time.
            return None
        skipped = int((t - self._due) / period + 0.25)
        self.missed += skipped
        self._due = t + period if is_in_step else self._due + (skipped + 1) * period
        self.last_cycle = self.latest.arrival
        self.flaw = ""
        return x

    def time_left(self, now: float) -> float:
        """Return the time until the last cycle's torque must give way to zero."""
        if self.last_cycle is None or self.latest is None:
            return -math.inf
        trip = _TRIP * self.settings.state_timeout
        if trip >= 1.5 * self._period:
            return self.last_cycle + trip - now
        # Cycles are further apart than the timeout, and states between them show that the driver lives.
        return min(self.latest.arrival, self.last_cycle + self._period) + trip - now
