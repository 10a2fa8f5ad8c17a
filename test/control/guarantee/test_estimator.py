"""In a running loop, the estimate, the prediction and the hold's tubes contain the true motion."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from support.known_plants import Coupled, Plant, TrueMotion, is_within

import ccf_controller as ccf
from ccf_controller.control.guarantee.safety_filter import SafetyFilter
from ccf_controller.core.certificate import LinearCertificate

FREE = Plant(Coupled())
DAMPED = Plant(ccf.Pendulum(1.0, 1.0, 0.0, 5.0), by_positions=True, limit=0.05)
UNDAMPED = replace(DAMPED, model=ccf.Pendulum(1.0, 1.0, 0.0, -5.0))
LATE = {"delay_min": 0.004, "delay_max": 0.005}
DRIVE = {"delay_min": 0.002, "delay_max": 0.008, "drive_delay": (0.002, 0.003)}


@dataclass(frozen=True)
class Run:
    """Each error is at one of its bounds. ``lags`` are the drive's, where the cycles have ``ages``."""

    plant: Plant = FREE
    settings: dict = field(default_factory=dict)
    steps: tuple = (0.01,)
    ages: tuple = (0.0,)
    lags: tuple = ()
    before: float = 0.0
    speed: float = 0.0
    alternates: bool = False


RUNS = {
    "position_error": Run(settings={"error": 1e-3}),
    "velocity_error": Run(settings={"error": 1e-2, "velocity_error": 0.01}),
    "disturbance": Run(Plant(Coupled(), disturbance=0.5), {"delay_min": 0.015, "delay_max": 0.015}),
    "speed_within_a_step": Run(Plant(Coupled(drag=5.0))),
    "turn_within_a_step": Run(Plant(Coupled(stiffness=20.0)), speed=-0.05, alternates=True),
    "noisy_chord": Run(Plant(Coupled(stiffness=20.0), limit=0.01), {"error": 1e-2, "velocity_error": 1e-3}),
    "noisy_slope": Run(Plant(Coupled(drag=5.0), limit=0.01), {"error": 1e-3, "velocity_error": 1e-3}),
    "cancelled_drag": Run(UNDAMPED, {"error": 1e-3}),
    "cancelled_drag_and_signal": Run(DAMPED, {"error": 1e-3, "velocity_error": 1e-3}),
    "drag_in_the_error": Run(replace(UNDAMPED, lipschitz_f=9.0, by_positions=False), {"error": 1e-3}),
    "in_flight": Run(settings={"delay_min": 0.012, "delay_max": 0.019}),
    "overlapping": Run(settings={"delay_min": 0.002, "delay_max": 0.027}),
    "torque_before": Run(settings={"delay_min": 0.025, "delay_max": 0.025}, before=2.0),
    "longest_hold": Run(settings=LATE, steps=(0.0125, 0.0075)),
    "ages": Run(settings=DRIVE, ages=(0.0, 0.002, 0.005), lags=(0.002, 0.003)),
    "late_ages": Run(settings=LATE, ages=(0.0, 0.002), lags=(0.004,)),
    "two_joints": Run(
        Plant(Coupled(2, 9.0, 1.0, 0.5), 0.5, 0.2, 0.1, 0.1, 0.1), {"error": 1e-5, **LATE}, (0.009, 0.011)
    ),
}


def gauges(n):
    """Barriers that are far away. Their margins tell the hold's bounds on each coordinate and its slope."""
    normals = np.vstack((np.eye(n), -np.eye(n)))
    return [
        LinearCertificate(normal, 1e3 + 1e3 / rate, rate, rate) for normal in normals for rate in (1e-3, 1e3)
    ]


def check(run, seed, cycles=14, change=None):
    plant = run.plant
    random = np.random.default_rng(seed)
    joints = run.plant.joints
    settings = plant.settings(**run.settings)
    certificates = gauges(2 * joints)
    estimator = plant.estimator(**run.settings)
    shield = SafetyFilter(estimator, len(certificates))
    shield.adopt(plant.task(certificates))
    truth = TrueMotion(plant, np.repeat([0.0, run.speed], joints), run.before)
    t = 0.0
    claims = []
    for k in range(cycles + 4):
        seen, sensed, wish = random.choice((-1.0, 1.0), (3, joints))
        x = truth.state
        age = random.choice(run.ages)
        if change and k == cycles // 2:
            estimator.adopt(change.models(), change.task().input_limits)
        signal = x[joints:] + sensed * settings.velocity_error
        measured = np.append(x[:joints] + seen * settings.position_error[0], np.zeros(joints))
        assert estimator.observe(t, measured, signal.tolist(), age), "true bounds are refuted"
        u = plant.limit * (np.full(joints, (-1.0) ** k) if run.alternates else wish)
        if 0 < k < cycles:
            assert is_within(x, estimator.history.estimate), "the estimate"
            start = np.array(estimator.start)
            decision = shield.solve(u)
            assert decision.status == "certified"
            assert np.all(decision.input == u)
            claims.append((k, t + estimator.loop.onset[0], start, decision.margins))
        estimator.sent(u, age)
        delays = np.add(age, run.lags) if run.lags else (settings.delay_min, settings.delay_max)
        truth.command(u, t + random.choice(delays))
        t += run.steps[k % len(run.steps)]
        truth.advance(t, plant.disturbance * (-1) ** (k // 6))
    for k, onset, start, margins in claims:
        assert is_within(truth.at(onset), start), "the prediction"
        true = [-truth.worst(k, certificate) for certificate in certificates]
        assert is_within(np.array(margins), (-math.inf, np.array(true) + 1e-4)), "the hold"


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_enclosures(run):
    for seed in range(3):
        check(run, seed)


def test_the_room_for_cancelled_drag_outlasts_a_change_that_ends_the_cancelling():
    run = RUNS["cancelled_drag_and_signal"]
    for seed in range(4):
        check(run, seed, change=replace(run.plant, by_positions=False))


def test_cancelling_the_drag_tightens_the_velocity():
    def width(plant):
        estimator = plant.estimator(error=1e-3)
        for k in range(30):
            estimator.observe(k / 100, np.zeros(2), [math.nan])
            estimator.sent(np.zeros(1), 0.0)
        return np.ptp(estimator.history.estimate, axis=0)[1]

    assert width(DAMPED) < 0.5 * width(replace(DAMPED, by_positions=False))


def test_a_new_model_that_fails_at_a_command_in_flight_restarts_the_estimator():
    class Brittle(Coupled):
        def drift(self, x):
            return super().drift(x) if x[0] < 0.5 else 1 / 0

    estimator = FREE.estimator()
    for k in range(3):
        estimator.observe(k / 100, np.array([1.0, 0.0]), [math.nan])
        estimator.sent(np.zeros(1), 0.0)
    estimator.adopt(Plant(Brittle()).models(), FREE.task().input_limits)
    assert not estimator.has_estimate
