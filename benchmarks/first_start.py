"""The wait with an empty cache: a first run beside a later one, and a node's beside a whole serial compile.

The node needs ROS 2. All are measured by turns, several times.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from closed_loop import isolate, processor

LAB = Path(__file__).resolve().parents[1] / "test" / "released" / "lab_1" / "rig.yaml"
WHOLE = "from ccf_controller.control.compiler import is_available; assert is_available()"


def timed(cache, *arguments, **options):
    begin, env = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(
        [sys.executable, *map(str, arguments)], env=env, check=True, capture_output=True, **options
    )
    return time.perf_counter() - begin


def simulated(cache, out):
    """Return the seconds and the torques of ``ccf simulate stability``."""
    seconds = timed(cache, "-m", "ccf_controller", "simulate", "stability", "--out", out)
    with open(out / "trajectory.csv") as rows:
        return seconds, np.array([float(row["torque"]) for row in csv.DictReader(rows)])


def until_ready(cache):
    """Return the seconds until the controller node is ready, under ``continuous``."""
    command = [sys.executable, "-m", "ccf_controller.nodes", "controller", "--ros-args", "--params-file", LAB]
    begin, env = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    with subprocess.Popen(command, env=env, cwd=LAB.parent, stderr=subprocess.PIPE, text=True) as node:
        is_ready = any("ready:" in line for line in node.stderr)
        seconds = time.perf_counter() - begin
        node.kill()
    return seconds if is_ready else sys.exit("the controller node has failed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    arguments, rows, one_core = parser.parse_args(), [], {max(os.sched_getaffinity(0))}
    isolate(os.environ)
    for _ in range(arguments.repeats):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (first, torques), (later, others) = (simulated(folder / "a", folder / out) for out in "12")
            wait, again = until_ready(folder / "b"), until_ready(folder / "b")
            whole = timed(folder / "c", "-c", WHOLE, preexec_fn=lambda: os.sched_setaffinity(0, one_core))
        rows.append(
            (first, later, first / later, np.abs(torques - others).max(), wait, again, whole, wait / whole)
        )
    print(f"{processor()}\n{'':48}{'least':>8}{'median':>8}{'most':>8}")
    names = (
        "first simulated run, s",
        "later one, s",
        "first / later",
        "greatest difference of their torques",
        "first start of a node under continuous, s",
        "later one, s",
        "whole compile on one core, s",
        "first start / whole compile",
    )
    for name, values in zip(names, np.percentile(rows, [0, 50, 100], axis=0).T):
        print(f"{name:48}", *(f"{value:7.3g}" for value in values))


if __name__ == "__main__":
    main()
