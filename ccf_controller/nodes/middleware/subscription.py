"""Waiting for a node's messages and taking them, at a fraction of the cost of rclpy's executor.

The executor builds a wait set, a timer and a task for every message, which takes longer than a control cycle,
and it hands over one message per turn. Here one wait set is kept, all waiting messages are taken at once,
and the executor runs only when there is something else for it.

That takes the ``PRIVATE_CALLS`` of rclpy. If one is missing, none is used, and the executor does it all.
"""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from operator import attrgetter
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from .arrival import Info, Messages
from .joint_states import JointReading, Values, decode_joint_state, decode_torques

PRIVATE_CALLS = [
    "Clock.get_now",
    "Subscription.__enter__",
    "Subscription.pointer",
    "Subscription.take_message",
    "WaitSet.add_service",
    "WaitSet.add_subscription",
    "WaitSet.clear_entities",
    "WaitSet.get_ready_entities",
    "WaitSet.wait",
]
_SERVICE_PERIOD = 0.008  # s for which services are left out while messages keep coming. Each slows the wait.


def _rclpy_extension() -> Any:
    return import_module("rclpy.impl.implementation_singleton").rclpy_implementation


@cache
def missing_call() -> str:
    """Return what this rclpy lacks of the ``PRIVATE_CALLS``, or an empty string."""
    try:
        attrgetter(*PRIVATE_CALLS)(_rclpy_extension())
    except (ImportError, AttributeError) as error:
        return str(error)
    return ""


def clock_reader(clock: Any) -> Callable[[], Any]:
    """Return the quickest function that gives a clock's time, as an object with ``nanoseconds``."""
    return clock.now if missing_call() else clock.handle.get_now


def best_effort(depth: int) -> QoSProfile:
    """Return a profile that matches any publisher, and that can never hold one up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class _NeverExecuted(ReentrantCallbackGroup):
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False


def _reading(data: bytes) -> JointReading:
    if reading := decode_joint_state(data):
        return reading
    message = deserialize_message(data, JointState)  # The middleware knows more encodings.
    stamp = message.header.stamp
    nanoseconds = stamp.sec * 10**9 + stamp.nanosec
    return JointReading(nanoseconds, message.name, message.position, message.velocity, message.effort)


def _torques(data: bytes) -> Values:
    return decode_torques(data) or deserialize_message(data, Float64MultiArray).data


_READERS: dict[type, Callable[[bytes], Any]] = {JointState: _reading, Float64MultiArray: _torques}


def known_wait(info: Info) -> float:
    """Return the seconds that a message is known to have waited since it arrived.

    Cyclone DDS shows none: it gives the time of the take as that of the arrival, and on Humble 0.
    """
    arrival = 1e-9 * info["received_timestamp"]
    return max(time.time() - arrival, 0.0) if arrival else 0.0


def _run_ready_callbacks(executor: Any) -> None:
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
        self.empty_at = time.monotonic()
        self.max_wait = 0.0
        self.delivered: deque = deque(maxlen=depth)
        self._node = node
        self._depth = depth
        self._read = _READERS.get(kind) or partial(deserialize_message, message_type=kind)
        group = None if missing_call() else _NeverExecuted()
        self._take = self._take_directly if group else self._take_through_executor
        self.subscription = node.create_subscription(
            kind, topic, self._deliver, best_effort(depth), callback_group=group, raw=True
        )
        self.topic: str = self.subscription.topic_name

    def take(self) -> Messages:
        """Return what waits, oldest first; read it all. A faster sender cannot keep the taker here."""
        now = time.monotonic()
        self.max_wait = now - self.empty_at
        self.empty_at = now
        return self._decoded(self._take())

    def _decoded(self, serialised: Messages) -> Messages:
        for data, info in serialised:
            try:
                yield self._read(data), info
            except RuntimeError:  # The middleware drops such bytes too.
                continue

    def _take_directly(self) -> Messages:
        handle = self.subscription.handle
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(self.subscription.msg_type, True)
            if taken is None:
                return
            yield taken

    def _deliver(self, data: bytes, info: Info) -> None:
        self.delivered.append((data, info))

    def _take_through_executor(self) -> Messages:
        taken = list(self.delivered)
        for _ in range(self._depth):
            self.delivered.clear()
            _run_ready_callbacks(self._node.executor)
            if not self.delivered:
                break
            taken += self.delivered
        self.delivered.clear()
        return taken[-self._depth :]


class _ChangeNotingExecutor(SingleThreadedExecutor):
    """A node wakes its executor whenever it gains or loses a subscription, a service or a client."""

    has_changed = True

    def wake(self) -> None:
        self.has_changed = True
        super().wake()


class PublicExecutor:
    """Spins a node through rclpy's public interface alone."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._executor = _ChangeNotingExecutor(context=node.context)
        self._executor.add_node(node)
        self._polled: dict[PollingSubscription, Callable] = {}

    def add_subscription(self, polled: PollingSubscription, on_messages: Callable[[Messages], None]) -> None:
        """Wake for a message, and pass on all that wait. Those that were added earlier are served first."""
        self._polled[polled] = on_messages
        self._executor.wake()

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds. Then run the callbacks that are ready, and deliver the messages."""
        began = time.monotonic()
        if timeout and not any(polled.delivered for polled in self._polled):
            self._executor.spin_once(timeout_sec=timeout)
        _run_ready_callbacks(self._executor)
        for polled, on_messages in self._polled.items():
            if polled.delivered:
                on_messages(polled.take())
            else:
                polled.empty_at = began


class WaitSetExecutor(PublicExecutor):
    """Spins a node that has no timers on a wait set of its own."""

    _services_due = 0.0

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds. Then deliver the messages, and run at most one other callback."""
        if self._executor.has_changed:
            self._build_wait_set()
        now = time.monotonic()
        wait_set = self._wait_set
        wait_set.clear_entities()
        for handle in self._subscriptions:
            wait_set.add_subscription(handle)
        if now >= self._services_due:
            self._services_due = now + _SERVICE_PERIOD
            for handle in self._services:
                wait_set.add_service(handle)
        wait_set.wait(round(1e9 * timeout))
        ready = wait_set.get_ready_entities("subscription")
        requests = wait_set.get_ready_entities("service")
        if requests or not ready:
            self._services_due = now
        for pointer, polled in self._by_pointer.items():
            if pointer in ready:
                ready.remove(pointer)
                self._polled[polled](polled.take())
            else:
                polled.empty_at = now
        if ready or requests or self._has_clients:
            # rclpy serves all that is ready in turn only while the timeout stays the same. With one that
            # changed, it would start again at the subscriptions, and under overload never reach a service.
            self._executor.spin_once(timeout_sec=0.0)

    def _build_wait_set(self) -> None:
        node = self._node
        self._executor.has_changed = False
        self._has_clients = any(node.clients)  # Their answers become tasks, which only the executor knows of.
        self._by_pointer = {polled.subscription.handle.pointer: polled for polled in self._polled}
        self._subscriptions = [
            each.handle
            for each in node.subscriptions
            if each.handle.pointer in self._by_pointer or each.callback_group.can_execute(each)
        ]
        self._services = [each.handle for each in node.services]
        self._wait_set = _rclpy_extension().WaitSet(
            len(self._subscriptions), 0, 0, 0, len(self._services), 0, node.context.handle
        )


def executor_for(node: Any) -> PublicExecutor:
    """Return the quickest executor that this rclpy allows."""
    if missing_call():
        node.get_logger().warning(f"using rclpy's own executor, which is slower: {missing_call()}")
        return PublicExecutor(node)
    return WaitSetExecutor(node)
