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
    summary = "import, export and judge recorded data"
    parser = subparsers.add_parser("data", help=summary, description=summary)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: Any, text: str) -> Any:
        child = commands.add_parser(name, help=text, description=text)
        child.set_defaults(handler=handler)
        return child.add_argument

    add = command("import", _import, "add logs, bags and ready tuples to a store")
    add("sources", nargs="+", type=Path, metavar="SOURCE", help="bag folder or file, CSV, TSV, .mat or .npz")
    add("--out", required=True, type=Path, metavar="STORE", help="store to make, or to add to")
    add(
        "--joint",
        action="append",
        metavar="NAME",
        help="joint to take, or several with commas (default: all)",
    )
    add(
        "--angle-offset",
        default="0",
        metavar="A",
        help="logged position at θ = 0, rad; one, or one per joint",
    )
    add("--angle-sign", default="1", metavar="S", help="1 or -1: θ = sign·(position − offset)")
    add("--no-wrap", action="store_true", help="do not wrap positions into [−π, π), as for sliding joints")
    add("--velocity-noise", metavar="V", help="bound on the error of velocities, rad/s (default: estimated)")
    add("--window", default="0", metavar="T", help="length of each derivative's window, s (default: chosen)")
    add(
        "--torque-source",
        choices=("auto", "effort", "command"),
        default="auto",
        help="auto takes the measured effort, unless it is missing, zero throughout, or unlike the commands",
    )
    add("--torque-delay", metavar="D", help="how much later than logged torque acts, s (default: searched)")
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name or number of the time, position, velocity, torque, acceleration or noise column, "
        "with a unit if need be: 'position=enc[deg]'. Repeat it for each role and joint, or name all joints' "
        "columns at once: enc for enc_1, enc_2 or a matrix, and '*_enc' for hip_enc, knee_enc. "
        "velocity=none estimates the velocity from the positions, and torque=none says that no torque "
        "acted on that joint. A bag's torque is effort, command, a topic or none",
    )
    add("--rate", metavar="HZ", help="sample rate of a log that has no time column")
    add(
        "--scale",
        action="append",
        default=[],
        metavar="ROLE=FACTOR",
        help="multiply the time, position, velocity or torque, as for amperes, encoder counts and gears: "
        "torque=0.25, position=6.2831853/4096. One factor, or one per joint with commas",
    )
    add("--state-topic", default="", metavar="TOPIC", help="JointState topic, if a bag has several")
    add(
        "--command-topic",
        default="",
        metavar="TOPIC",
        help="Float64MultiArray or Float64 topic with the torque commands",
    )

    add = command("export", _export, "write a store's tuples as CSV")
    add("store", type=Path, metavar="STORE")
    add("--out", required=True, type=Path, metavar="FILE.csv", help="new file")

    add = command("inspect", _inspect, "say whether a store is good enough, and where")
    add("store", type=Path, metavar="STORE")
    add(
        "--scenario", default="stability", help="gives the model, bounds and certificate (default: stability)"
    )
    add("-p", dest="overrides", action="append", default=[], metavar="name:=value", help="change a setting")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="folder for the picture and parameter files (default: a new one)",
    )

    add = command("copy", _copy, "copy a store without its bad stretches")
    add("store", type=Path, metavar="STORE")
    add(
        "--without",
        action="append",
        required=True,
        metavar="FIRST-LAST",
        help="tuples to leave out, as inspect names them; several stretches with commas",
    )
    add("--out", required=True, type=Path, metavar="STORE", help="new store")


def _import(args: argparse.Namespace) -> None:
    from ..data.conversion import parse_scales
    from ..data.importer import import_sources
    from ..data.readers.source import ImportOptions

    table = declared(LoggerSettings)
    noise, delay = args.velocity_noise, args.torque_delay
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
            print(f"{source.path}: {len(source.dataset):,} tuples", *source.notes, sep="\n  ")
        else:
            print(f"{source.path}: {source.notes[0]}")
    print(f"Added {sum(len(source.dataset) for source in sources if source.added):,} tuples to {args.out}")


def _export(args: argparse.Namespace) -> None:
    from ..data.export import export_csv

    print(f"Wrote {export_csv(args.store, args.out):,} tuples to {args.out}")


def _copy(args: argparse.Namespace) -> None:
    from ..data.copying import copy_without, parse_stretches

    kept, total = copy_without(args.store, args.out, parse_stretches(",".join(args.without)))
    print(f"Copied {kept:,} of {total:,} tuples to {args.out}")


def _inspect(args: argparse.Namespace) -> None:
    from ..design.inspection.files import output_folder, write_files
    from ..design.inspection.findings import inspect_store
    from ..design.inspection.report import report
    from ..runs.settings.scenario import parse_overrides, resolve

    folder = output_folder(args.store, args.out)
    settings = resolve(args.scenario, parse_overrides(args.overrides))
    if settings.carries_pole:
        from ..rigs.carried_pole.inspection import inspect

        print(inspect(args.store, settings, folder))
        return
    findings = inspect_store(args.store, settings)
    print(report(findings))
    print("\nWrote", *write_files(findings, folder), sep="\n  ")
