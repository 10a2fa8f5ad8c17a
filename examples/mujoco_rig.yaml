# What is particular to the rig of mujoco_driver.py, for the collect and hardware scenarios.
/**:
  ros__parameters:
    driver: external
    angle_offset: 3.14159265  # Its zero is hanging.
    torque_source: effort
