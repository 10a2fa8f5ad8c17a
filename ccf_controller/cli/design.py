"""``ccf design``."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ..runs.settings.scenario import parse_overrides


def register(commands: Any) -> None:
    """Add the command."""
    purpose = "design a proved controller from a store, and write rig.yaml, shield.yaml and report.html"
    parser = commands.add_parser("design", help=purpose, description=purpose)
    parser.add_argument("store", type=Path, metavar="STORE")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "-p",
        action="extend",
        nargs="+",
        default=[],
        metavar="name:=value",
        help="what you know of the rig: torque_limit, rate, position_error, delay_min, delay_max, the box, "
        "angle_offset and angle_sign as imported, or a bound in place of its estimate",
    )
    parser.set_defaults(handler=_design)


def _design(arguments: argparse.Namespace) -> int:
    from ..runs.results.designing import design_store

    result = design_store(arguments.store, parse_overrides(arguments.p), arguments.out)
    print(result)
    return 0 if result.proved else 1
