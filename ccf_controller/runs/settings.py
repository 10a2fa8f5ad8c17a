"""The settings of a whole run: those of every node, and those that say which nodes there are."""

from sim_pendulum.settings import MOUNTING, PHYSICS

from ..core import settings as nodes
from ..core.setting import Setting

SCENARIOS = ("stability", "safety", "collect", "hardware")

# fmt: off
RUN = (
    Setting("config", "", "A ROS parameter file, or several with commas, laid over the scenario's. "
            "Modules beside it can be imported."),
    Setting("out", "", "Folder for the results. Empty: a new one under ccf_runs."),
    Setting("driver", "simulator", "simulator starts ours, in the namespace /pendulum_sim. "
            "external uses your driver, and starts the watchdog.", choices=("simulator", "external")),
    Setting("namespace", "/", "Namespace of the nodes, with an external driver."),
    Setting("state_topic", "joint_states", "Topic of the external driver's states."),
    Setting("command_topic", "effort_controller/commands", "Topic of the external driver's commands."),
    Setting("use_sim_time", False, "Follow /clock, for an external simulator."),
    Setting("record", False, "Record state, commands and diagnostics in the folder bag."),
    Setting("rviz", False, "Show the pendulum in RViz. Launch files only."),
)
# fmt: on

SIMULATOR = tuple(Setting(*row) for row in PHYSICS)

GROUPS = {
    "The run": RUN,
    "Joints": nodes.JOINTS,
    "The control problem": nodes.PROBLEM,
    "The loop": nodes.LOOP,
    "Faults": (*nodes.FAULTS, *nodes.WATCHING),
    "Collecting and learning": nodes.EXPLORATION,
    "Logger and recorder": (*nodes.LOGGING, nodes.BAG),
    "Simulator": (*SIMULATOR, *(Setting(*row) for row in MOUNTING)),
}

DERIVED = ("trajectory", "bag", "oracle_model", "await_watchdog", *(row[0] for row in MOUNTING))
"""Node parameters that a run fills in, and that are therefore no arguments of it."""

ARGUMENTS = {s.name: s for group in GROUPS.values() for s in group if s.name not in DERIVED}
