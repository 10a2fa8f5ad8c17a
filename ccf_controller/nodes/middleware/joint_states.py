"""The messages of every cycle, as real drivers send and take them: states in, torques out. Needs no ROS.

Making rclpy's objects of them takes as long as the cycle itself, so they go straight from and to their bytes
on the wire. Those are CDR: four bytes that name the encoding, then the fields, each aligned to its own size.
A string or a sequence begins with its length.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ...core.settings import JointSettings
from ...runtime.measurement import DriverFrame, Measurement
from .arrival import Info

Values = Sequence[float]

_LITTLE_ENDIAN = b"\0\1\0\0"
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_MOST_NAMES = 50
_SENDER_MEMORY = 2.5  # s. A second publisher that is slower than this passes for a driver that restarts.


class JointReading(NamedTuple):
    """A JointState. ``stamp`` is in nanoseconds, and 0 where the driver leaves it unset."""

    stamp: int
    names: list[str]
    position: Values
    velocity: Values
    effort: Values


def decode_joint_state(data: bytes) -> JointReading | None:
    """Return what a serialised JointState says, or None if the bytes are not one in plain CDR."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        length_at = struct.Struct(order + "I").unpack_from
        seconds, nanoseconds, size = struct.unpack_from(order + "iII", data, 4)
        at = 16 + size + -size % 4  # Past frame_id.
        (count,) = length_at(data, at)
        at += 4
        names = []
        for _ in range(count):
            (size,) = length_at(data, at)
            names.append(data[at + 4 : at + 3 + size].decode(errors="replace"))
            at += 4 + size + -size % 4
        fields = []
        for _ in range(3):  # Position, velocity and effort.
            (count,) = length_at(data, at)
            at += 4 + (-at % 8 if count else 0)
            fields.append(struct.unpack_from(f"{order}{count}d", data, at))
            at += 8 * count
    except (KeyError, struct.error):
        return None
    return JointReading(seconds * 10**9 + nanoseconds, names, *fields)


def decode_torques(data: bytes) -> Values | None:
    """Return a serialised Float64MultiArray's values, or None unless it is plain CDR with no dimensions."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        dimensions, count = struct.unpack_from(order + "I4xI", data, 4)
        return None if dimensions else struct.unpack_from(f"{order}{count}d", data, 20 if count else 16)
    except (KeyError, struct.error):
        return None


def encode_torques(torques: Values) -> bytes:
    """Return a serialised Float64MultiArray of one or more values, with an empty layout."""
    return struct.pack(f"<4s8xI4x{len(torques)}d", _LITTLE_ENDIAN, len(torques), *torques)


class JointPicker:
    """Finds our joints in a message, in any order and among any others, and applies offset and sign.

    Attributes:
        others: Names seen in messages that lack one of our joints.
    """

    def __init__(self, settings: JointSettings) -> None:
        self.names = settings.joint_names
        self.frame = DriverFrame(settings)
        self.others: set[str] = set()
        self._layout: list[str] = []
        self._places: list[int] = []

    def finds(self, message: JointReading) -> bool:
        """Return whether the message has all our joints. Call it before the other methods."""
        layout = message.names
        if layout != self._layout or not layout:
            if not set(self.names).issubset(layout):
                if len(self.others) < _MOST_NAMES:
                    self.others.update(layout[:_MOST_NAMES])
                return False
            self._layout = layout
            self._places = list(map(layout.index, self.names))
        return True

    def _ours(self, field: Values) -> list[float]:
        """Return our entries of a field; NaN where the field does not have them."""
        if len(field) != len(self._layout):
            return [math.nan] * len(self.names)
        return [field[place] for place in self._places]

    def signed(self, field: Values) -> list[float]:
        """Return our part of the velocity or effort field."""
        return self.frame.signed(self._ours(field))

    def angles(self, message: JointReading) -> list[float]:
        """Return our angles, not wrapped."""
        return self.frame.angles(self._ours(message.position))

    def measurement(self, message: JointReading, now: float, ros_time: float) -> Measurement:
        """Return our part of a message. Where its stamp is not set, the steady time ``now`` stands in."""
        angles = self.angles(message)
        velocities = self.signed(message.velocity)
        if not message.stamp:
            return Measurement(round(now * 1e9), angles, velocities, now)
        return Measurement(message.stamp, angles, velocities, now, ros_time - 1e-9 * message.stamp)


class DuplicatePublisherDetector:
    """Notices a second publisher of our own joints.

    Each publisher numbers its messages upward, so the numbers fall only when the sender changes.

    Attributes:
        can_detect: False once a message has come without a number, as under Cyclone DDS and on Humble.
    """

    can_detect = True
    _number = -1
    _changed_at = _until = -math.inf

    def sender_changed(self, info: Info, now: float) -> bool:
        """Note a message of our joints. Return whether it and the last are from different publishers."""
        number = info.get("publication_sequence_number")
        if number is None:
            self.can_detect = False
            return False
        changed = number <= self._number
        self._number = number
        if changed:
            if (interval := now - self._changed_at) < _SENDER_MEMORY:
                self._until = max(self._until, now + min(0.5 + 2 * interval, _SENDER_MEMORY))
            self._changed_at = now
        return changed

    def detected(self, now: float) -> bool:
        """Return whether two publishers take turns. Which of them tells the truth cannot be known."""
        return now < self._until
