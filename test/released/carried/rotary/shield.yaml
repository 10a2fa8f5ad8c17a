# Proved: from the handover on, the pole stays within 0.097 rad of upright, and the arm within 1.96 rad of the middle, clear of its stops. A policy can park it up to 1.58 rad from the middle. This holds while the error bounds hold, from a start inside the set, and while every cycle is timely. A fault sends zero torque, which lets the rig fall.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "rotary"
    joint: "arm,pole"
    angle_offset: [0.0, 2.27e-05]
    angle_sign: [1.0, 1.0]
    speed_max: [19.635, 51.542]
    dynamics: [0.00040214, 0.00013161, 0.00029876, 6.6559e-07, 1.6678e-07, 0.00050252, 0.98822, 114.03, 1.0009, 0.035691]
    rate: 500.0
    stops: [-2.0, 2.0]
    torque_limit: [0.05]
    delay_min: 0.000975
    delay_max: 0.000975
    age_max: 0.0
    position_error: [0.0016963, 0.0016171]
    disturbance: [0.00064097, 0.20806]
    controller: "robust"
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [0.05444926312711353, 0.13216352327067085, 0.01263852483650174, 0.013034320670920705, 0.1321635232706707, 0.8069249911969716, 0.04699431177077379, 0.050309972802111046, 0.012638524836501738, 0.04699431177077381, 0.005197464749578792, 0.005394336428199679, 0.013034320670920701, 0.050309972802111046, 0.0053943364281996775, 0.005738507658257371]
    decay_rate: 3.693682621229529
    level: 1.0
    region: 1.0
    backup: [0.12036689618016892, 1.0738529311233853, 0.047638091177139935, 0.06456395777269935, 43.22069239789827, -87.99984234795824, -8.081405713187424, 130.29579623244538, 1249.5882532793655, -7165.000150196727, -665.192616886214, 8306.553958312648, 11.168310182652375, 1.96, 0.09714631629951703, 5.143257669709476, 2.2694143321580826, 0.043222951976469436, 4.059063133699271, 0.0016267679591308768, 0.0]
