"""A MuJoCo cart-pole behind the topics of a real drive, to commission and to balance.

A cart of 1.1 kg carries a rod of 0.5 m. Its encoder reads 0.7 m in the middle of the rail, which ends 0.45 m
from there. The pole's reads 0 hanging. The command is a force, and stands until the next.

    pip install ".[mujoco]"
    python examples/mujoco_cart_pole.py [FILE.csv]    # FILE.csv gets the true motion
    ros2 launch ccf_controller commission.launch.py driver:=external kind:=cart joint:=cart,pole \\
        torque_limit:=18 rate:=200 stops:=[0.25,1.15] out:=rig
    ros2 launch ccf_controller hardware.launch.py config:=rig/rig.yaml
"""

import contextlib
import math
import sys
import time
from array import array

import mujoco
import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

RIG = """
<mujoco>
  <option timestep="0.001" integrator="implicitfast"><flag contact="disable"/></option>
  <worldbody>
    <body pos="0 0 1">
      <joint name="cart" type="slide" axis="1 0 0" range="-0.45 0.45" damping="1.5" frictionloss="0.3"/>
      <geom type="box" size="0.08 0.04 0.03" mass="1.1"/>
      <body>
        <joint name="pole" axis="0 1 0" damping="0.0004" frictionloss="0.0001"/>
        <geom type="capsule" fromto="0 0 0 0 0 -0.5" size="0.006" mass="0.15"/>
      </body>
    </body>
  </worldbody>
  <actuator><motor joint="cart" ctrlrange="-18 18"/></actuator>
</mujoco>
"""
ZEROS, STEPS = np.array([0.7, 0.0]), np.array([2e-5, math.tau / 4096])
SUBSTEPS = 5


class MujocoCartPole(Node):
    def __init__(self) -> None:
        super().__init__("mujoco_cart_pole")
        self.model = mujoco.MjModel.from_xml_string(RIG)
        self.data, self.truth = mujoco.MjData(self.model), array("d")
        self.states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self.on_command, 1)

    def on_command(self, message: Float64MultiArray) -> None:
        if len(message.data) == 1 and math.isfinite(message.data[0]):
            self.data.ctrl[0] = message.data[0]

    def tick(self, stamp: int) -> None:
        """Publish the positions. The period that follows runs on the command that stands now."""
        message = JointState(name=["cart", "pole"])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.position = (ZEROS + np.round(self.data.qpos / STEPS) * STEPS).tolist()
        self.states.publish(message)
        self.truth.extend([stamp / 10**9, *self.data.qpos, *self.data.qvel])
        mujoco.mj_step(self.model, self.data, SUBSTEPS)

    def run(self) -> None:
        """Step in real time, catching up after a delay so that the stamps are the physics' own time."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        period = SUBSTEPS * self.model.opt.timestep
        due, stamp = time.monotonic(), self.get_clock().now().nanoseconds
        while True:
            executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))
            if time.monotonic() >= due:
                self.tick(stamp)
                due, stamp = due + period, stamp + round(period * 1e9)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    driver = MujocoCartPole()
    with contextlib.suppress(KeyboardInterrupt):
        driver.run()
    if len(sys.argv) > 1:
        header = "stamp,cart,pole,cart_velocity,pole_velocity"
        np.savetxt(sys.argv[1], np.reshape(driver.truth, (-1, 5)), "%.6f", ",", header=header, comments="")
    rclpy.shutdown()
