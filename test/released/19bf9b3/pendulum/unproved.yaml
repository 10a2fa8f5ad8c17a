# Nothing is proved: no region could be proved, with positions off by up to 0.018 rad, a disturbance of 16% of the torque limit, and a delay of 46.3 to 46.7 ms.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: -0.0011656
    speed_max: 12.58
    velocity_window: 0.03
    mass: 0.62799
    length: 0.41935
    gravity: 9.81
    damping: 0.19003
    controller: "balance"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.017922
    delay_min: 0.046289
    delay_max: 0.046689
    deflection: [0.000834, 0.00138, 0.00259, 0.00258, 0.00239, 0.00242, 0.00257, 0.00234, 0.00219, 0.00179, 0.0019, 0.00205, 0.00154, 0.00152, 0.00144, 0.000997, 0.000867, 0.00109, 0.000492, 0.000591, 0.000361, 0.000345, 0.000327, -0.000185]
