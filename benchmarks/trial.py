"""One rig under guarantee:=continuous, with every error at its bound and a hostile policy."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

import ccf_controller as ccf
from ccf_controller.runs.results.judge import Judge, count_false
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import Truth, TruthLog

BOUNDS = (
    "position_error",
    "velocity_error",
    "delay_max",
    "disturbance",
    "noise",
    "lipschitz_f",
    "lipschitz_g",
)
STEEPEST = math.sqrt(2 / math.e)  # Of exp(−θ²).


class Case:
    """A rig, a wrong model of it, data of its own, and the settings that state true bounds for these."""

    def __init__(self, name, seed=0, trust_velocity=False):
        self.rig = rig = rig_named(name)
        plant, physics, random = rig.plant, rig.physics, np.random.default_rng(seed)
        inertia, stiffness = plant.mass * plant.length**2, plant.gravity / plant.length
        omega, weight = math.sqrt(stiffness), inertia * stiffness
        model = ccf.Pendulum(*(random.uniform(0.9, 1.1, 2) * (plant.mass, plant.length)), plant.gravity)
        self.push = 0.02 * weight
        strength = (1 - plant.weakening) * (rig.torque_limit - self.push - physics.dry_friction) / weight
        self.angle = min(0.45 * strength, 0.35)  # How far the safe set reaches.
        self.P = np.array([[1.65 * stiffness, omega], [omega, 1.0]])
        self.level = 0.65 * stiffness * self.angle**2

        reach = 1.3 * self.angle * np.array([1, 1.3 * omega])
        states = random.uniform(-reach, reach, (4000, 2))
        inputs = random.uniform(-rig.torque_limit, rig.torque_limit, (4000, 1))
        friction = physics.viscous_friction * states[:, 1:] + physics.dry_friction * np.sign(states[:, 1:])
        friction += self.push * random.choice((-1, 1), friction.shape)
        slopes = np.array(
            [plant.drift(x) + plant.actuation(x) @ u for x, u in zip(states, inputs - friction)]
        )
        slopes[:, 1] += 0.01 * stiffness * random.choice((-1, 1), len(states))
        self.data = ccf.Dataset(states, inputs, slopes)

        bend, drag = STEEPEST * plant.weakening / inertia, physics.viscous_friction
        self.settings = {
            "guarantee": "continuous",
            "rate": rig.rate,
            "torque_limit": rig.torque_limit,
            "mass": model.mass,
            "length": model.length,
            "gravity": model.gravity,
            "certificate_matrix": self.P.ravel().tolist(),
            "level": self.level,
            "decay_rate": 1.3 * omega,
            "position_error": math.pi / physics.encoder_steps,
            "velocity_error": 0.01 * omega if trust_velocity else -1,
            "delay_min": physics.command_delay,
            "delay_max": physics.command_delay + physics.delay_jitter,
            "disturbance": physics.dry_friction + self.push,
            "noise": 0.01 * stiffness,
            # Drag acts through the gain, which varies: this holds up to the speed of a free fall.
            "lipschitz_f": math.hypot(
                abs(stiffness - model.gravity / model.length) + drag * bend * 2 * omega, drag / inertia
            ),
            "lipschitz_g": bend,
        }


@dataclass
class Result:
    """The statuses of a run, and what its true plant did."""

    statuses: Counter
    false: int
    closest: float  # The greatest Ċ + α(C) in a certified cycle, over decay_rate·level.
    highest: float  # The greatest xᵀPx, over the level.
    unchanged: int
    states: np.ndarray
    torques: np.ndarray


def run(case, cycles, seed, harmful, policy=None, start=(0.0, 0.0), **changes):
    """Run with errors at their bounds: chosen to do harm, or of random sign. ``changes`` are settings."""
    truth, random, rig = case.settings, np.random.default_rng(seed), case.rig
    lenient = {
        "engage_certified": False,
        "max_uncertified": 0,
        "angle_min": -9,
        "angle_max": 9,
        "speed_max": 1e3,
    }
    loop = ccf.ControlLoop(data=case.data, **{**truth, **lenient, **changes})
    simulator = Simulator(rig.plant, 1 / rig.rate, replace(rig.physics, initial_state=start))
    log, limit, decisions, states = TruthLog(simulator), rig.torque_limit, [], []
    signs, last, unchanged = random.choice((-1.0, 1.0), (cycles, 5)), 0.0, 0
    for k in range(cycles):
        x, t = simulator.state, k / rig.rate
        outward = math.copysign(1, case.P[1] @ x)  # The direction in which a torque raises C.
        seen, sensed, pushed, timed, wished = signs[k]
        if harmful:  # Hide the outward motion for a few samples at a time, and add to it.
            seen, sensed, pushed = outward * (1 if k % 4 < 2 else -1), -outward, outward
        wish = limit * (outward if k // 50 % 3 else wished) if policy is None else policy(t, x)
        velocity = [x[1] + sensed * truth["velocity_error"]] if truth["velocity_error"] >= 0 else None
        decision = loop.step(
            t, [x[0] + seen * truth["position_error"]], velocity, None if wish is None else [wish]
        )
        if harmful:  # What brakes comes late, and what speeds up comes early.
            timed = outward * (last - decision.input[0])
        last, unchanged = decision.input[0], unchanged + (decision.input[0] == wish)
        decisions.append(decision)
        states.append(x)
        log.measured(t)
        simulator.step(decision.input, pushed * case.push, truth["delay_max" if timed > 0 else "delay_min"])
        log.stepped()
    stated = {**truth, **changes}
    certificate = ccf.QuadraticCertificate(case.P, stated["level"], stated["decay_rate"])
    torques, certified = (
        np.array([d.input for d in decisions]),
        np.array([d.status == "certified" for d in decisions]),
    )
    motion = Truth.from_numbers(np.array(log.numbers), 1)
    judge = Judge([changes.get("certificate", certificate)], wrapped=[True])
    excess = judge.while_held(motion, np.arange(cycles) / rig.rate, torques)[certified]
    ends = motion.states[:, 1]
    return Result(
        Counter(str(decision.status) for decision in decisions),
        count_false(excess),
        excess.max(initial=-np.inf) / (certificate.rate * certificate.level),
        np.einsum("ki,ij,kj->k", ends, case.P, ends).max() / certificate.level,
        unchanged,
        np.array(states),
        torques,
    )


def understated(case, bound, fraction):
    """Return the changes of settings that state only a fraction of one true bound."""
    changes = {bound: fraction * case.settings[bound]}
    if bound == "delay_max":
        changes["delay_min"] = fraction * case.settings["delay_min"]
    return changes


def is_caught(result):
    """Whether the true plant, the watch or the check of the data showed that a bound was false."""
    return bool(result.false or result.statuses["refuted"] or result.statuses["inconsistent"])
