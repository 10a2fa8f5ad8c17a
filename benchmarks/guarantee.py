"""Does guarantee:=continuous ever certify falsely? The named rigs and many random ones, under hostile use.

Each rig has a wrong model, data of its own and true bounds; see trial.py. Half of its cycles have errors of
random sign, and half have errors chosen to do harm. Every third rig has a velocity signal that is trusted.
"""

import argparse
import multiprocessing
from collections import Counter

from trial import BOUNDS, Case, is_caught, run, understated

from sim_pendulum.rigs import NAMES


def under_true_bounds(name, index, cycles):
    case = Case(name, seed=index, trust_velocity=index % 3 == 2)
    results = [run(case, cycles // 2, index, harmful) for harmful in (False, True)]
    return [(r.statuses, r.false, r.closest, r.highest) for r in results]


def under_a_false_bound(name, index, bound, fraction):
    case = Case(name, seed=index, trust_velocity=bound == "velocity_error")
    if not case.settings[bound]:
        return None
    return is_caught(run(case, 600, index, True, **understated(case, bound, fraction)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=100, help="of the random family")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cycles", type=int, default=10_000, help="per rig")
    parser.add_argument(
        "--fraction", type=float, default=0.1, help="of each bound that is stated in its turn"
    )
    arguments = parser.parse_args()
    names = [*NAMES, *map(str, range(arguments.first_seed, arguments.first_seed + arguments.rigs))]
    with multiprocessing.Pool() as pool:
        jobs = [(name, index, arguments.cycles) for index, name in enumerate(names)]
        statuses, false, closest, highest = zip(*sum(pool.starmap(under_true_bounds, jobs, 1), []))
        total = sum(statuses, Counter())
        print(f"{len(names)} rigs, {total.total():,} cycles: {dict(total)}")
        least = min(counts["certified"] / counts.total() for counts in statuses)
        print(f"certified: {total['certified'] / total.total():.3%}; in the worst run {least:.1%}")
        print(f"false certificates: {sum(false)}; refuted cycles: {total['refuted']}")
        print(f"closest call: Ċ + α(C) = {max(closest):.4f} of decay_rate·level")
        print(f"greatest xᵀPx: {max(highest):.3f} of the level")
        for bound in BOUNDS:
            jobs = [(name, index, bound, arguments.fraction) for index, name in enumerate(names[:20])]
            caught = [c for c in pool.starmap(under_a_false_bound, jobs, 1) if c is not None]
            print(
                f"{bound} at {arguments.fraction:g} of the truth: caught, {sum(caught)} of {len(caught)} rigs"
            )


if __name__ == "__main__":
    main()
