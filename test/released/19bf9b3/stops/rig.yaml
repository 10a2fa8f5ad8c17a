# Proved, if the bounds hold: from inside its safe set the joint never reaches a stop, nor 4.23 rad/s. A policy can bring it to about 0.02 rad from either.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: 3.1421558
    wrap_angles: false
    stops: [2.4, 4.1]
    angle_min: -1000000.0
    angle_max: 1000000.0
    speed_max: 1000000.0
    kp: 44.186
    kd: 13.294
    mass: 0.57377
    length: 0.49954
    gravity: -9.81
    damping: 0.1003
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 5.0
    rate: 100.0
    position_error: 0.00020916
    delay_min: 0.009851
    delay_max: 0.009981
    age_max: 0.0
    disturbance: 0.11786
    noise: 0.019638
    lipschitz_f: 0.019638
    lipschitz_g: 0.0069843
    certificates: "stops"
    approach: [8.9411, 4.2312, 0.0087092]
    decay_rate: 47.506
    region: 1.0
    engage_certified: false
    max_uncertified: 0
    dataset: "rig-91f92d76.db"
