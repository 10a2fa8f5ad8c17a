# From a hanging pendulum to a proved controller. It needs torque_limit, and ends by itself.
# With driver:=external it swings your rig full circle. angle_min, angle_max and speed_max bound the region.
/**:
  ros__parameters:
    controller: commission
    duration: 180.0
    torque_limit: 1.0e-6  # No default is safe for an unknown rig, so this one is refused.
    gravity: 9.81
    initial_state: [3.141592653589793, 0.0]
