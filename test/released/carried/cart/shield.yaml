# Proved: from the handover on, the pole stays within 0.109 rad of upright, and the cart within 0.49 m of the middle, clear of its stops. A policy can park it up to 0.43 m from the middle. This holds while the error bounds hold, from a start inside the set, and while every cycle is timely. A fault sends zero torque, which lets the rig fall.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "cart"
    joint: "cart,pole"
    angle_offset: [0.0, 1.62e-05]
    angle_sign: [1.0, 1.0]
    speed_max: [2.4408, 20.095]
    dynamics: [1.0005, 0.060064, 1.0006, -0.0036998, -2.3877e-05, 0.40007, 2.4993, 24.523, 0.0, 0.020235]
    rate: 200.0
    stops: [-0.5, 0.5]
    torque_limit: [15.0]
    delay_min: 0.002016
    delay_max: 0.002016
    age_max: 0.0
    position_error: [4.6772e-05, 0.00081627]
    disturbance: [0.50097, 0.015762]
    controller: "robust"
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [0.8003166135185487, 0.5644442513592853, 0.27606442495686856, 0.11190527860054551, 0.5644442513592852, 0.5851517204915027, 0.24788253255413442, 0.10268390957486989, 0.27606442495686856, 0.24788253255413442, 0.14679986041915252, 0.06005608740215957, 0.11190527860054547, 0.10268390957486989, 0.060056087402159564, 0.02481672749391593]
    decay_rate: 2.76628339426784
    level: 1.0
    region: 1.0
    backup: [265.50754625627036, 370.0691719957776, 126.46814908006186, 60.40356568567451, 54.48591984858629, -12.226668800369538, -79.81026454883833, 54.290896462351185, 1848.4754271230745, -614.9547451485587, -4048.582594576286, 1826.3998800131158, 4.014990492413777, 0.49, 0.10942784429379074, 0.8644076485341775, 1.303883669702595, 12.674451569624718, 456.82365963414884, 0.006315753147071061, 0.0]
