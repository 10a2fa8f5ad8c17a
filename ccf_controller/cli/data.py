"""``ccf data``: import, export, inspect and copy."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ..core.arrays import number
from ..core.declaration import declared
from ..core.settings import JointSettings, LoggerSettings


def register(subparsers: Any) -> None:
    """Add ``data`` and its commands to the subparsers of ``ccf``."""
    parser = subparsers.add_parser(
        "data",
        help="turn recordings into data for the controller, and judge them",
        description="The controller learns from tuples: a state, a torque, the acceleration that followed, "
        "and a bound on its error. They are kept in a store, a file such as rig.db. Start with "
        "`ccf data import LOG --out rig.db`, and then run `ccf data inspect rig.db`.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: Any, summary: str, description: str) -> Any:
        child = commands.add_parser(name, help=summary, description=description)
        child.set_defaults(handler=handler)
        return child

    child = command(
        "import",
        _import,
        "add logs, bags and ready tuples to a store",
        "Turn recordings of positions and torques into tuples, and add them to a store. Most recordings need "
        "no option but --out. Read what the import prints: it says which columns or topics it took, and "
        "what it had to assume.",
    )
    add = child.add_argument
    add("sources", nargs="+", type=Path, metavar="SOURCE", help="a ROS bag, or a CSV, TSV, .mat or .npz file")
    add("--out", required=True, type=Path, metavar="STORE", help="the store to make, or to add to")

    add = child.add_argument_group("what to read").add_argument
    add(
        "--joint",
        action="append",
        metavar="NAME",
        help="the joint to take, or several with commas (default: all)",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the name or number of the time, position, velocity, torque, acceleration or noise column, "
        "with a unit if need be: 'position=enc[deg]'. Repeat it for each role and joint, or name all joints' "
        "columns at once: enc for enc_1, enc_2 or a matrix, and '*_enc' for hip_enc, knee_enc. "
        "velocity=none estimates the velocity from the positions, and torque=none says that no torque "
        "acted on that joint. A bag's torque is effort, command, a topic or none",
    )
    add(
        "--torque-source",
        choices=("auto", "effort", "command"),
        default="auto",
        help="whether the torque is the driver's measured effort or the commands. auto takes the effort, "
        "unless it is missing, zero throughout, or unlike the commands",
    )
    add("--state-topic", default="", metavar="TOPIC", help="the JointState topic, if a bag has several")
    add(
        "--command-topic",
        default="",
        metavar="TOPIC",
        help="the Float64MultiArray or Float64 topic with the torque commands",
    )

    add = child.add_argument_group("units and coordinates (θ = 0 is upright)").add_argument
    add(
        "--angle-offset",
        default="0",
        metavar="A",
        help="the logged position at which the joint is upright, in rad: 3.14159265 if 0 is hanging. "
        "One value, or one per joint with commas",
    )
    add("--angle-sign", default="1", metavar="S", help="1 or -1, so that θ = sign·(position − offset)")
    add("--no-wrap", action="store_true", help="do not wrap positions into [−π, π), as for sliding joints")
    add("--rate", metavar="HZ", help="the sample rate of a log that has no time column")
    add(
        "--scale",
        action="append",
        default=[],
        metavar="ROLE=FACTOR",
        help="multiply the time, position, velocity or torque, as for amperes, encoder counts and gears: "
        "torque=0.25, position=6.2831853/4096. One factor, or one per joint with commas",
    )

    add = child.add_argument_group("error bounds (by default, all are estimated from the data)").add_argument
    add("--velocity-noise", metavar="V", help="a known bound on the error of the logged velocities, in rad/s")
    add("--window", default="0", metavar="T", help="the time over which each acceleration is averaged, in s")
    add("--torque-delay", metavar="D", help="how much later than logged the torque acts, in s")

    add = command(
        "inspect",
        _inspect,
        "say whether a store is good enough, and where",
        "Report which states a store covers, whether it contradicts the configured error bounds, and where a "
        "torque can be certified. Write a picture, suggested bounds (bounds.yaml) and, where the data "
        "determine one, a fitted model (fitted.yaml).",
    ).add_argument
    add("store", type=Path, metavar="STORE", help="the store to judge")
    add(
        "--scenario",
        default="stability",
        help="the scenario whose model, bounds and certificate are used (default: stability)",
    )
    add(
        "-p",
        dest="overrides",
        action="append",
        default=[],
        metavar="name:=value",
        help="change a setting. config:=FILE takes all those of a file, such as rig.yaml",
    )
    add("--out", type=Path, metavar="DIR", help="the folder for the files (default: a new one in ccf_runs)")
    add(
        "--strict",
        action="store_true",
        help="exit with 1 if the data contradict the bounds, for scripts. Without it, that exits with 0",
    )

    add = command(
        "copy",
        _copy,
        "copy a store without its bad stretches",
        "Copy a store without some of its tuples, such as those of a push. The first store is not changed.",
    ).add_argument
    add("store", type=Path, metavar="STORE", help="the store to copy")
    add(
        "--without",
        action="append",
        required=True,
        metavar="FIRST-LAST",
        help="the tuples to leave out, as inspect numbers them; several stretches with commas",
    )
    add("--out", required=True, type=Path, metavar="STORE", help="the new store")

    add = command(
        "export",
        _export,
        "write a store's tuples as CSV",
        "Write a store's tuples as CSV with all digits, in a form that imports again unchanged.",
    ).add_argument
    add("store", type=Path, metavar="STORE", help="the store to export")
    add("--out", required=True, type=Path, metavar="FILE.csv", help="the new file")


def _import(args: argparse.Namespace) -> None:
    from ..data.conversion import parse_scales
    from ..data.importer import import_sources
    from ..data.readers.source import ImportOptions

    table = declared(LoggerSettings)
    noise = args.velocity_noise
    delay = args.torque_delay
    options = ImportOptions(
        joints=JointSettings(joint=",".join(args.joint)).joint_names if args.joint else (),
        angle_offset=table["angle_offset"].convert(args.angle_offset),
        angle_sign=table["angle_sign"].convert(args.angle_sign),
        wrap_angles=not args.no_wrap,
        velocity_noise=None if noise is None else number("--velocity-noise", noise, least=0),
        window=table["window"].convert(args.window),
        torque_source=args.torque_source,
        torque_delay=None if delay is None else number("--torque-delay", delay),
        columns=args.column,
        state_topic=args.state_topic,
        command_topic=args.command_topic,
        rate=None if args.rate is None else number("--rate", args.rate, least=4),
        scales=parse_scales(args.scale),
    )
    sources = import_sources(args.sources, args.out, options)
    for source in sources:
        if source.added:
            print(f"{source.path}: {source.added:,} tuples", *source.notes, sep="\n  ")
        else:
            print(f"{source.path}: {source.notes[0]}")
    print(f"Added {sum(source.added for source in sources):,} tuples to {args.out}")


def _export(args: argparse.Namespace) -> None:
    from ..data.export import export_csv

    print(f"Wrote {export_csv(args.store, args.out):,} tuples to {args.out}")


def _copy(args: argparse.Namespace) -> None:
    from ..data.export import copy_without, parse_stretches

    kept, total = copy_without(args.store, args.out, parse_stretches(",".join(args.without)))
    print(f"Copied {kept:,} of {total:,} tuples to {args.out}")


def _inspect(args: argparse.Namespace) -> int:
    from ..design.inspection.report import output_folder
    from ..rigs import kind_of
    from ..runs.settings.scenario import parse_overrides, resolve

    folder = output_folder(args.store, args.out)
    settings = resolve(args.scenario, parse_overrides(args.overrides))
    text, is_refuted = kind_of(settings).inspect(args.store, folder)
    print(text)
    return 1 if is_refuted and args.strict else 0
