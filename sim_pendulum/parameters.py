"""The simulator's parameters."""

from dataclasses import dataclass, field
from typing import TypeVar

Numbers = tuple[float, ...]
Value = TypeVar("Value")


def declare(default: Value, description: str, unit: str = "", low: float = 0, high: float = 0) -> Value:
    """Return a field that knows its meaning, its unit, and its lowest and highest value."""
    about = {"description": description, "unit": unit, "low": low, "high": high}
    return field(default=default, metadata=about)


# fmt: off
@dataclass(frozen=True)
class Physics:
    """The plant, its motor and its sensors."""

    plant: str = declare("sim_pendulum.plant:TruePendulum",
        "The true plant as module:object, with drift and actuation.")
    initial_state: Numbers = declare((0.8, 0.1),
        "Where the plant is held until the first command: all angles, then all velocities.", "rad, rad/s",
        -1e3, 1e3)
    encoder_steps: int = declare(0, "Encoder steps per turn. 0 reports exact angles.", "", 0, 1e9)
    resolution: Numbers = declare((0.0,),
        "One step of each joint's encoder, in place of encoder_steps. 0 is none.", "rad or m", 0, 10)
    velocity_noise: float = declare(0.0, "Reported velocities are off by up to this much, uniformly.",
        "rad/s", 0, 1e3)
    velocity_sd: float = declare(0.0, "Standard deviation of Gaussian noise on reported velocities.", "rad/s",
        0, 1e3)
    velocity_signal: bool = declare(True, "Report velocities at all.")
    viscous_friction: float = declare(0.0, "Friction torque per unit of speed.", "N·m·s/rad", 0, 10)
    coulomb_friction: float = declare(0.0, "Dry friction torque, smoothed below 0.01 rad/s.", "N·m", 0, 5)
    dry_friction: float = declare(0.0, "Dry friction torque that sticks: it holds a joint at rest.",
        "N·m", 0, 1e3)
    joint_friction: Numbers = declare((0.0,), "More of that, joint by joint.", "N·m or N", 0, 1e3)
    end_stops: Numbers = declare((0.0, 0.0),
        "[low, high]: angles of the plant's first joint at which it is stopped dead. [0, 0] is none. A "
        "scenario sets it from stops.", "rad", -1e4, 1e4)
    command_delay: float = declare(0.0, "Time until a command takes effect.", "s", 0, 1)
    delay_jitter: float = declare(0.0, "Each command comes up to this much later still, uniformly.",
        "s", 0, 1)
    push_torque: float = declare(0.0,
        "Greatest torque of random pushes, which last 0.1 s and are not reported.", "N·m", 0, 1e3)
    push_interval: float = declare(2.0, "Mean time between pushes.", "s", 0.1, 1e6)
    seed: int = declare(0, "Seed of the noise, the jitter and the pushes.", "", 0, 1e9)


@dataclass(frozen=True)
class Mounting:
    """How the node shows the plant on its topics."""

    state_rate: float = declare(100.0, "Rate of joint_states. A scenario sets it to rate.", "Hz", 1, 5000)
    audience: int = declare(0,
        "Publish no state until this many nodes listen and one can command, or 10 s have passed. A "
        "scenario sets it to its number of nodes.", "", 0, 100)
    state_names: str = declare("pendulum_joint", "Joint names, with commas. A scenario sets it to joint.")
    mount_offset: Numbers = declare((0.0,),
        "Position reported at θ = 0. A scenario sets it to angle_offset, or a rig's own.", "rad", -1e3, 1e3)
    mount_sign: Numbers = declare((1.0,),
        "Direction of the reported position, 1 or -1. A scenario sets it likewise.", "", -1, 1)
    motors: Numbers = declare((1.0,),
        "1 for each joint that has a motor, and 0 for the others. A scenario sets it.", "", 0, 1)
    truth_file: str = declare("", "File for the true motion, on which a run is judged. A scenario sets it.")
# fmt: on


@dataclass(frozen=True)
class SimulatorParameters(Mounting, Physics):
    """The parameters of the node."""
