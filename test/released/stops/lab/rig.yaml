# Proved, if the bounds hold: from inside its safe set the joint never reaches a stop, nor 4.49 rad/s. A policy can bring it to about 0.02 rad from either.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 3.1407036
    wrap_angles: false
    stops: [2.2416, 4.0416]
    angle_min: -1000000.0
    angle_max: 1000000.0
    speed_max: 1000000.0
    kp: 44.196
    kd: 13.296
    mass: 0.574
    length: 0.49942
    gravity: -9.81
    damping: 0.10061
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 5.0
    rate: 100.0
    position_error: 0.00020826
    delay_min: 0.009886
    delay_max: 0.01001
    age_max: 0.0
    disturbance: 0.11768
    noise: 0.019643
    lipschitz_f: 0.019643
    lipschitz_g: 0.0069849
    certificates: "stops"
    approach: [8.9441, 4.4869, 0.0092083]
    decay_rate: 47.529
    region: 1.0
    engage_certified: false
    max_uncertified: 0
    dataset: "rig-16d10db4.db"
