"""A scenario as a launch description."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import Any

from launch.actions import DeclareLaunchArgument, EmitEvent, ExecuteProcess, OpaqueFunction
from launch.events import Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription

from ..core.errors import CcfError, InputError
from . import graph
from .arguments import ARGUMENTS
from .display import robot_description
from .preparation import Run, prepare
from .scenario import config_folder, resolve
from .summary import report


def description(scenario: str) -> Any:
    """Return the LaunchDescription of ``scenario``, with every setting as an argument."""
    defaults = resolve(scenario, {})
    arguments = [
        DeclareLaunchArgument(
            name,
            default_value=str(getattr(defaults, name)).lower()
            if isinstance(setting.default, bool)
            else str(list(value) if isinstance(value := getattr(defaults, name), tuple) else value),
            description=f"{setting.help} ({setting.allowed})" if setting.allowed else setting.help,
        )
        for name, setting in ARGUMENTS.items()
    ]
    # The nodes come before the declarations, whose defaults would otherwise hide those of a config file.
    return LaunchDescription([OpaqueFunction(function=_nodes, args=[scenario]), *arguments])


def _nodes(context: Any, scenario: str) -> list[Any]:
    given = dict(context.launch_configurations)
    if not any(argument.endswith(f"{scenario}.launch.py") for argument in sys.argv):
        # Included from another launch file, whose own arguments are no mistakes.
        given = {name: given[name] for name in given if name in ARGUMENTS}
    elif "launch-prefix" in given or "launch-prefix-filter" in given:
        given = {name: given[name] for name in given if not name.startswith("launch-prefix")}
    try:
        if resolve(scenario, given).rviz:
            _require_packages("rviz2", "robot_state_publisher")
        run = prepare(scenario, given)
    except CcfError as error:
        print(f"{scenario}.launch.py: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    running = graph.members(run)

    def on_exit(member: graph.Member) -> Any:
        def ended(_: Any, context: Any) -> list[Any]:
            running.remove(member)
            if not running:
                print(report(run), flush=True)
            stop = member.essential and not context.is_shutdown
            return [EmitEvent(event=Shutdown(reason=f"the {member.kind} has ended"))] if stop else []

        return ended

    return [_process(run, member.kind, on_exit(member)) for member in running] + _display(run)


def _process(run: Run, kind: str, on_exit: Any) -> Any:
    if kind == "recorder" and find_spec("ros2bag") is not None:
        # A pattern is the one way to name topics that every distribution takes without complaint.
        command = ["ros2", "bag", "record", "-o", run.settings.bag]
        command += ["-e", f"^({'|'.join(graph.recorded_topics(run))})$"]
        command += ["--use-sim-time"] if run.settings.use_sim_time else []
        return ExecuteProcess(cmd=command, output="screen", on_exit=on_exit)
    return Node(
        package="ccf_controller",
        executable=f"{kind}_node",
        namespace=graph.namespace(run),
        parameters=[str(run.parameter_file)],
        remappings=graph.remappings(run),
        additional_env=graph.module_environment(run),
        output="screen",
        on_exit=on_exit,
    )


def _require_packages(*names: str) -> None:
    from ament_index_python.packages import get_packages_with_prefixes

    missing = [name for name in names if name not in get_packages_with_prefixes()]
    if missing:
        raise InputError(f"rviz:=true needs ROS packages that are not installed: {', '.join(missing)}")


def _display(run: Run) -> list[Any]:
    if not run.settings.rviz:
        return []
    from launch_ros.parameter_descriptions import ParameterValue

    # In a namespace of their own, so that they do not replace the description of the user's robot.
    where = f"{graph.namespace(run).rstrip('/')}/ccf_display"
    clock = {"use_sim_time": run.settings.use_sim_time}
    frames = [("/tf", "tf"), ("/tf_static", "tf_static")]
    return [
        Node(
            package="robot_state_publisher",
            executable="robot_state_publisher",
            namespace=where,
            parameters=[
                {"robot_description": ParameterValue(robot_description(run.settings), value_type=str)},
                clock,
            ],
            remappings=[("joint_states", graph.recorded_topics(run)[0]), *frames],
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=where,
            arguments=["-d", str(config_folder() / "pendulum.rviz")],
            parameters=[clock],
            remappings=frames,
        ),
    ]
