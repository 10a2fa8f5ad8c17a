"""``ccf run``, ``ccf simulate`` and ``ccf reproduce``."""

from __future__ import annotations

import argparse
import atexit
import gc
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..runs.settings.arguments import ARGUMENTS, SCENARIOS
from ..runs.settings.scenario import parse_overrides, resolve


def register(commands: Any) -> None:
    """Add the three commands."""
    for name, handler, purpose in (
        ("run", _run, "run a scenario on ROS 2 nodes, in real time"),
        ("simulate", _simulate, "run a scenario without ROS: repeatable, as fast as it goes"),
    ):
        parser = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"settings: {', '.join(ARGUMENTS)}"
        )
        parser.add_argument("scenario", metavar="SCENARIO", help=", ".join(SCENARIOS))
        parser.add_argument(
            "-p", action="extend", nargs="+", default=[], metavar="name:=value", help="change a setting"
        )
        parser.add_argument(
            "--out", metavar="DIR", help="folder for the results (default: a new one under ccf_runs)"
        )
        if name == "run":
            parser.add_argument("--record", action="store_true", help="also record a rosbag, in DIR/bag")
        parser.set_defaults(handler=handler, record=False)
    parser = commands.add_parser("reproduce", help="the paper's runs, as a figure and a table")
    parser.add_argument(
        "--out", metavar="DIR", help="folder for the results (default: a new one under ccf_runs)"
    )
    parser.set_defaults(handler=_reproduce)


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
    from ..runs.start.preload import preloading_summary
    from ..runs.start.preparation import prepare
    from ..runs.start.processes import NodeFailure, require_ros, run_nodes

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
    from ..runs.results.summary import report

    text, code = report(run)
    print(text)
    return code


def _simulate(arguments: argparse.Namespace) -> int:
    overrides = _overrides(arguments)
    from ..runs.results.summary import report
    from ..runs.start.offline import simulate
    from ..runs.start.preparation import prepare

    run = prepare(arguments.scenario, overrides, offline=True)
    simulate(run)
    text, code = report(run)
    print(text)
    return code


def _reproduce(arguments: argparse.Namespace) -> None:
    from ..runs.reproduce import reproduce

    folder = Path(arguments.out or f"ccf_runs/reproduce-{time.strftime('%Y%m%d-%H%M%S')}")
    print(reproduce(folder))
    print(f"figure: {folder / 'reproduce.png'}")
