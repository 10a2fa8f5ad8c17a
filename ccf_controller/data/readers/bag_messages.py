"""The topics and messages of an open bag."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from ...core.errors import InputError
from ..progress import progress
from .bag_files import damage_explained, unpacked

_SPARE_BYTES = (4, 8, 12)  # Up to four for each of a JointState's three arrays of numbers.


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


class Bag:
    """The messages of all storage files. Standard types need no definitions from the bag."""

    def __init__(self, readers: Sequence[rosbag1.Reader | rosbag2.Reader]) -> None:
        self._readers = readers
        self._is_ros1 = isinstance(readers[0], rosbag1.Reader)
        self._types = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        self.counts: Counter[tuple[str, str]] = Counter()
        for connection in (connection for reader in readers for connection in reader.connections):
            self.counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount

    def topics(self, msgtype: str) -> list[str]:
        """Return the topics that have messages of this type."""
        return sorted(topic for (topic, kind), count in self.counts.items() if kind == msgtype and count)

    def find(self, topic: str, *msgtypes: str) -> tuple[str, str]:
        """Return the full name of ``topic``, and the first of ``msgtypes`` that it has."""
        for msgtype in msgtypes:
            if _absolute(topic) in self.topics(msgtype):
                return _absolute(topic), msgtype
        raise InputError(
            f"it has no {' or '.join(msgtypes)} messages on {_absolute(topic)}; {self.summary()}"
        )

    def summary(self) -> str:
        """Return all topics, for a message."""
        topics = [f"{topic} ({kind}, {count} messages)" for (topic, kind), count in self.counts.items()]
        return "its topics are " + (", ".join(sorted(topics)) or "none")

    def messages(self, topic: str, msgtype: str) -> Iterator[tuple[float, Any]]:
        """Yield the bag's time in seconds, and the message."""
        with progress(topic, self.counts[topic, msgtype], "messages") as bar, damage_explained(topic):
            for reader in self._readers:
                wanted = [
                    c for c in reader.connections if (_absolute(c.topic), c.msgtype) == (topic, msgtype)
                ]
                for _, time, raw in reader.messages(wanted) if wanted else ():
                    if self._is_ros1:
                        yield time / 1e9, self._types.deserialize_ros1(raw, msgtype)
                    else:
                        yield time / 1e9, self._deserialize(unpacked(raw), msgtype)
                    bar.update()

    def _deserialize(self, raw: bytes, msgtype: str) -> Any:
        """Read a message that may end in spare bytes, which rosbags refuses.

        Fast DDS sizes its buffer as if empty arrays of numbers were aligned, and rclpy's
        ``serialize_message`` returns the whole buffer.
        """
        try:
            return self._types.deserialize_cdr(raw, msgtype)
        except SerdeError:
            for spare in _SPARE_BYTES:
                with suppress(SerdeError):
                    return self._types.deserialize_cdr(raw[:-spare], msgtype)
            raise
