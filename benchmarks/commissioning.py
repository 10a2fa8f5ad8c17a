"""Commission rigs of the random family, and try each proved region on its true plant.

Each rig is commissioned knowing only its torque limit, and is then run from hanging. Its region is tried from
the edge, with the rig's own sensors, friction and delay. An LQR and the nominal CCF-QP on the same fitted
model start from the same states.
"""

import argparse
import math
import multiprocessing
import re
import tempfile
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

import ccf_controller as ccf
from ccf_controller.control.guarantee.ellipse import extents
from ccf_controller.runs.results.judge import conclude, count_false
from ccf_controller.runs.results.summary import report
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runs.start.offline import simulate
from ccf_controller.runs.start.preparation import prepare
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

EDGE = 0.98  # Share of the region at which a trial starts.
STARTS = 8
PAST = 10  # Cycles that lead up to it, as an estimator needs a past.


class Trials:
    """Short runs from the edge of a rig file's region, whose frame may be a little off the plant's."""

    def __init__(self, rig, config):
        self.rig = rig
        self.config = config
        self.settings = resolve("hardware", {"config": config})
        self.P = np.reshape(self.settings.certificate_matrix, (2, 2))
        self.period = 1 / rig.rate
        self.sign = self.settings.angle_sign[0] * rig.sign
        error = math.remainder(rig.offset - self.settings.angle_offset[0], math.tau)
        self.shift = np.array([self.settings.angle_sign[0] * error, 0.0])
        self.omega = math.sqrt(self.settings.gravity / self.settings.length)

    def _led_to(self, edge, seed):
        """Return a plant that coasts to ``edge``, where the torque of cycle PAST sets in; and its V there."""
        physics = replace(self.rig.physics, seed=seed)
        goal = self.sign * (edge - self.shift)
        seconds = PAST * self.period + physics.command_delay + physics.delay_jitter / 2
        start = goal
        back = expm(-seconds * np.array([[0, 1], [self.omega**2, 0]]))
        for _ in range(10):
            coast = Simulator(self.rig.plant, seconds, replace(physics, initial_state=start))
            coast.step(np.zeros(1))
            start = start + 0.8 * back @ (goal - coast.state)
        x = self.shift + self.sign * coast.state
        plant = Simulator(self.rig.plant, self.period, replace(physics, initial_state=start))
        return plant, x @ self.P @ x / self.settings.region

    def run(self, k, policy, **changes):
        """Return the greatest V over the region, the uncertified cycles, and that ratio at the start."""
        rig = self.rig
        turn = math.tau * (k + 0.5) / STARTS
        random = np.random.default_rng(k)
        circle = math.sqrt(EDGE * self.settings.region) * np.array([math.cos(turn), math.sin(turn)])
        simulator, start = self._led_to(np.linalg.solve(np.linalg.cholesky(self.P).T, circle), k)
        lenient = {"swing_up": False, "engage_certified": False, "max_uncertified": 0, "speed_max": 1e3}
        loop = ccf.ControlLoop(
            config=self.config, enabled=False, angle_min=-9, angle_max=9, **lenient, **changes
        )
        values = []
        uncertified = 0
        for cycle in range(PAST + round(6 / self.omega / self.period)):
            if cycle == PAST:
                loop.enable()
            x = self.shift + self.sign * simulator.state
            reading = simulator.measure()[0]
            wish = policy(self, x, random)
            decision = loop.step(cycle * self.period, [rig.offset + rig.sign * reading], None, wish)
            if (cycle - PAST) * self.period > rig.physics.command_delay + rig.physics.delay_jitter:
                values.append(x @ self.P @ x / self.settings.region)
                uncertified += decision.status != "certified"
            simulator.step(rig.sign * decision.input)
        return max(values), uncertified, start


def outward(trials, x, random):
    return [trials.settings.angle_sign[0] * math.copysign(trials.rig.torque_limit, trials.P[1] @ x)]


def at_random(trials, x, random):
    return [trials.rig.torque_limit * random.choice((-1, 1))]


def own_law(trials, x, random):
    return None


def lqr(trials, k):
    """Bryson's weights: the region's angle, that times the pendulum's frequency, and the torque limit."""
    settings = trials.settings
    limit = trials.rig.torque_limit
    gain = 1 / (settings.mass * settings.length**2)
    angle = extents(trials.P, settings.region)[0]
    A = np.array([[0, 1], [trials.omega**2, -gain * settings.damping]])
    B = np.array([[0], [gain]])
    cost = ccf.riccati_certificate(A, B, np.diag([1, trials.omega**-2]) / angle**2, [[limit**-2]]).P
    K = (B.T @ cost)[0] * limit**2
    # A level that nothing reaches turns the nominal filter off. The LQR is given the true state.
    return trials.run(k, lambda t, x, _: [-t.settings.angle_sign[0] * K @ x], controller="nominal", level=1e8)


def commission(name):
    rig = rig_named(name)
    result = {"name": name}
    with tempfile.TemporaryDirectory() as folder:
        run = prepare("commission", {"rig": name, "out": f"{folder}/rig"}, offline=True)
        simulate(run, progress=False)
        begin = time.process_time()
        text, code = report(run)
        result.update(
            computing=time.process_time() - begin,
            seconds=float(re.search(r"cycles +\d+ in ([\d.]+) s", text)[1]),
        )
        if code:
            return {**result, "failure": re.search(r"Nothing is proved: (.*)", text)[1]}
        config = f"{folder}/rig/rig.yaml"
        run = prepare(
            "stability", {"rig": name, "config": config, "out": f"{folder}/run", "duration": 12}, True
        )
        simulate(run, progress=False)
        outcome = conclude(run)
        trials = Trials(rig, config)
        trajectory = outcome.trajectory
        settings = run.settings
        first = int(trajectory.certified.argmax())
        late = trajectory.t >= 8
        shield = {"level": settings.region}
        starts = range(STARTS)
        result.update(
            region=extents(trials.P, settings.region)[0],
            level=extents(trials.P, settings.level)[0],
            handover=trajectory.t[first] if trajectory.certified.any() else math.inf,
            certified=trajectory.certified[first:].mean(),
            false=count_false(outcome.verdict.throughout),
            balance=np.abs(outcome.states[late, 0]).max(),
            travel=np.abs(np.diff(trajectory.torques[late, 0])).sum() / 4,
            adversarial=[trials.run(k, (outward, at_random)[k // 2 % 2], **shield) for k in starts],
            own=[trials.run(k, own_law) for k in starts],
            nominal_adversarial=[
                trials.run(k, (outward, at_random)[k // 2 % 2], controller="nominal", **shield)
                for k in starts
            ],
            nominal=[trials.run(k, own_law, controller="nominal") for k in starts],
            lqr=[lqr(trials, k) for k in starts],
        )
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="rigs to take, in place of those of the random family")
    parser.add_argument("--rigs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    names = arguments.names or list(
        map(str, range(arguments.first_seed, arguments.first_seed + arguments.rigs))
    )
    figures = ("seconds", "computing", "region", "level", "handover", "certified", "balance", "travel")
    results = []
    with multiprocessing.Pool() as pool:
        for result in pool.imap(commission, names):
            results.append(result)
            told = (f"{name} {result[name]:.3g}" for name in figures if name in result)
            print(result["name"], *told, result.get("failure", ""), sep="; ", flush=True)
    good = [result for result in results if "failure" not in result]
    print(f"\n{len(good)} of {len(results)} rigs were given a region")
    for cause, count in Counter(r["failure"] for r in results if "failure" in r).items():
        print(f"  {count}: {cause}")
    for name in figures:
        print(f"{name}: least, median, most", np.quantile([r[name] for r in good], (0, 0.5, 1)).round(4))
    print("false certificates in the runs from hanging:", sum(r["false"] for r in good))
    for name in ("adversarial", "own", "nominal_adversarial", "nominal", "lqr"):
        most, uncertified, start = np.array([r[name] for r in good]).transpose(2, 0, 1)
        left = (most > 1) & (start <= 1)
        line = (
            f"{name}: {np.sum(start <= 1)} trials, from {start.min():.2f} of the region or further out; "
            f"{left.sum()} left it, on {left.any(axis=1).sum()} rigs; {np.sum(most > 10)} fell"
        )
        if name in ("adversarial", "own"):
            line += f"; {uncertified[start <= 1].sum():.0f} uncertified cycles"
        print(line)


if __name__ == "__main__":
    main()
