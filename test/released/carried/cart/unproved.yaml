# Nothing is proved: the best region is 0.80 times the size of its level, and a proof needs more than 1; the doubt of the estimate makes up 61% of that level.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    kind: "cart"
    joint: "cart,pole"
    angle_offset: [0.0, -2.59e-05]
    angle_sign: [1.0, 1.0]
    controller: "balance"
    speed_max: [3.0648, 19.81]
    dynamics: [0.99984, 0.059928, 1.0028, -0.0048793, 0.00045113, 0.39949, 2.5016, 24.528, 0.0, 0.023218]
    torque_limit: [15.0]
    rate: 200.0
    stops: [-0.5, 0.5]
    delay_max: 0.0020427
    delay_min: 0.0020427
    age_max: 1.0e-06
    position_error: [8.5276e-05, 0.0062656]
    disturbance: [0.50184, 0.15059]
