"""The controller node: a state in, a torque out, and zero whenever anything is in doubt."""

from __future__ import annotations

import gc
import math
import sys
import time
from array import array
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Float64MultiArray
from std_srvs.srv import SetBool

from ..core.settings import ControllerSettings
from ..runtime.factory import ControllerFactory
from ..runtime.loop import Runtime
from ..runtime.rebuilder import Rebuilder
from ..runtime.trajectory import TrajectoryWriter
from . import topics
from .base import SettingsNode, best_effort, command_publisher, send_last_zero
from .diagnostics import Tally
from .joint_states import JointPicker
from .live import LiveParameters
from .wiring import DISCOVERY_TIME, has_driver, wiring_problems

_REPORT_PERIOD = 0.2
_WIRING_PERIOD = 1.0
_FIRST_STATE_GRACE = 10.0  # s that a run with a duration waits for its first state, on top of the duration.


class ControllerNode(SettingsNode[ControllerSettings]):
    """One thread runs every cycle. Whatever is slow happens in the rebuilder's or the writer's thread."""

    def __init__(self) -> None:
        super().__init__(topics.CONTROLLER, ControllerSettings)
        settings = self.settings
        self._factory = ControllerFactory(settings)
        self._runtime = Runtime(settings, self._factory.stages)
        self._engagement = self._runtime.engagement
        path, task = settings.trajectory, self._factory.stages.task
        self._trajectory = TrajectoryWriter(path, task, background=True) if path else None
        self._rebuilder = Rebuilder(self._factory, self._runtime, settings.learn)
        self._stream, self._picker, self._tally = self._runtime.stream, JointPicker(settings), Tally(0.0)
        self._configure(settings)
        self._live = LiveParameters(self, self._rebuilder, self._configure)
        self._signs = self._picker.signs
        self._zero, self._message = [0.0] * len(self._signs), Float64MultiArray()
        self._ros_clock = self.get_clock()
        self._start = self._next_report = self._next_wiring = time.monotonic()
        self._first_state: float | None = None
        self._first_cycle: float | None = None
        self._suspicions: set[str] = set()
        self._problems: set[str] = set()
        self._announced = self._engagement.reason

        # A depth of 1 in both directions: only the newest state and the newest torque are worth anything.
        self._commands = command_publisher(self)
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._states = self.create_subscription(JointState, topics.STATES, self._on_state, best_effort(1))
        if settings.desired_topic:
            self.create_subscription(
                Float64MultiArray, settings.desired_topic, self._on_desired, best_effort(1)
            )
        self._unguarded = (
            self.create_subscription(Empty, topics.GUARDING, self._on_guarding, 1)
            if settings.await_watchdog
            else None
        )
        self.create_service(SetBool, "~/enable", self._on_enable)

        sys.setswitchinterval(1e-4)  # How long another thread may keep a cycle waiting.
        gc.collect()
        gc.freeze()  # What is collected from now on is little, and is collected between cycles.
        gc.disable()
        self.get_logger().info(f"ready: {settings.controller} controller, {self._factory.tuples} tuples")

    def _configure(self, settings: ControllerSettings) -> None:
        self._runtime.configure(settings)
        self.settings = settings
        self._tally.deadline = min(settings.deadline or 1, 1) / settings.rate

    def _publish(self, torque: list[float]) -> None:
        self._message.data = array("d", [sign * value + 0.0 for sign, value in zip(self._signs, torque)])
        self._commands.publish(self._message)

    def _on_state(self, message: Any) -> None:
        now = time.monotonic()
        if not self._picker.finds(message):
            return
        measurement = self._picker.measurement(message, now, 1e-9 * self._ros_clock.now().nanoseconds)
        if not self._runtime.observe(measurement):
            self._publish(self._zero)
        if self._first_cycle is None and self._awaits_peers(now):
            return
        cycle = self._runtime.cycle()
        if cycle is None:
            return
        self._publish(cycle.decision.input.tolist())
        self._first_cycle = self._first_cycle or now
        self._tally.add(cycle)
        if self._trajectory:
            self._trajectory.add(cycle)

    def _awaits_peers(self, now: float) -> bool:
        """States can be discovered seconds before the driver or the watchdog hears our commands."""
        self._first_state = self._first_state or now
        if self._unguarded is not None:
            self._engagement.fault("waiting for the watchdog", now)
            return True
        return now - self._first_state < DISCOVERY_TIME and not has_driver(self, self._commands.topic_name)

    def _on_guarding(self, _: Any) -> None:
        if self._unguarded is not None:
            self.destroy_subscription(self._unguarded)
            self._unguarded = None

    def _on_desired(self, message: Any) -> None:
        if len(message.data) != len(self._signs) or not math.isfinite(sum(message.data)):
            self.say_once(f"ignoring desired torques that are not {len(self._signs)} finite number(s)")
            return
        self._runtime.wish(np.multiply(self._signs, message.data), time.monotonic())

    def _on_enable(self, request: Any, response: Any) -> Any:
        self._engagement.enable(request.data, time.monotonic())
        if not request.data:
            self._publish(self._zero)
        response.success = True
        response.message = "enabled: engages at the next state that allows it" if request.data else "disabled"
        return response

    def tend(self, now: float) -> float | None:
        """Zero the torque if the state is lost, then report."""
        left, engagement = self._stream.time_left(now), self._engagement
        due = now >= self._next_report
        if left <= 0 and (engagement.engaged or due):
            if self._first_cycle is not None:
                self._publish(self._zero)
                self._runtime.expire(now, self._silence())
            elif self._stream.latest is None and now - self._start > DISCOVERY_TIME:
                self._runtime.expire(now, self._silence())
        if self._runtime.stopped or (left <= 0 and self._is_overdue(now)):
            self._report(now)
            return None
        # While states flow, report just after a cycle, when the next one is furthest away.
        idle = not engagement.engaged or now - (self._stream.last_cycle or 0.0) < 0.002
        changed = engagement.engaged == bool(self._announced)
        if changed or (due and (idle or now > self._next_report + _REPORT_PERIOD)):
            self._report(now)
            left = self._stream.time_left(time.monotonic())
        return min(max(left, 0.0), 0.1) if engagement.engaged else 0.02

    def _silence(self) -> str:
        """Say why there are no states."""
        topic, picker = self._states.topic_name, self._picker
        if self._stream.latest is not None:
            return f"the state has stopped: nothing for our joint on {topic} within state_timeout"
        if picker.others:
            return (
                f"unknown joint: no message on {topic} has {', '.join(picker.names)}; "
                f"the names seen are {sorted(picker.others)}. Set joint:=NAME"
            )
        return f"no states on {topic}: is the driver running, on this topic and ROS_DOMAIN_ID?"

    def _is_overdue(self, now: float) -> bool:
        """Without states, a run with a duration ends by the steady clock."""
        begin = self._first_cycle or self._start + _FIRST_STATE_GRACE
        return 0 < self.settings.duration <= now - begin

    def _report(self, now: float) -> None:
        self._next_report, reason = now + _REPORT_PERIOD, self._engagement.reason
        if _gist(reason) != _gist(self._announced):
            if reason:
                self.get_logger().warning(f"zero torque: {reason}")
            else:
                self.get_logger().info("engaged")
        self._announced = reason
        if now >= self._next_wiring:  # Discovery takes a moment, so a problem counts when it is seen twice.
            found = wiring_problems(self, self._states.topic_name, self._commands.topic_name)
            self._problems, self._suspicions = found & self._suspicions, found
            self._next_wiring = now + _WIRING_PERIOD
        self._live.poll()
        troubles = [self._factory.alarm, self._rebuilder.trouble, self._live.failure, *sorted(self._problems)]
        alarms = [text for text in (*troubles, self._trajectory.trouble if self._trajectory else "") if text]
        for text in alarms:
            self.say_once(text)
        if self._factory.full:
            self.say_once(
                "learn_limit is reached: new tuples are checked for contradictions, but not taken up"
            )
        extra = {
            "missed_cycles": self._stream.missed,
            "tuples": self._factory.tuples,
            "loading": self._live.loading,
            "desired_from": "topic" if self._runtime.follows_wish(now) else "own law",
        }
        report = DiagnosticArray(
            status=[self._tally.report(self.get_name(), self._engagement, alarms, extra)]
        )
        report.header.stamp = self._ros_clock.now().to_msg()
        report.status[0].hardware_id = self.settings.joint
        self._diagnostics.publish(report)
        gc.collect()

    def finish(self) -> None:
        """Leave zero torque on the wire."""
        send_last_zero(self._commands, len(self._signs))
        if self._trajectory:
            self._trajectory.close()


def _gist(reason: str) -> str:
    """The part of a reason that does not change from one cycle to the next."""
    return reason.partition(" (")[0].partition(": [")[0]
