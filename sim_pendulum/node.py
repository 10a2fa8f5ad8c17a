"""The simulator as a driver: joint_states out, torque commands in."""

from __future__ import annotations

import pkgutil
import time
from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial
from typing import Any

import numpy as np
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from .parameters import SimulatorParameters
from .plant import Array, forced
from .simulator import Simulator
from .truth import TruthLog

_COMMANDS = "effort_controller/commands"
_PATIENCE = 10.0
_PUSH_LENGTH = 0.1  # s
_GREATEST_PUSH = 1e3  # N·m, as for push_torque.
_RESET_SILENCE = 0.5  # s without states, so that no listener takes the jump of a reset for motion.
_LONGEST_CATCH_UP = (
    0.1  # After a longer stall of this process the plant was paused, and the stamps show a gap.
)


class SimulatorNode(Node):
    """Holds the plant still until the first command. Each torque then acts until the next.

    A command that arrives before the next tick acts from the state that it answers, as in the paper's loop.
    A torque on ``~/push`` acts from outside for 0.1 s, and is not reported. ``~/reset`` starts again.
    """

    def __init__(self) -> None:
        super().__init__("simulator", namespace="/pendulum_sim")
        settings = SimulatorParameters(**{f.name: self._declare(f) for f in fields(SimulatorParameters)})
        names = [name.strip() for name in settings.state_names.split(",")]
        if len(settings.initial_state) != 2 * len(names):
            raise ValueError(
                f"initial_state has {len(settings.initial_state)} values, expected {2 * len(names)}"
            )
        plant = pkgutil.resolve_name(settings.plant)
        self._period = 1 / settings.state_rate
        plant = plant() if isinstance(plant, type) else plant
        self._fresh = partial(Simulator, forced(plant, settings), self._period, settings)
        self._simulator = self._fresh()
        self._offset, self._sign = np.array(settings.mount_offset), np.sign(settings.mount_sign)
        self._truth = TruthLog(self._simulator, settings.truth_file) if settings.truth_file else None
        self._sends_velocity, self._audience = settings.velocity_signal, settings.audience
        self._command: Array | None = None
        self._driven = np.flatnonzero(np.broadcast_to(settings.motors, len(names)))
        self._message = JointState(name=names)
        self._publisher = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, _COMMANDS, self._on_command, 1)
        self._push, self._push_ticks, self._silent_ticks = np.zeros(len(names)), 0, 0
        self.create_subscription(Float64MultiArray, "~/push", self._on_push, 1)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def _declare(self, field: Field[Any]) -> Any:
        name: str = field.name
        default: Any = field.default
        description, unit, low, high = (field.metadata[key] for key in ("description", "unit", "low", "high"))
        descriptor = ParameterDescriptor(
            description=f"{description} [{unit}]" if unit else description,
            read_only=True,
            dynamic_typing=True,
        )
        if isinstance(default, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
        elif not isinstance(default, (str, bool)):
            descriptor.additional_constraints = f"{low:g} to {high:g}"
        value = self.declare_parameter(
            name, list(default) if isinstance(default, tuple) else default, descriptor
        ).value
        if isinstance(default, str):
            if not isinstance(value, str):
                raise ValueError(f"{name} must be text, but ROS read it as {value!r}: put it in quotes")
            return value
        if isinstance(default, bool):
            if not isinstance(value, bool):
                raise ValueError(f"{name} must be true or false, got {value!r}")
            return value
        numbers = np.atleast_1d(value)
        if numbers.dtype.kind not in "if" or not np.all((low <= numbers) & (numbers <= high)):
            raise ValueError(f"{name} must be from {low:g} to {high:g}, got {value!r}")
        return tuple(numbers.astype(float)) if isinstance(default, tuple) else type(default)(numbers.item())

    def _on_command(self, message: Float64MultiArray) -> None:
        command = np.array(message.data)
        if command.shape == self._driven.shape and np.isfinite(command).all():
            torques = np.zeros(len(self._push))
            torques[self._driven] = command
            self._command = self._sign * torques
        else:
            self.get_logger().warning(f"ignoring commands like {command.tolist()}", once=True)

    def _on_push(self, message: Float64MultiArray) -> None:
        push = np.array(message.data)
        if push.shape != self._push.shape or not np.all(np.abs(push) <= _GREATEST_PUSH):
            self.get_logger().warning(
                f"ignoring the push {push.tolist()}: expected {len(self._push)} torque(s) within "
                f"±{_GREATEST_PUSH:g} N·m"
            )
            return
        self._push, self._push_ticks = self._sign * push, max(round(_PUSH_LENGTH / self._period), 1)
        self.get_logger().info(f"pushed with {', '.join(f'{u:.3g}' for u in push)} N·m")

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._simulator, self._push_ticks = self._fresh(), 0
        self._silent_ticks = max(round(_RESET_SILENCE / self._period), 3)
        if self._truth:
            self._truth.follow(self._simulator)
        response.success, response.message = True, "reset to initial_state"
        self.get_logger().info(response.message)
        return response

    def _tick(self, stamp: int) -> None:
        outside = self._push if self._push_ticks else 0.0
        self._push_ticks = max(self._push_ticks - 1, 0)
        if self._silent_ticks:
            self._silent_ticks, self._command = self._silent_ticks - 1, None
            if self._silent_ticks:  # The last of them sends the initial state, before any command acts.
                return
        if self._command is not None:
            self._simulator.step(self._command, outside)
            if self._truth:
                self._truth.stepped()
        position, velocity = self._simulator.measure().reshape(2, -1)
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.position = (self._offset + self._sign * position).tolist()
        message.velocity = (self._sign * velocity).tolist() if self._sends_velocity else []
        message.effort = (self._sign * self._simulator.effort).tolist()
        self._publisher.publish(message)
        if self._truth:
            self._truth.measured(stamp / 10**9)

    def _await_audience(self, stopping: Callable[[], bool]) -> None:
        """Discovery can take seconds. Without this, a run would start before its logger can hear it."""
        give_up, commands = time.monotonic() + _PATIENCE, self.resolve_topic_name(_COMMANDS)
        while self._audience and not stopping() and time.monotonic() < give_up:
            ready = self._publisher.get_subscription_count() >= self._audience and self.count_publishers(
                commands
            )
            time.sleep(0.05)
            if ready:
                return

    def run(self, stopping: Callable[[], bool]) -> None:
        """Tick in real time. The stamps are the plant's own time, one period apart."""
        self._await_audience(stopping)
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        due, stamp = time.monotonic(), self.get_clock().now().nanoseconds
        while not stopping():
            executor.spin_once(timeout_sec=min(max(due - time.monotonic(), 0.0), 0.05))
            late = time.monotonic() - due
            if late > max(_LONGEST_CATCH_UP, 3 * self._period):
                due, stamp = time.monotonic(), self.get_clock().now().nanoseconds
            if late >= 0:
                self._tick(stamp)
                due, stamp = due + self._period, stamp + round(self._period * 1e9)
        if self._truth:
            self._truth.flush()
        executor.shutdown()
