"""A driver that times the answer to each of its states, for nodes that take turns on the computer."""

import contextlib
import sys
import time

import numpy as np
import psutil
import rclpy
from closed_loop import PLANT
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.simulator import Simulator

GIVE_UP = 0.1
WARM_UP = 0.25  # s at the start of a turn that do not count: its processes have just been woken.


class Side:
    """The node under test in the namespace ``name``, which is the first of ``processes``, and its company."""

    def __init__(self, name, rate):
        self.name = name
        self.rate = rate
        self.processes = []
        self.node = rclpy.create_node("driver", namespace=name)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.states = self.node.create_publisher(JointState, "joint_states", 1)
        self.node.create_subscription(Float64MultiArray, "effort_controller/commands", self.on_command, 1)
        self.settings = resolve("stability", {})
        self.answer = None
        self.latencies = []
        self.memory = []
        self.busy = []

    def on_command(self, message):
        self.answer = time.perf_counter(), np.array(message.data)

    def ask(self, simulator, stamp):
        """Send a state. Return the seconds until its answer, and that torque."""
        position, velocity = simulator.state.tolist()
        message = JointState(name=["pendulum_joint"], position=[position], velocity=[velocity])
        message.effort = simulator.effort.tolist()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        self.answer = None
        sent = time.perf_counter()
        self.states.publish(message)
        while self.answer is None and time.perf_counter() - sent < GIVE_UP:
            self.executor.spin_once(timeout_sec=GIVE_UP)
        if self.answer and self.answer[0] - sent > 0.03:
            # A zero from a fault may be queued before the answer.
            self.executor.spin_once(timeout_sec=0.001)
        return (self.answer[0] - sent, self.answer[1]) if self.answer else (GIVE_UP, np.zeros(1))

    def drive(self, seconds, warm_up=WARM_UP):
        """Run a new pendulum, which moves on through missed cycles. Return the latencies once warm."""
        simulator = Simulator(PLANT, 1 / self.rate, self.settings)
        latencies = []
        tick = 0
        self.executor.spin_once(timeout_sec=0.0)  # A zero from the pause would pass for the first answer.
        begin = time.time()
        while tick < (warm_up + seconds) * self.rate:
            due = begin + tick / self.rate
            time.sleep(max(due - time.time(), 0))
            latency, torque = self.ask(simulator, due)
            if tick >= warm_up * self.rate:
                latencies.append(latency)
            for _ in range(max(int((time.time() - due) * self.rate), 1)):
                simulator.step(torque)
                tick += 1
        return latencies

    def settle(self):
        for _ in range(60):
            if max(self.drive(0.5, warm_up=0)) < GIVE_UP:
                return
        sys.exit(f"the node in /{self.name} does not answer")

    def take_turn(self, seconds):
        before = self.cpu_seconds()
        start = time.perf_counter()
        self.latencies += self.drive(seconds)
        self.busy.append((self.cpu_seconds() - before) / (time.perf_counter() - start))
        self.memory.append(self.processes[0].memory_info().rss / 1e6)

    def cpu_seconds(self):
        return sum(sum(process.cpu_times()[:2]) for process in self.processes if process.is_running())

    @contextlib.contextmanager
    def asleep(self):
        self.signal_all(psutil.Process.suspend)
        try:
            yield
        finally:
            self.signal_all(psutil.Process.resume)

    def signal_all(self, action):
        for process in self.processes:
            with contextlib.suppress(psutil.NoSuchProcess):  # A browser's helpers come and go.
                action(process)


@contextlib.contextmanager
def alone(side, sides):
    """Suspend every process of the other sides."""
    with contextlib.ExitStack() as stack:
        for other in sides:
            if other is not side:
                stack.enter_context(other.asleep())
        yield


def summary(name, latencies, rate):
    """Print one line. Return the median in ms, and the percentage of cycles missed."""
    milliseconds = 1e3 * np.array(latencies)
    missed = np.floor(np.array(latencies) * rate).sum()
    median, tail, worst = np.percentile(milliseconds, [50, 99, 100])
    due = len(latencies) + missed
    print(
        f"{name:<12} median {median:.3f} ms, 99% {tail:.3f} ms, worst {worst:.1f} ms; "
        f"missed {missed:.0f} of {due:.0f} cycles ({missed / due:.2%})"
    )
    return median, 100 * missed / due
