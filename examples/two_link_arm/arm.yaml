# For the collect and safety scenarios; see docs/own-system.md.
/**:
  ros__parameters:
    joint: shoulder,elbow
    model: arm:model
    certificates: arm:certificates
    desired: arm:reach
    torque_limit: 20.0
    # These hold for payloads up to 0.5 kg, with angles within 0.6 rad and speeds within 1.5 rad/s.
    lipschitz_f: 2.3
    lipschitz_g: 0.11

    plant: arm:plant
    initial_state: [0.0, 0.0, 0.0, 0.0]

    sweep_min: -0.3
    sweep_max: 0.3
    sweep_period: [5.0, 13.0]
    sweep_kp: [120.0, 80.0]
    sweep_kd: [15.0, 10.0]
    angle_min: -0.6
    angle_max: 0.6
    speed_max: 1.5
