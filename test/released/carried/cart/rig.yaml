# Proved, if the bounds hold: from the handover on, a region that reaches 0.170 rad on the pole and 0.42 m on the cart is never left. It is 1.57 times the size of the level that the state tends to.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "cart"
    joint: "cart,pole"
    angle_offset: [0.0, -1.0e-07]
    angle_sign: [1.0, 1.0]
    controller: "robust"
    speed_max: [2.9856, 20.095]
    dynamics: [1.0004, 0.060015, 0.9999, -0.0033528, 7.7733e-05, 0.40018, 2.5009, 24.527, 0.0, 0.020307]
    torque_limit: [15.0]
    rate: 200.0
    stops: [-0.5, 0.5]
    delay_max: 0.0020056
    delay_min: 0.0020056
    age_max: 1.0e-06
    position_error: [4.2513e-05, 0.00081743]
    disturbance: [0.50134, 0.020514]
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [18.966609355610764, 23.34671431277188, 12.4400416758382, 5.908354916974533, 23.34671431277188, 74.102364317789, 21.318230482147786, 10.715205722795218, 12.4400416758382, 21.318230482147786, 11.69878122043707, 5.636252663049895, 5.908354916974533, 10.715205722795218, 5.636252663049895, 3.1164968950224763]
    decay_rate: 2.251267585856094
    level: 0.406427733683938
    region: 1.0
    backup: [18.48121307040751, 79.36508294462378, 20.622333579646853, 13.516964569375496, 5.421487942190038, 0.4593324033450809, 1.1355828101731118]
