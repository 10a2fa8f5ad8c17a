# Proved: the joint never reaches a stop, nor 4.47 rad/s, and a policy can bring it to about 0.02 rad from either stop. This holds while the error bounds hold, from a start inside the set, and while every cycle is timely. A fault sends zero torque, which lets the rig fall.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: -0.0002873
    wrap_angles: false
    stops: [-0.8999999999999999, 0.9000000000000004]
    angle_min: -1000000.0
    angle_max: 1000000.0
    speed_max: 1000000.0
    kp: 43.562
    kd: 13.2
    mass: 0.56558
    length: 0.50669
    gravity: -9.81
    damping: 0.050441
    dataset: "rig-8b8d609b.db"
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 5.0
    rate: 100.0
    position_error: 0.0002121
    delay_min: 0.003908
    delay_max: 0.004031
    age_max: 0.0
    disturbance: 0.080552
    noise: 0.019361
    lipschitz_f: 0.019361
    lipschitz_g: 0.0068867
    certificates: "stops"
    approach: [8.6737, 4.4677, 0.0092121]
    decay_rate: 47.532
    region: 1.0
    engage_certified: false
    max_uncertified: 0
