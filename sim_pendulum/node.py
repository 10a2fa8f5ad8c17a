"""The simulator as a driver: joint_states out, torque commands in."""

from __future__ import annotations

import os
import pkgutil
import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from .parameters import SimulatorParameters
from .plant import Array, forced
from .simulator import PUSH_LENGTH, Simulator
from .truth import TruthLog

_COMMANDS = "effort_controller/commands"
_AUDIENCE_TIMEOUT = 10.0  # s
_GREATEST_PUSH = 1e3  # N·m, as for push_torque.
_RESET_SILENCE = 0.5  # s without states, so that no listener takes the jump of a reset for motion.
_LONGEST_CATCH_UP = 0.1  # s. A longer stall of this process pauses the plant, and the stamps show a gap.


class SimulatorNode(Node):
    """Holds the plant still until the first command. Each torque then acts until the next.

    A command that arrives before the next tick acts from the state that it answers, as in the paper's loop.
    A torque on ``~/push`` acts from outside for 0.1 s, and is not reported. ``~/reset`` starts again.
    """

    def __init__(self) -> None:
        super().__init__("simulator", namespace="/pendulum_sim")
        values = {f.name: self._declare(f.name, f.default, **f.metadata) for f in fields(SimulatorParameters)}
        self._settings = settings = SimulatorParameters(**values)
        names = [name.strip() for name in settings.state_names.split(",")]
        joints = len(names)
        if len(settings.initial_state) != 2 * joints:
            raise ValueError(f"initial_state has {len(settings.initial_state)} values, expected {2 * joints}")
        plant = pkgutil.resolve_name(settings.plant)
        if isinstance(plant, type):
            plant = plant()
        self._period = 1 / settings.state_rate
        self._plant = forced(plant, settings.motors)
        self._start()
        self._sign = np.sign(settings.mount_sign)
        # It takes a command to the torques on all joints, in the plant's own direction.
        self._spread = self._sign * np.eye(joints)[np.broadcast_to(settings.motors, joints) > 0]
        self._command: Array | None = None
        self._push = np.zeros(joints)
        self._silent_ticks = 0
        self._message = JointState(name=names)
        self._publisher = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, _COMMANDS, self._on_command, 1)
        self.create_subscription(Float64MultiArray, "~/push", self._on_push, 1)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def _start(self) -> None:
        """Begin at the initial state. No stretch of the record joins this motion to an earlier one."""
        self._simulator = Simulator(self._plant, self._period, self._settings)
        self._truth = TruthLog(self._simulator, self._settings.truth_file or os.devnull)
        self._push_ticks = 0

    def _declare(self, name: str, default: Any, description: str, unit: str, low: float, high: float) -> Any:
        """Declare one parameter, and return its checked value."""
        if unit:
            description += f" [{unit}]"
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        kind = type(default)
        if kind not in (str, bool):
            descriptor.additional_constraints = f"{low:g} to {high:g}"
        value = self.declare_parameter(name, list(default) if kind is tuple else default, descriptor).value
        if kind in (str, bool):
            if type(value) is kind:
                return value
            if kind is str:
                raise ValueError(f"{name} must be text, but ROS read it as {value!r}: put it in quotes")
            raise ValueError(f"{name} must be true or false, got {value!r}")
        numbers = np.atleast_1d(value)
        if numbers.dtype.kind not in "if" or not np.all((low <= numbers) & (numbers <= high)):
            raise ValueError(f"{name} must be from {low:g} to {high:g}, got {value!r}")
        return tuple(numbers.astype(float)) if kind is tuple else kind(numbers.item())

    def _on_command(self, message: Float64MultiArray) -> None:
        command = np.array(message.data)
        if len(command) != len(self._spread) or not np.isfinite(command).all():
            self.get_logger().warning(f"ignoring commands like {command.tolist()}", once=True)
            return
        self._command = command @ self._spread

    def _on_push(self, message: Float64MultiArray) -> None:
        push = np.array(message.data)
        if push.shape != self._push.shape or not np.all(np.abs(push) <= _GREATEST_PUSH):
            self.get_logger().warning(
                f"ignoring the push {push.tolist()}: "
                f"expected {len(self._push)} torque(s) within ±{_GREATEST_PUSH:g} N·m"
            )
            return
        self._push = self._sign * push
        self._push_ticks = max(round(PUSH_LENGTH / self._period), 1)
        self.get_logger().info(f"pushed with {', '.join(f'{u:.3g}' for u in push)} N·m")

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._truth.flush()
        self._start()
        self._silent_ticks = max(round(_RESET_SILENCE / self._period), 3)
        response.success = True
        response.message = "reset to initial_state"
        self.get_logger().info(response.message)
        return response

    def _tick(self, stamp: int) -> None:
        outside: Any = 0.0
        if self._push_ticks:
            self._push_ticks -= 1
            outside = self._push
        if self._silent_ticks:
            self._silent_ticks -= 1
            self._command = None
            if self._silent_ticks:  # The last of them sends the initial state, before any command acts.
                return
        if self._command is not None:
            self._simulator.step(self._command, outside)
            self._truth.stepped()
        position, velocity = self._sign * self._simulator.measure().reshape(2, -1)
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.position = (position + self._settings.mount_offset).tolist()
        if self._settings.velocity_signal:
            message.velocity = velocity.tolist()
        message.effort = (self._sign * self._simulator.effort).tolist()
        self._publisher.publish(message)
        self._truth.measured(stamp / 10**9)

    def _await_audience(self, is_stopping: Callable[[], bool]) -> None:
        """Discovery can take seconds. Without this, a run would start before its logger can hear it."""
        audience = self._settings.audience
        give_up = time.monotonic() + _AUDIENCE_TIMEOUT
        is_ready = not audience
        while not is_ready and not is_stopping() and time.monotonic() < give_up:
            has_commander = self.count_publishers(self.resolve_topic_name(_COMMANDS)) > 0
            is_ready = has_commander and self._publisher.get_subscription_count() >= audience
            time.sleep(0.05)

    def run(self, is_stopping: Callable[[], bool]) -> None:
        """Tick in real time. The stamps are the plant's own time, one period apart."""
        self._await_audience(is_stopping)
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        due = time.monotonic()
        stamp = self.get_clock().now().nanoseconds
        while not is_stopping():
            executor.spin_once(timeout_sec=min(max(due - time.monotonic(), 0.0), 0.05))
            late = time.monotonic() - due
            if late > max(_LONGEST_CATCH_UP, 3 * self._period):
                due = time.monotonic()
                stamp = self.get_clock().now().nanoseconds
            if late >= 0:
                self._tick(stamp)
                due += self._period
                stamp += round(self._period * 1e9)
        self._truth.flush()
        executor.shutdown()
