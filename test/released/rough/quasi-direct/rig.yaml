# Proved, if the bounds hold: from the handover on, a region that reaches 0.259 rad and 1.37 rad/s is never left, and the pendulum tends to within 0.194 rad of upright.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 1.3010798
    speed_max: 11.32
    mass: 0.57392
    length: 0.5171
    gravity: 9.81
    damping: 0.050751
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.0021477
    delay_min: 0.003524
    delay_max: 0.01293
    drive_delay: [0.003524, 0.006574]
    stamp_error: [-0.00021306, 0.00021306]
    disturbance: 0.12211
    noise: 0.018971
    lipschitz_f: 0.018971
    lipschitz_g: 0.0065162
    swing_up: true
    certificate_matrix: [27.754, 2.908, 2.908, 1.0]
    decay_rate: 3.8028
    level: 0.72993
    region: 1.2958
    dataset: "rig-db5b3c92.db"
