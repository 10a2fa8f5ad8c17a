# An example for ros2_control's controller manager, to go with pendulum.urdf.
# The forward controller holds its last command for ever: the drive needs a timeout of its own.
controller_manager:
  ros__parameters:
    update_rate: 500
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    joints: [pendulum_joint]
    interface_name: effort
