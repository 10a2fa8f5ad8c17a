# Nothing is proved: no region could be proved, with positions off by up to 0.00022 rad, a disturbance of 6% of the torque limit, and a delay of 9.8 to 10.0 ms.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 3.1405916
    wrap_angles: false
    stops: [2.4, 4.1]
    angle_min: -1000000.0
    angle_max: 1000000.0
    speed_max: 1000000.0
    kp: 44.217
    kd: 13.299
    mass: 0.5743
    length: 0.49919
    gravity: -9.81
    damping: 0.10115
    controller: "balance"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.00021568
    delay_min: 0.009757
    delay_max: 0.00998
