# Proved, if the bounds hold: from the handover on, a region that reaches 0.132 rad on the pole and 0.35 m on the cart is never left. It is 1.04 times the size of the level that the state tends to.
# The proof holds for these values together; see report.html.
/**:
  ros__parameters:
    kind: "cart"
    joint: "cart,pole"
    angle_offset: [-0.420175827, -0.1316058]
    angle_sign: [1.0, 1.0]
    controller: "robust"
    speed_max: [3.5664, 22.396]
    dynamics: [0.75479, 0.10215, 0.999, -0.0040864, 0.0010972, 0.3999, 2.2316, 21.886, 0.0, 0.010686]
    torque_limit: [6.359983462110494]
    rate: 200.0
    stops: [-0.9201758265523301, 0.0798241734476699]
    delay_max: 0.0020059
    delay_min: 0.0020059
    age_max: 1.0e-06
    position_error: [9.7764e-05, 0.00088492]
    disturbance: [0.50298, 0.014284]
    guarantee: "continuous"
    swing_up: true
    desired: "feedback"
    certificate_matrix: [25.583123193409204, 38.35404624317695, 16.69864235342872, 8.95182879106909, 38.35404624317695, 135.3938451997087, 34.98700585180527, 20.12190205557111, 16.69864235342872, 34.98700585180527, 15.959684313765333, 8.747612554976147, 8.95182879106909, 20.12190205557111, 8.747612554976147, 5.6861569501618945]
    decay_rate: 2.207972990316351
    level: 0.9275456074948832
    region: 1.0
    backup: [10.299521602779233, 50.13544579124871, 12.051832382356253, 9.286032940905603, 1.389141192190827, 0.1815216551052791, 0.7794186965449872]
