"""A scenario as a launch description. Nothing here may import a numerical library: see the supervisor."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from launch.actions import EmitEvent, ExecuteProcess, GroupAction, OpaqueFunction
from launch.events import Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription

from ...core.errors import CcfError, InputError
from ...core.files import config_folder
from ...nodes.middleware import topics
from ...nodes.middleware.transport import without_shared_memory
from ..settings.arguments import ARGUMENTS, RunSettings
from ..settings.scenario import module_environment, resolve
from ..start import graph
from ..start.urdf import robot_description
from .arguments import ShownArgument, arguments
from .signals import hold_interrupts, parent_death_prefix, release_interrupts, stop_on_shutdown
from .supervisor import Supervisor

_PACKAGE = "ccf_controller"


def description(scenario: str) -> Any:
    """Return the LaunchDescription of ``scenario``, with every setting as an argument."""
    defaults = resolve(scenario, {})
    shown = [
        ShownArgument(
            name,
            default_value=str(getattr(defaults, name)).lower()
            if isinstance(setting.default, bool)
            else str(list(value) if isinstance(value := getattr(defaults, name), tuple) else value),
            description=f"{setting.help} ({setting.allowed})" if setting.allowed else setting.help,
        )
        for name, setting in ARGUMENTS.items()
    ]
    return LaunchDescription([*shown, OpaqueFunction(function=_nodes, args=[scenario])])


def _nodes(context: Any, scenario: str) -> list[Any]:
    warn = get_logger(_PACKAGE).warning
    pushed = context.launch_configurations.get("ros_namespace") or "/"
    try:
        supervisor = _prepared(context, scenario, pushed, warn)
    except CcfError as error:
        print(f"{scenario}.launch.py: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    settings = supervisor.settings
    where, running = graph.namespace(settings, pushed), graph.node_specs(settings)

    def on_exit(spec: graph.NodeSpec) -> Any:
        def ended(_: Any, context: Any) -> list[Any]:
            running.remove(spec)
            if not running:
                text, code = supervisor.summary()
                print(text, flush=True)
                release_interrupts()
                if code and settings.controller == "commission":
                    raise SystemExit(code)
            stop = spec.required and not context.is_shutdown
            return [EmitEvent(event=Shutdown(reason=f"the {spec.kind} has ended"))] if stop else []

        return ended

    def scope(context: Any) -> None:
        _drop_remappings(context.launch_configurations, settings, warn)

    context.asyncio_loop.call_soon(hold_interrupts)  # Until then, Ctrl-C can stop the next include's checks.
    nodes = [_process(context, supervisor, where, spec.kind, on_exit(spec)) for spec in running]
    return [GroupAction([OpaqueFunction(function=scope), *nodes, *_display(context, settings, where)])]


def _prepared(context: Any, scenario: str, pushed: str, warn: Callable[[str], None]) -> Supervisor:
    given = arguments(context, scenario, warn)
    if given.get("namespace") and pushed.endswith(f"/{given['namespace']}"):
        del given["namespace"]  # The parent has pushed it already.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        settings = resolve(scenario, given, pushed)
    for warning in caught:
        warn(str(warning.message))
    for entry in context.launch_configurations.get("global_params", []):
        if not isinstance(entry, tuple):
            warn(f"the parameters in {entry} do not change our settings: pass the file as config")
        elif entry[0] in ARGUMENTS and str(entry[1]).lower() != str(getattr(settings, entry[0])).lower():
            warn(f"SetParameter does not change {entry[0]}: pass it as a launch argument")
    if settings.rviz:
        _require_packages("rviz2", "robot_state_publisher")
    return Supervisor(
        ExecutableInPackage("launch_steward", _PACKAGE).perform(context), scenario, given, pushed
    )


def _drop_remappings(table: dict[str, Any], settings: RunSettings, warn: Callable[[str], None]) -> None:
    """Keep a simulation on its own topics, whatever the parent has remapped for the real rig."""
    if settings.driver != "external":
        rules, ours = table.get("ros_remaps", []), (topics.STATES, topics.COMMANDS, "__ns")
        table["ros_remaps"] = [rule for rule in rules if not rule[0].endswith(ours)]
        for source, target in (rule for rule in rules if rule[0].endswith(ours)):
            warn(f"not remapping {source} to {target}: a simulation stays on its own topics")


def _node(context: Any, package: str, executable: str, **options: Any) -> Any:
    prefix = parent_death_prefix(context, executable)
    return Node(package=package, executable=executable, exec_name=executable, prefix=prefix, **options)


def _process(context: Any, supervisor: Supervisor, where: str, kind: str, on_exit: Any) -> Any:
    settings, transport = supervisor.settings, without_shared_memory(dict(os.environ))
    if kind == "recorder" and find_spec("ros2bag") is not None:
        # A pattern is the one way to name topics that every distribution takes without complaint.
        command = ["ros2", "bag", "record", "-o", settings.bag]
        command += ["-e", f"^({'|'.join(graph.recorded_topics(settings, where))})$"]
        command += ["--use-sim-time"] if settings.use_sim_time else []
        prefix = parent_death_prefix(context, "ros2")
        return ExecuteProcess(
            cmd=command,
            name="ros2",
            prefix=prefix,
            additional_env=transport,
            output="screen",
            on_exit=on_exit,
        )
    node = _node(
        context,
        _PACKAGE,
        f"{kind}_node",
        namespace=where,
        parameters=[supervisor.parameter_file],
        remappings=graph.remappings(settings),
        additional_env=module_environment(settings) | transport,
        output="screen",
        on_exit=on_exit,
    )
    stop_on_shutdown(context, node)
    return node


def _require_packages(*names: str) -> None:
    from ament_index_python.packages import get_packages_with_prefixes

    missing = [name for name in names if name not in get_packages_with_prefixes()]
    if missing:
        raise InputError(f"rviz:=true needs ROS packages that are not installed: {', '.join(missing)}")


def _display(context: Any, settings: RunSettings, where: str) -> list[Any]:
    if not settings.rviz:
        return []
    from launch_ros.parameter_descriptions import ParameterValue

    # In a namespace of their own, so that they do not replace the description of the user's robot.
    apart = f"{where.rstrip('/')}/ccf_display"
    clock = {"use_sim_time": settings.use_sim_time}
    frames = [("/tf", "tf"), ("/tf_static", "tf_static")]
    return [
        _node(
            context,
            "robot_state_publisher",
            "robot_state_publisher",
            namespace=apart,
            parameters=[
                {"robot_description": ParameterValue(robot_description(settings), value_type=str)},
                clock,
            ],
            remappings=[("joint_states", graph.recorded_topics(settings, where)[0]), *frames],
        ),
        _node(
            context,
            "rviz2",
            "rviz2",
            namespace=apart,
            arguments=["-d", str(config_folder() / "pendulum.rviz")],
            parameters=[clock],
            remappings=frames,
        ),
    ]
