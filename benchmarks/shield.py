"""The guaranteed cycle at rest and at work, on each kind of rig, beside cbfpy's bare QP.

Every case is a closed loop of its own on a stored rig file. A cart and a rotary pendulum include the observer
of their swing-up, which their own law reads. They take turns, and so see the same machine.
Needs the extra benchmark. Set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import itertools
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from closed_loop import processor

from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.factory import ControllerFactory
from ccf_controller.runtime.loop import Runtime
from ccf_controller.runtime.measurement import Measurement
from sim_pendulum.carried_poles import carried_pole_named
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

FILES = Path(__file__).resolve().parents[1] / "test" / "released"
RIGS = {  # The simulated rig, its file, and where it starts.
    "ellipse": (rig_named("lab"), "lab_1", (0.1, 0.0)),
    "stops": (rig_named("lab"), "stops/lab", (math.pi, 0.0)),
    "cart": (carried_pole_named("cart"), "carried/cart", (0.0,) * 4),
    "rotary": (carried_pole_named("rotary"), "carried/rotary", (0.0,) * 4),
}
POLICIES = ("rests", "leans", "shakes")
TURN = 25  # Cycles.


def wishes(policy, rate):
    """Yield shares of the torque limit: a second to each side, or either for up to a third of a second."""
    random = np.random.default_rng(0)
    for side in itertools.cycle((-1.0, 1.0)):
        length = rate if policy == "leans" else random.uniform(0, rate / 3)
        yield from [None if policy == "rests" else side] * math.ceil(length)


def cycles(name, policy, peer=None):
    """Yield the seconds of each cycle and of the peer's QP after it, and what the cycle did."""
    rig, folder, start = RIGS[name]
    settings = resolve("hardware", {"config": FILES / folder / "rig.yaml", "swing_up": len(start) > 2})
    runtime = Runtime(settings, ControllerFactory(settings).stages)
    rate = settings.rate
    simulator = Simulator(rig.plant, 1 / rate, replace(rig.physics, initial_state=start))
    offsets = np.array(settings.per_joint(settings.angle_offset))
    limit = settings.torque_limit[0]
    for k, wish in enumerate(wishes(policy, rate)):
        position, velocity = simulator.measure().reshape(2, -1)
        measurement = Measurement(
            round(1e9 * k / rate), (position - offsets).tolist(), velocity.tolist(), k / rate
        )
        if wish:
            runtime.desired.request(np.array([wish * limit]), k / rate)
        begin = time.perf_counter()
        runtime.observe(measurement)
        cycle = runtime.cycle()
        middle = time.perf_counter()
        u = np.zeros(len(position))
        if cycle:
            if peer:
                peer(cycle.state[:2].copy(), cycle.desired)
            u[0] = cycle.decision.input[0]
            is_certified = cycle.decision.status == "certified"
            yield (
                middle - begin,
                time.perf_counter() - middle,
                bool(wish) and u[0] != wish * limit,
                is_certified,
            )
        simulator.step(u)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=4000, help="for each rig and policy")
    parser.add_argument("--alone", action="store_true", help="without cbfpy, whose turns cool the caches")
    arguments = parser.parse_args()
    from peers import cbfpy_filter

    peer = None if arguments.alone else cbfpy_filter()
    loops = {case: cycles(*case, peer) for case in itertools.product(RIGS, POLICIES)}
    rows = {case: [] for case in loops}
    for _ in range(arguments.cycles // TURN):
        for case, loop in loops.items():
            rows[case] += itertools.islice(loop, TURN)
    print(processor(), "\nUnder a policy, only the cycles that corrected it count.")
    print(f"{'':16}{'median µs':>10}{'99% µs':>8}{'/ at rest':>11}{'/ cbfpy':>9}{'/ ellipse':>11}", end="")
    print(f"{'corrected':>11}{'certified':>11}")
    medians = {}
    for (name, policy), own in rows.items():
        ours, theirs, corrected, certified = np.array(own).T
        counted = corrected > 0 if policy != "rests" else slice(None)
        medians[name, policy], tail = median, _ = np.percentile(ours[counted], [50, 99])
        print(
            f"{name + ' ' + policy:16}{1e6 * median:10.0f}{1e6 * tail:8.0f}"
            f"{median / medians[name, 'rests']:11.2f}"
            f"{median / np.median(theirs[counted]) if peer else math.nan:9.2f}"
            f"{median / medians['ellipse', policy]:11.2f}"
            f"{corrected.mean():11.0%}{certified.mean():11.1%}"
        )


if __name__ == "__main__":
    main()
