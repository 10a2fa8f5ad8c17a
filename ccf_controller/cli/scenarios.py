"""``ccf run``, ``ccf simulate`` and ``ccf reproduce``."""

from __future__ import annotations

import argparse
import atexit
import gc
import sys
import textwrap
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ..runs.settings.arguments import ARGUMENTS, SCENARIOS
from ..runs.settings.scenario import parse_overrides, resolve

if TYPE_CHECKING:
    from ..runs.start.preparation import Run

_OUT_HELP = "folder for the results (default: a new one under ccf_runs)"
_EPILOG = """\
scenarios:
{scenarios}

examples:
  ccf {command} stability -p controller:=nominal
  ccf {command} commission -p rig:=lab --out rig
  ccf {command} stability -p rig:=lab config:=rig/rig.yaml

the settings that most runs need:
  config         a YAML file of settings, such as the rig.yaml from commissioning
  rig            the rig to simulate: lab, desk, paper, cart or rotary
  controller     robust (the default), or nominal, which trusts the model
  dataset        a store of recorded data, for the robust controller
  torque_limit   the greatest torque that the motor may be given, in N·m
  duration       how long to run, in seconds

all settings, which docs/settings.md explains:
{settings}
"""


def register(commands: Any) -> None:
    """Add the three commands."""
    run = _add_scenario_command(commands, "run", "run a scenario on ROS 2 nodes, in real time")
    run.add_argument("--record", action="store_true", help="also record a rosbag, in DIR/bag")
    run.set_defaults(handler=_run)
    simulate = _add_scenario_command(
        commands, "simulate", "simulate a scenario without ROS, as fast as it goes"
    )
    simulate.set_defaults(handler=_simulate, record=False)
    purpose = "repeat the paper's simulations, and write a figure and a table"
    reproduce = commands.add_parser("reproduce", help=purpose, description=purpose)
    reproduce.add_argument("--out", metavar="DIR", help=_OUT_HELP)
    reproduce.set_defaults(handler=_reproduce)


def _add_scenario_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    epilog = _EPILOG.format(
        command=name,
        scenarios="\n".join(f"  {scenario:<15}{SCENARIOS[scenario]}" for scenario in SCENARIOS),
        settings=textwrap.fill(", ".join(sorted(ARGUMENTS)), 88, initial_indent="  ", subsequent_indent="  "),
    )
    parser = commands.add_parser(
        name, help=purpose, description=purpose, epilog=epilog, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("scenario", metavar="SCENARIO", help="what to do; see the list below")
    parser.add_argument(
        "-p",
        action="extend",
        nargs="+",
        default=[],
        metavar="name:=value",
        help="change one or more settings",
    )
    parser.add_argument("--out", metavar="DIR", help=_OUT_HELP)
    return parser


def _overrides(arguments: argparse.Namespace) -> dict[str, str]:
    overrides = parse_overrides(arguments.p)
    if arguments.out:
        overrides["out"] = arguments.out
    if arguments.record:
        overrides["record"] = "true"
    if resolve(arguments.scenario, overrides).rviz:
        raise InputError("rviz needs `ros2 launch`")
    return overrides


def _run(arguments: argparse.Namespace) -> int:
    overrides = _overrides(arguments)
    from ..control.compiler import compilation
    from ..runs.start.preparation import prepare
    from ..runs.start.processes import NodeFailure, preloading_summary, require_ros, run_nodes

    require_ros()
    compilation.defer()  # Here the controller is only built to check it.
    atexit.register(gc.freeze)  # Or the exit would search everything that was imported for garbage.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The controller node gives the same warnings.
        run = prepare(arguments.scenario, overrides)
    try:
        with preloading_summary(run.settings.trajectory):
            run_nodes(run)
    except NodeFailure as failure:
        print(f"ccf: {failure}; what was recorded is in {run.folder}", file=sys.stderr)
        return 1
    return _print_summary(run)


def _simulate(arguments: argparse.Namespace) -> int:
    overrides = _overrides(arguments)
    from ..runs.start.offline import simulate
    from ..runs.start.preparation import prepare

    run = prepare(arguments.scenario, overrides, offline=True)
    simulate(run)
    return _print_summary(run)


def _print_summary(run: Run) -> int:
    from ..runs.results.summary import report

    text, code = report(run)
    print(text)
    return code


def _reproduce(arguments: argparse.Namespace) -> None:
    from ..runs.reproduce import reproduce

    folder = Path(arguments.out or f"ccf_runs/reproduce-{time.strftime('%Y%m%d-%H%M%S')}")
    print(reproduce(folder))
    print(f"figure: {folder / 'reproduce.png'}")
