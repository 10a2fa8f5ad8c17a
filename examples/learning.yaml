# For the safety scenario: explore with a sweep and small random steps, both filtered by the barrier.
/**:
  ros__parameters:
    learn: true
    desired: sweep
    sweep_min: -0.35
    sweep_max: 0.35
    excitation: 2.0
    initial_state: [0.0, 0.0]
    duration: 60.0
    lipschitz_f: 3.2  # Twice the true constant, as for a rig whose constant is only roughly known.
