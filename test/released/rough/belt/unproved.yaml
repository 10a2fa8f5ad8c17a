# Nothing is proved: no region could be proved, with positions off by up to 0.011 rad, a disturbance of 12% of the torque limit, and a delay of 7.0 to 7.5 ms.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 1.2992488
    speed_max: 11.48
    velocity_window: 0.02
    mass: 0.56745
    length: 0.50296
    gravity: 9.81
    damping: 0.035075
    controller: "balance"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.01113
    delay_min: 0.00705
    delay_max: 0.00745
    deflection: [0.00707, 0.00595, -0.0101, 0.00992, -0.00553, 0.000716, 0.00373, -0.0051, 0.00487, -0.00216, 9.07e-05, 0.0023, -0.0023, 0.00235, -0.000622, 3.13e-05, 0.00128, -0.000966, 0.00154, -0.00037, 8.66e-05, 0.000883]
