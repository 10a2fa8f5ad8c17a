# Proved: a region that reaches 0.376 rad and 2.01 rad/s is never left, and from anywhere in it the pendulum is brought to within 0.092 rad of upright.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_offset: -0.0001564
    angle_sign: 1.0
    controller: "robust"
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    speed_max: 11.5
    mass: 0.56957
    length: 0.50183
    gravity: 9.81
    damping: 0.11057
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.0001937
    delay_min: 0.009664
    delay_max: 0.01032
    disturbance: 0.12153
    noise: 0.64912
    lipschitz_f: 0.68861
    lipschitz_g: 0.20915
    certificate_matrix: [28.479, 3.0557, 3.0557, 1.0]
    decay_rate: 3.1925
    level: 0.16146
    region: 2.7033
    dataset: "rig-b7609d0b.db"
