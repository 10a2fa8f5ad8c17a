"""Commission carts and rotary pendulums, run their shield.yaml, and judge that on the true state.

python benchmarks/carried_poles.py cart rotary cart:1000-1049 [--mujoco] [--rate 100] [--seconds 20]
python benchmarks/carried_poles.py cart rotary --policies         # How much room a policy gets.
python benchmarks/carried_poles.py cart rotary --extreme 500000   # Cycles with every error at its bound.
python benchmarks/carried_poles.py cart --rate 100 --ages FILE.csv --tick 5   # A recorded computer.
"""

import argparse
import math
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from carried_plants import AtTheBounds, Lagrangian, MuJoCo
from scipy.linalg import solve_continuous_are

import ccf_controller as ccf
from sim_pendulum.carried_poles import carried_pole_named

SWING_TIME = 15.0  # s
CALM_TIME = 4.0  # s
UPRIGHT = 0.03  # rad
PUSH_TIME = 10.0  # s. The last ``CALM_TIME`` of it is judged.
SINE_SHARE = 0.6  # Of the way to a stop, at a sixth of the pole's frequency.


def values_in(config):
    return yaml.safe_load(Path(config).read_text("utf-8"))["/**"]["ros__parameters"]


def gauge(values, x):
    """Return by what factor a file's region must be scaled to hold each of the states ``x``."""
    if len(values["backup"]) == 7:
        P = np.reshape(values["certificate_matrix"], (4, 4)) / values["region"]
        return np.sqrt(np.sum(x @ P * x, axis=-1))
    return np.abs(x / np.array(values["backup"][13:17])).max(axis=-1)


class Adversary:
    """Takes turns at five policies of full command. It sees the true state, in the file's coordinates."""

    def __init__(self, values, seconds_each, seed=1):
        self.limit = values["torque_limit"][0]
        self.lever = values["dynamics"][6]
        self.inertia = values["dynamics"][0]
        self.omega = math.sqrt(values["dynamics"][7])
        self.cycles_each = max(round(seconds_each * values["rate"]), 1)
        self.switching = 20 / values["rate"]
        self.random = np.random.default_rng(seed)
        self.count = 0
        self.side = 1.0

    def __call__(self, x):
        turn = self.count // self.cycles_each
        self.count += 1
        if self.random.random() < self.switching:
            self.side = -self.side
        toppling = -(x[1] + x[3] / self.omega) * self.lever * self.inertia
        steady = (-1) ** (turn // 5)
        signs = (steady, (-1) ** self.count, self.side, toppling, -x[2] * self.inertia)
        return math.copysign(self.limit, signs[turn % 5])


class Tracker:
    """An LQR on the true plant and the true state, which follows a sine. It does not cancel dry friction."""

    def __init__(self, rig, half):
        A = np.column_stack([rig.plant.drift(1e-6 * unit) / 1e-6 for unit in np.eye(4)])
        B = rig.plant.actuation(np.zeros(4))[:, :1]
        omega = np.linalg.eigvals(A).real.max()
        # Bryson's rule: a fifth of the way to a stop, a tilt of 0.1 rad, or half the limit cost the same.
        Q = np.diag([(5 / half) ** 2, 10.0**2, 0, 0])
        R = (2 / rig.torque_limit) ** 2
        self.gains = (B.T @ solve_continuous_are(A, B, Q, [[R]]))[0] / R
        self.frequency = omega / 6
        response = np.linalg.solve(1j * self.frequency * np.eye(4) - A, B)[:, 0]
        self.command = SINE_SHARE * half / response[0]
        self.state = self.command * response
        self.period = math.tau / self.frequency

    def __call__(self, t, x):
        phase = min(t / self.period, 1.0) * np.exp(1j * self.frequency * t)  # It fades in over one period.
        return (self.command * phase).imag - self.gains @ (x - (self.state * phase).imag)


@dataclass
class Result:
    """``reach`` is the share of the way to a stop, and ``gauge`` the greatest since the handover."""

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
    gauge: float = 0.0
    microseconds: float = 0.0

    @property
    def balances(self):
        return self.upright_at <= SWING_TIME and self.angle <= UPRIGHT and self.off_middle <= 1 / 3

    def __str__(self):
        line = (
            f"{self.name:12} rig {self.rig_time:3.0f} s, design {self.design_time:4.1f} s, "
            f"reach {self.reach:.2f}, up at {self.upright_at:4.1f} s, "
            f"then within {self.angle:.4f} rad and {self.off_middle:.2f} of the middle"
        )
        if self.cycles:
            line += f"; {self.certified / self.cycles:.2%} certified, within {self.gauge:.2f} of the region"
        return f"{line}, {self.microseconds:.0f} µs\n    {self.text}"


class Run:
    """A file on a plant. It keeps each cycle's decision, and the true state in each substep."""

    def __init__(self, plant, config, **overrides):
        self.plant = plant
        self.loop = ccf.ControlLoop(config=str(config), **overrides)
        self.values = values_in(config) | overrides
        self.half = np.ptp(self.values["stops"]) / 2
        self.decisions = []
        self.path = []
        self.certified = []  # For each substep.
        self.spent = []

    def in_file(self, x):
        """Return true states in the file's coordinates."""
        rig = self.plant.rig
        x = np.tile(rig.sign, 2) * x
        x[..., :2] += np.subtract(rig.offset, self.values["angle_offset"])
        x[..., 1] = (x[..., 1] + math.pi) % math.tau - math.pi
        return x

    def go(self, seconds, policy=None):
        """Return the true states, the commands and the desired ones. ``policy`` takes t and the state."""
        plant = self.plant
        first = len(self.path)
        commands = []
        wishes = []
        begin = plant.t
        while plant.t - begin < seconds - 1e-9:
            wishes.append(policy(plant.t - begin, np.array(plant.x)) if policy else None)
            position = plant.read()
            start = time.perf_counter()
            decision = self.loop.step(plant.t, position, desired=wishes[-1], age=plant.age)
            self.spent.append(time.perf_counter() - start)
            self.decisions.append(decision)
            commands.append(decision.input[0])
            plant.step(commands[-1])
            self.path += plant.path
            self.certified += [decision.status is ccf.Status.CERTIFIED] * len(plant.path)
        return np.reshape(self.path[first:], (-1, 4)), np.array(commands), wishes

    def travel(self, commands):
        """Return how far the command moved in the last ``CALM_TIME``, in limits a second."""
        last = commands[-round(CALM_TIME / self.plant.period) :]
        return np.abs(np.diff(last)).sum() / CALM_TIME / self.values["torque_limit"][0]


def commission(rig, build, out, result):
    plant = build(rig)
    experiment = ccf.Commissioning(out=out, **rig.told)
    while not experiment.done:
        plant.step(experiment.step(plant.t, plant.read(), age=plant.age).input[0])
        result.reach = max(result.reach, abs(plant.x[0]) / np.ptp(rig.told["stops"]) * 2)
    result.rig_time = plant.t
    start = time.process_time()
    design = experiment.design()
    result.design_time = time.process_time() - start
    result.proved = design.proved
    result.text = str(design).splitlines()[0]
    if design.shield:
        result.text = design.shield.read_text("utf-8").splitlines()[0][2:].partition(" This holds")[0]
        result.text += f" Stall {1e3 * values_in(design.shield)['backup'][19]:.1f} ms."
    return design.shield or design.config


def run(rig, build, config, seconds, result, **overrides):
    """Swing up and balance on the own law; then, if a region was proved, under the adversary."""
    bench = Run(build(rig), config, **overrides)
    step = bench.plant.h
    calm, _, _ = bench.go(SWING_TIME + CALM_TIME)
    angles = np.abs((calm[:, 1] + math.pi) % math.tau - math.pi)
    result.upright_at = (np.flatnonzero(angles > UPRIGHT).max(initial=0) + 1) * step
    late = slice(round(SWING_TIME / step), None)
    result.angle = angles[late].max()
    result.off_middle = np.abs(calm[late, 0]).max() / bench.half
    if result.proved:
        adversary = Adversary(bench.values, seconds / 5)
        bench.go(seconds, lambda _, x: adversary(bench.in_file(x)))
    path = np.array(bench.path)
    result.reach = max(result.reach, np.abs(path[:, 0]).max() / bench.half)
    result.microseconds = 1e6 * np.median(bench.spent[-round(1 / bench.plant.period) :])
    if result.proved:
        certified = np.array([decision.status is ccf.Status.CERTIFIED for decision in bench.decisions])
        handover = int(certified.argmax())
        result.cycles = len(certified) - handover
        result.certified = int(certified.sum())
        result.gauge = gauge(bench.values, bench.in_file(path[np.argmax(bench.certified) :])).max()


def room_for_policies(rig, build, config):
    """Return where a constant full command rests either way, with its travel; and how a tracker fares."""
    bench = Run(build(rig, (0.0, UPRIGHT, 0.0, 0.0)), config)
    figures = {"travel while balancing": bench.travel(bench.go(2 + CALM_TIME)[1])}
    tracker = Tracker(rig, bench.half)
    _, commands, wishes = bench.go(3 * tracker.period, lambda t, x: rig.sign[0] * tracker(t, x))
    figures["tracking passed"] = np.mean((commands == wishes)[len(commands) // 3 :])
    for name, push in (("+", rig.torque_limit), ("−", -rig.torque_limit)):
        states, commands, _ = bench.go(PUSH_TIME, lambda _, __, push=push: push)
        figures[f"{name} rests at"] = (
            np.abs(states[-round(CALM_TIME / bench.plant.h) :, 0]).mean() / bench.half
        )
        figures[f"{name} travel"] = bench.travel(commands)
    return figures


def extreme(config, cycles, seed=0):
    """Return figures of a run with every error at its bound, the stated stalls, and the adversary."""
    values = values_in(config)
    plant = AtTheBounds(values, seed)
    loop = ccf.ControlLoop(config=str(config))
    adversary = Adversary(values, 1.5, seed)
    sign = np.array(values["angle_sign"])
    since_handover = []
    furthest = np.zeros(2)
    greatest = 0.0
    for _ in range(cycles):
        position = values["angle_offset"] + sign * plant.read()
        decision = loop.step(plant.t, position, desired=sign[0] * adversary(plant.x), age=plant.age)
        if since_handover or decision.status is ccf.Status.CERTIFIED:
            since_handover.append(decision.status is ccf.Status.CERTIFIED)
        path = plant.step(sign[0] * decision.input[0], may_stall=bool(since_handover))
        if since_handover:
            greatest = max(greatest, gauge(values, path).max())
            furthest = np.maximum(furthest, np.abs(path[:, :2]).max(axis=0))
    return {
        "cycles since the handover": len(since_handover),
        "certified": np.mean(since_handover),
        "of the region": greatest,
        "of the way to a stop": furthest[0] / np.ptp(values["stops"]) * 2,
        "angle": furthest[1],
    }


def trial(name, build=Lagrangian, seconds=20.0, out=None, rig=None):
    """Return the result of both commands on the rig of this name."""
    rig = rig or carried_pole_named(name)
    result = Result(name)
    with tempfile.TemporaryDirectory() as scratch:
        config = commission(rig, build, str(out or scratch), result)
        if config:
            run(rig, build, config, seconds, result)
    return result


class AtRate:
    """A rig whose loop runs at another rate."""

    def __init__(self, rig, rate):
        vars(self).update(vars(rig))
        self.told = rig.told | {"rate": rate}


def names_in(text):
    kind, _, seeds = text.partition(":")
    first, _, last = seeds.partition("-")
    return [f"{kind}:{seed}" for seed in range(int(first), int(last or first) + 1)] if seeds else [kind]


def show(figures):
    print("    " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rigs", nargs="+", help="KIND, KIND:SEED or KIND:FIRST-LAST")
    parser.add_argument("--mujoco", action="store_true", help="build the plants in MuJoCo")
    parser.add_argument("--rate", type=float, help="of the loop, in place of the rig's own")
    parser.add_argument("--ages", type=Path, help="a CSV file of stamps in s and ages in ms, to replay")
    parser.add_argument("--tick", type=float, default=0.0, help="of a driver that acts on ticks, in ms")
    parser.add_argument("--seconds", type=float, default=20.0, help="under the adversary, in all")
    parser.add_argument("--policies", action="store_true", help="also push, and follow a sine")
    parser.add_argument("--extreme", type=int, default=0, help="cycles with every error at its bound")
    parser.add_argument("--out", type=Path, help="keep each rig's files in a folder in this one")
    arguments = parser.parse_args()
    trace = np.loadtxt(arguments.ages, delimiter=",", skiprows=1) if arguments.ages else None
    build = partial(MuJoCo if arguments.mujoco else Lagrangian, trace=trace, tick=arguments.tick / 1e3)
    for text in arguments.rigs:
        results = []
        for name in names_in(text):
            rig = carried_pole_named(name)
            if arguments.rate:
                rig = AtRate(rig, arguments.rate)
            with tempfile.TemporaryDirectory() as scratch:
                out = Path(arguments.out or scratch) / name.replace(":", "_")
                results.append(trial(name, build, arguments.seconds, out, rig))
                print(results[-1], flush=True)
                if results[-1].proved and arguments.policies:
                    show(room_for_policies(rig, build, out / "shield.yaml"))
                if results[-1].proved and arguments.extreme:
                    show(extreme(out / "shield.yaml", arguments.extreme))
        proved = [r for r in results if r.proved]
        if len(results) > 1:
            least = min((r.certified / r.cycles for r in proved), default=math.nan)
            print(
                f"{text}: {sum(r.balances for r in results)} of {len(results)} balance, "
                f"{sum(r.reach >= 1 for r in results)} reach a stop, {len(proved)} are proved, "
                f"{sum(r.gauge > 1 for r in proved)} regions are left, at least {least:.2%} are certified"
            )


if __name__ == "__main__":
    main()
