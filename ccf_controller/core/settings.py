"""Every setting of the controller, the logger and the watchdog, in one small class per concern.

ROS parameters, launch arguments, ``-p`` and the reference page all come from these declarations.
The defaults are the cautious ones; the files in ``config/`` change them per scenario.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

from .declaration import Numbers, declare
from .errors import InputError

_ROOT3 = math.sqrt(3)


def _names_in(text: str) -> list[str]:
    return [name.strip(" '\"") for name in text.strip("[]").split(",")]


# fmt: off
@dataclass(frozen=True)
class JointSettings:
    """Which joints, and how the driver's coordinates become the controller's."""

    joint: str = declare("pendulum_joint",
        "Name of the joint in joint_states, or several names with commas. Commands are published in this "
        "order.")
    kind: str = declare("pendulum",
        "pendulum has a motor at its joint. cart and rotary carry a free pole: joint then names the driven "
        "joint and the pole, and commands have one entry.", choices=("pendulum", "cart", "rotary"))
    undriven: str = declare("",
        "Joints of your own model that have no motor, with commas. Commands and torque_limit leave them out. "
        "Empty: the last ones, if the model has fewer inputs than joints.")
    angle_offset: Numbers = declare((0.0,),
        "Position that the driver reports at θ = 0, per joint. 3.14159 for a pendulum whose zero is "
        "hanging.", "rad", -1e3, 1e3)
    angle_sign: Numbers = declare((1.0,),
        "θ = angle_sign·(position − angle_offset), per joint. Velocity and torque take the same sign.",
        choices=(1.0, -1.0))
    wrap_angles: bool = declare(True, "Wrap θ into [−π, π). Turn off for sliding joints. The joint that "
        "carries a pole is never wrapped.")

    @property
    def joint_names(self) -> list[str]:
        """The names in ``joint``."""
        names = _names_in(self.joint)
        if not all(names) or len(set(names)) < len(names):
            raise InputError(f"joint must be one name, or different names with commas, got {self.joint!r}")
        return names

    @property
    def carries_pole(self) -> bool:
        """Whether it is a cart or a rotary pendulum."""
        return self.kind != "pendulum"

    @property
    def driven(self) -> list[int]:
        """The indices of the joints that have a motor."""
        names = self.joint_names
        if self.carries_pole:
            if len(names) != 2:
                raise InputError(
                    f"kind {self.kind} needs joint:=DRIVEN,POLE, the names of its two joints, got "
                    f"{self.joint!r}"
                )
            return [0]
        free = set(_names_in(self.undriven)) - {""}
        if not free < set(names):
            raise InputError(f"undriven must name some of the joints {names}, not all, got {self.undriven!r}")
        return [j for j, name in enumerate(names) if name not in free]

    @property
    def wrapped(self) -> list[bool]:
        """For each joint, whether its angle is wrapped."""
        return [self.wrap_angles and (j > 0 or not self.carries_pole) for j in range(len(self.joint_names))]

    def per_input(self, values: Numbers) -> list[float]:
        """Return one of this object's lists with a value per driven joint. It may have one per joint."""
        driven = self.driven
        return list(values) if len(values) == len(driven) else [self.per_joint(values)[j] for j in driven]

    def per_joint(self, values: Numbers) -> list[float]:
        """Return one of this object's lists with a value per joint; a single value stands for all."""
        count = len(self.joint_names)
        if len(values) not in (1, count):
            name = next(field.name for field in fields(self) if getattr(self, field.name) is values)
            raise InputError(f"{name} has {len(values)} values, but joint names {count}")
        return list(values) * (count // len(values))


@dataclass(frozen=True)
class MotorSettings(JointSettings):
    """How hard and how often the joints are driven."""

    torque_limit: Numbers = declare((10.0,), "Greatest torque in either direction, per driven joint.", "N·m",
        1e-6, live=True)
    rate: float = declare(100.0, "Control rate. Of states that come faster, the newest is used.", "Hz", 1,
        5000)
    stops: Numbers = declare((0.0, 0.0),
        "[low, high]: positions of the driven joint, as the driver reports them, that it must never reach, "
        "commissioning included. [0, 0] is none.", "rad", -1e3, 1e3)

    @property
    def stop_angles(self) -> tuple[float, float] | None:
        """The first joint's stops as values of θ, the lower first; None if it has none."""
        stops = self.stops
        if not any(stops):
            return None
        if len(stops) != 2 or stops[0] >= stops[1]:
            raise InputError(f"stops must be [low, high], with low below high, got {list(stops)}")
        low, high = sorted(self.angle_sign[0] * (stop - self.angle_offset[0]) for stop in stops)
        return low, high


@dataclass(frozen=True)
class PoleSettings:
    """The model and the backup controller, as commissioning gives them."""

    dynamics: Numbers = declare((0.0,),
        "The model of a cart or a rotary pendulum, as commissioning gives it: inertia, coupling, damping, "
        "spring, offset, friction, lever, gravity, spin, pole_damping.")
    backup: Numbers = declare((0.0,),
        "For a cart or a rotary pendulum, as commissioning gives it: the backup controller's 4 gains, "
        "its observer's 8, the rate at which it takes over, the 6 limits of its box, and the 2 times of the "
        "stall that it survives. With 7 numbers, it is searched for within the region as the file is loaded.", low=-1e15, high=1e15)


@dataclass(frozen=True)
class TimingSettings:
    """When a measurement was true, and when its torque acts."""

    delay_min: float = declare(0.0,
        "Shortest time from the taking of a measurement until the torque computed from it acts.", "s", 0, 1)
    delay_max: float = declare(-1.0, "The longest such time. A negative one means unknown, which continuous refuses.",
        "s", -1, 1)
    age_max: float = declare(-1.0,
        "The computer's share of delay_max: the greatest age of a state when its torque is sent. A negative one "
        "means what drive_delay leaves, or else delay_max − delay_min. Give it to a commissioning in lock step to "
        "allow for such a computer.", "s", -1, 1)
    drive_delay: Numbers = declare((-1.0,),
        "[low, high]: the drive's share, from sending a torque until it acts. Each cycle's own age is then "
        "added to it. A negative one means that only the whole delay is known.", "s", -1, 1)
    drive_tick: Numbers = declare((-1.0,),
        "[period, caught, missed] of a driver that applies a command at its next tick. One that is sent up "
        "to the age caught makes the first tick, and one sent after the age missed does not. A period alone "
        "stands for all three. 0 means that it acts at once, and a negative one that this is unknown.", "s", -1, 1)
    stamp_error: Numbers = declare((0.0, 0.0),
        "[low, high]: how much later than its stamp a position was true. If they differ, the positions are "
        "taken to have a constant sample period.", "s", -1, 1)


@dataclass(frozen=True)
class SolverSettings:
    """Which controller, on which data."""

    controller: str = declare("robust",
        "robust is the controller of this package. nominal is a QP that trusts the model, and oracle is that QP on "
        "the simulator's true plant. collect sweeps the joints to gather data. commission runs the experiment on an "
        "unknown rig. balance swings up and balances without a proof. It can change live between robust and nominal.",
        choices=("robust", "nominal", "oracle", "collect", "commission", "balance"), live=True)
    solver: str = declare("auto",
        "auto is our compiled solver, with ECOS where that fails. ecos is ECOS alone. cvxpy solves the paper's "
        "Theorem 1 as printed, which is too slow for real time.", choices=("auto", "ecos", "cvxpy"), live=True)
    dataset: str = declare("",
        "Path of the store with the recorded tuples. Simulated scenarios also take sparse and dense, the paper's grids.", live=True)
    oracle_model: str = declare("",
        "The true plant for the oracle, as module:object. A scenario sets it to plant.")
    deadline: float = declare(0.5,
        "Share of the period after which the solver starts no further iteration. It gets four times as long "
        "while the compiled solver is not ready. 0 means no deadline.", low=0, high=1000,
        live=True)


@dataclass(frozen=True)
class TaskSettings(PoleSettings, MotorSettings):
    """The control problem, but for the data."""

    uncertainty: str = declare("structured",
        "structured: only accelerations are uncertain. paper: every state derivative is.",
        choices=("structured", "paper"), live=True)
    depends_on: str = declare("state",
        "What the model's errors depend on: the whole state, or the positions alone.",
        choices=("state", "positions"), live=True)
    lipschitz_f: float = declare(1.587302, "Lipschitz constant of the error in the drift.", "1/s²", 0,
        live=True)
    lipschitz_g: float = declare(1.875577, "Lipschitz constant of the error in the input gain.", "1/(N·m·s²)",
        0, live=True)
    noise: float = declare(0.0,
        "Bound on the error of every recorded acceleration, on top of each tuple's own.", "rad/s²", 0,
        live=True)
    model: str = declare("pendulum", "pendulum, or your own model as module:object.")
    mass: float = declare(0.63, "Mass of the pendulum model.", "kg", 1e-6, live=True)
    length: float = declare(0.63, "Length of the pendulum model.", "m", 1e-6, live=True)
    gravity: float = declare(10.0, "Gravity in the pendulum model.", "m/s²", live=True)
    damping: float = declare(0.0, "Viscous friction of the pendulum model.", "N·m·s/rad", live=True)
    certificates: str = declare("quadratic",
        "quadratic; stops, the barriers of a joint between stops; upright, the same barriers around upright; or "
        "your own certificate or list of them as module:object.")
    approach: Numbers = declare((0.0, 0.0, 0.0),
        "The safe set of the certificates stops, as [k, speed, clearance from each stop], or upright, as [k, speed, "
        "greatest angle]. The joint nears either end at no more than k times its distance, and never exceeds the speed.", "1/s, rad/s, rad", 0)
    certificate_matrix: Numbers = declare((_ROOT3, 1.0, 1.0, _ROOT3),
        "P of the quadratic certificate xᵀPx − level, row by row.", live=True)
    level: float = declare(0.0, "Level of the quadratic certificate: 0 for stability, more for a safe set.",
        low=0, live=True)
    decay_rate: float = declare(1 / (1 + _ROOT3), "Rate of the quadratic certificate: α(r) = decay_rate·r.",
        "1/s", 0, live=True)
    hold_margin: float = declare(0.0,
        "Moves hard barriers inward, so that they also hold between samples. That takes at least M/(2·rate²), "
        "where M bounds the certificate's second derivative. guarantee:=continuous needs none, and ignores it.", low=0, live=True)
    desired: str = declare("feedback",
        "The controller's own law, which gives the desired torque while no policy does. feedback is feedback "
        "linearisation on the model. quiet adds an observer, a model fitted to the data and integral action; under "
        "continuous, feedback means quiet too. The others are zero, sweep (as in collect), or your own function of "
        "the state as module:object.")
    kp: float = declare(0.5, "Position gain of the feedback law. quiet raises it to what the certificate needs.", "1/s²", 0, live=True)
    kd: float = declare(_ROOT3 / 2, "Velocity gain of the feedback law. quiet raises it to what the certificate needs.", "1/s", 0, live=True)


@dataclass(frozen=True)
class LoopSettings:
    """What goes into the cycles, and what they leave."""

    duration: float = declare(0.0, "End this long after the first cycle. 0 runs until stopped.", "s", 0)
    velocity_window: float = declare(0.01,
        "Where the driver sends no velocity, it is the slope of the positions over this time.", "s", 1e-4, 1)
    desired_topic: str = declare("",
        "Float64MultiArray topic on which your policy publishes its torques. The controller then shields it.")
    desired_timeout: float = declare(0.1,
        "The controller's own law takes over when desired_topic has been silent for this long.", "s", 1e-3, 1e3,
        live=True)
    trajectory: str = declare("", "New CSV file for one row per cycle. A scenario sets it.")


@dataclass(frozen=True)
class FaultSettings(JointSettings):
    """When the controller may act."""

    enabled: bool = declare(True, "Start enabled. The enable service changes it afterwards.")
    await_watchdog: bool = declare(False,
        "Send no torque until a watchdog is connected to this node and the driver. A scenario sets it "
        "with an external driver.")
    state_timeout: float = declare(0.05, "Torque is zero at most this long after the last fresh state.", "s",
        0.002, 60, live=True)
    check_stamps: bool = declare(True,
        "Count a state as stale when its stamp is older than state_timeout by this node's clock. Turn off"
        " if the hosts' clocks differ.", live=True)
    latch_faults: bool = declare(False, "After a fault, stay disengaged until enabled again.", live=True)
    engage_certified: bool = declare(True, "Send no torque until a cycle is certified.", live=True)
    max_uncertified: int = declare(10, "Send zero torque after this many uncertified cycles in a row. 0 means never.",
        low=0, live=True)
    angle_min: Numbers = declare((-1e6,), "Send zero torque while θ is below this, per joint.", "rad", live=True)
    angle_max: Numbers = declare((1e6,), "Send zero torque while θ is above this, per joint.", "rad", live=True)
    speed_max: Numbers = declare((1e6,), "Send zero torque while the speed is above this, per joint.", "rad/s", 0,
        live=True)


@dataclass(frozen=True)
class SweepSettings(MotorSettings):
    """The law that gathers data."""

    sweep_min: Numbers = declare((-0.15,), "Lower end of the collect sweep, per joint.", "rad")
    sweep_max: Numbers = declare((0.95,), "Upper end of the collect sweep, per joint.", "rad")
    sweep_period: Numbers = declare((20.0,), "Time of one sweep there and back, per joint.", "s", 0.1)
    sweep_kp: Numbers = declare((60.0,), "Position gain of the sweep, per joint.", "N·m/rad", 0)
    sweep_kd: Numbers = declare((8.0,), "Velocity gain of the sweep, per joint.", "N·m·s/rad", 0)
    sweep_ki: Numbers = declare((60.0,), "Integral gain of the sweep, per joint.", "N·m/(rad·s)", 0)


@dataclass(frozen=True)
class LearningSettings:
    """Exploring, and taking up what is found."""

    excitation: Numbers = declare((0.0,),
        "Size of random torque steps, per joint. They are added to the sweep, or to the desired input "
        "before it is filtered.", "N·m", 0, live=True)
    excitation_period: float = declare(0.1, "Length of each random step.", "s", 1e-3, 1e3, live=True)
    excitation_seed: int = declare(0, "Seed of the random steps.", low=0)
    learn: bool = declare(False, "Take up the logger's new tuples while running.")
    learn_limit: int = declare(100_000,
        "Most tuples to take up. Later ones are only checked for contradictions.", low=1, high=1_000_000)


@dataclass(frozen=True)
class StoreSettings:
    """What the logger and the controller must agree on."""

    store: str = declare("",
        "Store that the logger appends to, and that learn reads. A scenario sets it to dataset.db in its "
        "folder.")
    velocity_error: float = declare(-1.0,
        "Bound on the error of measured velocities. If it is negative, the logger estimates it, and continuous "
        "uses the positions alone.", "rad/s", -1, 1e3)


@dataclass(frozen=True)
class LoggerSettings(StoreSettings, JointSettings):
    """The parameters of the logger."""

    torque_source: str = declare("auto",
        "Where the logger takes the torque from. auto: the commands, or the effort field while it is seen to "
        "be the same signal. effort: that field, unless it differs from the commands.", choices=("auto", "effort", "command"))
    window: float = declare(0.0, "Length of the window for each derivative. 0 chooses it from the noise.",
        "s", 0, 10)


@dataclass(frozen=True)
class GuaranteeSettings(TimingSettings, StoreSettings, PoleSettings, MotorSettings):
    """What ``certified`` promises, and what is assumed of the sensors, the delay and outside torques."""

    guarantee: str = declare("sampled",
        "What certified promises. sampled is the paper's promise, for the measured state. continuous is for the "
        "true state, at every instant at which the torque acts.", choices=("sampled", "continuous"))
    position_error: Numbers = declare((-1.0,),
        "Bound on the error of a measured position, per joint. A negative one means unknown, which continuous refuses.",
        "rad", -1, 1e3)
    deflection: Numbers = declare((0.0,),
        "How far the encoder is off the joint, as through a belt, per unit of the torque of each of the last "
        "cycles, newest first.", "rad/(N·m)")
    disturbance: Numbers = declare((0.0,),
        "Bound on torques that are neither commanded nor in the model, dry friction included, per joint. "
        "On the pole of a cart or a rotary pendulum, it is per unit of the pole's inertia.",
        "N·m", 0)
    recorded_disturbance: Numbers = declare((-1.0,),
        "Bound on such torques while the tuples of dataset were recorded, per joint. continuous widens each "
        "tuple's error bound by their effect. A negative one means the same as disturbance; or 0 in a file with a "
        "region and without learn, whose design has allowed for them already.", "N·m", -1)
    when_refuted: str = declare("continue",
        "What to do while the measurements contradict the bounds. stop makes that a fault, with zero torque.",
        choices=("continue", "stop"), live=True)
    region: float = declare(0.0,
        "The set xᵀPx ≤ region is proved to be invariant under the other values of this file. level may be raised "
        "up to it. For a safe set of another shape, 1 says that it is proved. 0 means that no set is.", low=0)
    swing_up: bool = declare(False,
        "Bring the pendulum into the region first, and again if it is knocked out. Those cycles are unproved, "
        "and angle_min and angle_max do not apply.")


@dataclass(frozen=True)
class WatchdogSettings:
    """The parameters of the watchdog."""

    watchdog_timeout: float = declare(0.1, "The watchdog sends zero torque at most this long after the last command.",
        "s", 0.005, 60)


@dataclass(frozen=True)
class RecorderSettings:
    """The parameters of the recorder."""

    bag: str = declare("", "New folder for the bag. A scenario sets it.")
# fmt: on


@dataclass(frozen=True)
class ControllerSettings(
    GuaranteeSettings,
    LearningSettings,
    SweepSettings,
    FaultSettings,
    LoopSettings,
    TaskSettings,
    SolverSettings,
):
    """The parameters of the controller."""


def timeouts_for(rate: float) -> dict[str, Any]:
    """Return the timeouts that a slow loop needs above their defaults, to outlast one lost state."""
    needed = {"state_timeout": 3 / rate, "watchdog_timeout": 4 / rate}
    defaults = {
        "state_timeout": FaultSettings.state_timeout,
        "watchdog_timeout": WatchdogSettings.watchdog_timeout,
    }
    return {name: round(seconds, 4) for name, seconds in needed.items() if seconds > defaults[name]}
