"""A rough rig as a ROS 2 driver in real time. It reports its effort in amperes, and no velocity.

    python -m rough.driver quasi-direct
    python -m rough.driver stops --policy

A command acts from its arrival, plus the rig's delay. On Ctrl-C it prints what the true state did.
"""

import argparse
import math
import signal
import time

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from .rows import ROWS, plant_of
from .stops import joint_of

TORQUE_CONSTANT = 0.55  # N·m/A
POLICY = ((3, None), (4, 1), (4, -1), (2, "to the middle"), (10, "gentle"))  # Seconds of each; 1 and −1 lean.


class Driver:
    def __init__(self, plant, with_policy):
        self.plant = plant
        self.with_policy = with_policy
        self.node = rclpy.create_node("rough_driver")
        self.states = self.node.create_publisher(JointState, "joint_states", 10)
        self.policy = self.node.create_publisher(Float64MultiArray, "policy", 1)
        self.node.create_subscription(Float64MultiArray, "effort_controller/commands", self.on_command, 1)
        self.torque = 0.0
        self.arrival = None
        self.first = None
        self.rows = []

    def on_command(self, message):
        self.torque = message.data[0]
        self.arrival = time.monotonic()
        self.first = self.first or self.arrival

    def desired(self):
        """Return the part of the policy that is on, and its torque."""
        spent = time.monotonic() - (self.first or math.inf)
        rig = self.plant.rig
        (angle, speed) = self.plant.state
        for part, (seconds, kind) in enumerate(POLICY if self.with_policy else ()):
            if (spent := spent - seconds) < 0:
                if isinstance(kind, str):
                    goal = math.pi + 0.45 * math.sin(1.5 * spent)
                    return part, 6 * (goal - angle) - speed - rig.weight * math.sin(angle)
                return part, kind and kind * rig.torque_limit
        return -1, None

    def run(self, is_stopped):
        executor = SingleThreadedExecutor()
        period = 1 / self.plant.rig.rate
        executor.add_node(self.node)
        due = time.monotonic()
        epoch = self.node.get_clock().now().nanoseconds
        while not is_stopped():
            (stamp, position, _) = self.plant.read()
            (part, desired) = self.desired()
            if desired is not None:
                self.policy.publish(Float64MultiArray(data=[float(desired)]))
            message = JointState(
                name=["pendulum_joint"], position=[position], effort=[self.torque / TORQUE_CONSTANT]
            )
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(epoch + round(1e9 * stamp), 10**9)
            self.states.publish(message)
            begin = due
            due = due + period
            self.arrival = None
            while (left := due - time.monotonic()) > 0 and self.arrival is None:
                executor.spin_once(timeout_sec=left)
            self.plant.advance(self.torque, 0.0 if self.arrival is None else self.arrival - begin)
            self.rows.append(
                (self.plant.state[0], self.torque, part, math.nan if desired is None else desired)
            )
            time.sleep(max(due - time.monotonic(), 0))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", help="a row, or stops for the base rig that hangs between ±0.9 rad")
    parser.add_argument("--policy", action="store_true", help="lean on each stop, then move gently")
    arguments = parser.parse_args()
    stops = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stops.append(True))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    plant = joint_of("base").plant(0) if arguments.name == "stops" else plant_of(ROWS[arguments.name].rig)
    driver = Driver(plant, arguments.policy)
    driver.run(lambda: bool(stops))
    (angles, torques, parts, desired) = np.array(driver.rows).T
    rate = round(plant.rig.rate)
    if arguments.name != "stops":
        last = np.flatnonzero(torques)[-1]
        errors = np.abs((angles[last - 3 * rate : last] + math.pi) % math.tau - math.pi)
        travel = np.abs(np.diff(torques[last - 3 * rate : last])).sum() / 3 / plant.rig.torque_limit
        print(
            f"in the last 3 s of torque: within {errors.max():.4f} rad of upright, travel {travel:.2f} "
            "limits/s"
        )
        return
    clearances = 0.9 - np.abs(angles - math.pi)
    print(f"least clearance {clearances.min():.3f} rad")
    for part in (1, 2) if arguments.policy else ():
        rest = np.flatnonzero(parts == part)[-rate:]
        print(
            f"pushing: rests at {clearances[rest].max():.3f} rad, travel "
            f"{np.abs(np.diff(torques[rest])).sum():.2f} N·m/s"
        )
    if arguments.policy:
        gently = np.flatnonzero(parts == 4)
        print(f"gentle policy unchanged: {np.isin(torques[gently], desired).mean():.1%}")


if __name__ == "__main__":
    main()
