"""Reading JointState messages as real drivers send them. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...core.settings import JointSettings
from ...runtime.measurement import Measurement
from .encoding import JointReading

_MOST_NAMES = 50


class JointPicker:
    """Finds our joints in a message, in any order and among any others, and applies offset and sign.

    Attributes:
        others: Names seen in messages that lack one of our joints.
    """

    def __init__(self, settings: JointSettings) -> None:
        self.names = settings.joint_names
        self.signs, self._offsets = (
            settings.per_joint(settings.angle_sign),
            settings.per_joint(settings.angle_offset),
        )
        self.command_signs = [self.signs[j] for j in settings.driven]
        self.others: set[str] = set()
        self._layout: list[str] | None = None
        self._places: list[int] = []

    def finds(self, message: JointReading) -> bool:
        """Return whether the message has all our joints. Call it before the other methods."""
        layout = message.names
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

    def angles(self, message: JointReading) -> list[float]:
        """Return sign·(position − offset), not wrapped."""
        signed = self.signed(message.position)
        return [value - sign * offset for value, sign, offset in zip(signed, self.signs, self._offsets)]

    def measurement(self, message: JointReading, now: float, ros_time: float) -> Measurement:
        """Return our part of a message. Where its stamp is not set, the steady time ``now`` stands in."""
        stamp, angles, velocities = message.stamp, self.angles(message), self.signed(message.velocity)
        age = ros_time - 1e-9 * stamp if stamp else 0.0
        return Measurement(stamp or round(now * 1e9), angles, velocities, now, age)
