# Proved: a polygon out to 0.670 rad and 2.46 rad/s is never left, and a policy can lean the pendulum to about 0.65 rad. This holds while the error bounds hold, from a start inside the set, and while every cycle is timely. A fault sends zero torque, which lets the rig fall.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    joint: "pendulum_joint"
    angle_sign: 1.0
    angle_offset: -5.54e-05
    speed_max: 11.52
    mass: 0.57279
    length: 0.50006
    gravity: 9.81
    damping: 0.10009
    dataset: "rig-e7516c67.db"
    controller: "robust"
    guarantee: "continuous"
    desired: "feedback"
    uncertainty: "structured"
    depends_on: "positions"
    torque_limit: 2.0
    rate: 100.0
    position_error: 0.00020492
    delay_min: 0.009863
    delay_max: 0.01009
    age_max: 0.0
    disturbance: 0.11951
    noise: 0.019618
    lipschitz_f: 0.019618
    lipschitz_g: 0.0069817
    kp: 17.272
    kd: 8.5686
    swing_up: true
    certificates: "upright"
    approach: [3.6487, 2.4608, 0.67029]
    decay_rate: 47.144
    region: 1.0
