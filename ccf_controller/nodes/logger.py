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
from .middleware.arrival import Arrivals
from .middleware.joint_states import DuplicatePublisherDetector, JointPicker
from .middleware.scheduling import lower_priority
from .middleware.subscription import PollingSubscription

_DEPTH = 5000  # Messages that may wait for the next batch.
_PAUSE = 0.05  # s between batches.
_SHORT_PAUSE = 0.001  # s, while a sender's clock is being compared with ours.


class LoggerNode(SettingsNode[LoggerSettings]):
    """Only listens, best-effort and in batches, so that it cannot hold up the driver or the controller."""

    spin_timeout = 0.0
    _next_flush = 0.0

    def __init__(self) -> None:
        super().__init__(topics.LOGGER, LoggerSettings)
        settings = self.settings
        if not settings.store:
            raise InputError("the logger needs store:=PATH, where to put its tuples")
        self._picker = JointPicker(settings)
        self._motors = len(settings.driven)
        self._announced = {"auto", settings.torque_source}  # The sources of torque that need no word.
        self._tuples = TupleLog(settings, f"logger on {self.resolve_topic_name(topics.STATES)}")
        self._duplicates = DuplicatePublisherDetector()
        lower_priority()
        self._states = PollingSubscription(self, JointState, topics.STATES, _DEPTH)
        self._commands = PollingSubscription(self, Float64MultiArray, topics.COMMANDS, _DEPTH)
        self._arrivals = Arrivals()

    def _collect(self, final: bool = False) -> None:
        """Commands are taken last, so that every command before the newest state is among them."""
        picker = self._picker
        stream = self._tuples.stream
        arrivals = self._arrivals
        # Other joints' states may come from another computer, with another clock.
        arrivals.add(topics.STATES, (taken for taken in self._states.take() if picker.finds(taken[0])))
        arrivals.add(topics.COMMANDS, self._commands.take())
        if not arrivals.ready and not final:
            return
        if arrivals.broken():
            stream.discard()
        for message, info, sent, arrival in arrivals.pop(topics.STATES):
            if self._duplicates.sender_changed(info, arrival) or self._duplicates.detected(arrival):
                stream.discard()
            elif picker.finds(message):
                self._tuples.add_state(
                    message.stamp / 10**9 or sent,
                    arrival,
                    picker.angles(message),
                    picker.signed(message.velocity),
                    picker.signed(message.effort),
                )
        for torques, _, _, arrival in arrivals.pop(topics.COMMANDS):
            if len(torques) == self._motors:
                self._tuples.add_command(arrival, picker.frame.torques(torques))

    def update(self, now: float) -> bool:
        """Store what is complete."""
        time.sleep(_PAUSE if self._arrivals.ready else _SHORT_PAUSE)
        self._collect()
        if now >= self._next_flush:
            self._next_flush = now + TupleLog.PERIOD
            self._tuples.flush()
            self._report()
        return True

    def _report(self) -> None:
        if (source := self._tuples.stream.torque_source) not in self._announced:
            self._announced.add(source)
            self.log.info(f"taking the torque from: {source}")
        for text in (*self._tuples.warnings, *self._arrivals.warnings):
            self.warn_once(text)
        if self._tuples.complaint:
            self.alarm(self._tuples.complaint, once=True)

    def finish(self) -> None:
        """Store the rest."""
        self._collect(final=True)
        self._tuples.close()
