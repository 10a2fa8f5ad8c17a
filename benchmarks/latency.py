"""State-to-torque latency over DDS, for the controller and for a node that only echoes.

This process is the driver. It sends a state of the simulated pendulum, and waits for the answer before it
sends the next, so that every answer is matched. Each whole period that it waits is a missed cycle.
The sides take short turns, so that all meet the same computer. Whose turn it is not is suspended.
"""

import argparse
import contextlib
import math
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from csv import DictReader
from pathlib import Path

import numpy as np
import psutil
import rclpy
from browser import Browser
from closed_loop import PLANT, isolate, processor, scattered, stored
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from timing_driver import Side, alone, summary

from ccf_controller.nodes.view.protocol import HOST, listening_socket
from ccf_controller.runs.start.grids import paper_grid

NODE = [sys.executable, "-m", "ccf_controller.nodes"]
ECHO = [sys.executable, str(Path(__file__).with_name("echo_node.py"))]


def load_and_fault(controller, store):
    """Load a million tuples while running; then stop the states, and time the zero."""
    client = controller.node.create_client(SetParameters, "ccf_controller/set_parameters")
    client.wait_for_service()
    controller.settle()
    request = SetParameters.Request(parameters=[Parameter("dataset", value=store).to_parameter_msg()])
    answer = client.call_async(request)
    summary("loading 1e6", controller.drive(5.0, warm_up=0), controller.rate)
    assert answer.result().results[0].successful
    delays = []
    for _ in range(20):
        latency = controller.drive(0.3)[-1]
        last_state = controller.answer[0] - latency
        while controller.answer[1].any():
            controller.executor.spin_once(timeout_sec=1.0)
        delays.append(1e3 * (controller.answer[0] - last_state))
    print(
        f"last state to zero torque, 20 times: median {np.median(delays):.1f} ms, worst {max(delays):.1f} ms"
    )


def serve_page(side, start, parameters):
    """Put the page's process beside the controller. Return its address, once it answers."""
    with listening_socket(0) as free:
        port = free.getsockname()[1]
    server = start(side, [*NODE, "view"], *parameters, f"view_port:={port}")
    while server.poll() is None:
        with contextlib.suppress(OSError), socket.create_connection((HOST, port)):
            return f"http://{HOST}:{port}/"
        time.sleep(0.3)
    sys.exit("the page's process has ended: is the extra view installed?")


def report(sides, folder):
    figures = {side.name: summary(side.name, side.latencies, side.rate) for side in sides}
    for side in sides[1:]:
        base = "plain" if side.name == "viewed" else "echo"
        (median, missed) = figures[side.name]
        (its_median, its_missed) = figures[base]
        marks = (side.memory[round(share * (len(side.memory) - 1))] for share in (0, 0.1, 0.5, 1))
        print(
            f"{side.name} against {base}: {median / its_median:.2f} times the median, "
            f"{missed - its_missed:+.2f} points of missed cycles\n"
            f"  {np.mean(side.busy):.2f} cores; the node's memory at 0, 10, 50 and 100% of the time: "
            f"{', '.join(f'{mark:.1f}' for mark in marks)} MB"
        )
        if (path := Path(folder, side.name, "trajectory.csv")).exists():
            with path.open(encoding="utf-8") as rows:
                print(f"  {dict(Counter(row['status'] for row in DictReader(rows)))}")


def parse():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=1000, help="Hz")
    parser.add_argument("--seconds", type=float, default=30, help="per side")
    parser.add_argument("--turn", type=float, default=1, help="seconds, at most 4")
    parser.add_argument(
        "--logger", action="store_true", help="add both nodes again, each with a logger and a watchdog"
    )
    parser.add_argument("--view", action="store_true", help="add a controller with its page open in Chromium")
    parser.add_argument(
        "--faults", action="store_true", help="also load a large dataset, and stop the states"
    )
    parser.add_argument("--idle-browser", action="store_true", help="start Chromium under chrt --idle 0")
    arguments = parser.parse_args()
    if arguments.view and not shutil.which("chromium"):
        parser.error("--view needs chromium on the PATH")
    if not 0 < arguments.turn <= 4:
        parser.error("--turn must be above 0 and at most 4: DDS forgets a process that is silent for 20 s")
    return arguments


def main():
    arguments = parse()
    isolate(os.environ)
    rclpy.init()
    names = ["echo", "plain", *["echo_logged", "logged"] * arguments.logger, *["viewed"] * arguments.view]
    sides = [Side(name, arguments.rate) for name in names]
    browser = None
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def start(side, command, *parameters):
            words = ["--ros-args", "-r", f"__ns:=/{side.name}", *(w for p in parameters for w in ("-p", p))]
            process = stack.enter_context(subprocess.Popen([*command, *words], stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
            side.processes.append(psutil.Process(process.pid))
            return process

        grid = stored(paper_grid(PLANT, "stability", "dense"), f"{folder}/grid.db")
        large = stored(scattered(10**6), f"{folder}/large.db") if arguments.faults else None
        for side in sides:
            (own := Path(folder, side.name)).mkdir()
            parameters = f"dataset:={grid}", f"rate:={arguments.rate}", f"trajectory:={own}/trajectory.csv"
            start(side, *([ECHO] if "echo" in side.name else [[*NODE, "controller"], *parameters]))
            if "logged" in side.name:
                start(side, [*NODE, "logger"], f"store:={own}/dataset.db")
                start(side, [*NODE, "watchdog"])
            if side.name == "viewed":
                browser = Browser(
                    serve_page(side, start, parameters), own / "profile", arguments.idle_browser
                )
                stack.callback(browser.close)
        time.sleep(8)
        for side in sides:
            side.settle()
        if browser:
            sides[-1].processes += browser.processes()
        for _ in range(math.ceil(arguments.seconds / arguments.turn)):
            for side in sides:
                with alone(side, sides):
                    side.take_turn(arguments.turn)
        if browser:
            print(f"the page has followed the run to {browser.shows()}")
        print(f"{processor()}; {arguments.rate} Hz for {arguments.seconds:g} s each")
        report(sides, folder)
        if arguments.faults:
            with alone(sides[1], sides):
                load_and_fault(sides[1], large)


if __name__ == "__main__":
    main()
