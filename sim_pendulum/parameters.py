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
        "The true plant, as module:object. It needs the methods drift and actuation.")
    initial_state: Numbers = declare((0.8, 0.1),
        "The state in which the plant is held until the first command: all angles, then all velocities.",
        "rad, rad/s", -1e3, 1e3)
    encoder_steps: int = declare(0, "The encoder's steps per turn. With 0, angles are exact.", "", 0, 1e9)
    resolution: Numbers = declare((0.0,),
        "One step of each joint's encoder. Unless it is 0, it takes the place of encoder_steps.",
        "rad or m", 0, 10)
    velocity_noise: float = declare(0.0,
        "Reported velocities get uniform noise of up to this size.", "rad/s", 0, 1e3)
    velocity_sd: float = declare(0.0,
        "Reported velocities get Gaussian noise with this standard deviation.", "rad/s", 0, 1e3)
    velocity_signal: bool = declare(True, "Report velocities. If this is false, only positions are reported.")
    viscous_friction: float = declare(0.0, "The friction torque per unit of speed.", "N·m·s/rad", 0, 10)
    coulomb_friction: float = declare(0.0,
        "A dry friction torque that is smoothed below 0.01 rad/s, and so never sticks.", "N·m", 0, 5)
    dry_friction: float = declare(0.0,
        "A dry friction torque that sticks: it can hold a joint at rest.", "N·m", 0, 1e3)
    joint_friction: Numbers = declare((0.0,),
        "Sticking friction for each joint, which is added to dry_friction.", "N·m or N", 0, 1e3)
    end_stops: Numbers = declare((0.0, 0.0),
        "The angles [low, high] at which the plant's first joint is stopped dead. With [0, 0] it has none. "
        "A run sets this from stops.", "rad", -1e4, 1e4)
    command_delay: float = declare(0.0, "The time until a command takes effect.", "s", 0, 1)
    delay_jitter: float = declare(0.0,
        "Each command is delayed further, by a uniformly random time of up to this length.", "s", 0, 1)
    push_torque: float = declare(0.0,
        "The greatest torque of random pushes. Each lasts 0.1 s, and is not reported.", "N·m", 0, 1e3)
    push_interval: float = declare(2.0, "The mean time between random pushes.", "s", 0.1, 1e6)
    seed: int = declare(0, "The seed of the noise, the jitter and the pushes.", "", 0, 1e9)


@dataclass(frozen=True)
class Mounting:
    """How the node shows the plant on its topics."""

    state_rate: float = declare(100.0, "The rate of joint_states. A run sets it to rate.", "Hz", 1, 5000)
    audience: int = declare(0,
        "No state is published until this many nodes listen and one can command, or 10 s have passed. "
        "A run sets it to the number of its other nodes.", "", 0, 100)
    state_names: str = declare("pendulum_joint", "The joints' names, with commas. A run sets them to joint.")
    mount_offset: Numbers = declare((0.0,),
        "The position that is reported at θ = 0. A run sets it to angle_offset, or to the rig's own.",
        "rad", -1e3, 1e3)
    mount_sign: Numbers = declare((1.0,),
        "The direction of the reported position, 1 or -1. A run sets it to angle_sign, or to the rig's own.",
        "", -1, 1)
    motors: Numbers = declare((1.0,),
        "This has 1 for each joint with a motor, and 0 for the others. A run sets it.", "", 0, 1)
    truth_file: str = declare("", "The file for the true motion, on which a run is judged. A run sets it.")
# fmt: on


@dataclass(frozen=True)
class SimulatorParameters(Mounting, Physics):
    """The parameters of the node."""
