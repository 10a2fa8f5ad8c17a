"""Waiting for a node's messages and requests, at a fraction of the cost of rclpy's executor.

The executor builds a wait set, a timer and a task for every message, which takes longer than a control cycle.
Here one wait set is kept, and the executor runs only when there is something for it.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from .subscription import MessageWithInfo, PollingSubscription

OnMessages = Callable[[Iterator[MessageWithInfo]], None]

_SERVICE_PERIOD = 0.008  # s for which services are left out while messages keep coming. Each slows the wait.


class WaitSetExecutor:
    """Serves a node that has no timers. Once it is served, only callbacks may add to what it waits for."""

    def __init__(self, node: Any) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._polled: dict[int, tuple[PollingSubscription, OnMessages]] = {}
        self._entities: tuple[list[Any], list[Any]] = [], []
        self._wait_set: Any = None
        self._services_due = 0.0

    def add_subscription(self, polled: PollingSubscription, on_messages: OnMessages) -> None:
        """Wake for a message, and pass on all that wait. Earlier connections are served first."""
        self._polled[polled.subscription.handle.pointer] = polled, on_messages

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds. Then deliver the messages, and run at most one other callback."""
        if self._wait_set is None:
            self._list_entities()
        wait_set, (subscriptions, services), now = self._wait_set, self._entities, time.monotonic()
        wait_set.clear_entities()
        for handle in subscriptions:
            wait_set.add_subscription(handle)
        if now >= self._services_due:
            self._services_due = now + _SERVICE_PERIOD
            for handle in services:
                wait_set.add_service(handle)
        wait_set.wait(round(1e9 * timeout))
        ready, requests = wait_set.get_ready_entities("subscription"), wait_set.get_ready_entities("service")
        if requests or not ready:
            self._services_due = now
        for pointer, (polled, on_messages) in self._polled.items():
            if pointer in ready:
                ready.remove(pointer)
                on_messages(polled.take())
        if ready or requests or self._has_clients:
            # rclpy serves all that is ready in turn only while the timeout stays the same. With one that
            # changed, it would start again at the subscriptions, and under overload never reach a service.
            self._executor.spin_once(timeout_sec=0.0)
            self._list_entities()

    def _list_entities(self) -> None:
        node = self._node
        self._has_clients = any(node.clients)  # Their answers become tasks, which only the executor knows of.
        subscriptions = [
            each.handle
            for each in node.subscriptions
            if each.handle.pointer in self._polled or each.callback_group.can_execute(each)
        ]
        services = [each.handle for each in node.services]
        if (subscriptions, services) == self._entities:
            return
        self._entities = subscriptions, services
        self._wait_set = rclpy_implementation.WaitSet(
            len(subscriptions), 0, 0, 0, len(services), 0, node.context.handle
        )
