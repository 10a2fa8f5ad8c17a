# Over arm.yaml, for the safety scenario: the guarantee for the true state, with encoders and a delay.
/**:
  ros__parameters:
    guarantee: continuous
    certificates: arm:for_the_real_loop
    position_error: 4.8e-5
    delay_min: 0.004
    delay_max: 0.005

    encoder_steps: 65536
    velocity_signal: false
    command_delay: 0.004
    delay_jitter: 0.001
