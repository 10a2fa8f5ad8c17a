"""How much room does shield.yaml leave a policy? Commission each pendulum, and judge it on the true state.

    python -m rough.upright lab gym-100hz
    python -m rough.upright --smooth 3000 3029

Constant full torque leans it each way, and a PD law follows a slow sine over 80% of that reach. Then come
adversarial policies.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .claim import Claim
from .family import rough, smooth
from .harness import Run, commission
from .policies import adversarial
from .rows import ROWS

PUSHING = 4.0  # s each way.
RESTING = 1.0  # s at the end of that, in which the rest is judged.
TRACKED = 0.8  # Share of the reach that the sine covers.
SLOW = 1 / 6  # Its frequency, over the pendulum's own.


@dataclass(frozen=True)
class Room:
    """What a policy gets under one file.

    Attributes:
        reach: The least true angle at rest under constant full torque, in rad.
        holdable: The angle that the motor can hold, up to 1 rad.
        travel: Of the torque at rest, in limits a second.
        tracked: The share of the PD law's commands that passed unchanged.
        highest: The true state's greatest share of the set, with 1 on its boundary.
        certified: The share of cycles.
    """

    reach: float
    holdable: float
    travel: float
    tracked: float
    highest: float
    certified: float


def static_torque(plant, angle):
    """Return the command that holds the true plant at this angle, without friction."""
    return plant.sign * plant.holding_torque(angle)


def holdable(rig, plant):
    """Return the greatest angle up to 1 rad at which the motor holds the true plant."""
    angles = np.linspace(0, 1, 1001)
    return float(max(angle for angle in angles if abs(static_torque(plant, angle)) <= rig.torque_limit))


def room(rig, config):
    """Swing up under this file, and try the policies."""
    run = Run(rig, config)
    run.hand_over()
    plant = run.plant
    claim = Claim(config, plant)
    limit = rig.torque_limit
    statuses = Counter()
    states = []

    def step(desired):
        decision = run.step(desired)
        statuses[str(decision.status)] += 1
        states.extend(plant.motion)
        return decision.input.item(), math.remainder(plant.state[0], math.tau)

    reaches = []
    travels = []
    for direction in (1, -1):
        pushing = np.array([step(direction * limit) for _ in range(round(PUSHING * rig.rate))])
        torques, angles = pushing[-round(RESTING * rig.rate) :].T
        reaches.append(np.abs(angles).min())
        travels.append(np.abs(np.diff(torques)).sum() / RESTING / limit)

    for _ in range(round(2 * rig.rate)):
        step(None)
    omega = plant.frequency
    inertia = abs(plant.holding_torque(0.01)) / 0.01 / omega**2
    passed = []
    for phase in np.arange(0, 1.5 * math.tau, SLOW * omega / rig.rate):
        goal = TRACKED * min(reaches) * np.array([math.sin(phase), SLOW * omega * math.cos(phase)])
        error = goal - (math.remainder(plant.state[0], math.tau), plant.state[1])
        feedback = plant.sign * inertia * omega * (3 * omega * error[0] + 2.5 * error[1])
        desired = float(np.clip(static_torque(plant, goal[0]) + feedback, -limit, limit))
        passed.append(step(desired)[0] == desired)

    for _, direction in adversarial(rig.rate, omega, lambda: claim.outward(plant.state), 1):
        step(direction * limit)
    certified = statuses["certified"] / statuses.total()
    highest = float(claim.ratios(states).max())
    return Room(min(reaches), holdable(rig, plant), max(travels), float(np.mean(passed)), highest, certified)


def judge(job):
    name, rig = job
    with tempfile.TemporaryDirectory() as folder:
        result = commission(rig, folder)
        if not result.proved:
            return name, None, None
        region = Claim(result.config, Run(rig, result.config).plant)
        return name, room(rig, Path(folder) / "shield.yaml"), region.reach(region.region)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", help="rows by name, or the first and the last seed")
    parser.add_argument("--smooth", action="store_true", help="take the seeds' rigs without flaws")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.names[0].isdigit():
        seeds = range(int(arguments.names[0]), int(arguments.names[-1]) + 1)
        rigs = {str(seed): (smooth if arguments.smooth else rough)(seed) for seed in seeds}
    else:
        rigs = {name: ROWS[name].rig for name in arguments.names}
    rooms = []
    with multiprocessing.Pool(arguments.jobs) as pool:
        for name, found, region in pool.imap(judge, rigs.items()):
            if found is None:
                print(f"{name:>10}  no proof", flush=True)
                continue
            rooms.append(found)
            print(
                f"{name:>10}  region {region:.3f}; rests at {found.reach:.3f} of {found.holdable:.3f} rad, "
                f"travel {found.travel:.2f}; tracked {found.tracked:.1%}; {found.highest:.3f} of the set, "
                f"certified {found.certified:.1%}",
                flush=True,
            )
    if not rooms:
        return
    print(f"\n{len(rooms)} of {len(rigs)} proved; {sum(r.highest > 1 for r in rooms)} left their set")
    print(f"median reach: {np.median([r.reach / r.holdable for r in rooms]):.0%} of what the motor holds")
    print(f"travel at rest, median and 90%: {np.quantile([r.travel for r in rooms], (0.5, 0.9)).round(2)}")
    print(f"least tracked: {min(r.tracked for r in rooms):.1%}")
    print(f"least certified: {min(r.certified for r in rooms):.1%}")


if __name__ == "__main__":
    main()
