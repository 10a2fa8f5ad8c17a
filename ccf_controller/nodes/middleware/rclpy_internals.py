"""The private calls of rclpy that make a cycle quick. If one is missing, the nodes use none of them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any

CALLS = [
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


def extension() -> Any:
    """Return rclpy's compiled module, which has the ``CALLS``."""
    return import_module("rclpy.impl.implementation_singleton").rclpy_implementation


@functools.cache
def missing() -> str:
    """Return what this rclpy lacks of the ``CALLS``, or an empty string."""
    try:
        attrgetter(*CALLS)(extension())
    except (ImportError, AttributeError) as error:
        return str(error)
    return ""


def clock_reader(clock: Any) -> Callable[[], Any]:
    """Return the quickest function that gives a clock's time, as an object with ``nanoseconds``."""
    return clock.now if missing() else clock.handle.get_now
