# Nothing is proved: the best region is 0.80 times the size of its level, and a proof needs more than 1; the doubt of the estimate makes up 60% of that level.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    kind: "cart"
    joint: "cart,pole"
    angle_offset: [0.0, -0.0002548]
    angle_sign: [1.0, 1.0]
    controller: "balance"
    speed_max: [3.22, 20.0]
    dynamics: [0.99997, 0.059966, 0.99866, -0.0037069, -0.00020156, 0.40043, 2.5012, 24.528, 0.0, 0.020165]
    torque_limit: [15.0]
    rate: 200.0
    stops: [-0.5, 0.5]
    delay_max: 0.0020026
    delay_min: 0.0020026
    age_max: 1.0e-06
    position_error: [0.00011906, 0.0063738]
    disturbance: [0.50224, 0.12939]
