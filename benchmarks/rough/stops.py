"""Joints between end stops: commission each, then let adversarial policies lean on its shield and on two
others.

    python -m rough.stops 2000 2099
    python -m rough.stops base

The stops are not in the plant. A joint that passes one has reached it. The joint is let go at the first
cycle, so it may be falling from the start.
"""

from __future__ import annotations

import argparse
import itertools
import math
import multiprocessing
import tempfile
from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np
import yaml

import ccf_controller as ccf

from .family import rough
from .flawed import FlawedPlant
from .policies import adversarial
from .rig import Rig
from .rows import BASE

LEVEL = 0.25  # Chance that the axis is vertical, so that gravity does not show.
SPARE = 1.5  # The motor has at least this many times what it takes to hold the range.
LEAST_CYCLES = 12_000  # Of adversarial policies, per rig.
PUSHING = 5.0
RESTING = 1.0  # s on each stop; and its last part, in which the rest is judged.
VELOCITY_SPAN = 0.015  # s over which the soft limits take the positions' slope.


@dataclass(frozen=True)
class Joint:
    """A rig whose link must stay between ``low`` and ``high``, as true angles from upright."""

    rig: Rig
    low: float
    high: float
    start: float
    is_level: bool = False

    def plant(self, seed):
        plant = FlawedPlant(self.rig, seed, weightless=self.is_level)
        plant.place(self.start, 0.0)
        return plant

    @property
    def stops(self):
        """As the driver would report them."""
        rig = self.rig
        read = (a + rig.eccentricity * math.sin(a + rig.eccentricity_phase) for a in (self.low, self.high))
        return sorted(rig.zero + rig.sign * angle for angle in read)

    def clearance(self, plant):
        return min(min(angle - self.low, self.high - angle) for angle, _ in plant.motion)


def joint_of(name):
    """``base`` hangs between ±0.9 rad. A seed is that rough rig, with any range and direction of gravity."""
    if name == "base":
        return Joint(replace(BASE, torque_limit=5.0, zero=-math.pi), math.pi - 0.9, math.pi + 0.9, math.pi)
    rig = rough(int(name))
    random = np.random.default_rng([int(name), 3])
    middle = random.uniform(-math.pi, math.pi)
    half = random.uniform(0.3, 1.5)
    is_level = random.random() < LEVEL
    angles = np.linspace(middle - half, middle + half, 50)
    gains = 1 - rig.weakening * np.exp(-(((angles + math.pi) % math.tau - math.pi) ** 2))
    load = rig.standstill * rig.dry + rig.cogging + rig.dead_band + abs(rig.torque_offset)
    load += 0.0 if is_level else rig.weight * float(np.max(np.abs(np.sin(angles)) / gains))
    limit = max(rig.torque_limit, SPARE * load / (1 - rig.sag - rig.load_friction))
    # A stronger motor has a belt to match.
    rig = replace(rig, torque_limit=limit, belt=rig.belt * limit / rig.torque_limit)
    if rig.belt_frequency > 500 * rig.frequency if rig.belt < math.inf else False:
        rig = replace(rig, belt=math.inf)
    return Joint(rig, middle - half, middle + half, middle + half * random.uniform(-0.7, 0.7), is_level)


def commission(joint, out):
    """Return the result, the seconds that it took, and the least true clearance."""
    rig = joint.rig
    plant = joint.plant(0)
    least = math.inf
    cycles = 0
    experiment = ccf.Commissioning(out=out, torque_limit=rig.torque_limit, rate=rig.rate, stops=joint.stops)
    while not experiment.done:
        stamp, position, age = plant.read()
        plant.advance(experiment.step(stamp, [position], age=age).input.item())
        least = min(least, joint.clearance(plant))
        cycles = cycles + 1
    return experiment.design(), cycles / rig.rate, least


def ours(config, **settings):
    loop = ccf.ControlLoop(config=str(config), **settings)

    def shield(stamp, position, age, desired):
        decision = loop.step(stamp, [position], desired=None if desired is None else [desired], age=age)
        return decision.input.item(), str(decision.status)

    return shield


def soft_limits(joint, k_position, k_velocity, velocity, inset):
    """A URDF's ``safety_controller``: the position bounds the velocity, and that bounds the effort."""
    (low, high) = joint.stops
    limit = joint.rig.torque_limit
    rate = joint.rig.rate
    recent = deque(maxlen=max(round(VELOCITY_SPAN * rate), 1) + 1)

    def shield(stamp, position, age, desired):
        recent.append(position)
        speed = (position - recent[0]) * rate / max(len(recent) - 1, 1)
        speeds = (
            min(max(-k_position * (position - soft), -velocity), velocity)
            for soft in (low + inset, high - inset)
        )
        least, most = (min(max(-k_velocity * (speed - bound), -limit), limit) for bound in speeds)
        return min(max(desired or 0.0, least), most), "unproved"

    return shield


def trial(joint, shield, seed, least_cycles=0):
    """Lean on each stop, then be adversarial. Return the clearances, the travel at rest, and the statuses."""
    rig = joint.rig
    plant = joint.plant(seed)
    statuses = Counter()
    least = math.inf

    def step(direction):
        nonlocal least
        torque, status = shield(*plant.read(), direction * rig.torque_limit)
        plant.advance(torque)
        statuses[status] += 1
        least = min(least, clearance := joint.clearance(plant))
        return torque, clearance

    def outward():
        return rig.sign * math.copysign(
            1, plant.state[0] + plant.state[1] / rig.frequency - (joint.low + joint.high) / 2
        )

    rests = []
    travels = []
    for direction in (1, -1):
        torques, clearances = np.array([step(direction) for _ in range(round(PUSHING * rig.rate))]).T
        last = round(RESTING * rig.rate)
        rests.append(clearances[-last:].max())
        travels.append(np.abs(np.diff(torques[-last:])).sum() / RESTING / rig.torque_limit)
    for lap in itertools.count():
        for _, direction in adversarial(rig.rate, rig.frequency, outward, seed + lap):
            step(direction)
        if statuses.total() >= least_cycles:
            return {"least": least, "rest": max(rests), "travel": max(travels), "statuses": statuses}


def gentle(joint, config):
    """Return the share of cycles in which a slow sine through the middle half passes unchanged."""
    rig = joint.rig
    plant = joint.plant(3)
    shield = ours(config)
    passed = 0
    middle = (joint.low + joint.high) / 2
    width = joint.high - joint.low
    omega = rig.frequency
    cycles = round(10 * rig.rate)
    for k in range(cycles):
        (angle, speed) = plant.state
        fade = math.exp(-k / rig.rate)
        goal = (
            middle
            + fade * (joint.start - middle)
            + (1 - fade) * width / 4 * math.sin(omega / 3 * k / rig.rate)
        )
        torque = rig.inertia * omega * (2 * omega * (goal - angle) - 1.5 * speed)
        torque -= 0.0 if joint.is_level else rig.weight * math.sin(angle)
        desired = rig.sign * min(max(torque, -rig.torque_limit), rig.torque_limit)
        sent, _ = shield(*plant.read(), desired)
        plant.advance(sent)
        passed += sent == desired
    return passed / cycles


def tuned_soft_limits(joint, k, velocity):
    """Tune on the true plant, as its owner could not without reaching the stops.

    They get our k and speed. Of three velocity gains, each with soft limits set in by a quarter more than
    they then overshoot, the one that rests nearest is taken.
    """
    rig = joint.rig
    choices = []
    lateness = rig.delay + rig.lag + rig.drive_jitter + 1 / rig.rate + VELOCITY_SPAN / 2
    for share in (0.25, 0.5, 1.0):
        gains = k, share * (rig.inertia + rig.rotor) / lateness, velocity
        seen = trial(joint, soft_limits(joint, *gains, 0.0), 0)
        inset = 1.25 * max(-seen["least"], 0.0) + 0.005 * (joint.high - joint.low)
        choices.append((seen["rest"] + inset, (*gains, inset)))
    return soft_limits(joint, *min(choices)[1])


def judge(name, with_others=True):
    joint = joint_of(name)
    with tempfile.TemporaryDirectory() as folder:
        result, seconds, least = commission(joint, folder)
        found = {
            "name": name,
            "seconds": seconds,
            "commissioning": least,
            "text": str(result).splitlines()[0],
        }
        if result.proved:
            (values,) = yaml.safe_load(result.config.read_text("utf-8")).values()
            k, speed, _ = values["ros__parameters"]["approach"]
            found.update(k=k, speed=speed, gentle=gentle(joint, result.config))
            found["ours"] = trial(joint, ours(result.config), 1, LEAST_CYCLES)
            if with_others:
                found["nominal CCF-QP"] = trial(joint, ours(result.config, controller="nominal"), 1)
                found["soft limits"] = trial(joint, tuned_soft_limits(joint, k, speed), 1)
    return found


def line(found):
    text = f"{found['name']:>5}  {found['seconds']:3.0f} s, kept {found['commissioning']:+.3f}; "
    if (run := found.get("ours")) is None:
        return text + found["text"]
    return text + (
        f"k {found['k']:.1f}, {found['speed']:.1f} rad/s; kept {run['least']:+.3f}, rests at "
        f"{run['rest']:.3f}, "
        f"travel {run['travel']:.1f}; certified "
        f"{run['statuses']['certified'] / run['statuses'].total():.1%}; "
        f"gentle {found['gentle']:.0%}"
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", help="the first and the last seed; or base, or other seeds")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--alone", action="store_true", help="leave out the other shields")
    arguments = parser.parse_args()
    names = arguments.names
    results = []
    if len(names) == 2 and all(map(str.isdigit, names)):
        names = list(map(str, range(int(names[0]), int(names[1]) + 1)))
    with multiprocessing.Pool(arguments.jobs) as pool:
        for found in pool.imap(_judge, [(name, not arguments.alone) for name in names]):
            print(line(found), flush=True)
            results.append(found)
    proved = [found for found in results if "ours" in found]
    print(
        f"\n{len(proved)} of {len(results)} proved; {sum(f['commissioning'] <= 0 for f in results)} "
        "reached a stop in commissioning"
    )
    for shield in ("ours", "nominal CCF-QP", "soft limits"):
        if runs := [found[shield] for found in proved if shield in found]:
            statuses = sum((run["statuses"] for run in runs), Counter())
            rests, travels = (
                np.quantile([run[key] for run in runs], (0.5, 0.9)).round(3) for key in ("rest", "travel")
            )
            print(
                f"{shield}: {sum(run['least'] <= 0 for run in runs)} of {len(runs)} reached a stop, in "
                f"{statuses.total():,} cycles, {statuses['certified']:,} certified; median and 90%: rest "
                f"{rests} "
                f"rad, travel {travels} limits/s"
            )
    print(
        "gentle policy unchanged, median and 10%:",
        np.quantile([f["gentle"] for f in proved] or [0], (0.5, 0.1)).round(3),
    )


def _judge(job):
    return judge(*job)


if __name__ == "__main__":
    main()
