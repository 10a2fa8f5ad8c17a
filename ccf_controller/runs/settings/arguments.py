"""The settings of a whole run: those of every node, and those that say which nodes there are."""

from dataclasses import dataclass

from sim_pendulum.parameters import Mounting, Physics, SimulatorParameters

from ...core import settings as nodes
from ...core.declaration import declare, declared
from ...core.errors import InputError

_WATCHDOG_ROOM = 1.3  # Periods in watchdog_timeout, at least: cycles do not come exactly on time.

SCENARIOS = ("stability", "safety", "collect", "hardware", "commission")


# fmt: off
@dataclass(frozen=True)
class GraphSettings:
    """Which nodes there are, and where."""

    config: str = declare("",
        "A ROS parameter file, or several with commas, laid over the scenario's. Modules beside it can be"
        " imported.")
    out: str = declare("", "Folder for the results. Empty: a new one under ccf_runs.")
    driver: str = declare("simulator",
        "simulator starts ours, in the namespace pendulum_sim. external uses your driver, and starts the"
        " watchdog.", choices=("simulator", "external"))
    rig: str = declare("",
        "lab, paper, desk, or a seed of the random family. It sets the simulator, torque_limit and rate. "
        "cart, rotary, cart:SEED and rotary:SEED set kind, joint and stops too.")
    namespace: str = declare("/",
        "Namespace of the nodes, with an external driver. A relative one is below any that is pushed.")
    state_topic: str = declare("joint_states", "Topic of the external driver's states.")
    command_topic: str = declare("effort_controller/commands", "Topic of the external driver's commands.")
    use_sim_time: bool = declare(False, "Follow /clock, for an external simulator.")
    record: bool = declare(False, "Record state, commands and diagnostics in the folder bag.")
    view: bool = declare(False, "Serve the live page on 127.0.0.1. It needs the extra view.")
    view_port: int = declare(8765, "Port of the live page. 0 takes any that is free.", low=0, high=65535)
    rviz: bool = declare(False, "Show the pendulum in RViz. Launch files only.")
# fmt: on


@dataclass(frozen=True)
class RunSettings(
    SimulatorParameters,
    nodes.RecorderSettings,
    nodes.WatchdogSettings,
    nodes.LoggerSettings,
    nodes.ControllerSettings,
    GraphSettings,
):
    """Every setting of a run."""

    def __post_init__(self) -> None:
        if self.driver == "external" and self.rate * self.watchdog_timeout < _WATCHDOG_ROOM:
            raise InputError(
                f"at a rate of {self.rate:g} Hz the watchdog would send zero between cycles: raise rate, "
                f"or raise watchdog_timeout from {self.watchdog_timeout:g} s to {2 / self.rate:.3g} s"
            )


GROUPS: dict[str, tuple[type, ...]] = {
    "The run": (GraphSettings,),
    "Joints": (nodes.JointSettings, nodes.MotorSettings),
    "The control problem": (nodes.SolverSettings, nodes.TaskSettings),
    "The guarantee": (nodes.GuaranteeSettings,),
    "The loop": (nodes.LoopSettings,),
    "Faults": (nodes.FaultSettings, nodes.WatchdogSettings),
    "Collecting and learning": (nodes.SweepSettings, nodes.LearningSettings),
    "Logger and recorder": (nodes.StoreSettings, nodes.LoggerSettings, nodes.RecorderSettings),
    "Simulator": (Physics, Mounting),
}
"""The sections of the reference page. Each has the settings that its classes themselves declare."""

DERIVED = ("trajectory", "bag", "oracle_model", "await_watchdog", *declared(Mounting))
"""Node parameters that a run fills in, and that are therefore no arguments of it."""

ARGUMENTS = {name: setting for name, setting in declared(RunSettings).items() if name not in DERIVED}
