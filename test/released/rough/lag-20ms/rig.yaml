# Proved, if the bounds hold: from the handover on, a region that reaches 0.495 rad and 2.24 rad/s is never left, and the pendulum tends to within 0.089 rad of upright.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 1.2998485
    speed_max: 11.4
    mass: 0.5592
    length: 0.51022
    gravity: 9.81
    damping: 0.042636
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.00025225
    delay_min: 0.023009
    delay_max: 0.023298
    age_max: 0.0
    deflection: [3.0e-05, 0.000208, 0.00039, 0.000235, 0.000137, 6.72e-05, 3.85e-05, 2.32e-05, 1.8e-05, 8.08e-06, 3.0e-06, 1.06e-05, 1.33e-05, 1.09e-05, 1.04e-05, 1.03e-05, 1.25e-05, 9.45e-06, 6.14e-06, 5.21e-06, 1.34e-05, 8.71e-08, 2.23e-06]
    disturbance: 0.082404
    noise: 0.019227
    lipschitz_f: 0.019227
    lipschitz_g: 0.0068693
    swing_up: true
    certificate_matrix: [20.559, 2.9319, 2.9319, 1.0]
    decay_rate: 3.2983
    level: 0.095745
    region: 2.9292
    dataset: "rig-cf696fc5.db"
