"""Every setting of the controller, the logger and the watchdog.

ROS parameters, launch arguments, ``-p`` and the reference page all come from these declarations.
The defaults are the cautious ones; the files in ``config/`` change them per scenario.
"""

import math

from .setting import Setting

_ROOT3 = math.sqrt(3)

# fmt: off
JOINTS = (
    Setting("joint", "pendulum_joint", "Name of the joint in joint_states, or several names with commas. "
            "Commands are published in this order."),
    Setting("angle_offset", (0.0,), "Position that the driver reports at θ = 0, per joint. "
            "3.14159 for a pendulum whose zero is hanging.", "rad", -1e3, 1e3),
    Setting("angle_sign", (1.0,), "θ = angle_sign·(position − angle_offset), per joint. "
            "Velocity and torque take the same sign.", choices=(1.0, -1.0)),
    Setting("wrap_angles", True, "Wrap θ into [−π, π). Turn off for sliding joints."),
)

PROBLEM = (
    Setting("controller", "robust", "robust: the data-driven SOCP. nominal: a QP that trusts the model. "
            "oracle: that QP on the simulator's plant. collect: the sweep that gathers data.",
            choices=("robust", "nominal", "oracle", "collect")),
    Setting("solver", "auto", "auto: the compiled kernel, with ECOS behind it. ecos: ECOS alone. "
            "cvxpy: Theorem 1 as printed, too slow for real time.", choices=("auto", "ecos", "cvxpy"), live=True),
    Setting("dataset", "", "Path of a store. Simulated scenarios also take sparse and dense, the paper's grids.",
            live=True),
    Setting("uncertainty", "structured", "structured: only accelerations are uncertain. "
            "paper: every state derivative is.", choices=("structured", "paper"), live=True),
    Setting("depends_on", "state", "What the model's errors depend on: the whole state, or the positions alone.",
            choices=("state", "positions"), live=True),
    Setting("lipschitz_f", 1.587302, "Lipschitz constant of the error in the drift.", "1/s²", 0, live=True),
    Setting("lipschitz_g", 1.875577, "Lipschitz constant of the error in the input gain.", "1/(N·m·s²)", 0,
            live=True),
    Setting("noise", 0.0, "Bound on the error of every recorded acceleration, on top of each tuple's own.",
            "rad/s²", 0, live=True),
    Setting("torque_limit", (10.0,), "Greatest torque in either direction, per joint.", "N·m", 1e-6, live=True),
    Setting("model", "pendulum", "pendulum, or your own model as module:object."),
    Setting("oracle_model", "", "The true plant for the oracle, as module:object. A scenario sets it to plant."),
    Setting("mass", 0.63, "Mass of the pendulum model.", "kg", 1e-6, live=True),
    Setting("length", 0.63, "Length of the pendulum model.", "m", 1e-6, live=True),
    Setting("gravity", 10.0, "Gravity in the pendulum model.", "m/s²", live=True),
    Setting("damping", 0.0, "Viscous friction of the pendulum model.", "N·m·s/rad", live=True),
    Setting("certificates", "quadratic", "quadratic, or your own certificate or list of them as module:object."),
    Setting("certificate_matrix", (_ROOT3, 1.0, 1.0, _ROOT3), "P of the quadratic certificate xᵀPx − level, "
            "row by row.", live=True),
    Setting("level", 0.0, "Level of the quadratic certificate: 0 for stability, more for a safe set.", low=0,
            live=True),
    Setting("decay_rate", 1 / (1 + _ROOT3), "Rate of the quadratic certificate: α(r) = decay_rate·r.", "1/s", 0,
            live=True),
    Setting("hold_margin", 0.0, "Keeps hard barriers safe between samples if at least M/(2·rate²), "
            "where M bounds the certificate's second derivative. 0 is off.", low=0, live=True),
    Setting("desired", "feedback", "Desired input: feedback (linearisation on the model), zero, sweep (as in "
            "collect), or your own function of the state as module:object."),
    Setting("kp", 0.5, "Position gain of the feedback law.", "1/s²", 0, live=True),
    Setting("kd", _ROOT3 / 2, "Velocity gain of the feedback law.", "1/s", 0, live=True),
)

LOOP = (
    Setting("rate", 100.0, "Control rate. Of states that come faster, the newest is used.", "Hz", 1, 5000),
    Setting("duration", 0.0, "End this long after the first cycle. 0 runs until stopped.", "s", 0),
    Setting("deadline", 0.5, "Share of the period after which a solve starts no further round. 0 is none.",
            low=0, high=1000, live=True),
    Setting("velocity_window", 0.01, "Where the driver sends no velocity, it is the slope of the positions "
            "over this time.", "s", 1e-4, 1),
    Setting("desired_topic", "", "Float64MultiArray topic with desired torques, to act as a shield. "
            "Empty is none."),
    Setting("desired_timeout", 0.1, "The controller's own law takes over when desired_topic is quiet this long.",
            "s", 1e-3, 1e3, live=True),
    Setting("trajectory", "", "New CSV file for one row per cycle. A scenario sets it."),
)

FAULTS = (
    Setting("enabled", True, "Start enabled. The enable service changes it afterwards."),
    Setting("await_watchdog", False, "Send no torque until a watchdog is connected to this node and the driver. "
            "A scenario sets it with an external driver."),
    Setting("state_timeout", 0.05, "Torque is zero at most this long after the last fresh state.", "s", 0.002, 60,
            live=True),
    Setting("check_stamps", True, "Count a state as stale when its stamp is older than state_timeout by this "
            "node's clock. Turn off if the hosts' clocks differ.", live=True),
    Setting("latch_faults", False, "After a fault, stay disengaged until enabled again.", live=True),
    Setting("engage_certified", True, "Engage only from a certified state.", live=True),
    Setting("max_uncertified", 10, "Disengage on this many uncertified cycles in a row. 0 is never.", low=0,
            live=True),
    Setting("angle_min", (-1e6,), "Disengage when θ is below this, per joint.", "rad", live=True),
    Setting("angle_max", (1e6,), "Disengage when θ is above this, per joint.", "rad", live=True),
    Setting("speed_max", (1e6,), "Disengage when the speed is above this, per joint.", "rad/s", 0, live=True),
)

EXPLORATION = (
    Setting("sweep_min", (-0.15,), "Lower end of the collect sweep, per joint.", "rad"),
    Setting("sweep_max", (0.95,), "Upper end of the collect sweep, per joint.", "rad"),
    Setting("sweep_period", (20.0,), "Time of one sweep there and back, per joint.", "s", 0.1),
    Setting("sweep_kp", (60.0,), "Position gain of the sweep, per joint.", "N·m/rad", 0),
    Setting("sweep_kd", (8.0,), "Velocity gain of the sweep, per joint.", "N·m·s/rad", 0),
    Setting("sweep_ki", (60.0,), "Integral gain of the sweep, per joint.", "N·m/(rad·s)", 0),
    Setting("excitation", (0.0,), "Size of random torque steps, per joint. They are added to the sweep, or to "
            "the desired input before it is filtered.", "N·m", 0, live=True),
    Setting("excitation_period", 0.1, "Length of each random step.", "s", 1e-3, 1e3, live=True),
    Setting("excitation_seed", 0, "Seed of the random steps.", low=0),
    Setting("learn", False, "Take up the logger's new tuples while running."),
    Setting("learn_limit", 100_000, "Most tuples to take up. Later ones are only checked for contradictions.",
            low=1, high=1_000_000),
)

STORE = Setting("store", "", "Store that the logger appends to, and that learn reads. "
                "A scenario sets it to dataset.db in its folder.")

LOGGING = (
    STORE,
    Setting("torque_source", "auto", "Where the logger takes the torque from: the effort field or the commands. "
            "auto prefers effort, unless it is missing or stays zero.", choices=("auto", "effort", "command")),
    Setting("window", 0.0, "Length of the window for each derivative. 0 chooses it from the noise.", "s", 0, 10),
    Setting("velocity_error", -1.0, "Bound on the error of measured velocities. Negative: estimate it.", "rad/s",
            -1, 1e3),
)

WATCHING = (
    Setting("watchdog_timeout", 0.1, "The watchdog sends zero torque when commands stop for this long.", "s",
            0.005, 60),
)

BAG = Setting("bag", "", "New folder for the bag. A scenario sets it.")
# fmt: on

CONTROLLER = (*JOINTS, *PROBLEM, *LOOP, *FAULTS, *EXPLORATION, STORE)
LOGGER = (*JOINTS, *LOGGING)
WATCHDOG = WATCHING
RECORDER = (BAG,)
