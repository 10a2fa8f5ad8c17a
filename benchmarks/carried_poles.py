"""Commission carts and rotary pendulums, run what comes of it, and judge that on the true state.

python benchmarks/carried_poles.py cart rotary cart:1000-1049 [--mujoco] [--seconds 20]
"""

import argparse
import math
import tempfile
import time
from dataclasses import dataclass

import numpy as np
import yaml
from carried_plants import Lagrangian, MuJoCo

import ccf_controller as ccf
from sim_pendulum.carried_poles import carried_pole_named

SWING_TIME, CALM_TIME, UPRIGHT = 15.0, 4.0, 0.03  # s, s, rad


def policies(limit, rate, P):
    """Return hostile policies by name. Each takes the cycle's number and the true state."""
    random = np.random.default_rng(1)
    steps = np.repeat(random.choice((-limit, limit), 10_000), random.integers(1, rate // 10, 10_000))
    return {
        "lean": lambda k, x, push: limit,
        "chatter": lambda k, x, push: limit * (-1) ** k,
        "steps": lambda k, x, push: steps[k],
        "climb": lambda k, x, push: math.copysign(limit, x @ P @ push),  # Raises V fastest.
    }


@dataclass
class Result:
    """``reach`` is the share of the way to a stop, and ``value`` the greatest V since the handover."""

    name: str
    text: str = ""
    proved: bool = False
    rig_time: float = 0.0
    design_time: float = 0.0
    reach: float = 0.0
    upright_at: float = math.inf
    angle: float = math.inf
    off_middle: float = math.inf
    cycles: int = 0
    certified: int = 0
    false: int = 0
    value: float = 0.0
    microseconds: float = 0.0

    @property
    def balances(self):
        return self.upright_at <= SWING_TIME and self.angle <= UPRIGHT and self.off_middle <= 1 / 3

    def __str__(self):
        line = (
            f"{self.name:12} rig {self.rig_time:3.0f} s, design {self.design_time:4.1f} s, reach "
            f"{self.reach:.2f}, up at {self.upright_at:4.1f} s, then within {self.angle:.4f} rad and "
            f"{self.off_middle:.2f} of the middle"
        )
        if self.cycles:
            line += (
                f"; {self.certified / self.cycles:.2%} certified, {self.false} false, V ≤ {self.value:.2f}"
            )
        return f"{line}, {self.microseconds:.0f} µs\n    {self.text}"


def commission(rig, build, out, result):
    plant, experiment = build(rig), ccf.Commissioning(out=out, **rig.told)
    while not experiment.done:
        plant.step(experiment.step(plant.count * plant.period, plant.read()).input[0])
        result.reach = max(result.reach, abs(plant.x[0]))
    result.rig_time, start = plant.count * plant.period, time.process_time()
    design = experiment.design()
    result.design_time, result.proved = time.process_time() - start, design.proved
    result.text = str(design).splitlines()[0]
    return design.config


def run(rig, build, config, seconds, result, **overrides):
    """Swing up and balance on the own law; then, if a region was proved, under each hostile policy."""
    plant, loop = build(rig), ccf.ControlLoop(config=str(config), **overrides)
    file = yaml.safe_load(config.read_text())["/**"]["ros__parameters"] | overrides
    sign, rate = np.tile(rig.sign, 2), round(rig.told["rate"])
    shift = np.append(np.subtract(rig.offset, file["angle_offset"]), (0, 0))
    path, statuses, spent = [], [], []

    def seen(x):
        """Return true states in the file's coordinates."""
        x = sign * x + shift
        x[..., 1] = (x[..., 1] + math.pi) % math.tau - math.pi
        return x

    def cycle(desired=None):
        position, start = plant.read(), time.perf_counter()
        decision = loop.step(plant.count * plant.period, position, desired=desired)
        spent.append(time.perf_counter() - start)
        statuses.append(decision.status is ccf.Status.CERTIFIED)
        plant.step(decision.input[0])
        path.extend(plant.path)

    for _ in range(round((SWING_TIME + CALM_TIME) * rate)):
        cycle()
    calm = np.array(path)
    angles = np.abs((calm[:, 1] + math.pi) % math.tau - math.pi)
    result.upright_at = (np.flatnonzero(angles > UPRIGHT).max(initial=0) + 1) * plant.h
    late, half = slice(round(SWING_TIME / plant.h), None), np.ptp(rig.told["stops"]) / 2
    result.angle, result.off_middle = angles[late].max(), np.abs(calm[late, 0]).max() / half
    if result.proved:
        P, push = (
            np.reshape(file["certificate_matrix"], (4, 4)),
            sign * sign[0] * rig.plant.actuation(np.zeros(4))[:, 0],
        )
        for policy in (chosen := policies(rig.torque_limit, rate, P)).values():
            for k in range(round(seconds / len(chosen) * rate)):
                cycle([policy(k, seen(np.array(plant.x)), push)])
    path, certified = np.array(path), np.array(statuses)
    result.reach, result.microseconds = (
        max(result.reach, np.abs(path[:, 0]).max()) / half,
        1e6 * np.median(spent[-rate:]),
    )
    if result.proved:
        first = int(certified.argmax())
        path = path[path[:, 6] >= first]
        x, numbers = seen(path[:, :4]), path[:, 6].astype(int)
        values = np.sum(x @ P * x, axis=1)
        excess = 2 * np.sum(x @ P * sign * path[:, 2:6], axis=1) + file["decay_rate"] * (
            values - file["level"]
        )
        result.cycles, result.certified = len(certified) - first, int(certified.sum())
        result.false, result.value = (
            len(set(numbers[(excess > 0) & certified[numbers]])),
            values.max() / file["region"],
        )


def trial(name, build=Lagrangian, seconds=20.0, out=None, rig=None):
    """Return the result of both commands on the rig of this name."""
    rig, result = rig or carried_pole_named(name), Result(name)
    with tempfile.TemporaryDirectory() as scratch:
        if config := commission(rig, build, str(out or scratch), result):
            run(rig, build, config, seconds, result)
        else:
            result.reach /= np.ptp(rig.told["stops"]) / 2
    return result


def names_in(text):
    kind, _, seeds = text.partition(":")
    first, _, last = seeds.partition("-")
    return [f"{kind}:{seed}" for seed in range(int(first), int(last or first) + 1)] if seeds else [kind]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="+", help="KIND, KIND:SEED or KIND:FIRST-LAST")
    parser.add_argument("--mujoco", action="store_true", help="build the plants in MuJoCo")
    parser.add_argument("--seconds", type=float, default=20.0, help="of hostile policies, in all")
    arguments = parser.parse_args()
    for text in arguments.rigs:
        results = []
        for name in names_in(text):
            results.append(trial(name, MuJoCo if arguments.mujoco else Lagrangian, arguments.seconds))
            print(results[-1], flush=True)
        proved = [r for r in results if r.proved]
        if len(results) > 1:
            print(
                f"{text}: {sum(r.balances for r in results)} of {len(results)} balance, "
                f"{sum(r.reach >= 1 for r in results)} reach a stop, {len(proved)} are proved, "
                f"{sum(r.value > 1 for r in proved)} regions are left, {sum(r.false for r in proved)} cycles "
                f"are false, at least {min((r.certified / r.cycles for r in proved), default=math.nan):.2%} "
                "are certified"
            )


if __name__ == "__main__":
    main()
