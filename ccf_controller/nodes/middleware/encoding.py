"""The two messages of every cycle, straight from and to their bytes on the wire. Needs no ROS.

Making rclpy's objects of them takes as long as the cycle itself. The bytes are CDR: four that name the
encoding, then the fields, each aligned to its own size. A string or a sequence begins with its length.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

_LITTLE_ENDIAN = b"\0\1\0\0"
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}


class JointReading(NamedTuple):
    """A JointState. ``stamp`` is in nanoseconds, and 0 where the driver leaves it unset."""

    stamp: int
    names: list[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


def decode_joint_state(data: bytes) -> JointReading | None:
    """Return what a serialised JointState says, or None if the bytes are not one in plain CDR."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        length_at = struct.Struct(order + "I").unpack_from
        seconds, nanoseconds, size = struct.unpack_from(order + "iII", data, 4)
        at = 16 + size + -size % 4  # Past frame_id.
        (count,), at, names, fields = length_at(data, at), at + 4, [], []
        for _ in range(count):
            (size,) = length_at(data, at)
            names.append(data[at + 4 : at + 3 + size].decode(errors="replace"))
            at += 4 + size + -size % 4
        for _ in range(3):
            (count,) = length_at(data, at)
            at += 4 + (-at % 8 if count else 0)
            fields.append(struct.unpack_from(f"{order}{count}d", data, at))
            at += 8 * count
    except (KeyError, struct.error):
        return None
    return JointReading(seconds * 10**9 + nanoseconds, names, *fields)


def decode_torques(data: bytes) -> Sequence[float] | None:
    """Return a serialised Float64MultiArray's values, or None unless it is plain CDR with no dimensions."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        dimensions, count = struct.unpack_from(order + "I4xI", data, 4)
        return None if dimensions else struct.unpack_from(f"{order}{count}d", data, 20 if count else 16)
    except (KeyError, struct.error):
        return None


def encode_torques(torques: Sequence[float]) -> bytes:
    """Return a serialised Float64MultiArray of one or more values, with an empty layout."""
    return struct.pack(f"<4s8xI4x{len(torques)}d", _LITTLE_ENDIAN, len(torques), *torques)
