"""Time and memory from a thousand to ten million scattered tuples. Each size gets a fresh process."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from closed_loop import processor, robust, scattered, timed_loop

import ccf_controller as ccf
from ccf_controller.data.store import Store

SIZES = (1_000, 5_166, 10_000, 100_000, 1_000_000, 10_000_000)
TIMES = ("median", "99%", "after a jump", "infeasible", "median, paper")


def median_of(controller, states, wanted):
    seconds = []
    for x in states:
        start = time.perf_counter()
        status = controller.solve(x, [0.0]).status
        if status == wanted:
            seconds.append(time.perf_counter() - start)
    return 1e6 * np.median(seconds)


def measure(path):
    robust(scattered(100))  # Loading the compiled code is no part of loading the data.
    start = time.perf_counter()
    data = ccf.load_dataset(path)
    controller = robust(data)
    row = {"load s": time.perf_counter() - start}
    seconds = np.concatenate([timed_loop(controller.solve)[0] for _ in range(5)])
    row["median"], row["99%"] = 1e6 * np.percentile(seconds, [50, 99])
    random = np.random.default_rng(0)
    row["after a jump"] = median_of(controller, random.uniform([0, -0.25], [1, 0.25], (300, 2)), "certified")
    row["infeasible"] = median_of(controller, np.linspace([-0.9, -0.1], [-0.7, -0.1], 300), "infeasible")
    row["peak MB"] = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    row["median, paper"] = 1e6 * np.median(timed_loop(robust(data, uncertainty="paper").solve)[0])
    print(json.dumps(row))


def plot(rows, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=(2, 1, 1))
    for axes, names, label in zip(
        panels, (TIMES, ["load s"], ["peak MB"]), ("solve [µs]", "load [s]", "peak memory [MB]")
    ):
        for name in names:
            axes.loglog(SIZES, [rows[size][name] for size in SIZES], "o-", label=name)
        axes.set(xlabel="tuples", ylabel=label)
        axes.grid(alpha=0.3)
    panels[0].legend(fontsize="small")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="PNG file to write")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(arguments.measure)
    columns = (*TIMES, "load s", "peak MB")
    rows = {}
    print(f"{processor()}; times in µs\n{'tuples':>10}" + "".join(f"{name:>15}" for name in columns))
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            with Store.create(f"{folder}/data.db", ["joint"]) as store:
                store.append(store.add_source("scattered"), scattered(size))
            rows[size] = json.loads(
                subprocess.check_output([sys.executable, __file__, "--measure", store.path])
            )
        print(
            f"{size:>10}"
            + "".join(f"{rows[size][name]:>15.{2 if name == 'load s' else 0}f}" for name in columns)
        )
    small = rows[5_166]
    large = rows[1_000_000]
    print(f"median at 1,000,000 / median at 5,166: {large['median'] / small['median']:.2f} (target: 4)")
    print(f"99% / median at 1,000,000: {large['99%'] / large['median']:.2f} (target: 5)")
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
