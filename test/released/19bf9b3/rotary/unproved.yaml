# Nothing is proved: the best region is 0.28 times the size of its level, and a proof needs more than 1; the motion while a command is held makes up 47% of that level.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    kind: "rotary"
    joint: "arm,pole"
    angle_offset: [0.0, -2.1e-06]
    angle_sign: [1.0, 1.0]
    controller: "balance"
    speed_max: [19.942, 50.928]
    dynamics: [0.00040196, 0.0001312, 0.00030002, 3.7661e-06, 3.1736e-07, 0.00049948, 0.98866, 114.11, 1.0161, 0.043129]
    torque_limit: [0.05]
    rate: 100.0
    stops: [-2.0, 2.0]
    delay_max: 0.00099476
    delay_min: 0.00099476
    age_max: 1.0e-06
    position_error: [0.0018771, 0.0017056]
    disturbance: [0.00064475, 0.18945]
