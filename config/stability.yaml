# The paper's stability experiment: bring the simulated pendulum upright from 0.8 rad.
# Settings that are not named here keep the defaults in docs/settings.md.
/**:
  ros__parameters:
    controller: robust
    dataset: dense
    uncertainty: structured
    level: 0.0
    desired: feedback
    torque_limit: 10.0
    initial_state: [0.8, 0.1]
    duration: 10.0
    torque_source: effort
    # A simulation shows what the fallback input does, and puts up with a busy computer.
    engage_certified: false
    max_uncertified: 0
    state_timeout: 0.25
