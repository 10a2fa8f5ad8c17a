"""The median time of a solve and of a guaranteed cycle in this checkout, as a ratio to that in another.

Each checkout gets a process. They take turns on one core and on the same states, so that both see the same
machine. Their answers are compared too.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent.parent
P = np.array([[3**0.5, 1], [1, 3**0.5]])
CASES = {  # Tuples, and uncertain rows.
    "5,166 tuples, structured": (5_166, [1]),
    "5,166 tuples, paper": (5_166, None),
    "200,000 tuples, structured": (200_000, [1]),
}
CYCLES = {"a cycle of lab, its own law": False, "a cycle of lab, an adversarial policy": True}


def cycles(ccf, is_adversarial, given):
    """Time ``ControlLoop.step`` on a stored rig file, at the given positions or else in closed loop."""
    from sim_pendulum.rigs import rig_named
    from sim_pendulum.simulator import Simulator

    rig = rig_named("lab")
    run = {"states": [], "seconds": [], "torques": [], "statuses": []}
    loop = ccf.ControlLoop(config=HERE / "test" / "released" / "lab_1" / "rig.yaml", swing_up=False)
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, initial_state=(0.1, 0.0)))
    for k in range(1000):
        position = given[k] if given else float(simulator.measure()[0])
        desired = [2.0 * (-1) ** (k // 100)] if is_adversarial else None
        start = time.perf_counter()
        decision = loop.step(k / 100, position, None, desired)
        row = position, time.perf_counter() - start, float(decision.input[0]), decision.status.value
        for column, value in zip(run.values(), row):
            column.append(value)
        if not given:
            simulator.step(decision.input)
    return run


def acceleration(theta, torque):
    """The paper's true pendulum."""
    return 10 / 0.7 * np.sin(theta) + (1 - 0.75 * np.exp(-(theta**2))) * torque / 0.7**3


def serve(checkout):
    """For each case on stdin, solve at the states that come with it, or else along 10 s of closed loop."""
    sys.path.insert(0, checkout)
    import ccf_controller as ccf

    if not Path(ccf.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} has no ccf_controller")
    warnings.filterwarnings("ignore", "this file holds the rig close to upright")
    controllers = {}
    for name, (count, rows) in CASES.items():
        theta, speed, torque = np.random.default_rng(0).uniform((0, -0.25, -5), (1, 0.25, 5), (count, 3)).T
        derivatives = np.column_stack((speed, acceleration(theta, torque)))
        data = ccf.Dataset(np.column_stack((theta, speed)), torque[:, None], derivatives)
        certificate = ccf.QuadraticCertificate(P, 0.0, 1 / (1 + 3**0.5))
        uncertainty = ccf.Uncertainty(1.587302, 1.875577, 0.0, rows)
        controllers[name] = ccf.RobustController(ccf.Pendulum(), certificate, data, uncertainty, (-10, 10))
    for line in sys.stdin:
        case, given = json.loads(line)
        if case in CYCLES:
            print(json.dumps(cycles(ccf, CYCLES[case], given)), flush=True)
            continue
        solve = controllers[case].solve
        x = np.array([0.8, 0.1])
        desired = np.zeros(1)
        run = {"states": [], "seconds": [], "torques": [], "statuses": []}
        for k in range(1000):
            x = np.array(given[k]) if given else x
            start = time.perf_counter()
            decision = solve(x, desired)
            row = x.tolist(), time.perf_counter() - start, float(decision.input[0]), decision.status.value
            for column, value in zip(run.values(), row):
                column.append(value)
            x = x + 0.01 * np.array([x[1], acceleration(x[0], decision.input[0])])
        print(json.dumps(run), flush=True)


def ask(worker, case, states):
    try:
        print(json.dumps([case, states]), file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())
    except (BrokenPipeError, json.JSONDecodeError):
        sys.exit(f"the process for {worker.args[2]} has failed")


def compare(this, other, case, turns):
    """Both follow the other's closed loop. Where it chatters, two loops part over a rounding error."""
    runs = {this: [], other: []}
    states = ask(other, case, None)["states"]
    for turn in range(turns):
        for worker in (this, other) if turn % 2 else (other, this):
            runs[worker].append(ask(worker, case, states))
    seconds, torques, statuses = (
        np.array([[run[name] for run in runs[worker]] for worker in (this, other)])
        for name in ("seconds", "torques", "statuses")
    )
    ours, theirs = 1e6 * np.median(seconds, axis=(1, 2))
    gaps = np.abs(torques[0] - torques[1])
    is_certified = statuses[1] == "certified"
    print(
        f"{case}: {ours:.1f} µs against {theirs:.1f}, a ratio of {ours / theirs:.2f}. "
        f"{np.sum(statuses[0] != statuses[1])} statuses differ; certified torques by "
        f"{gaps[is_certified].max(initial=0):.1g}, others by {gaps[~is_certified].max(initial=0):.1g}"
    )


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
        for case in (*CASES, *CYCLES):
            compare(this, other, case, arguments.turns)


if __name__ == "__main__":
    main()
