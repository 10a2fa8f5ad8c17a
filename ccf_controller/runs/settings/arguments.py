"""The settings of a whole run: those of every node, and those that say which nodes there are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sim_pendulum.parameters import Mounting, SimulatorParameters

from ...core import settings as nodes
from ...core.declaration import declare, declared
from ...core.errors import InputError
from ...nodes.middleware import topics

_WATCHDOG_PERIODS = 1.3  # Periods in watchdog_timeout, at least: cycles do not come exactly on time.

Values = dict[str, Any]
"""Settings by name, as their declared types."""
Overrides = Mapping[str, Any]
"""Settings by name, as a user gives them."""

SIMULATION_NAMESPACE = "/pendulum_sim"
SCENARIOS = {
    "stability": "bring the simulated pendulum upright (the paper's first experiment)",
    "safety": "keep the simulated pendulum in a safe set (the paper's second experiment)",
    "collect": "sweep the working range, and record data for the robust controller",
    "hardware": "control your own rig, from a rig.yaml, a shield.yaml or a dataset",
    "commission": "identify an unknown rig, and design a proved controller for it",
}
REQUIRED_NODES = ("controller", "simulator", "watchdog")
"""A run ends when one of these does. It goes on without any of the others."""


@dataclass(frozen=True)
class GraphSettings:
    """Which nodes there are, and where."""

    # fmt: off
    config: str = declare("",
        "A YAML file of settings, such as a rig.yaml, or several files with commas. They override the "
        "scenario's own file. Python modules beside them can be imported.")
    out: str = declare("", "The folder for the results. If it is empty, a new one is made under ccf_runs.")
    driver: str = declare("simulator",
        "With simulator, the run starts our simulator, in the namespace pendulum_sim. With external, it uses "
        "your driver, and starts the watchdog.", choices=("simulator", "external"))
    rig: str = declare("",
        "The rig to simulate: lab, paper, desk, or a number, which is a seed of the random family. "
        "It sets the simulator, torque_limit and rate. "
        "The rigs cart, rotary, cart:SEED and rotary:SEED also set kind, joint and stops.")
    namespace: str = declare("/",
        "The namespace of the nodes, with an external driver. A relative one lies below the namespace that a "
        "parent launch file has pushed.")
    state_topic: str = declare("joint_states", "The topic on which the external driver publishes its states.")
    command_topic: str = declare("effort_controller/commands",
        "The topic on which the external driver takes its commands.")
    use_sim_time: bool = declare(False, "Take the time from /clock, as an external simulator needs.")
    record: bool = declare(False,
        "Record the states, commands and diagnostics as a rosbag, in the folder bag.")
    view: bool = declare(False, "Serve the live page on 127.0.0.1. This needs the extra view.")
    view_port: int = declare(8765,
        "The port of the live page. With 0, any free port is taken.", low=0, high=65535)
    rviz: bool = declare(False, "Show the pendulum in RViz. This works only under ros2 launch.")
    # fmt: on

    @property
    def is_simulated(self) -> bool:
        """Whether the driver is our simulator."""
        return self.driver == "simulator"

    @property
    def node_kinds(self) -> list[str]:
        """The nodes of the run. The controller is last, so that the others see its first cycle.

        The executable of each is ``<kind>_node``.
        """
        is_needed = {
            "recorder": self.record,
            "view": self.view,
            "logger": True,
            "simulator" if self.is_simulated else "watchdog": True,
            "controller": True,
        }
        return [kind for kind in is_needed if is_needed[kind]]

    @property
    def remappings(self) -> list[tuple[str, str]]:
        """The topics that have other names in this run: ours, and then the driver's."""
        names = {topics.STATES: self.state_topic, topics.COMMANDS: self.command_topic}
        return [(ours, theirs) for ours, theirs in names.items() if ours != theirs]

    def namespace_below(self, pushed: str = "/") -> str:
        """Return the absolute namespace of the nodes, given the one that a parent launch file has pushed."""
        base = pushed.rstrip("/")
        own = self.namespace.strip("/")
        if self.is_simulated:
            return base + SIMULATION_NAMESPACE
        if not own:
            return base or "/"
        return f"/{own}" if self.namespace.startswith("/") else f"{base}/{own}"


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
        if not self.is_simulated and self.rate * self.watchdog_timeout < _WATCHDOG_PERIODS:
            raise InputError(
                f"at a rate of {self.rate:g} Hz the watchdog would send zero between cycles: raise rate, "
                f"or raise watchdog_timeout from {self.watchdog_timeout:g} s to {2 / self.rate:.3g} s"
            )


DERIVED = ("trajectory", "bag", "oracle_model", "await_watchdog", *declared(Mounting))
"""Node parameters that a run fills in, and that are therefore no arguments of it."""

ARGUMENTS = {name: setting for name, setting in declared(RunSettings).items() if name not in DERIVED}
