"""What a driver reports, and the state that is made of it."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.joints import wrap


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


class BadState(ValueError):
    """A measurement of our joints holds no usable state."""


class MeasuredState:
    """Makes x = (θ, θ̇) from a sample, with the slope over ``window`` seconds where no velocity is sent."""

    def __init__(self, joints: int, window: float, wrapped: bool | list[bool]) -> None:
        self._wrap = [wrapped] * joints if isinstance(wrapped, bool) else wrapped
        self._window, self._sent = window, [False] * joints
        self._history: deque[tuple[float, list[float]]] = deque(maxlen=10_000)

    def restart(self) -> None:
        """Forget the recent angles, so that no slope spans a gap."""
        self._history.clear()

    def state(self, t: float, angles: list[float], velocities: list[float]) -> Array | None:
        """Return the state, or None until a velocity can be estimated. ``t`` must increase."""
        if not math.isfinite(sum(angles)):
            raise BadState(f"the position is missing or not finite: {angles}")
        if math.isfinite(sum(velocities)):
            self._sent = [True] * len(angles)
        elif not any(self._sent) and all(map(math.isnan, velocities)):  # A driver that sends none.
            if (slopes := self._slopes(t, angles)) is None:
                return None
            velocities = slopes
        else:
            if any(math.isinf(v) or (sent and math.isnan(v)) for v, sent in zip(velocities, self._sent)):
                raise BadState(f"the velocity is not finite: {velocities}")
            self._sent = [not math.isnan(v) for v in velocities]
            slopes = self._slopes(t, angles)
            if slopes is None:
                return None
            velocities = [v if sent else slope for v, sent, slope in zip(velocities, self._sent, slopes)]
        return np.array([wrap(a) if wraps else a for a, wraps in zip(angles, self._wrap)] + list(velocities))

    def _slopes(self, t: float, angles: list[float]) -> list[float] | None:
        history, enough = self._history, 0.75 * self._window
        history.append((t, angles))
        while len(history) > 2 and t - history[1][0] >= self._window:
            history.popleft()
        if len(history) > 2 and t - history[1][0] >= enough and t - history[0][0] > 1.25 * self._window:
            history.popleft()  # Jitter must not double the window.
        then, before = history[0]
        if t - then < enough:
            return None
        return [(wrap(a - b) if w else a - b) / (t - then) for a, b, w in zip(angles, before, self._wrap)]
