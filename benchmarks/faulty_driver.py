"""The paper's pendulum behind a bad link, with an observer of every torque that it is sent."""

import heapq
import itertools
import threading
import time
from collections import Counter

import numpy as np
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Float64MultiArray

from ccf_controller.nodes.middleware.subscription import PollingSubscription
from ccf_controller.nodes.middleware.topics import WATCHDOG_READY
from sim_pendulum.parameters import Physics
from sim_pendulum.plant import TruePendulum
from sim_pendulum.simulator import Simulator

PERIOD = 0.01
LATEST = 0.025  # s by which the link may hold a message back.


class Standing:
    """The longest that a torque other than zero stood, counted from the state that its cycle answered."""

    def __init__(self):
        self.torque, self.since, self.longest, self.cause = 0.0, 0.0, 0.0, ""
        self.over = []  # Each time beyond the watchdog's timeout: from when, how long, and during what.

    def replace(self, torque, since, now, cause):
        if self.torque and now - self.since > self.longest:
            self.longest, self.cause = now - self.since, cause
        if self.torque and now - self.since > 0.1:
            self.over.append((self.since, now - self.since, cause))
        self.torque, self.since = torque, since


class FaultyDriver(threading.Thread):
    """Keeps its last command for ever, and subscribes best-effort, as ros2_control does.

    A hand catches the pendulum when it falls, and holds it until the next torque.

    Attributes:
        mishap: The chance that a message, in either direction, is lost; and again that it is late, which
            reorders it; and again that it is repeated.
        sent: The torque as the nodes sent it.
        applied: The torque at the motor, after the link.
    """

    def __init__(self, seed):
        super().__init__(daemon=True)
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = node = rclpy.create_node("driver", context=self.context)
        self._states, self._others = (node.create_publisher(JointState, "joint_states", 10) for _ in range(2))
        self._commands = PollingSubscription(node, Float64MultiArray, "effort_controller/commands", 1000)
        self.watchdog_ready = PollingSubscription(node, Empty, WATCHDOG_READY, 1)
        self.own_stalls = []  # When this thread itself did not run, and for how long.
        self.mishap, self.clock_offset, self.event = 0.0, 0.0, "start"
        self.paused = self.gripper = self.rival = self.closing = False
        self.sent, self.applied, self.counts = Standing(), Standing(), Counter()
        self._random, self._order, self._in_flight = np.random.default_rng(seed), itertools.count(), []
        self._fresh = [0.0]  # When each state went out that was newer than all before it.
        self._newest = -1
        self._catch()
        self.start()

    def _catch(self):
        self._simulator, self._held = (
            Simulator(TruePendulum(), PERIOD, Physics(initial_state=(0.25, 0.0))),
            10,
        )

    def _through_link(self, now, direction, deliver):
        lost, late, repeated = (self._random.random(3) < self.mishap).tolist()
        self.counts.update(
            f"{direction} {n}" for n, hit in (("lost", lost), ("late", late), ("repeated", repeated)) if hit
        )
        for copy in range((not lost) + repeated):
            delay = self._random.uniform(0, LATEST) if late or copy else 0.0
            heapq.heappush(self._in_flight, (now + delay, next(self._order), deliver))

    def _listen(self):
        for torques, info in self._commands.take():
            torque, when = torques[0], 1e-9 * info["source_timestamp"]
            since = next((t for t in reversed(self._fresh) if t <= when), 0.0)
            arrived = 1e-9 * info["received_timestamp"]
            if torque and arrived - when > 0.1:  # Its sender was stopped in the midst of sending it.
                self.counts["torques that arrived stale"] += 1
                since = when = arrived
            self.sent.replace(torque, since, when, self.event)
            self.counts["torques" if torque else "zeros"] += 1
            self._through_link(
                when,
                "commands",
                lambda u=torque, t=since: self.applied.replace(u, t, time.time(), self.event),
            )

    def _tick(self, tick, now):
        if self._held:
            self._held = max(self._held - 1, not self.applied.torque)
        else:
            self._simulator.step(np.array([self.applied.torque]))
            if abs(self._simulator.state[0]) > 0.9:
                self._catch()
        angle, speed = self._simulator.state.tolist()
        message = JointState(name=["pendulum_joint"], position=[angle], velocity=[speed])
        message.effort = self._simulator.effort.tolist()
        stamp = round(1e9 * (1e6 + self.clock_offset)) + round(1e9 * PERIOD) * tick
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)

        def publish():
            if tick > self._newest:
                self._newest, self._fresh = tick, [*self._fresh[-500:], time.time()]
            self._states.publish(message)
            if self.gripper:
                self._others.publish(JointState(name=["finger"], position=[0.0]))

        if not self.paused:
            self._through_link(now, "states", publish)
        if self.rival and tick % 10 == 0:
            fake = JointState(name=["pendulum_joint"], position=[angle + 0.1], velocity=[0.0], effort=[1.0])
            fake.header.stamp.sec, fake.header.stamp.nanosec = divmod(stamp + 10**6, 10**9)
            self._fresh.append(time.time())
            self._others.publish(fake)

    def run(self):
        begin, tick = time.time(), 0
        while not self.closing:
            self._listen()
            if (now := time.time()) >= begin + tick * PERIOD:
                self._tick(tick, now)
                tick += 1
            while self._in_flight and self._in_flight[0][0] <= time.time():
                heapq.heappop(self._in_flight)[2]()
            time.sleep(min(max(begin + tick * PERIOD - time.time(), 0), 0.002))
            if (took := time.time() - now) > 0.015:
                self.own_stalls.append((now, took))

    def close(self):
        self.closing = True
        self.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)


def false_tuples(data):
    """Count the tuples that break their error bound on the true plant."""
    plant = TruePendulum()
    truth = [plant.drift(x)[1] + plant.actuation(x)[1] @ u for x, u in zip(data.states, data.inputs)]
    return int(np.sum(np.abs(data.derivatives[:, 1] - truth) > data.noise))
