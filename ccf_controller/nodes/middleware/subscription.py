"""Taking all the messages that wait on a subscription, where the executor would hand over one per turn."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.executors import TimeoutException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from . import rclpy_internals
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


def known_wait(info: Mapping[str, Any]) -> float:
    """Return the seconds that a message is known to have waited since it arrived.

    Cyclone DDS shows none: it gives the time of the take as that of the arrival, and on Humble 0.
    """
    arrival = 1e-9 * info["received_timestamp"]
    return max(time.time() - arrival, 0.0) if arrival else 0.0


def run_ready_callbacks(executor: Any) -> None:
    """Give one turn to everything that is ready now. A subscription gets one message."""
    with contextlib.suppress(TimeoutException):  # With no time to wait, it ends each round.
        while True:
            task = executor.wait_for_ready_callbacks(timeout_sec=0.0)[0]
            task()
            task.result()


class PollingSubscription:
    """A best-effort subscription that keeps the newest ``depth`` messages until they are taken.

    They cost the node nothing meanwhile. To be woken by them, give it to the ``spinner``.
    A JointState comes as a ``JointReading``, and a Float64MultiArray as its values.

    Attributes:
        empty_at: A time on the steady clock after which all that now waits has arrived.
        max_wait: The most seconds that a message of the last ``take`` can have waited, under any middleware.
        delivered: What rclpy's executor has handed over, if its private calls cannot be used.
    """

    def __init__(self, node: Any, kind: Any, topic: str, depth: int) -> None:
        self._node, self._depth, self._is_direct = node, depth, not rclpy_internals.missing()
        self._read = _READERS.get(kind) or partial(deserialize_message, message_type=kind)
        self.empty_at, self.max_wait = time.monotonic(), 0.0
        self.delivered: deque[MessageWithInfo] = deque(maxlen=depth)
        self._group = _NeverExecuted() if self._is_direct else None
        callback = (lambda _: None) if self._is_direct else self._deliver
        self.subscription = node.create_subscription(
            kind, topic, callback, best_effort(depth), callback_group=self._group, raw=True
        )
        self.topic: str = self.subscription.topic_name

    def take(self) -> Iterator[MessageWithInfo]:
        """Return what waits, oldest first; read it all. A faster sender cannot keep the taker here."""
        now = time.monotonic()
        self.max_wait, self.empty_at = now - self.empty_at, now
        return self._decoded(self._take_directly() if self._is_direct else self._take_through_executor())

    def _decoded(self, serialised: Iterable[MessageWithInfo]) -> Iterator[MessageWithInfo]:
        for data, info in serialised:
            try:
                message = self._read(data)
            except RuntimeError:  # The middleware drops such bytes too.
                continue
            yield message, info

    def _take_directly(self) -> Iterator[MessageWithInfo]:
        handle, kind = self.subscription.handle, self.subscription.msg_type
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(kind, True)
            if taken is None:
                return
            yield taken

    def _deliver(self, data: bytes, info: dict[str, Any]) -> None:
        self.delivered.append((data, info))

    def _take_through_executor(self) -> list[MessageWithInfo]:
        taken = list(self.delivered)
        for _ in range(self._depth):
            self.delivered.clear()
            run_ready_callbacks(self._node.executor)
            if not self.delivered:
                break
            taken += self.delivered
        self.delivered.clear()
        return taken[-self._depth :]
