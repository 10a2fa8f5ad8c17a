"""Recording of a rosbag without ``ros2 bag``."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2 import Writer, WriterError
from rosbags.typesys import Stores, get_typestore

from ..core.errors import CcfError, InputError


class BagWriter:
    """A new bag folder in version 8 with sqlite3, which Humble and Jazzy both read."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if self.path.exists():
            raise InputError(f"{path} exists already, and is not overwritten")
        self._types = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Connection] = {}
        self._open = True
        with self._explained():
            self._writer = Writer(self.path, version=8)
            self._writer.open()

    def write(self, topic: str, msgtype: str, time_ns: int, cdr_bytes: bytes) -> None:
        """Add one serialised message of a standard type, such as ``sensor_msgs/msg/JointState``."""
        with self._explained():
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(topic, msgtype, typestore=self._types)
            self._writer.write(self._connections[topic], time_ns, cdr_bytes)

    def close(self) -> None:
        """Finish the bag and write its ``metadata.yaml``. A second call does nothing."""
        if self._open:
            self._open = False
            with self._explained():
                self._writer.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (WriterError, OSError, sqlite3.Error) as error:
            raise CcfError(f"cannot write the bag {self.path}: {error}") from None
