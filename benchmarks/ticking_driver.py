"""Commission a pendulum on real nodes, behind a driver that applies each command at its next tick.

    python benchmarks/ticking_driver.py --runs 5

The driver is the rough benchmark's base rig at 200 Hz, in real time. Each set is compared with that of the
same rig and driver in lock step.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import rclpy
from closed_loop import isolate
from rclpy.executors import SingleThreadedExecutor
from replayed_ages import GRID, Pendulum, commission, values_of
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

LEAST_SHARE = 0.75


def drive(rig, process):
    """Tick until the ``process`` ends. A tick that is late is made up for, so stamps are the plant's time."""
    node = rclpy.create_node("ticking_driver")
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    command = [0.0]

    def on_command(message):
        command[:] = message.data

    states = node.create_publisher(JointState, "joint_states", 10)
    node.create_subscription(Float64MultiArray, "effort_controller/commands", on_command, 1)
    due = time.monotonic()
    stamp = node.get_clock().now().nanoseconds
    while process.poll() is None:
        executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))
        if time.monotonic() >= due:
            message = JointState(name=["pendulum_joint"], position=rig.read())
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
            states.publish(message)
            rig.advance(command[0], 0.0)
            due += GRID
            stamp += round(GRID * 1e9)
    node.destroy_node()


def on_nodes(out, seed):
    """Return the widths of the proved sets, or nothing, and a line about the run."""
    rig = Pendulum(seed)
    settings = ["driver:=external", f"torque_limit:={rig.told['torque_limit']}"]
    command = [
        sys.executable,
        "-m",
        "ccf_controller",
        "run",
        "commission",
        "--out",
        str(out),
        "-p",
        *settings,
    ]
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        with subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT) as process:
            drive(rig, process)
        if not (out / "rig.yaml").exists():
            output.seek(0)
            return {}, output.read()
    values = values_of(out / "rig.yaml")
    names = (
        "delay_min",
        "delay_max",
        "age_max",
        "drive_delay",
        "drive_tick",
        "position_error",
        "disturbance",
    )
    widths = rig.widths(SimpleNamespace(config=out / "rig.yaml", shield=out / "shield.yaml"))
    return widths, ", ".join(f"{name} {values[name]}" for name in names if name in values)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--out", type=Path, help="keep each run's files in OUT/NUMBER")
    arguments = parser.parse_args()
    isolate(os.environ)
    rclpy.init()
    passed = 0
    with tempfile.TemporaryDirectory() as scratch:
        ideal = Pendulum(0).widths(commission("pendulum", "ideal", GRID, scratch))
        print("lock step:", ", ".join(f"{name} {width:.3f} rad" for name, width in ideal.items()))
        for run in range(arguments.runs):
            widths, text = on_nodes((arguments.out or Path(scratch)) / str(run), run)
            shares = [f"{name} {width:.3f} rad ({width / ideal[name]:.0%})" for name, width in widths.items()]
            print(f"run {run}: {', '.join(shares) or 'nothing is proved'}; {text}", flush=True)
            passed += bool(widths) and widths["region"] >= LEAST_SHARE * ideal["region"]
    print(f"{passed} of {arguments.runs} are proved, with {LEAST_SHARE:.0%} of the lock-step region or more")


if __name__ == "__main__":
    main()
