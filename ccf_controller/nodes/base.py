"""What the nodes share: their topics, their parameters, and a last zero that arrives."""

from __future__ import annotations

import time
from array import array
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.duration import Duration
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from ..core.declaration import Setting, declared
from ..core.errors import InputError
from .middleware import topics
from .middleware.subscription import executor_for

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks

Settings = TypeVar("Settings")


def command_publisher(node: Node) -> Any:
    """Return a reliable publisher of the newest torque, without rclpy's own warning about QoS."""
    no_callbacks = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(Float64MultiArray, topics.COMMANDS, 1, event_callbacks=no_callbacks)


def send_last_zero(publisher: Any, joints: int) -> None:
    """Publish zero torque several times, for a best-effort driver; a reliable one acknowledges it."""
    for _ in range(5):
        publisher.publish(Float64MultiArray(data=[0.0] * joints))
        time.sleep(0.01)
    publisher.wait_for_all_acked(Duration(seconds=0.5))


def ros_value(value: Any) -> Any:
    """Return a setting's value as rclpy takes it."""
    return list(value) if isinstance(value, tuple) else value


def _converted(setting: Setting, value: Any) -> Any:
    """Return a parameter's value as the setting's type. Text that rcl took for something else is lost."""
    items = value if isinstance(value, (list, tuple, array)) else [value]
    if isinstance(setting.default, str) and not all(isinstance(item, str) for item in items):
        raise InputError(f"{setting.name} must be text, but ROS read it as {value!r}: put it in quotes")
    return setting.convert(value)


class SettingsNode(Node, Generic[Settings]):
    """A node whose parameters are the fields of a dataclass, and which runs its own loop.

    Attributes:
        settings: The converted value of each parameter.
        log: The node's logger.
        spinner: Waits for the node's messages and requests.
        spin_timeout: How long to wait for a callback before the next ``update``.
    """

    spin_timeout = 0.1

    def __init__(self, name: str, kind: type[Settings]) -> None:
        super().__init__(name)
        self.is_stopping: Callable[[], bool] = lambda: False
        self._table = declared(kind)
        self.settings = kind(**{name: self._declare(setting) for name, setting in self._table.items()})
        self.log = self.get_logger()
        self.spinner = executor_for(self)
        self._warned: set[str] = set()
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)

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
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(setting.low), to_value=float(setting.high))
            ]
        elif type(default) is int:
            descriptor.integer_range = [IntegerRange(from_value=int(setting.low), to_value=int(setting.high))]
        try:
            value = self.declare_parameter(setting.name, ros_value(default), descriptor).value
        except ParameterException:
            raise InputError(f"{setting.name} must be a number from {setting.allowed}") from None
        return _converted(setting, value)

    def settings_in(self, parameters: Iterable[Any]) -> dict[str, Any]:
        """Return the converted values of those of rclpy's ``parameters`` that are settings of this node."""
        return {p.name: _converted(self._table[p.name], p.value) for p in parameters if p.name in self._table}

    def warn_once(self, text: str) -> None:
        """Log a warning, unless the same was said before."""
        if text not in self._warned and len(self._warned) < 1000:
            self._warned.add(text)
            self.log.warning(text)

    def diagnose(self, **fields: Any) -> None:
        """Publish one DiagnosticStatus with these fields, under the node's name."""
        report = DiagnosticArray(status=[DiagnosticStatus(name=self.get_name(), **fields)])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)

    def alarm(self, text: str, once: bool = False) -> None:
        """Publish an error on the diagnostics topic, and log it: with ``once``, only the first time."""
        self.diagnose(level=DiagnosticStatus.ERROR, message=text)
        if once:
            self.warn_once(text)
        else:
            self.log.error(text)

    def run(self, stopping: Callable[[], bool]) -> None:
        """Handle callbacks and call ``update`` in turn until told to stop. ``finish`` always runs."""
        self.is_stopping = stopping
        try:
            while not stopping() and self.update(time.monotonic()):
                self.spinner.spin_once(self.spin_timeout)
        finally:
            self.finish()

    def update(self, now: float) -> bool:
        """Do what is due by the steady clock, which runs on when simulated time is paused. False ends."""
        return True

    def finish(self) -> None:
        """Leave everything in a safe state."""
