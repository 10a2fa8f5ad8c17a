# Proved, if the bounds hold: from the handover on, a region that reaches 0.128 rad on the pole and 0.91 rad on the arm is never left. It is 1.16 times the size of the level that the state tends to.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "rotary"
    joint: "arm,pole"
    angle_offset: [0.0, 1.07e-05]
    angle_sign: [1.0, 1.0]
    controller: "robust"
    speed_max: [19.635, 51.235]
    dynamics: [0.00040204, 0.00013162, 0.00030005, 6.013e-08, 5.2978e-07, 0.00050272, 0.98805, 114.04, 1.0041, 0.036728]
    torque_limit: [0.05]
    rate: 500.0
    stops: [-2.0, 2.0]
    delay_max: 0.0010169
    delay_min: 0.0010169
    age_max: 1.0e-06
    position_error: [0.0016782, 0.0016112]
    disturbance: [0.00063867, 0.21879]
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [3.057898105526637, 9.687038832112002, 0.9514610083109389, 1.1194677557675203, 9.687038832112002, 102.10951314662917, 4.432275556774649, 5.4863888157754275, 0.9514610083109389, 4.432275556774649, 0.49743389780014463, 0.5931093783123382, 1.1194677557675203, 5.4863888157754275, 0.5931093783123382, 0.8189308223149323]
    decay_rate: 3.838642557831329
    level: 0.737958558321062
    region: 1.0
    backup: [0.023458292490178455, 0.3285266898896865, 0.013321600023809173, 0.023014847640320663, 3.081708336169022e-05, 3.302132270552594, 8.543055332023602]
