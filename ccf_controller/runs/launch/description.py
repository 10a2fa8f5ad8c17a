"""A scenario as a launch description. Nothing here may import a numerical library: see the supervisor."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import signal
import sys
import warnings
from functools import partial
from importlib.util import find_spec
from typing import Any

from launch.actions import EmitEvent, ExecuteProcess, GroupAction, OpaqueFunction
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.events import Shutdown
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from launch import Action, LaunchDescription

from ...core.errors import CcfError, InputError
from ...core.files import config_folder
from ...nodes.middleware import topics
from ...nodes.middleware.discovery import without_shared_memory
from ..settings.arguments import ARGUMENTS, REQUIRED_NODES
from ..settings.scenario import module_environment, resolve
from ..start import parent_death
from ..start.urdf import robot_description
from .arguments import ShownArgument, arguments, warn
from .supervisor import Supervisor

_PACKAGE = "ccf_controller"

_Actions = list[Action]


def description(scenario: str) -> Any:
    """Return the LaunchDescription of ``scenario``, with every setting as an argument."""
    defaults = resolve(scenario, {})
    entities = []
    for name, setting in ARGUMENTS.items():
        words = f"{setting.help} ({setting.allowed})" if setting.allowed else setting.help
        entities.append(
            ShownArgument(name, default_value=_as_typed(getattr(defaults, name)), description=words)
        )
    return LaunchDescription([*entities, OpaqueFunction(function=_actions, args=[scenario])])


def _as_typed(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(list(value) if isinstance(value, tuple) else value)


def _actions(context: Any, scenario: str) -> _Actions:
    try:
        run = _LaunchedRun(context, scenario)
    except CcfError as error:
        print(f"{scenario}.launch.py: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    # Only soon, as until then Ctrl-C can stop the next include's checks.
    context.asyncio_loop.call_soon(_swap_interrupt_handler, signal.default_int_handler, _hold_interrupt)
    return [GroupAction(run.actions())]


class _LaunchedRun:
    """One run of a launch. Making it checks the settings, and has the supervisor prepare the folder."""

    def __init__(self, context: Any, scenario: str) -> None:
        self._context = context
        table = context.launch_configurations
        pushed = table.get("ros_namespace") or "/"
        given = arguments(context, scenario)
        if given.get("namespace") and pushed.endswith(f"/{given['namespace']}"):
            del given["namespace"]  # The parent has pushed it already.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            settings = resolve(scenario, given, pushed)
        for warning in caught:
            warn(str(warning.message))
        for entry in table.get("global_params", []):
            if not isinstance(entry, tuple):
                warn(f"the parameters in {entry} do not change our settings: pass the file as config")
                continue
            name, value = entry
            if name in ARGUMENTS and str(value).lower() != str(getattr(settings, name)).lower():
                warn(f"SetParameter does not change {name}: pass it as a launch argument")
        if settings.rviz:
            self._urdf = robot_description(settings)
            _require_packages("rviz2", "robot_state_publisher")
        executable = ExecutableInPackage("launch_steward", _PACKAGE).perform(context)
        self._supervisor = Supervisor(executable, scenario, given, pushed)
        self._settings = self._supervisor.settings
        self._namespace = settings.namespace_below(pushed)
        self._running = settings.node_kinds

    def actions(self) -> _Actions:
        """Return the actions that start every process."""
        actions = [self._process(kind) for kind in self._running]
        if self._settings.is_simulated:
            actions.insert(0, OpaqueFunction(function=_drop_remappings))
        if self._settings.rviz:
            actions += self._display()
        return actions

    def _on_exit(self, kind: str, _: Any, context: Any) -> _Actions:
        self._running.remove(kind)
        if not self._running:
            text, code = self._supervisor.summary()
            print(text, flush=True)
            _swap_interrupt_handler(_hold_interrupt, signal.default_int_handler)
            if code and self._settings.controller == "commission":
                raise SystemExit(code)
        if kind in REQUIRED_NODES and not context.is_shutdown:
            return [EmitEvent(event=Shutdown(reason=f"the {kind} has ended"))]
        return []

    def _absolute(self, topic: str) -> str:
        return topic if topic.startswith("/") else f"{self._namespace.rstrip('/')}/{topic}"

    def _prefix(self, executable: str) -> str:
        """Return a prefix that ends a process with the launch. It includes the user's, which it replaces."""
        table = self._context.launch_configurations
        prefix = shlex.join(parent_death.prefix())
        if re.match(table.get("launch-prefix-filter", ""), executable):
            prefix += f" {table.get('launch-prefix', '')}"
        return prefix

    def _node(self, package: str, name: str, **options: Any) -> Any:
        return Node(package=package, executable=name, exec_name=name, prefix=self._prefix(name), **options)

    def _process(self, kind: str) -> Any:
        settings = self._settings
        options = {
            "additional_env": module_environment(settings) | without_shared_memory(os.environ),
            "output": "screen",
            "on_exit": partial(self._on_exit, kind),
        }
        if kind == "recorder" and find_spec("ros2bag") is not None:
            # A pattern is the one way to name topics that every distribution takes without complaint.
            names = map(self._absolute, (settings.state_topic, settings.command_topic, topics.DIAGNOSTICS))
            command = ["ros2", "bag", "record", "-o", settings.bag, "-e", f"^({'|'.join(names)})$"]
            if settings.use_sim_time:
                command.append("--use-sim-time")
            return ExecuteProcess(cmd=command, name="ros2", prefix=self._prefix("ros2"), **options)
        node = self._node(
            _PACKAGE,
            f"{kind}_node",
            namespace=self._namespace,
            parameters=[self._supervisor.parameter_file],
            remappings=settings.remappings,
            **options,
        )
        stop = partial(_stop_if_shutting_down, node)
        self._context.register_event_handler(OnProcessStart(target_action=node, on_start=stop))
        self._context.register_event_handler(OnShutdown(on_shutdown=stop))
        return node

    def _display(self) -> _Actions:
        from launch_ros.parameter_descriptions import ParameterValue

        # In a namespace of their own, so that they do not replace the description of the user's robot.
        namespace = self._absolute("ccf_display")
        clock = {"use_sim_time": self._settings.use_sim_time}
        frames = [("/tf", "tf"), ("/tf_static", "tf_static")]
        publisher = self._node(
            "robot_state_publisher",
            "robot_state_publisher",
            namespace=namespace,
            parameters=[{"robot_description": ParameterValue(self._urdf, value_type=str)}, clock],
            remappings=[("joint_states", self._absolute(self._settings.state_topic)), *frames],
        )
        rviz = self._node(
            "rviz2",
            "rviz2",
            namespace=namespace,
            arguments=["-d", str(config_folder() / "pendulum.rviz")],
            parameters=[clock],
            remappings=frames,
        )
        return [publisher, rviz]


def _drop_remappings(context: Any) -> None:
    """Keep a simulation on its own topics, whatever the parent has remapped for the real rig."""
    kept = []
    for source, target in context.launch_configurations.get("ros_remaps", []):
        if source.endswith((topics.STATES, topics.COMMANDS, "__ns")):
            warn(f"not remapping {source} to {target}: a simulation stays on its own topics")
        else:
            kept.append((source, target))
    context.launch_configurations["ros_remaps"] = kept


def _require_packages(*names: str) -> None:
    from ament_index_python.packages import get_packages_with_prefixes

    if missing := [name for name in names if name not in get_packages_with_prefixes()]:
        raise InputError(f"rviz:=true needs ROS packages that are not installed: {', '.join(missing)}")


def _stop_if_shutting_down(node: Any, _: Any, context: Any) -> None:
    """The launch system counts on the terminal's SIGINT, which a node that is just being started misses."""
    pid = (node.process_details or {}).get("pid")
    if context.is_shutdown and pid and node.return_code is None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)


def _swap_interrupt_handler(old: Any, new: Any) -> None:
    """A handler that someone else has installed stands."""
    if signal.getsignal(signal.SIGINT) is old:
        signal.signal(signal.SIGINT, new)


def _hold_interrupt(*_: Any) -> None:
    """Raise no KeyboardInterrupt: one that hits the start of a process makes the launch lose it, and hang.

    The launch system still learns of Ctrl-C: unlike SIG_IGN, a handler writes to its wake-up descriptor.
    """
