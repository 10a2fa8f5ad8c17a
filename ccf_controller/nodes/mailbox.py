"""Taking all the messages that wait on a subscription, where the executor would hand over one per turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

Letter = tuple[Any, dict[str, Any]]
"""A message, and what the middleware knows of its way here."""


def best_effort(depth: int) -> QoSProfile:
    """Return a profile that matches any publisher, and that can never hold one up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class _Unattended(CallbackGroup):
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class Mailbox:
    """A best-effort subscription that keeps the newest ``depth`` messages.

    With ``on_mail``, a message wakes the node, which gets all that wait in one list. Without it, they wait
    for ``take``, and cost the node nothing meanwhile.
    """

    def __init__(
        self,
        node: Any,
        kind: Any,
        topic: str,
        depth: int,
        on_mail: Callable[[list[Letter]], None] | None = None,
    ) -> None:
        def deliver(message: Any, info: dict[str, Any]) -> None:
            if on_mail is not None:
                on_mail([(message, info), *self.take()])

        # Humble passes no info to a callback.
        callback = deliver if hasattr(Subscription, "CallbackType") else lambda message: deliver(message, {})
        self._group, self._depth = None if on_mail else _Unattended(), depth
        self._subscription = node.create_subscription(
            kind, topic, callback, best_effort(depth), callback_group=self._group
        )
        self.topic: str = self._subscription.topic_name

    def take(self) -> Iterator[Letter]:
        """Yield what waits, oldest first. A sender that is faster than the taker cannot keep it here."""
        subscription = self._subscription
        for _ in range(self._depth):
            with subscription.handle:
                letter = subscription.handle.take_message(subscription.msg_type, False)
            if letter is None:
                return
            yield letter
