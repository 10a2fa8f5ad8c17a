"""The simulator's settings: name, default, description, unit, and the lowest and highest value."""

from typing import Any

Row = tuple[str, Any, str, str, float, float]

# fmt: off
PHYSICS: tuple[Row, ...] = (
    ("plant", "sim_pendulum.plant:TruePendulum", "The true plant as module:object, with drift and actuation.", "", 0, 0),
    ("initial_state", (0.8, 0.1), "Where the plant is held until the first command: all angles, then all velocities.", "rad, rad/s", -1e3, 1e3),
    ("encoder_steps", 0, "Encoder steps per turn. 0 reports exact angles.", "", 0, 1e9),
    ("velocity_noise", 0.0, "Reported velocities are off by up to this much, uniformly.", "rad/s", 0, 1e3),
    ("viscous_friction", 0.0, "Friction torque per unit of speed.", "N·m·s/rad", 0, 10),
    ("coulomb_friction", 0.0, "Dry friction torque, smoothed below 0.01 rad/s.", "N·m", 0, 5),
    ("command_delay", 0.0, "Time until a command takes effect.", "s", 0, 1),
    ("push_torque", 0.0, "Greatest torque of random pushes, which last 0.1 s and are not reported.", "N·m", 0, 1e3),
    ("push_interval", 2.0, "Mean time between pushes.", "s", 0.1, 1e6),
    ("seed", 0, "Seed of the noise and the pushes.", "", 0, 1e9),
)

MOUNTING: tuple[Row, ...] = (
    ("state_rate", 100.0, "Rate of joint_states. A scenario sets it to rate.", "Hz", 1, 5000),
    ("audience", 0, "Publish no state until this many nodes listen and one can command, or 10 s have passed. A scenario sets it to its number of nodes.", "", 0, 100),
    ("state_names", "pendulum_joint", "Joint names, with commas. A scenario sets it to joint.", "", 0, 0),
    ("mount_offset", (0.0,), "Position reported at θ = 0. A scenario sets it to angle_offset.", "rad", -1e3, 1e3),
    ("mount_sign", (1.0,), "Direction of the reported position, 1 or -1. A scenario sets it to angle_sign.", "", -1, 1),
)
# fmt: on
