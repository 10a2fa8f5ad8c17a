"""The recorder node: a rosbag of state, commands and diagnostics, where rosbag2 is not installed."""

from __future__ import annotations

from functools import partial

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ..core.errors import InputError
from ..core.settings import RecorderSettings
from ..data.bag_writer import BagWriter
from .base import SettingsNode
from .middleware import topics
from .middleware.subscription import best_effort

_RECORDED = (
    (topics.STATES, JointState, "sensor_msgs/msg/JointState"),
    (topics.COMMANDS, Float64MultiArray, "std_msgs/msg/Float64MultiArray"),
    (topics.DIAGNOSTICS, DiagnosticArray, "diagnostic_msgs/msg/DiagnosticArray"),
)


class RecorderNode(SettingsNode[RecorderSettings]):
    """Writes each message as it came over the wire."""

    def __init__(self) -> None:
        super().__init__(topics.RECORDER, RecorderSettings)
        if not self.settings.bag:
            raise InputError("the recorder needs bag:=FOLDER")
        self._bag = BagWriter(self.settings.bag)
        for topic, kind, type_name in _RECORDED:
            write = partial(self._write, self.resolve_topic_name(topic), type_name)
            self.create_subscription(kind, topic, write, best_effort(2000), raw=True)

    def _write(self, topic: str, type_name: str, data: bytes) -> None:
        self._bag.write(topic, type_name, self.get_clock().now().nanoseconds, data)

    def finish(self) -> None:
        """Complete the bag."""
        self._bag.close()
