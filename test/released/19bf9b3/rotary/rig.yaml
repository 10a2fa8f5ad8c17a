# Proved, if the bounds hold: from the handover on, a region that reaches 0.126 rad on the pole and 0.79 rad on the arm is never left. It is 1.20 times the size of the level that the state tends to.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "rotary"
    joint: "arm,pole"
    angle_offset: [0.0, 1.0e-07]
    angle_sign: [1.0, 1.0]
    controller: "robust"
    speed_max: [19.635, 51.235]
    dynamics: [0.00040217, 0.00013168, 0.00029893, 8.1109e-07, 4.6851e-07, 0.00050393, 0.98788, 114.05, 0.99455, 0.033908]
    torque_limit: [0.05]
    rate: 500.0
    stops: [-2.0, 2.0]
    delay_max: 0.00097906
    delay_min: 0.00097906
    age_max: 1.0e-06
    position_error: [0.0016924, 0.0016188]
    disturbance: [0.00063575, 0.17854]
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [3.6422699361215884, 12.111171290665096, 0.9325101960135016, 1.0806719183976405, 12.111171290665096, 114.30072976151831, 4.589445079958916, 5.62535155696413, 0.9325101960135016, 4.589445079958916, 0.45350465685106967, 0.5371813078667922, 1.0806719183976405, 5.62535155696413, 0.5371813078667922, 0.7511700776683607]
    decay_rate: 3.909737536944251
    level: 0.6987787825332948
    region: 1.0
    backup: [0.02567485126738437, 0.3404679331136041, 0.012624803526424661, 0.021887114435668605, 2.9123936373661167e-05, 2.908493335422447, 8.153426982925705]
