"""Commission rigs with real flaws, run each from hanging, and try its region with adversarial policies.

Run it with benchmarks/ on the path. Each rig's line gives, in turn: what commissioning wrote, its rig time,
and its greatest true speed in rad/s; the balance in rad, and the torque's travel in limits a second; the
reach of region and level in rad; and the greatest true xᵀPx over the region, with the policy that did it,
first at the file's own level and then with the level raised to the region.
"""

from __future__ import annotations

import argparse
import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

from .family import rough, smooth
from .harness import Verdict, judge
from .report import LEAST_PROVED, LEAST_PROVED_SMOOTH, family_totals, line, row_totals
from .rows import ROWS, AnyRig


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--jobs", type=int, default=1, help="rigs at a time")
    shared.add_argument("--out", type=Path, help="keep each rig's files in OUT/NAME, beside OUT/NAME.json")
    parser = argparse.ArgumentParser(prog="python -m rough", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    rows = commands.add_parser("rows", parents=[shared], help="rigs with names")
    rows.add_argument("names", nargs="*", help=f"by default all: {', '.join(ROWS)}")
    family = commands.add_parser("family", parents=[shared], help="random rigs")
    family.add_argument("first", type=int, help="the first seed")
    family.add_argument("last", type=int, help="the last seed, which is included")
    family.add_argument("--smooth", action="store_true", help="leave the flaws out")
    return parser


def _verdicts(rigs: dict[str, AnyRig], out: Path, jobs: int) -> Iterator[tuple[str, Verdict]]:
    """Yield each rig's name and verdict as it finishes."""
    pool = ProcessPoolExecutor(jobs)
    try:
        names = {pool.submit(judge, rig, out / name): name for name, rig in rigs.items()}
        for future in as_completed(names):
            yield names[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.jobs < 1:
        parser.error(f"--jobs must be at least 1, got {arguments.jobs}")
    if arguments.command == "rows":
        if unknown := [name for name in arguments.names if name not in ROWS]:
            parser.error(f"no row is named {', '.join(unknown)}; there are {', '.join(ROWS)}")
        rigs = {name: ROWS[name].rig for name in arguments.names or ROWS}
    else:
        if not 0 <= arguments.first <= arguments.last:
            parser.error(f"seeds must rise from 0 or more, got {arguments.first} to {arguments.last}")
        draw = smooth if arguments.smooth else rough
        rigs = {str(seed): draw(seed) for seed in range(arguments.first, arguments.last + 1)}
    verdicts = dict.fromkeys(rigs)
    with tempfile.TemporaryDirectory() as scratch:
        out = arguments.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        for name, verdict in _verdicts(rigs, out, arguments.jobs):
            verdicts[name] = verdict
            record = {"rig": asdict(rigs[name]), **asdict(verdict)}
            (out / f"{name}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False), "utf-8")
            print(line(name, verdict), flush=True)
    if arguments.command == "rows":
        totals = row_totals(verdicts)
    else:
        totals = family_totals(verdicts, LEAST_PROVED_SMOOTH if arguments.smooth else LEAST_PROVED)
    print("", *totals, sep="\n")


if __name__ == "__main__":
    main()
