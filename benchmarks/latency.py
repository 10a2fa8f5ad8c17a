"""State-to-torque latency over DDS, for the controller and for a node that only echoes.

This process is the driver. It sends a state of the simulated pendulum, and waits for the answer before it
sends the next, so that every answer is matched. Each whole period that it waits is a missed cycle.
Up to 200 Hz the two peers take turns within each period; above that, they run one after the other.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from closed_loop import PLANT, isolate, processor, scattered, stored
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ccf_controller.nodes.page.port import HOST, listening_socket
from ccf_controller.runs.grids import paper_grid
from ccf_controller.runs.scenario import resolve
from sim_pendulum.simulator import Simulator

NODE = [sys.executable, "-m", "ccf_controller.nodes"]
GIVE_UP = 0.1


class Peer:
    """One node under test, with its own pendulum, which starts again every 10 s."""

    def __init__(self, name, process, rate):
        self.name, self.process, self.rate = name, psutil.Process(process.pid), rate
        self.node, self.executor = rclpy.create_node("driver", namespace=name), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.states = self.node.create_publisher(JointState, "joint_states", 1)
        self.node.create_subscription(Float64MultiArray, "effort_controller/commands", self.on_command, 1)
        self.settings, self.count, self.answer = resolve("stability", {}), 0, None
        self.latencies, self.memory = [], []

    def on_command(self, message):
        self.answer = time.perf_counter(), np.array(message.data)

    def cycle(self, stamp):
        if self.count % (10 * self.rate) == 0:
            self.simulator = Simulator(PLANT, 1 / self.rate, self.settings)
            self.memory.append(self.process.memory_info().rss / 1e6)
        position, velocity = self.simulator.state.tolist()
        message = JointState(name=["pendulum_joint"], position=[position], velocity=[velocity])
        message.effort = self.simulator.effort.tolist()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        self.answer, self.count, sent = None, self.count + 1, time.perf_counter()
        self.states.publish(message)
        while self.answer is None and time.perf_counter() - sent < GIVE_UP:
            self.executor.spin_once(timeout_sec=GIVE_UP)
        if self.answer and self.answer[0] - sent > 0.03:
            # A zero from a fault may be queued before the answer.
            self.executor.spin_once(timeout_sec=0.001)
        self.latencies.append(self.answer[0] - sent if self.answer else GIVE_UP)
        self.simulator.step(self.answer[1] if self.answer else np.zeros(1))


def drive(peers, seconds):
    period, begin, tick = 1 / peers[0].rate, time.time(), 0
    while tick * period < seconds:
        for turn, peer in enumerate(peers):
            due = begin + (tick + turn / len(peers)) * period
            time.sleep(max(due - time.time(), 0))
            peer.cycle(due)
        tick = max(tick + 1, int((time.time() - begin) / period))


def settle(peers):
    for peer in peers:
        while len(peer.latencies) < 200 or max(peer.latencies[-20:]) >= GIVE_UP:
            if len(peer.latencies) > 600 + peer.rate:
                sys.exit(f"the {peer.name} node does not answer")
            drive([peer], 0.1)
    drive(peers, 1.0)
    for peer in peers:
        peer.latencies, peer.memory, peer.count = [], [], 0


def summary(name, latencies, rate):
    milliseconds, missed = 1e3 * np.array(latencies), np.floor(np.array(latencies) * rate).sum()
    median, tail, worst = np.percentile(milliseconds, [50, 99, 100])
    due = len(latencies) + missed
    print(
        f"{name:<11} median {median:.3f} ms, 99% {tail:.3f} ms, worst {worst:.1f} ms; "
        f"missed {missed:.0f} of {due:.0f} cycles ({missed / due:.3%})"
    )
    return median


def load_and_fault(controller, store):
    """Load a million tuples while running; then stop the states, and time the zero."""
    client = controller.node.create_client(SetParameters, "ccf_controller/set_parameters")
    client.wait_for_service()
    settle([controller])
    request = SetParameters.Request(parameters=[Parameter("dataset", value=store).to_parameter_msg()])
    answer = client.call_async(request)
    drive([controller], 5.0)
    assert answer.result().results[0].successful
    summary("loading 1e6", controller.latencies, controller.rate)
    delays = []
    for _ in range(20):
        drive([controller], 0.3)
        last_state = controller.answer[0] - controller.latencies[-1]
        while controller.answer[1].any():
            controller.executor.spin_once(timeout_sec=1.0)
        delays.append(1e3 * (controller.answer[0] - last_state))
    print(
        f"last state to zero torque, 20 times: median {np.median(delays):.1f} ms, worst {max(delays):.1f} ms"
    )


def open_page(stack, start, parameters):
    """Put the page's process beside the controller, and headless Chromium on it. Return the page."""
    from playwright.sync_api import Error, sync_playwright

    with listening_socket(0) as free:
        port = free.getsockname()[1]
    server = start("controller", [*NODE, "view"], *parameters, f"view_port:={port}")
    browser = stack.enter_context(sync_playwright()).chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-gpu"]
    )
    page = browser.new_page(viewport={"width": 1280, "height": 760})
    while server.poll() is None:
        with contextlib.suppress(Error):
            page.goto(f"http://{HOST}:{port}/")
            return page
        time.sleep(0.3)
    sys.exit("the page's process has ended: is the extra view installed?")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=1000, help="Hz")
    parser.add_argument("--seconds", type=float, default=30, help="per peer")
    parser.add_argument("--logger", action="store_true", help="put a logger and a watchdog beside ours")
    parser.add_argument(
        "--faults", action="store_true", help="also load a large dataset, and stop the states"
    )
    parser.add_argument("--view", action="store_true", help="keep the live page open in headless Chromium")
    arguments = parser.parse_args()
    if arguments.view and not shutil.which("chromium"):
        parser.error("--view needs chromium on the PATH")
    isolate(os.environ)
    rclpy.init()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def start(namespace, command, *parameters):
            words = ["--ros-args", "-r", f"__ns:=/{namespace}", *(w for p in parameters for w in ("-p", p))]
            process = stack.enter_context(subprocess.Popen([*command, *words], stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process

        grid = stored(paper_grid(PLANT, "stability", "dense"), f"{folder}/grid.db")
        large = stored(scattered(10**6), f"{folder}/large.db") if arguments.faults else None
        parameters = f"dataset:={grid}", f"rate:={arguments.rate}", f"trajectory:={folder}/trajectory.csv"
        commands = {
            "echo": ([sys.executable, str(Path(__file__).with_name("echo_node.py"))],),
            "controller": ([*NODE, "controller"], *parameters),
        }
        peers = [Peer(name, start(name, *command), arguments.rate) for name, command in commands.items()]
        for name in ["controller"] if arguments.logger else ():
            start(name, [*NODE, "logger"], f"store:={folder}/{name}.db")
            start(name, [*NODE, "watchdog"])
        page = open_page(stack, start, parameters) if arguments.view else None
        time.sleep(5)
        for group in [peers] if arguments.rate <= 200 else [[peer] for peer in peers]:
            settle(group)
            drive(group, arguments.seconds)
        if page:
            print(f"the page shows: {page.inner_text('#status')}, {page.inner_text('#state')}")
        print(f"{processor()}; {arguments.rate} Hz for {arguments.seconds:g} s")
        echo, controller = (summary(peer.name, peer.latencies, arguments.rate) for peer in peers)
        print(f"controller / echo, medians: {controller / echo:.2f}")
        for peer in peers:
            marks = (peer.memory[round(share * (len(peer.memory) - 1))] for share in (0, 0.1, 0.5, 1))
            sizes = ", ".join(f"{mark:.1f}" for mark in marks)
            print(f"{peer.name:<11} memory at 0, 10, 50 and 100% of the time: {sizes} MB")
        rows = Path(f"{folder}/trajectory.csv").read_text(encoding="utf-8")
        print(f"certified: {rows.count(',certified,')} of {len(rows.splitlines()) - 1} cycles")
        if arguments.faults:
            load_and_fault(peers[1], large)


if __name__ == "__main__":
    main()
