"""Time and peak memory of ``ccf data import`` on 1 kHz logs of growing length.

    python benchmarks/import_scaling.py [--minutes 15 30 60] [--kinds csv bag]

Each import runs in a process of its own. The exit status is 1 if one takes 1 GB, or if the time per row
of the longest log is more than 1.5 times that of the shortest.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RATE = 1000


def seconds_of_log(minutes: float) -> Iterator[Any]:
    """Yield rows (t, θ, θ̇, u), a second at a time: a pendulum on a given path, with noisy velocities."""
    import numpy as np

    random = np.random.default_rng(0)
    sizes, rates = np.array([0.5, 0.02, 0.003]), np.array([0.3, 7.0, 31.0])
    for second in range(round(60 * minutes)):
        t = second + np.arange(RATE) / RATE
        phases = np.outer(t, rates)
        angle, speed = np.sin(phases) @ sizes, np.cos(phases) @ (sizes * rates)
        torque = (-np.sin(phases) @ (sizes * rates**2) - 14 * np.sin(angle)) / 3
        yield np.column_stack((t, angle, speed + random.uniform(-0.02, 0.02, RATE), torque))


def write_csv(path: Path, minutes: float) -> None:
    with path.open("w") as file:
        file.write("time,position,velocity,torque\n")
        for rows in seconds_of_log(minutes):
            file.write("%.3f,%.9f,%.6f,%.6f\n" * len(rows) % tuple(rows.ravel().tolist()))


def write_bag(path: Path, minutes: float) -> None:
    from rosbags.typesys import Stores, get_typestore

    sys.path.insert(0, str(ROOT))
    from ccf_controller.data.bag_writer import BagWriter

    store, kind, bag = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/JointState", BagWriter(path)
    stamp, header = store.types["builtin_interfaces/msg/Time"], store.types["std_msgs/msg/Header"]
    for rows in seconds_of_log(minutes):
        for row in rows:
            now = round(row[0] * 1e9) + 10**9
            head = header(stamp(*divmod(now, 10**9)), "")
            message = store.types[kind](head, ["pendulum_joint"], row[1:2], row[2:3], row[3:4])
            bag.write("/joint_states", kind, now, bytes(store.serialize_cdr(message, kind)))
    bag.close()


def measure(kind: str, minutes: float) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one import."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, f"log.{kind}")
        # A child's peak memory starts from its parent's, so the parent stays small.
        writer = multiprocessing.Process(
            target={"csv": write_csv, "bag": write_bag}[kind], args=(source, minutes)
        )
        writer.start()
        writer.join()
        command = [
            sys.executable,
            "-m",
            "ccf_controller",
            "data",
            "import",
            source,
            "--out",
            f"{folder}/log.db",
        ]
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"the import of {minutes:g} minutes of {kind} failed")
        return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", nargs="+", type=float, default=[15, 30, 60])
    parser.add_argument("--kinds", nargs="+", choices=("csv", "bag"), default=["csv", "bag"])
    args = parser.parse_args()
    print("| Source | Minutes | Rows | Time, s | Per row, µs | Peak memory, MB |\n" + "| --- " * 6 + "|")
    missed = False
    for kind in args.kinds:
        per_row = []
        for minutes in sorted(args.minutes):
            seconds, megabytes = measure(kind, minutes)
            rows = round(60 * minutes) * RATE
            per_row.append(1e6 * seconds / rows)
            cells = (
                kind,
                f"{minutes:g}",
                f"{rows:,}",
                f"{seconds:.1f}",
                f"{per_row[-1]:.1f}",
                f"{megabytes:.0f}",
            )
            print("|", " | ".join(cells), "|", flush=True)
            missed |= megabytes >= 1000
        missed |= per_row[-1] > 1.5 * per_row[0]
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
