"""The logger node: states and torques in, tuples to a store."""

from __future__ import annotations

import os
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ..core.errors import InputError
from ..core.settings import LoggerSettings
from ..runtime.tuple_log import TupleLog
from . import topics
from .base import SettingsNode, best_effort
from .joint_states import JointPicker, stamp_of


class LoggerNode(SettingsNode[LoggerSettings]):
    """Only listens, and only best-effort, so that it cannot hold up the driver or the controller."""

    def __init__(self) -> None:
        super().__init__(topics.LOGGER, LoggerSettings)
        if not self.settings.store:
            raise InputError("the logger needs store:=PATH, where to put its tuples")
        self._picker, self._source = JointPicker(self.settings), self.settings.torque_source
        origin = f"logger on {self.resolve_topic_name(topics.STATES)}"
        self._log, self._next_flush = TupleLog(self.settings, origin), 0.0
        os.nice(5)
        self.create_subscription(JointState, topics.STATES, self._on_state, best_effort(2000))
        if self._source != "effort":
            self.create_subscription(Float64MultiArray, topics.COMMANDS, self._on_command, best_effort(2000))

    def _now(self) -> float:
        return 1e-9 * self.get_clock().now().nanoseconds

    def _on_state(self, message: Any) -> None:
        picker = self._picker
        if picker.finds(message):
            fields = picker.angles(message), picker.signed(message.velocity), picker.signed(message.effort)
            self._log.stream.add_state(stamp_of(message), self._now(), *fields)

    def _on_command(self, message: Any) -> None:
        signs = self._picker.signs
        if len(message.data) == len(signs):
            self._log.stream.add_command(self._now(), [sign * u for sign, u in zip(signs, message.data)])

    def tend(self, now: float) -> float | None:
        """Store what is complete."""
        if now >= self._next_flush:
            self._next_flush = now + TupleLog.PERIOD
            self._log.flush()
            if self._log.stream.torque_source != self._source:
                self._source = self._log.stream.torque_source
                self.get_logger().info(f"taking the torque from: {self._source}")
        return 0.05

    def finish(self) -> None:
        """Store the rest."""
        self._log.close()
