# Proved, if the bounds hold: from the handover on, a region that reaches 0.430 rad and 2.19 rad/s is never left, and the pendulum tends to within 0.075 rad of upright.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: -2.26e-05
    speed_max: 11.52
    mass: 0.57397
    length: 0.49935
    gravity: 9.81
    damping: 0.099684
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.00021027
    delay_min: 0.009822
    delay_max: 0.010048
    age_max: 0.0
    disturbance: 0.11957
    noise: 0.019646
    lipschitz_f: 0.019646
    lipschitz_g: 0.0069872
    swing_up: true
    certificate_matrix: [25.91, 3.1152, 3.1152, 1.0]
    decay_rate: 3.3426
    level: 0.090354
    region: 2.9969
    dataset: "rig-d844dc8f.db"
