<?xml version="1.0"?>
<!-- A pendulum whose zero is hanging, as on most rigs: use it with angle_offset:=3.14159265. -->
<robot name="pendulum">
  <link name="stand">
    <visual>
      <origin xyz="0 0.06 0.4"/>
      <geometry><box size="0.05 0.05 0.8"/></geometry>
      <material name="grey"><color rgba="0.5 0.5 0.5 1"/></material>
    </visual>
  </link>

  <link name="rod">
    <visual>
      <origin xyz="0 0 -0.35"/>
      <geometry><cylinder radius="0.01" length="0.7"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
    <visual>
      <origin xyz="0 0 -0.7"/>
      <geometry><sphere radius="0.035"/></geometry>
      <material name="blue"/>
    </visual>
    <inertial>
      <origin xyz="0 0 -0.7"/>
      <mass value="0.7"/>
      <inertia ixx="0.00034" iyy="0.00034" izz="0.00034" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="pendulum_joint" type="continuous">
    <parent link="stand"/>
    <child link="rod"/>
    <origin xyz="0 0 0.8" rpy="0 0 0"/>
    <axis xyz="0 1 0"/>
    <!-- From Kilted, ros2_control clips commands to a limit here, unseen by the controller.
         If you add one, keep its effort at or above torque_limit, and its velocity above the fastest swing. -->
  </joint>

  <ros2_control name="pendulum" type="system">
    <hardware>
      <!-- Replace with the plugin of your drive. -->
      <plugin>mock_components/GenericSystem</plugin>
    </hardware>
    <joint name="pendulum_joint">
      <command_interface name="effort"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
      <state_interface name="effort"/>
    </joint>
  </ros2_control>
</robot>
