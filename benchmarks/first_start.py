"""The wait with an empty cache, and with a full one: of a simulated run, and until a node is ready.

The node needs ROS 2. With --against, another checkout is measured by turns with this one.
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

HERE = Path(__file__).resolve().parents[1]
LAB = HERE / "test" / "released" / "lab_1" / "rig.yaml"


def started(checkout, cache, *arguments):
    """Start a module of ``checkout``. The working folder holds no package that could be taken for it."""
    env = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", *arguments], env=env, cwd=LAB.parent, **pipes)


def processor_seconds():
    """Return the processor time of the children that have ended, and of theirs."""
    times = os.times()
    return times.children_user + times.children_system


def simulated(checkout, cache, out):
    """Return the seconds, the processor's seconds and the torques of ``ccf simulate stability``."""
    begin = time.perf_counter()
    used = processor_seconds()
    run = started(checkout, cache, "ccf_controller", "simulate", "stability", "--out", out)
    _, errors = run.communicate()
    if run.returncode:
        sys.exit(errors)
    seconds = time.perf_counter() - begin
    with open(out / "trajectory.csv", encoding="utf-8") as rows:
        torques = np.array([float(row["torque"]) for row in csv.DictReader(rows)])
    return seconds, processor_seconds() - used, torques


def until_ready(checkout, cache):
    """Return the seconds until the controller node is ready, under ``continuous``."""
    begin = time.perf_counter()
    arguments = "ccf_controller.nodes", "controller", "--ros-args", "--params-file", LAB
    with started(checkout, cache, *arguments) as node:
        is_ready = any("ready:" in line for line in node.stderr)
        seconds = time.perf_counter() - begin
        node.kill()
    if not is_ready:
        sys.exit("The controller node has failed.")
    return seconds


def figures(checkout):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first, used, torques = simulated(checkout, folder / "run", folder / "first")
        later, _, later_torques = simulated(checkout, folder / "run", folder / "later")
        return {
            "first simulated run, s": first,
            "its processor time, s": used,
            "later one, s": later,
            "greatest difference of their torques": np.abs(torques - later_torques).max(),
            "first start of a node under continuous, s": until_ready(checkout, folder / "node"),
            "later start, s": until_ready(checkout, folder / "node"),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--against", type=Path, help="another checkout, such as an earlier release")
    arguments = parser.parse_args()
    isolate(os.environ)
    ours = []
    theirs = []
    for _ in range(arguments.repeats):
        ours.append(figures(HERE))
        if arguments.against:
            theirs.append(figures(arguments.against.resolve()))
    print(processor())
    print(f"{'':44}{'least':>8}{'median':>8}{'most':>8}")
    for name in ours[0]:
        least, median, most = np.percentile([row[name] for row in ours], [0, 50, 100])
        line = f"{name:44}{least:8.3g}{median:8.3g}{most:8.3g}"
        if theirs and (other := np.median([row[name] for row in theirs])):
            line += f"   against {other:.3g}, a ratio of {median / other:.2f}"
        print(line)


if __name__ == "__main__":
    main()
