"""Whole cycles: the arm's beside the pendulum's, and those of more and more joints.

Set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import contextlib
import cProfile
import itertools
import pstats
import tempfile
import time
from pathlib import Path

import numpy as np
from closed_loop import processor

import ccf_controller as ccf
from ccf_controller.runs.start.offline import cycles_of, simulate
from ccf_controller.runs.start.preparation import prepare
from ccf_controller.runtime.loop import Runtime
from ccf_controller.runtime.tuple_log import TupleLog
from sim_pendulum.parameters import Physics
from sim_pendulum.simulator import Simulator

ROOT = Path(__file__).resolve().parents[1]
ARM = ROOT / "examples" / "two_link_arm" / "arm.yaml"


def in_step(folder, runs):
    """Return the µs of each cycle of some safety runs of ``ccf simulate``, which take turns of 25 cycles."""
    with contextlib.ExitStack() as stack:
        loops = []
        times = [[] for _ in runs]
        for k, settings in enumerate(runs):
            run = prepare("safety", {**settings, "out": f"{folder}/{k}"}, offline=True)
            log = stack.enter_context(contextlib.closing(TupleLog(run.settings, "benchmark")))
            loops.append(cycles_of(run, Runtime(run.settings, run.factory.stages), log))
        for _ in range(41):  # The last turn is empty, and lets them end.
            for loop, own in zip(loops, times):
                own += [1e6 * cycle.seconds for cycle in itertools.islice(loop, 25)]
    return times


def arm_against_pendulum(folder):
    simulate(prepare("collect", {"config": ARM, "out": f"{folder}/sweep"}, offline=True), progress=False)
    arm = {"config": ARM, "dataset": f"{folder}/sweep/dataset.db"}
    runs = [{}, arm, {**arm, "config": f"{ARM},{ARM.with_name('continuous.yaml')}"}]
    medians = np.median([in_step(f"{folder}/{repeat}", runs) for repeat in range(7)], axis=2)
    for name, own in zip(("sampled", "continuous"), medians.T[1:]):
        low, middle, high = np.percentile(own / medians[:, 0], [0, 50, 100])
        print(
            f"arm, {name}: {np.median(own):.0f} µs, {middle:.1f} times the pendulum's "
            f"{np.median(medians[:, 0]):.0f} µs ({low:.1f} to {high:.1f} in {len(own)} runs)"
        )
    return arm


class Chain:
    """Pendulums with coupled motors, which the model takes for ``strength`` times as strong as they are."""

    drift_slopes = None
    actuation_slopes = 0.0

    def __init__(self, joints, strength=1.0):
        self.joints = joints
        self.drift_slopes = np.hstack((4 * np.eye(joints), np.zeros((joints, joints))))
        self.gain = np.vstack(
            (np.zeros((joints, joints)), strength * (np.eye(joints) + 0.2 * np.eye(joints, k=1)))
        )

    def drift(self, x):
        return np.concatenate((x[self.joints :], 4 * np.sin(x[: self.joints])))

    def actuation(self, x):
        return self.gain


def with_joints(joints, guarantee):
    """Time 150 cycles in which the filter has to hold a chain back, on 5,000 tuples."""
    random = np.random.default_rng(joints)
    plant = Chain(joints)
    states = random.uniform(-0.4, 0.4, (5000, 2 * joints))
    inputs = random.uniform(-8, 8, (5000, joints))
    data = ccf.Dataset(states, inputs, [plant.drift(x) + plant.gain @ u for x, u in zip(states, inputs)])
    certificate = ccf.QuadraticCertificate(np.kron([[13, 3], [3, 1]], np.eye(joints)), 0.5, 4.0)
    bounds = {
        "lipschitz_f": 0.1,
        "lipschitz_g": 0.01,
        "noise": 0.02,
        "position_error": 1e-5,
        "delay_max": 0.0,
    }
    names = ",".join(f"j{j}" for j in range(joints))
    loop = ccf.ControlLoop(Chain(joints, 1.3), certificate, data, joint=names, guarantee=guarantee, **bounds)
    simulator = Simulator(plant, 0.01, Physics(initial_state=(0.0,) * 2 * joints))
    seconds = []
    certified = 0
    for k in range(150):
        position, velocity = simulator.measure().reshape(2, -1)
        begin = time.perf_counter()
        decision = loop.step(k / 100, position, velocity, np.full(joints, 3.0))
        seconds.append(time.perf_counter() - begin)
        certified += decision.status == "certified"
        simulator.step(decision.input)
    return *1e3 * np.percentile(seconds, [50, 99]), certified / 150


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", action="store_true", help="also say where the arm's time goes")
    parser.add_argument("--joints", type=int, default=7)
    arguments = parser.parse_args()
    print(processor())
    with tempfile.TemporaryDirectory() as folder:
        arm = arm_against_pendulum(folder)
        if arguments.profile:
            with cProfile.Profile() as profile:
                in_step(f"{folder}/profiled", [arm])
            parts = r"ccf_controller.*\((cycle|at|estimate|sent|_pose|round)\)"
            pstats.Stats(profile).sort_stats("cumulative").print_stats(parts)
    for joints in range(1, arguments.joints + 1):
        figures = (
            "{}: median {:.2f} ms, 99% {:.2f} ms, {:.0%} certified".format(g, *with_joints(joints, g))
            for g in ("sampled", "continuous")
        )
        print(f"{joints} joint(s)", *figures, sep="; ", flush=True)


if __name__ == "__main__":
    main()
