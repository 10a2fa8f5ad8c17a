"""The controller node: a state in, a torque out, and zero after any fault."""

from __future__ import annotations

import gc
import os
import sys
import time
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Float64MultiArray
from std_srvs.srv import SetBool

from ..control.compiler import compilation
from ..core.arrays import Array
from ..core.settings import ControllerSettings
from ..runtime.factory import ControllerFactory, entries_of
from ..runtime.loop import Runtime
from ..runtime.rebuilder import WITHOUT_KERNEL, Rebuilder
from ..runtime.trajectory import TrajectoryWriter
from . import diagnostics
from .base import SettingsNode, command_publisher, send_last_zero
from .live_parameters import LiveParameters
from .middleware import topics
from .middleware.arrival import Messages
from .middleware.graph_checks import DISCOVERY_TIME, has_driver, publishers_of
from .middleware.joint_states import DuplicatePublisherDetector, JointPicker, encode_torques
from .middleware.scheduling import reset_dds_timer_slice
from .middleware.subscription import PollingSubscription, clock_reader

_FIRST_STATE_GRACE = 10.0  # s that a run with a duration waits for its first state, on top of the duration.
_DEPTH = 100  # States that may wait, so that those of other joints cannot push ours out.
_FAST = 500  # Hz from which 50 µs matter more than the risk of losing the core to another program.
_ZERO_PERIOD = 0.02  # s between zeros while no cycle runs: a best-effort driver can miss any one.


class ControllerNode(SettingsNode[ControllerSettings]):
    """One thread runs every cycle. Whatever is slow happens in the rebuilder's or the writer's thread."""

    # Times on the steady clock, which are 0 until it has happened:
    _first_state = _first_cycle = _cycle_ended = _next_zero = 0.0
    _trajectory = _watchdog_wait = None

    def __init__(self) -> None:
        super().__init__(topics.CONTROLLER, ControllerSettings)
        settings = self.settings
        self._compiling = self._prepare_kernel()
        self._factory = factory = ControllerFactory(settings)
        self._runtime = runtime = Runtime(settings, factory.stages, time.monotonic)
        self._engagement = runtime.engagement
        self._stream = runtime.stream
        if settings.trajectory:
            self._trajectory = TrajectoryWriter(settings.trajectory, runtime, background=True)
        self._rebuilder = Rebuilder(factory, runtime, settings.learn)
        if self._compiling:
            self._rebuilder.load_kernel(entries_of(settings))
        self._picker = JointPicker(settings)
        self._duplicates = DuplicatePublisherDetector()
        self._zero = np.zeros(len(settings.driven))
        self._ros_now = clock_reader(self.get_clock())
        self._started = time.monotonic()

        self._commands = command_publisher(self)
        if settings.desired_topic:  # First, so that it counts for a state that comes with it.
            desired = PollingSubscription(self, Float64MultiArray, settings.desired_topic, 1)
            self.spinner.add_subscription(desired, self._on_desired)
        self._states = PollingSubscription(self, JointState, topics.STATES, _DEPTH)
        self.spinner.add_subscription(self._states, self._on_states)
        if settings.await_watchdog:
            self._watchdog_wait = self.create_subscription(
                Empty, topics.WATCHDOG_READY, self._on_watchdog_ready, 1
            )
        self.create_service(SetBool, "~/enable", self._on_enable)
        self._reporter = diagnostics.Reporter(self, runtime)
        self._configure(settings)
        self._live = LiveParameters(self, self._rebuilder, self._configure)

        reset_dds_timer_slice()
        sys.setswitchinterval(1e-4)  # How long another thread may keep a cycle waiting.
        gc.collect()
        gc.freeze()  # What is collected from now on is little, and is collected between cycles.
        gc.disable()
        self.log.info(f"ready: {settings.controller} controller, {factory.tuples} tuples")

    def _prepare_kernel(self) -> bool:
        """Load the compiled solver if that is quick. Return whether it is left to the background."""
        compilation.defer()
        if not (needed := entries_of(self.settings)):
            return False
        if self.settings.guarantee == "sampled" and not compilation.is_cached(needed):
            self.log.info("starting on ECOS; the faster solver compiles meanwhile, once")
            compilation.load_cached()
            return True
        if failure := compilation.load(
            needed, lambda share: self.log.info(f"compiling the solver, once: {share:.0%}")
        ):
            self.warn_once(WITHOUT_KERNEL.format(failure))
        return False

    def _configure(self, settings: ControllerSettings) -> None:
        self._runtime.configure(settings)
        self.settings = settings
        self.spin_timeout = min(settings.state_timeout / 10, _ZERO_PERIOD)
        self._reporter.deadline = min(settings.deadline or 1, 1) / settings.rate

    def _publish(self, torque: Array) -> None:
        self._commands.publish(encode_torques(self._picker.frame.torques(torque.tolist())))
        if self.settings.rate >= _FAST:
            os.sched_yield()  # A driver on this computer is often woken on our core, and should go first.

    def _on_states(self, messages: Messages) -> None:
        """Look at all that wait, and run one cycle on the newest of our joints."""
        now = time.monotonic()
        ros_time = 1e-9 * self._ros_now().nanoseconds
        may_be_stale = self._states.max_wait > self.settings.state_timeout
        has_state = False
        for message, info in messages:
            if not self._picker.finds(message):
                continue
            self._duplicates.sender_changed(info, now)
            if may_be_stale:
                continue  # It may have waited here while this process stood still.
            if self._duplicates.detected(now):
                self._stream.flaw = f"two publishers take turns with our joint; stop one ({self._senders()})"
                self._runtime.interrupt(self._stream.flaw, now)
                has_state = False
            else:
                has_state = self._runtime.observe(self._picker.measurement(message, now, ros_time))
            if not has_state:
                self._publish(self._zero)
        if self.is_stopping():  # It was told while it waited, and the watchdog's last zero may be out.
            return
        if not has_state or (not self._first_cycle and self._awaits_peers(now)):
            return
        if cycle := self._runtime.cycle(self._publish):
            self._cycle_ended = time.monotonic()
            self._first_cycle = self._first_cycle or now
            self._reporter.add(cycle)
            if self._trajectory:
                self._trajectory.add(cycle)

    def _senders(self) -> str:
        topic = self._states.topic
        return f"{topic} is published by {', '.join(publishers_of(self, topic))}"

    def _awaits_peers(self, now: float) -> bool:
        """States can be discovered seconds before the driver or the watchdog hears our commands."""
        self._first_state = self._first_state or now
        if self._watchdog_wait:
            self._engagement.fault("waiting for the watchdog", now)
            return True
        return now - self._first_state < DISCOVERY_TIME and not has_driver(self)

    def _on_watchdog_ready(self, _: Any) -> None:
        if self._watchdog_wait:
            self.destroy_subscription(self._watchdog_wait)
            self._watchdog_wait = None

    def _on_desired(self, messages: Messages) -> None:
        desired = self._runtime.desired
        for torques, _ in messages:
            desired.request(torques, time.monotonic())
            if desired.discarded:
                self.warn_once(desired.discarded)

    def _on_enable(self, request: Any, response: Any) -> Any:
        self._runtime.enable(request.data, time.monotonic())
        if not request.data:
            self._publish(self._zero)
        response.success = True
        response.message = "enabled: engages at the next state that allows it" if request.data else "disabled"
        return response

    def update(self, now: float) -> bool:
        """Zero the torque if the cycles have stopped, then report."""
        was_engaged = self._engagement.engaged
        have_cycles_stopped = self._stream.time_left(now) <= 0
        if have_cycles_stopped and (was_engaged or now >= self._next_zero):
            self._next_zero = now + _ZERO_PERIOD
            if self._first_cycle:
                self._publish(self._zero)
            if self._first_cycle or self._first_state_is_overdue(now):
                self._runtime.expire(now, self._why_no_cycles(now))
        is_over = self._runtime.stopped or (have_cycles_stopped and self._has_duration_passed(now))
        # While states flow, report just after a cycle, when the next one is furthest away.
        due = self._reporter.due
        if was_engaged and now - self._cycle_ended >= 0.001:
            due += diagnostics.PERIOD
        if is_over or self._reporter.has_changed or now >= due:
            self._report(now)
        return not is_over

    def _first_state_is_overdue(self, now: float) -> bool:
        """Before the first cycle: whether states should be here by now. If they are, peers are awaited."""
        latest = self._stream.latest
        if latest and now - latest.arrival < self.settings.state_timeout:
            return False
        has_heard_a_driver = self._stream.flaw or self._picker.others
        return now - self._started > (1.0 if has_heard_a_driver else DISCOVERY_TIME)

    def _why_no_cycles(self, now: float) -> str:
        topic = self._states.topic
        picker = self._picker
        if latest := self._stream.latest:
            if now - latest.arrival < self.settings.state_timeout / 2:
                return "no cycle is due: the stamps advance too slowly for rate and state_timeout"
            return f"the state has stopped: nothing for our joint on {topic} within state_timeout"
        if picker.others:
            return (
                f"unknown joint: no message on {topic} has {', '.join(picker.names)}; "
                f"the names seen are {sorted(picker.others)}. Set joint:=NAME"
            )
        return f"no states on {topic}: is the driver running, on this topic and ROS_DOMAIN_ID?"

    def _has_duration_passed(self, now: float) -> bool:
        """Without states, a run with a duration ends by the steady clock."""
        begin = self._first_cycle or self._started + _FIRST_STATE_GRACE
        return 0 < self.settings.duration <= now - begin

    def _report(self, now: float) -> None:
        self._live.poll()
        factory = self._factory
        troubles = [factory.alarm, self._rebuilder.trouble, self._live.failure]
        if self._trajectory:
            self._trajectory.render()
            troubles.append(self._trajectory.trouble)
        while not self._rebuilder.news.empty():
            self.log.info(self._rebuilder.news.get())
            self._compiling = False
            gc.freeze()  # What came with the kernel is as lasting as the rest.
        if factory.full:
            self.warn_once(
                "learn_limit is reached: new tuples are checked for contradictions, but not taken up"
            )
        topic = self._states.topic
        if not self._duplicates.can_detect and self.count_publishers(topic) > 1:
            self.warn_once(
                f"{topic} has several publishers, and its messages come without sequence numbers, "
                "so the check for a second publisher of our joint is off: "
                "make sure that only the driver sends that joint"
            )
        if self._stream.flaw and not self._engagement.engaged and self.count_publishers(topic) > 1:
            troubles.append(self._senders())
        self._reporter.report(now, troubles, {"tuples": factory.tuples, "loading": bool(self._live.pending)})
        gc.collect(1 if self._compiling else 2)

    def finish(self) -> None:
        """Leave zero torque on the wire."""
        self._engagement.end_outage(time.monotonic())
        send_last_zero(self._commands, len(self._zero))
        if self._trajectory:
            self._trajectory.close()
