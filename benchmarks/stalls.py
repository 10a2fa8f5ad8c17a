"""Gaps in the control loop while other programs join the ROS graph, and leave it or are killed.

Starts the stability scenario again and again as shipped, and after every third time with Fast DDS's default
transports, which include shared memory. A stall is a gap of over 0.25 s between two cycles.
"""

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ccf_controller.nodes.middleware.discovery import confine_to_host
from ccf_controller.runs.results.recorded import Trajectory

VARIANTS = {"as shipped": {}, "shared memory": {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}}


def visit(seconds):
    """Listen for a while as a tool does, on the default transports."""
    rclpy.init()
    node = rclpy.create_node("_visitor", namespace="/pendulum_sim")
    node.create_subscription(JointState, "joint_states", lambda _: None, 10)
    node.create_subscription(Float64MultiArray, "effort_controller/commands", lambda _: None, 10)
    time.sleep(seconds)
    node.destroy_node()
    rclpy.shutdown()


def keep_visiting(seed):
    choices = random.Random(seed)
    fork = multiprocessing.get_context("fork")
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    while True:
        visitor = fork.Process(target=visit, args=(choices.uniform(1, 4),))
        visitor.start()
        visitor.join(choices.choice([choices.uniform(0.3, 3), 10]))
        visitor.kill()


def longest_gap(variables, seconds):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ccf_controller", "run", "stability", "--out", folder]
        environment = {**os.environ, **variables}
        subprocess.run(
            [*command, "-p", f"duration:={seconds}"], env=environment, capture_output=True, check=True
        )
        t = Trajectory.read(f"{folder}/trajectory.csv", 1).t
    return float(np.diff(t, prepend=0.0, append=seconds).max())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=3)
    arguments = parser.parse_args()
    confine_to_host(os.environ)
    os.environ["ROS_DOMAIN_ID"] = "58"
    visitors = [
        multiprocessing.get_context("fork").Process(target=keep_visiting, args=(k,)) for k in range(3)
    ]
    for visitor in visitors:
        visitor.start()
    try:
        gaps = {name: [] for name in VARIANTS}
        for run in range(arguments.runs):
            for name in list(VARIANTS)[: 1 if run % 3 else 2]:
                gaps[name].append(longest_gap(VARIANTS[name], arguments.seconds))
    finally:
        for visitor in visitors:
            os.killpg(visitor.pid, signal.SIGKILL)
    for name, longest in zip(gaps, map(np.array, gaps.values())):
        print(
            f"{name}: {np.sum(longest > 0.25)} of {len(longest)} stalled; longest gap {longest.max():.2f} s"
        )


if __name__ == "__main__":
    main()
