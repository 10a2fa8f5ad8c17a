"""Whole cycles: the guaranteed one beside cbfpy's bare QP, the arm's, and more and more joints.

Needs the extra benchmark. Set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from closed_loop import processor

import ccf_controller as ccf
from ccf_controller.runs.offline import simulate
from ccf_controller.runs.preparation import prepare
from ccf_controller.runs.recorded import Trajectory
from ccf_controller.runs.scenario import resolve
from ccf_controller.runtime.factory import ControllerFactory
from ccf_controller.runtime.loop import Runtime
from ccf_controller.runtime.measurement import Measurement
from sim_pendulum.parameters import Physics
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

ROOT = Path(__file__).resolve().parents[1]
LAB = ROOT / "test" / "released" / "lab_1" / "rig.yaml"
ARM = ROOT / "examples" / "two_link_arm" / "arm.yaml"


def guaranteed_cycles(peer, shield):
    """Time lab's cycles from 0.3 rad, and the peer's QP at the same states, by turns within each cycle."""
    rig, settings = rig_named("lab"), resolve("hardware", {"config": LAB, "swing_up": False})
    runtime, seconds = Runtime(settings, ControllerFactory(settings).stages), []
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, initial_state=(0.3, 0.0)))
    for k in range(3000):
        angle, speed = simulator.measure().tolist()
        if shield:
            runtime.desire.wish(np.array([2.0 if k // 100 % 2 else -2.0]), k / 100)
        begin = time.perf_counter()
        runtime.observe(Measurement(k * 10**7, [angle], [speed], k / 100))
        cycle = runtime.cycle()
        middle = time.perf_counter()
        peer(cycle.state, cycle.desired)
        seconds.append((middle - begin, time.perf_counter() - middle))
        simulator.step(cycle.decision.input)
    return 1e6 * np.array(seconds).T


def simulated(folder, scenario, **settings):
    run = prepare(scenario, {**settings, "out": folder}, offline=True)
    simulate(run, progress=False)
    return 1e3 * np.median(Trajectory.read(run.settings.trajectory, len(run.settings.joint_names)).solve_ms)


class Chain:
    """Pendulums with coupled motors, which the model takes for ``strength`` times as strong as they are."""

    drift_slopes, actuation_slopes = None, 0.0

    def __init__(self, joints, strength=1.0):
        self.joints, self.drift_slopes = joints, np.hstack((4 * np.eye(joints), np.zeros((joints, joints))))
        self.gain = np.vstack(
            (np.zeros((joints, joints)), strength * (np.eye(joints) + 0.2 * np.eye(joints, k=1)))
        )

    def drift(self, x):
        return np.concatenate((x[self.joints :], 4 * np.sin(x[: self.joints])))

    def actuation(self, x):
        return self.gain


def with_joints(joints, guarantee):
    """Time 150 cycles in which the filter has to hold a chain back, on 5,000 tuples."""
    random, plant = np.random.default_rng(joints), Chain(joints)
    states, inputs = random.uniform(-0.4, 0.4, (5000, 2 * joints)), random.uniform(-8, 8, (5000, joints))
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
    simulator, seconds, certified = Simulator(plant, 0.01, Physics(initial_state=(0.0,) * 2 * joints)), [], 0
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
    from peers import cbfpy_filter

    print(processor())
    peer = cbfpy_filter()
    for name, shield in (("own law", False), ("hostile policy", True)):
        (ours, tail), (theirs, _) = np.percentile(guaranteed_cycles(peer, shield), [50, 99], axis=1).T
        print(
            f"lab, continuous, {name}: median {ours:.0f} µs, {ours / theirs:.2f} times cbfpy's "
            f"{theirs:.0f} µs; 99%: {tail / ours:.1f} times the median"
        )
    with tempfile.TemporaryDirectory() as folder:
        simulated(f"{folder}/sweep", "collect", config=ARM)
        arm = {"config": ARM, "dataset": f"{folder}/sweep/dataset.db"}
        runs = {
            "pendulum": {},
            "arm, sampled": arm,
            "arm, continuous": {**arm, "config": f"{ARM},{ARM.with_name('continuous.yaml')}"},
        }
        medians = np.array(
            [
                [simulated(f"{folder}/{turn}-{k}", "safety", **run) for k, run in enumerate(runs.values())]
                for turn in range(9)
            ]
        )
        for name, times in zip(runs, medians.T):
            low, middle, high = np.percentile(times / medians[:, 0], [0, 50, 100])
            print(
                f"{name}: {np.median(times):.0f} µs, {middle:.1f} times the pendulum's "
                f"({low:.1f} to {high:.1f} over {len(times)} turns)"
            )
        if arguments.profile:
            with cProfile.Profile() as profile:
                simulated(f"{folder}/d", "safety", **arm)
            pstats.Stats(profile).sort_stats("tottime").print_stats(8)
    for joints in range(1, arguments.joints + 1):
        figures = (
            "{}: median {:.2f} ms, 99% {:.2f} ms, {:.0%} certified".format(g, *with_joints(joints, g))
            for g in ("sampled", "continuous")
        )
        print(f"{joints} joint(s)", *figures, sep="; ", flush=True)


if __name__ == "__main__":
    main()
