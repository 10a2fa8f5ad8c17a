"""The controller node: a state in, a torque out, and zero whenever anything is in doubt."""

from __future__ import annotations

import gc
import math
import os
import sys
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Float64MultiArray
from std_srvs.srv import SetBool

from ...control.compiler import compilation
from ...core.arrays import Array
from ...core.settings import ControllerSettings
from ...runtime.factory import ControllerFactory, entries_of
from ...runtime.loop import Runtime
from ...runtime.rebuilder import WITHOUT_KERNEL, Rebuilder
from ...runtime.trajectory import TrajectoryWriter
from ..base import SettingsNode, command_publisher, send_last_zero
from ..middleware import topics
from ..middleware.duplicate_publishers import CANNOT_DETECT, DuplicatePublisherDetector
from ..middleware.encoding import encode_torques
from ..middleware.graph_checks import DISCOVERY_TIME, has_driver, publishers_of
from ..middleware.joint_states import JointPicker
from ..middleware.rclpy_internals import clock_reader
from ..middleware.scheduling import reset_dds_timer_slice
from ..middleware.subscription import MessageWithInfo, PollingSubscription
from . import reporter
from .parameters import LiveParameters

_FIRST_STATE_GRACE = 10.0  # s that a run with a duration waits for its first state, on top of the duration.
_DEPTH = 100  # States that may wait, so that those of other joints cannot push ours out.
_FAST = 500  # Hz from which 50 µs matter more than the risk of losing the core to another program.
_ZERO_PERIOD = 0.02  # s between zeros while no cycle runs: a best-effort driver can miss any one.


class ControllerNode(SettingsNode[ControllerSettings]):
    """One thread runs every cycle. Whatever is slow happens in the rebuilder's or the writer's thread."""

    def __init__(self) -> None:
        super().__init__(topics.CONTROLLER, ControllerSettings)
        settings = self.settings
        self._compiling = self._prepare_kernel()
        self._factory = ControllerFactory(settings)
        self._runtime = runtime = Runtime(settings, self._factory.stages, time.monotonic)
        self._engagement, self._stream = runtime.engagement, runtime.stream
        path, task = settings.trajectory, runtime.stages.task
        self._trajectory = TrajectoryWriter(path, task, runtime.engagement, background=True) if path else None
        self._rebuilder = Rebuilder(self._factory, runtime, settings.learn)
        if self._compiling:
            self._rebuilder.load_kernel(entries_of(settings))
        self._picker, self._duplicates = JointPicker(settings), DuplicatePublisherDetector()
        self._zero = np.zeros(len(self._picker.command_signs))
        self._ros_now, self._start, self._next_zero = clock_reader(self.get_clock()), time.monotonic(), 0.0
        self._cycle_ended = 0.0
        self._first_state: float | None = None
        self._first_cycle: float | None = None

        self._commands = command_publisher(self)
        if settings.desired_topic:  # First, so that it counts for a state that comes with it.
            self.spinner.add_subscription(
                PollingSubscription(self, Float64MultiArray, settings.desired_topic, 1), self._on_desired
            )
        self._states = PollingSubscription(self, JointState, topics.STATES, _DEPTH)
        self.spinner.add_subscription(self._states, self._on_states)
        self._watchdog_wait = (
            self.create_subscription(Empty, topics.WATCHDOG_READY, self._on_watchdog_ready, 1)
            if settings.await_watchdog
            else None
        )
        self.create_service(SetBool, "~/enable", self._on_enable)
        self._reporter = reporter.Reporter(self, runtime, (self._states.topic, self._commands.topic_name))
        self._configure(settings)
        self._live = LiveParameters(self, self._rebuilder, self._configure)

        reset_dds_timer_slice()
        sys.setswitchinterval(1e-4)  # How long another thread may keep a cycle waiting.
        gc.collect()
        gc.freeze()  # What is collected from now on is little, and is collected between cycles.
        gc.disable()
        self.get_logger().info(f"ready: {settings.controller} controller, {self._factory.tuples} tuples")

    def _prepare_kernel(self) -> bool:
        """Load the compiled solver if that is quick. Return whether it is left to the background."""
        compilation.defer()
        if not (needed := entries_of(self.settings)):
            return False
        log = self.get_logger()
        if self.settings.guarantee == "sampled" and not compilation.is_cached(needed):
            log.info("starting on ECOS; the faster solver compiles meanwhile, once")
            compilation.load_cached()
            return True
        if failure := compilation.load(
            needed, lambda share: log.info(f"compiling the solver, once: {share:.0%}")
        ):
            self.warn_once(WITHOUT_KERNEL.format(failure))
        return False

    def _configure(self, settings: ControllerSettings) -> None:
        self._runtime.configure(settings)
        self.settings, self.spin_timeout = settings, min(settings.state_timeout / 10, _ZERO_PERIOD)
        self._reporter.statistics.deadline = min(settings.deadline or 1, 1) / settings.rate

    def _publish(self, torque: Array) -> None:
        signed = [sign * u + 0.0 for sign, u in zip(self._picker.command_signs, torque.tolist())]
        self._commands.publish(encode_torques(signed))
        if self.settings.rate >= _FAST:
            os.sched_yield()  # A driver on this computer is often woken on our core, and should go first.

    def _on_states(self, messages: Iterable[MessageWithInfo]) -> None:
        """Look at all that wait, and run one cycle on the newest of our joints."""
        now, ros_time, ours = time.monotonic(), 1e-9 * self._ros_now().nanoseconds, False
        may_be_stale = self._states.max_wait > self.settings.state_timeout
        for message, info in messages:
            if not self._picker.finds(message):
                continue
            self._duplicates.sender_changed(info, now)
            if may_be_stale:
                continue  # It may have waited here while this process stood still.
            if self._duplicates.detected(now):
                self._stream.flaw = f"two publishers take turns with our joint; stop one ({self._senders()})"
                self._runtime.interrupt(self._stream.flaw, now)
            elif self._runtime.observe(self._picker.measurement(message, now, ros_time)):
                ours = True
                continue
            ours = False
            self._publish(self._zero)
        if self.is_stopping():  # It was told while it waited, and the watchdog's last zero may be out.
            return
        if not ours or (self._first_cycle is None and self._awaits_peers(now)):
            return
        if (cycle := self._runtime.cycle(self._publish)) is not None:
            self._first_cycle, self._cycle_ended = self._first_cycle or now, time.monotonic()
            self._reporter.statistics.add(cycle)
            if self._trajectory:
                self._trajectory.add(cycle)

    def _senders(self) -> str:
        return f"{self._states.topic} is published by {', '.join(publishers_of(self, self._states.topic))}"

    def _awaits_peers(self, now: float) -> bool:
        """States can be discovered seconds before the driver or the watchdog hears our commands."""
        self._first_state = self._first_state or now
        if self._watchdog_wait is not None:
            self._engagement.fault("waiting for the watchdog", now)
            return True
        return now - self._first_state < DISCOVERY_TIME and not has_driver(self, self._commands.topic_name)

    def _on_watchdog_ready(self, _: Any) -> None:
        if self._watchdog_wait is not None:
            self.destroy_subscription(self._watchdog_wait)
            self._watchdog_wait = None

    def _on_desired(self, messages: Iterable[MessageWithInfo]) -> None:
        for torques, _ in messages:
            if len(torques) == len(self._zero) and math.isfinite(sum(torques)):
                self._runtime.desired.request(
                    np.multiply(self._picker.command_signs, torques), time.monotonic()
                )
            else:
                self.warn_once(f"ignoring desired torques that are not {len(self._zero)} finite number(s)")

    def _on_enable(self, request: Any, response: Any) -> Any:
        self._runtime.enable(request.data, time.monotonic())
        if not request.data:
            self._publish(self._zero)
        response.success = True
        response.message = "enabled: engages at the next state that allows it" if request.data else "disabled"
        return response

    def update(self, now: float) -> bool:
        """Zero the torque if the cycles have stopped, then report."""
        stream, engaged = self._stream, self._engagement.engaged
        lost = stream.time_left(now) <= 0
        if lost and (engaged or now >= self._next_zero):
            self._next_zero = now + _ZERO_PERIOD
            if self._first_cycle is not None:
                self._publish(self._zero)
            if self._first_cycle is not None or self._first_state_is_overdue(now):
                self._runtime.expire(now, self._why_no_cycles(now))
        over = bool(self._runtime.stopped) or (lost and self._is_overdue(now))
        # While states flow, report just after a cycle, when the next one is furthest away.
        idle = not engaged or now - self._cycle_ended < 0.001
        if over or self._reporter.has_changed or now >= self._reporter.due + (0 if idle else reporter.PERIOD):
            self._report(now)
        return not over

    def _first_state_is_overdue(self, now: float) -> bool:
        """Before the first cycle: whether states should be here by now. If they are, peers are awaited."""
        latest = self._stream.latest
        if latest is not None and now - latest.arrival < self.settings.state_timeout:
            return False
        return now - self._start > (1.0 if self._stream.flaw or self._picker.others else DISCOVERY_TIME)

    def _why_no_cycles(self, now: float) -> str:
        """Say why there are no cycles."""
        topic, picker = self._states.topic, self._picker
        if (latest := self._stream.latest) is not None:
            if now - latest.arrival < self.settings.state_timeout / 2:
                return "no cycle is due: the stamps advance too slowly for rate and state_timeout"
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
        self._live.poll()
        factory, writer = self._factory, self._trajectory
        if writer:
            writer.render()
        while not self._rebuilder.news.empty():
            self.get_logger().info(self._rebuilder.news.get())
            self._compiling = False
            gc.freeze()  # What came with the kernel is as lasting as the rest.
        if factory.full:
            self.warn_once(
                "learn_limit is reached: new tuples are checked for contradictions, but not taken up"
            )
        topic = self._states.topic
        if not self._duplicates.can_detect and self.count_publishers(topic) > 1:
            self.warn_once(CANNOT_DETECT.format(topic=topic))
        troubles = [
            factory.alarm,
            self._rebuilder.trouble,
            self._live.failure,
            writer.trouble if writer else "",
        ]
        if self._stream.flaw and not self._engagement.engaged and self.count_publishers(topic) > 1:
            troubles.append(self._senders())
        self._reporter.report(now, troubles, {"tuples": factory.tuples, "loading": self._live.loading})
        gc.collect(1 if self._compiling else 2)

    def finish(self) -> None:
        """Leave zero torque on the wire."""
        self._engagement.end_outage(time.monotonic())
        send_last_zero(self._commands, len(self._zero))
        if self._trajectory:
            self._trajectory.close()
