"""The logger node: states and torques in, tuples to a store."""

from __future__ import annotations

import time

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ..core.errors import InputError
from ..core.settings import LoggerSettings
from ..runtime.tuple_log import TupleLog
from .base import SettingsNode
from .middleware import topics
from .middleware.duplicate_publishers import DuplicatePublisherDetector
from .middleware.joint_states import JointPicker
from .middleware.scheduling import lower_priority
from .middleware.subscription import PollingSubscription

_DEPTH = 5000


class LoggerNode(SettingsNode[LoggerSettings]):
    """Only listens, best-effort and in batches, so that it cannot hold up the driver or the controller."""

    def __init__(self) -> None:
        super().__init__(topics.LOGGER, LoggerSettings)
        if not self.settings.store:
            raise InputError("the logger needs store:=PATH, where to put its tuples")
        self._picker, self._source = JointPicker(self.settings), self.settings.torque_source
        origin = f"logger on {self.resolve_topic_name(topics.STATES)}"
        self._log, self._next_flush = TupleLog(self.settings, origin), 0.0
        self._duplicates, self.spin_timeout = DuplicatePublisherDetector(), 0.0
        lower_priority()
        self._states = PollingSubscription(self, JointState, topics.STATES, _DEPTH)
        self._commands = (
            None
            if self._source == "effort"
            else PollingSubscription(self, Float64MultiArray, topics.COMMANDS, _DEPTH)
        )

    def _collect(self) -> None:
        """Commands are taken last, so that every command before the newest state is among them."""
        picker, stream = self._picker, self._log.stream
        for message, info in self._states.take():
            if not picker.finds(message):
                continue
            arrival = 1e-9 * info["received_timestamp"]
            if self._duplicates.sender_changed(info, arrival) or self._duplicates.detected(arrival):
                stream.discard()
            else:
                fields = (
                    picker.angles(message),
                    picker.signed(message.velocity),
                    picker.signed(message.effort),
                )
                stream.add_state(message.stamp / 10**9, arrival, *fields)
        for sent, info in self._commands.take() if self._commands else ():
            if len(sent) == len(picker.signs):
                torque = [sign * u for sign, u in zip(picker.signs, sent)]
                stream.add_command(1e-9 * info["received_timestamp"], torque)

    def update(self, now: float) -> bool:
        """Store what is complete."""
        time.sleep(0.05)
        self._collect()
        if now >= self._next_flush:
            self._next_flush = now + TupleLog.PERIOD
            self._log.flush()
            if self._log.stream.torque_source != self._source:
                self._source = self._log.stream.torque_source
                self.get_logger().info(f"taking the torque from: {self._source}")
            if self._source == "effort" and self._commands:  # For good. Each listener slows the sender.
                self.destroy_subscription(self._commands.subscription)
                self._commands = None
            if self._log.complaint:
                self.alarm(self._log.complaint, once=True)
        return True

    def finish(self) -> None:
        """Store the rest."""
        self._collect()
        self._log.close()
