# The paper's safety experiment: keep x'Px at or below 0.2 while the desired torque is zero.
# Settings that are not named here keep the defaults in docs/settings.md.
/**:
  ros__parameters:
    controller: robust
    dataset: dense
    uncertainty: structured
    level: 0.2
    desired: zero
    torque_limit: 10.0
    initial_state: [0.1, 0.1]
    duration: 10.0
    torque_source: effort
    # A simulation shows what the fallback input does, and puts up with a busy computer.
    engage_certified: false
    max_uncertified: 0
    state_timeout: 0.25
