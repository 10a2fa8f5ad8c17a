"""Reading JointState messages as real drivers send them. Needs no ROS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.joints import wrap
from ..core.setting import Settings, joint_names, per_joint

_MOST_NAMES = 50


class BadState(ValueError):
    """A message has our joints, but no usable state."""


def stamp_of(message: Any) -> float:
    """Return a message's stamp in seconds; 0 where the driver leaves it unset."""
    stamp = message.header.stamp
    return stamp.sec + 1e-9 * stamp.nanosec


class JointPicker:
    """Finds our joints in a message, in any order and among any others, and applies offset and sign.

    Attributes:
        others: Names seen in messages that lack one of our joints.
    """

    def __init__(self, settings: Settings) -> None:
        self.names = joint_names(settings)
        self.signs, self._offsets = per_joint(settings, "angle_sign"), per_joint(settings, "angle_offset")
        self.others: set[str] = set()
        self._layout: list[str] | None = None
        self._places: list[int] = []

    def finds(self, message: Any) -> bool:
        """Return whether the message has all our joints. Call it before the other methods."""
        layout = message.name
        if layout != self._layout:
            if not all(name in layout for name in self.names):
                if len(self.others) < _MOST_NAMES:
                    self.others.update(layout[:_MOST_NAMES])
                return False
            self._layout, self._places = list(layout), [layout.index(name) for name in self.names]
        return True

    def signed(self, field: Sequence[float]) -> list[float]:
        """Return our entries of the velocity or effort field; NaN where the field does not have them."""
        if len(field) != len(self._layout or ()):
            return [math.nan] * len(self.names)
        return [sign * field[place] for sign, place in zip(self.signs, self._places)]

    def angles(self, message: Any) -> list[float]:
        """Return sign·(position − offset), not wrapped."""
        signed = self.signed(message.position)
        return [value - sign * offset for value, sign, offset in zip(signed, self.signs, self._offsets)]


class StateEstimator:
    """Makes x = (θ, θ̇) from a sample, with the slope of recent angles where no velocity is sent."""

    def __init__(self, settings: Settings) -> None:
        self._wrap, self._window = settings["wrap_angles"], settings["velocity_window"]
        self._sent = [False] * len(joint_names(settings))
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
        else:
            if any(math.isinf(v) or (sent and math.isnan(v)) for v, sent in zip(velocities, self._sent)):
                raise BadState(f"the velocity is not finite: {velocities}")
            self._sent = [not math.isnan(v) for v in velocities]
            slopes = self._slopes(t, angles)
            if slopes is None:
                return None
            velocities = [v if sent else slope for v, sent, slope in zip(velocities, self._sent, slopes)]
        return np.array(([wrap(angle) for angle in angles] if self._wrap else angles) + velocities)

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
        return [(wrap(a - b) if self._wrap else a - b) / (t - then) for a, b in zip(angles, before)]
