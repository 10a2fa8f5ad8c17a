# Nothing is proved: the best region is 0.65 times the size of its level, and a proof needs more than 1; the doubt of the estimate makes up 63% of that level.
# This balances, and shields nothing; see report.html.
/**:
  ros__parameters:
    kind: "rotary"
    joint: "arm,pole"
    angle_offset: [0.0, -2.3e-05]
    angle_sign: [1.0, 1.0]
    controller: "balance"
    speed_max: [19.328, 51.542]
    dynamics: [0.0004021, 0.00013135, 0.000297, -3.8382e-06, 1.6252e-06, 0.00051164, 0.98924, 114.1, 1.0064, 0.040492]
    torque_limit: [0.05]
    rate: 500.0
    stops: [-2.0, 2.0]
    delay_max: 0.0009676
    delay_min: 0.0009676
    age_max: 1.0e-06
    position_error: [0.0018296, 0.0062703]
    disturbance: [0.00066375, 0.84706]
