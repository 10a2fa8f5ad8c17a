# Gather data: a PID law sweeps the working range, with random torque steps on top.
# With driver:=external it moves your rig. Choose the gains, the limit and the box for it first.
/**:
  ros__parameters:
    controller: collect
    duration: 60.0
    torque_limit: 10.0
    sweep_min: -0.15
    sweep_max: 0.95
    excitation: 3.0
    excitation_period: 0.1
    # The run ends, with zero torque, when the state leaves this box.
    angle_min: -0.7
    angle_max: 1.5
    speed_max: 4.0
    initial_state: [0.0, 0.0]
