"""The median time of a whole solve in this checkout, as a ratio to that in another one.

Each checkout gets a process. They take turns on one core and on the same states, so that both see the same
machine. Their answers are compared too.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent.parent
P = np.array([[3**0.5, 1], [1, 3**0.5]])
CASES = {  # Tuples, and uncertain rows.
    "5,166 tuples, structured": (5_166, [1]),
    "5,166 tuples, paper": (5_166, None),
    "200,000 tuples, structured": (200_000, [1]),
}


def acceleration(theta, torque):
    """The paper's true pendulum."""
    return 10 / 0.7 * np.sin(theta) + (1 - 0.75 * np.exp(-(theta**2))) * torque / 0.7**3


def serve(checkout):
    """For each case named on stdin, run 10 s of the closed loop and print the times and torques."""
    sys.path.insert(0, checkout)
    import ccf_controller as ccf

    if not Path(ccf.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} has no ccf_controller")
    controllers = {}
    for name, (count, rows) in CASES.items():
        theta, speed, torque = np.random.default_rng(0).uniform((0, -0.25, -5), (1, 0.25, 5), (count, 3)).T
        derivatives = np.column_stack((speed, acceleration(theta, torque)))
        data = ccf.Dataset(np.column_stack((theta, speed)), torque[:, None], derivatives)
        certificate = ccf.QuadraticCertificate(P, 0.0, 1 / (1 + 3**0.5))
        uncertainty = ccf.Uncertainty(1.587302, 1.875577, 0.0, rows)
        controllers[name] = ccf.RobustController(ccf.Pendulum(), certificate, data, uncertainty, (-10, 10))
    for line in sys.stdin:
        solve, x, desired = controllers[line.strip()].solve, np.array([0.8, 0.1]), np.zeros(1)
        seconds, torques = [], []
        for _ in range(1000):
            start = time.perf_counter()
            decision = solve(x, desired)
            seconds.append(time.perf_counter() - start)
            torques.append(float(decision.input[0]))
            x = x + 0.01 * np.array([x[1], acceleration(x[0], torques[-1])])
        print(json.dumps([seconds, torques]), flush=True)


def ask(worker, case):
    try:
        print(case, file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())
    except (BrokenPipeError, json.JSONDecodeError):
        sys.exit(f"the process for {worker.args[2]} has failed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the other checkout")
    parser.add_argument("--turns", type=int, default=30, help="runs of 1,000 solves, per checkout and case")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve(str(arguments.checkout))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    commands = [[sys.executable, __file__, path, "--serve"] for path in (HERE, arguments.checkout.resolve())]
    with subprocess.Popen(commands[0], **pipes) as this, subprocess.Popen(commands[1], **pipes) as other:
        print(f"{'':28}{'this, µs':>10}{'other, µs':>11}{'ratio':>8}{'torques differ by':>20}")
        for case in CASES:
            runs = {this: [], other: []}
            for turn in range(arguments.turns):
                for worker in (this, other) if turn % 2 else (other, this):
                    runs[worker].append(ask(worker, case))
            (ours, our_torques), (theirs, their_torques) = (np.swapaxes(runs[w], 0, 1) for w in (this, other))
            ours, theirs = 1e6 * np.median(ours), 1e6 * np.median(theirs)
            difference = np.abs(our_torques - their_torques).max()
            print(f"{case:28}{ours:>10.2f}{theirs:>11.2f}{ours / theirs:>8.3f}{difference:>20.2g}")


if __name__ == "__main__":
    main()
