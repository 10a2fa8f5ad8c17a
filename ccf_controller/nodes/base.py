"""What the nodes share: their topics, their parameters, and a last zero that arrives."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.duration import Duration
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from ..core.declaration import Setting, declared
from ..core.errors import InputError
from . import topics

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks

Settings = TypeVar("Settings")


def best_effort(depth: int) -> QoSProfile:
    """Return a profile that matches any publisher, and that can never hold one up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def command_publisher(node: Node) -> Any:
    """Return a reliable publisher of the newest torque, without rclpy's own warning about QoS."""
    quiet = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(Float64MultiArray, topics.COMMANDS, 1, event_callbacks=quiet)


def send_last_zero(publisher: Any, joints: int) -> None:
    """Publish zero torque, and stay until it is acknowledged. The repeats are for best-effort drivers."""
    for _ in range(3):
        publisher.publish(Float64MultiArray(data=[0.0] * joints))
        time.sleep(0.01)
    publisher.wait_for_all_acked(Duration(seconds=0.5))


class SettingsNode(Node, Generic[Settings]):
    """A node whose parameters are the fields of a dataclass, and which runs its own loop.

    Attributes:
        settings: The converted value of each parameter.
    """

    def __init__(self, name: str, kind: type[Settings]) -> None:
        super().__init__(name)
        self.settings = kind(**{s.name: self._declare(s) for s in declared(kind).values()})
        self._said: set[str] = set()

    def _declare(self, setting: Setting) -> Any:
        # Dynamic typing lets 5 stand for 5.0, and one number for a list; ``convert`` does the checking.
        descriptor = ParameterDescriptor(
            description=setting.help,
            additional_constraints=setting.allowed,
            read_only=not setting.live,
            dynamic_typing=True,
        )
        default = setting.default
        if type(default) is float:
            limits = {"from_value": float(setting.low), "to_value": float(setting.high)}
            descriptor.floating_point_range = [FloatingPointRange(**limits)]
        elif type(default) is int:
            descriptor.integer_range = [IntegerRange(from_value=int(setting.low), to_value=int(setting.high))]
        try:
            value = list(default) if isinstance(default, tuple) else default
            return setting.convert(self.declare_parameter(setting.name, value, descriptor).value)
        except ParameterException:
            raise InputError(f"{setting.name} must be a number from {setting.allowed}") from None

    def say_once(self, text: str) -> None:
        """Log a warning, unless the same was said before."""
        if text not in self._said and len(self._said) < 1000:
            self._said.add(text)
            self.get_logger().warning(text)

    def run(self, stopping: Callable[[], bool]) -> None:
        """Handle callbacks and call ``tend`` in turn until told to stop. ``finish`` runs however it ends."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        try:
            while not stopping() and (wait := self.tend(time.monotonic())) is not None:
                executor.spin_once(timeout_sec=wait)
        finally:
            self.finish()

    def tend(self, now: float) -> float | None:
        """Do what is due by the steady clock, which runs on when simulated time is paused.

        Return how long to wait for a callback at most, or None to end.
        """
        return 0.1

    def finish(self) -> None:
        """Leave everything in a safe state."""
