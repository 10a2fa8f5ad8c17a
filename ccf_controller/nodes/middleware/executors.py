"""Waiting for a node's messages and requests, at a fraction of the cost of rclpy's executor.

The executor builds a wait set, a timer and a task for every message, which takes longer than a control cycle.
Here one wait set is kept, and the executor runs only when there is something for it.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from . import rclpy_internals
from .subscription import MessageWithInfo, PollingSubscription, run_ready_callbacks

OnMessages = Callable[[Iterator[MessageWithInfo]], None]

_SERVICE_PERIOD = 0.008  # s for which services are left out while messages keep coming. Each slows the wait.


class _ChangeNotingExecutor(SingleThreadedExecutor):
    """A node wakes its executor whenever it gains or loses a subscription, a service or a client."""

    has_changed = True

    def wake(self) -> None:
        self.has_changed = True
        super().wake()


class PublicExecutor:
    """Spins a node through rclpy's public interface alone."""

    def __init__(self, node: Any) -> None:
        self._node, self._executor = node, _ChangeNotingExecutor(context=node.context)
        self._executor.add_node(node)
        self._polled: list[tuple[PollingSubscription, OnMessages]] = []

    def add_subscription(self, polled: PollingSubscription, on_messages: OnMessages) -> None:
        """Wake for a message, and pass on all that wait. Those that were added earlier are served first."""
        self._polled.append((polled, on_messages))
        self._executor.wake()

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds. Then run the callbacks that are ready, and deliver the messages."""
        began = time.monotonic()
        if timeout and not any(polled.delivered for polled, _ in self._polled):
            self._executor.spin_once(timeout_sec=timeout)
        run_ready_callbacks(self._executor)
        for polled, on_messages in self._polled:
            if polled.delivered:
                on_messages(polled.take())
            else:
                polled.empty_at = began


class WaitSetExecutor(PublicExecutor):
    """Spins a node that has no timers on a wait set of its own."""

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        self._services_due = 0.0

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds. Then deliver the messages, and run at most one other callback."""
        if self._executor.has_changed:
            self._build_wait_set()
        wait_set, now = self._wait_set, time.monotonic()
        wait_set.clear_entities()
        for handle in self._subscriptions:
            wait_set.add_subscription(handle)
        if now >= self._services_due:
            self._services_due = now + _SERVICE_PERIOD
            for handle in self._services:
                wait_set.add_service(handle)
        wait_set.wait(round(1e9 * timeout))
        ready, requests = wait_set.get_ready_entities("subscription"), wait_set.get_ready_entities("service")
        if requests or not ready:
            self._services_due = now
        for pointer, (polled, on_messages) in self._by_pointer.items():
            if pointer in ready:
                ready.remove(pointer)
                on_messages(polled.take())
            else:
                polled.empty_at = now
        if ready or requests or self._has_clients:
            # rclpy serves all that is ready in turn only while the timeout stays the same. With one that
            # changed, it would start again at the subscriptions, and under overload never reach a service.
            self._executor.spin_once(timeout_sec=0.0)

    def _build_wait_set(self) -> None:
        node, self._executor.has_changed = self._node, False
        self._has_clients = any(node.clients)  # Their answers become tasks, which only the executor knows of.
        self._by_pointer = {entry[0].subscription.handle.pointer: entry for entry in self._polled}
        self._subscriptions = [
            each.handle
            for each in node.subscriptions
            if each.handle.pointer in self._by_pointer or each.callback_group.can_execute(each)
        ]
        self._services = [each.handle for each in node.services]
        self._wait_set = rclpy_internals.extension().WaitSet(
            len(self._subscriptions), 0, 0, 0, len(self._services), 0, node.context.handle
        )


def executor_for(node: Any) -> PublicExecutor:
    """Return the quickest executor that this rclpy allows."""
    if lack := rclpy_internals.missing():
        node.get_logger().warning(f"using rclpy's own executor, which is slower: {lack}")
        return PublicExecutor(node)
    return WaitSetExecutor(node)
