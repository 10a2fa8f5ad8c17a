"""A MuJoCo pendulum behind the topics of a real drive, and an example of how little a driver needs.

Nothing about it matches the controller's model: 1 kg on a 0.6 m rod, dry and viscous friction, zero at
hanging, a 14-bit encoder, 500 Hz. A hand holds it 0.6 rad from upright until the first torque,
unless it starts hanging.
Like ros2_control's forward controller, it keeps its last command for ever.

    pip install ".[mujoco]"
    python examples/mujoco_driver.py [--hanging]
"""

import contextlib
import math
import random
import sys
import time

import mujoco
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

RIG = """
<mujoco>
  <option timestep="0.002" integrator="implicitfast"/>
  <worldbody>
    <body pos="0 0 1">
      <joint name="hinge" axis="0 1 0" damping="0.05" frictionloss="0.04" armature="0.005"/>
      <geom type="capsule" fromto="0 0 0 0 0 -0.6" size="0.01" mass="0.1"/>
      <geom type="sphere" pos="0 0 -0.6" size="0.04" mass="1.0"/>
    </body>
  </worldbody>
  <actuator><motor joint="hinge" ctrlrange="-10 10"/></actuator>
</mujoco>
"""
ENCODER_STEP = math.tau / 2**14
VELOCITY_NOISE = 0.005
START = math.pi + 0.6


class MujocoDriver(Node):
    def __init__(self, hanging: bool) -> None:
        super().__init__("mujoco_driver")
        self.model = mujoco.MjModel.from_xml_string(RIG)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[0] = 0.0 if hanging else START
        self.held, self.noise = not hanging, random.Random(0)
        self.states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self.on_command, 1)

    def on_command(self, message: Float64MultiArray) -> None:
        if len(message.data) == 1 and math.isfinite(message.data[0]):
            self.data.ctrl[0] = message.data[0]
            self.held = self.held and message.data[0] == 0

    def tick(self, stamp: int) -> None:
        if not self.held:
            mujoco.mj_step(self.model, self.data)
        message = JointState(name=["pendulum_joint"])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.position = [round(self.data.qpos[0] / ENCODER_STEP) * ENCODER_STEP]
        message.velocity = [float(self.data.qvel[0]) + self.noise.uniform(-VELOCITY_NOISE, VELOCITY_NOISE)]
        # The hand's torque is unknown, and NaN keeps the logger from learning from it.
        message.effort = [math.nan if self.held else float(self.data.actuator_force[0])]
        self.states.publish(message)

    def run(self) -> None:
        """Step in real time, catching up after a delay so that the stamps are the physics' own time."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        step = self.model.opt.timestep
        due, stamp = time.monotonic(), self.get_clock().now().nanoseconds
        while True:
            executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))
            if time.monotonic() >= due:
                self.tick(stamp)
                due, stamp = due + step, stamp + round(step * 1e9)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    with contextlib.suppress(KeyboardInterrupt):
        MujocoDriver("--hanging" in sys.argv).run()
    rclpy.shutdown()
