"""The least that an rclpy controller can do: answer each state with a torque."""

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # With its handler, a SIGTERM can get lost.
node = rclpy.create_node("echo")
commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
node.create_subscription(
    JointState, "joint_states", lambda m: commands.publish(Float64MultiArray(data=m.position)), newest
)
rclpy.spin(node)
