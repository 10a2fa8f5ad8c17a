# The controller, the logger and the watchdog against your driver. It needs dataset:=STORE.
# Lay your rig's values over this file with config:=FILE; docs/hardware.md goes through them.
/**:
  ros__parameters:
    driver: external
    controller: robust
    joint: pendulum_joint
    angle_offset: 0.0  # 3.14159265 where the driver's zero is hanging
    angle_sign: 1.0
    torque_limit: 10.0
    state_timeout: 0.05
    engage_certified: true
    max_uncertified: 10
    angle_min: -1.5
    angle_max: 1.5
    speed_max: 6.0
