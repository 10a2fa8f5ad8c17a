"""Taking all the messages that wait on a subscription, where the executor would hand over one per turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from .encoding import JointReading, decode_joint_state, decode_torques

MessageWithInfo = tuple[Any, dict[str, Any]]
"""A message, and what the middleware knows of its way here."""


def best_effort(depth: int) -> QoSProfile:
    """Return a profile that matches any publisher, and that can never hold one up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class _NeverExecuted(CallbackGroup):
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


def _reading(data: bytes) -> JointReading:
    if reading := decode_joint_state(data):
        return reading
    message = deserialize_message(data, JointState)  # The middleware knows more encodings.
    stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
    return JointReading(stamp, list(message.name), message.position, message.velocity, message.effort)


def _torques(data: bytes) -> Sequence[float]:
    return decode_torques(data) or deserialize_message(data, Float64MultiArray).data


_READERS: dict[type, Callable[[bytes], Any]] = {JointState: _reading, Float64MultiArray: _torques}


class PollingSubscription:
    """A best-effort subscription that keeps the newest ``depth`` messages until they are taken.

    They cost the node nothing meanwhile. To be woken by them, give it to the ``spinner``.
    A JointState comes as a ``JointReading``, and a Float64MultiArray as its values.
    """

    def __init__(self, node: Any, kind: Any, topic: str, depth: int) -> None:
        self._group, self._depth = _NeverExecuted(), depth
        self._read = _READERS.get(kind) or partial(deserialize_message, message_type=kind)
        self.subscription = node.create_subscription(
            kind, topic, lambda _: None, best_effort(depth), callback_group=self._group
        )
        self.topic: str = self.subscription.topic_name

    def take(self) -> Iterator[MessageWithInfo]:
        """Yield what waits, oldest first. A sender that is faster than the taker cannot keep it here."""
        subscription = self.subscription
        for _ in range(self._depth):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, True)
            if taken is None:
                return
            try:
                message = self._read(taken[0])
            except RuntimeError:  # The middleware drops such bytes too.
                continue
            yield message, taken[1]
