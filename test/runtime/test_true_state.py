"""What a whole cycle certifies holds for the true state: when late, at ±π, under friction, after a change."""

import math
from collections import Counter

import numpy as np
import pytest
from support.known_plants import Plant, TrueMotion

import ccf_controller as ccf
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.factory import ControllerFactory
from ccf_controller.runtime.loop import Runtime
from ccf_controller.runtime.measurement import Measurement

PLANT = Plant(ccf.Pendulum(0.57, 0.5, 9.81, 0.1))
BARRIER = ccf.QuadraticCertificate([[28.5, 3.06], [3.06, 1.0]], 1.0, 3.2)
EXACT = {
    **{"guarantee": "continuous", "rate": 100.0, "torque_limit": 2.0, "depends_on": "positions"},
    **{"position_error": 1e-5, "delay_max": 0.0, "lipschitz_f": 0.0, "lipschitz_g": 0.0},
    **{"engage_certified": False, "max_uncertified": 0, "angle_min": -9, "angle_max": 9, "speed_max": 1e3},
}


def loop_for(plant, certificate, data=None, **settings):
    return ccf.ControlLoop(plant.model, certificate, data or plant.data([np.zeros(2)]), **EXACT | settings)


def outward(k, x):
    return 2.0 * math.copysign(1, BARRIER.P[1] @ x) * (1 if k // 20 % 3 else -1)


def run(loop, truth, cycles, policy=outward, ages=(0.0,), lag=0.0, push=lambda x: 0.0):
    statuses = []
    for k in range(cycles):
        x = truth.state
        age = ages[k % len(ages)]
        decision = loop.step(k / 100, [math.remainder(x[0], math.tau)], [0.0], [policy(k, x)], age)
        truth.command(decision.input, k / 100 + np.nan_to_num(age) + lag)
        truth.advance((k + 1) / 100, push(x))
        statuses.append(decision.status)
    return statuses


def false(statuses, truth, certificate):
    return [k for k, s in enumerate(statuses) if s == "certified" and truth.worst(k, certificate) > 1e-6]


WHOLE = {"delay_min": 0.0097, "delay_max": 0.0103}
SHARED = {"delay_min": 0.0097, "delay_max": 0.0133, "drive_delay": [0.0097, 0.0103]}
each_file = pytest.mark.parametrize("delays", [WHOLE, SHARED], ids=["whole", "shared"])


def unannounced(statuses, truth):
    """A cycle cannot know that the next will be late, but that one must then say so."""
    return [k for k in false(statuses, truth, BARRIER) if statuses[k + 1] != "out_of_time"]


@each_file
@pytest.mark.parametrize("check_stamps", [True, False])
def test_a_late_cycle_is_judged_for_its_own_delay_and_refutes_nothing(delays, check_stamps):
    truth = TrueMotion(PLANT, (0.0, 0.0))
    ages = ([0.0] * 11 + [0.009] * 6 + [0.0] * 5 + [0.02, 0.01]) * 8
    loop = loop_for(PLANT, BARRIER, check_stamps=check_stamps, **delays)
    statuses = run(loop, truth, len(ages), ages=ages, lag=0.01)
    assert "out_of_time" in statuses
    assert statuses.count("certified") > 100
    assert "refuted" not in statuses
    assert not unannounced(statuses, truth)


@each_file
def test_a_harmless_delay_keeps_the_proof(delays):
    def gentle(k, x):
        return -6 * x[0] - x[1]

    truth = TrueMotion(PLANT, (0.01, 0.0))
    ages = [0.0] * 20 + [0.025, 0.015, 0.005] + [0.0] * 10
    statuses = run(loop_for(PLANT, BARRIER, **delays), truth, 100, gentle, ages, lag=0.01)
    assert set(statuses[5:]) == {"certified"}
    assert not false(statuses, truth, BARRIER)


def test_the_age_is_corrected_with_a_stamp_that_scatters():
    """The driver samples on a steady clock, and stamps up to 2 ms off. The age is counted from the stamp."""
    loop = loop_for(PLANT, BARRIER, **SHARED, stamp_error=[-0.002, 0.002])
    truth = TrueMotion(PLANT, (0.0, 0.0))
    random = np.random.default_rng(0)
    statuses = []
    for k, off in enumerate([0.002, -0.002, *random.uniform(-0.002, 0.002, 300)]):
        x = truth.state
        decision = loop.step(k / 100 + off, [x[0]], [0.0], [outward(k, x)], 0.0025 - off)
        truth.command(decision.input, k / 100 + 0.0125)
        truth.advance((k + 1) / 100)
        statuses.append(decision.status)
    assert set(statuses[60:]) == {"certified"}  # The first sample's time is only as good as its stamp.
    assert not [k for k in false(statuses, truth, BARRIER) if k >= 60]


@each_file
def test_ages_of_a_few_milliseconds_give_no_false_certificate(delays):
    truth = TrueMotion(PLANT, (0.0, 0.0))
    ages = np.random.default_rng(0).uniform(0.0005, 0.003, 200)
    statuses = run(loop_for(PLANT, BARRIER, **delays), truth, 200, ages=ages, lag=0.01)
    late = {k for k, status in enumerate(statuses) if status == "out_of_time"}
    assert not false(statuses, truth, BARRIER)
    assert "refuted" not in statuses
    assert Counter(statuses)["certified"] >= 140
    assert all(ages[k] > 0.0025 for k in late)
    assert bool(late) == (delays is WHOLE)


def test_an_age_that_is_no_number_gives_no_false_certificate():
    truth = TrueMotion(PLANT, (0.0, 0.0))
    statuses = run(loop_for(PLANT, BARRIER, **SHARED), truth, 60, ages=[0.0] * 5 + [math.nan] * 55, lag=0.01)
    assert not false(statuses, truth, BARRIER)
    assert set(statuses[5:]) == {"certified"}


def wrapped(certificate):
    """The certificate as it is meant: of the angle between −π and π."""

    def at(x):
        return np.array([math.remainder(x[0], math.tau), x[1]])

    return ccf.Certificate(
        lambda x: certificate.value(at(x)), lambda x: certificate.gradient(at(x)), certificate.comparison
    )


def across_the_seam(certificate, sign, speed=2.0):
    """Coast through ±π. Return the statuses, and the cycles that were falsely certified."""
    plant = Plant(ccf.Pendulum(1.0, 1.0, 0.0))
    truth = TrueMotion(plant, (sign * (math.pi - 0.058 * speed), sign * speed))
    statuses = run(loop_for(plant, certificate), truth, 10, lambda k, x: 0.0)
    assert abs(truth.state[0]) > math.pi
    return statuses[1:], false(statuses, truth, wrapped(certificate))


FALLING = ccf.QuadraticCertificate([[1.0, 0.5], [0.5, 1.0]], 60.0, 1.0)
SLOPED = ccf.Certificate(lambda x: -x[0] - x[1], lambda x: -np.ones(2), lambda c: c, curvature=0.0)


def test_a_quadratic_certificate_is_not_certified_across_the_seam():
    """Past π the angle is −π, where the same braking raises xᵀPx."""
    certificate = ccf.QuadraticCertificate([[1.0, 0.9], [0.9, 1.0]], 1.0, 0.01)
    plant = Plant(ccf.Pendulum(0.01, 1.0, 0.0))
    for sign in (1.0, -1.0):
        truth = TrueMotion(plant, (sign * (math.pi - 0.025), sign * 2.0))
        statuses = run(loop_for(plant, certificate), truth, 3, lambda k, x, sign=sign: -0.2 * sign)
        assert not false(statuses, truth, wrapped(certificate))
        assert truth.worst(1, wrapped(certificate)) > 1
        assert statuses[1] == "infeasible"


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_only_the_cycles_at_the_seam_are_lost(sign):
    statuses, wrong = across_the_seam(FALLING, sign)
    assert not wrong
    assert statuses[:3] == statuses[-3:] == ["certified"] * 3
    assert statuses[4] == "infeasible"


def test_a_certificate_of_ones_own_that_jumps_is_not_certified_across_the_seam():
    statuses, wrong = across_the_seam(SLOPED, 1.0, speed=1.0)
    assert not wrong
    assert statuses[:3] == ["certified"] * 3


@pytest.mark.parametrize(
    "certificate",
    [
        ccf.QuadraticCertificate([[0.0, 0.0], [0.0, 1.0]], 9.0, 1.0),
        ccf.Certificate(
            lambda x: math.cos(x[0]) + x[1] - 5,
            lambda x: np.array([-math.sin(x[0]), 1.0]),
            lambda c: c,
            curvature=1,
        ),
    ],
    ids=["of_the_speed", "periodic"],
)
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_certificate_that_does_not_jump_is_certified_across_the_seam(certificate, sign):
    statuses, wrong = across_the_seam(certificate, sign)
    assert not wrong
    assert set(statuses) == {"certified"}


def test_a_certificate_of_ones_own_is_only_asked_about_wrapped_angles():
    def value(x):
        assert abs(x[0]) <= math.pi
        return x[1] - 9

    certificate = ccf.Certificate(value, lambda x: np.array([0.0, 1.0]), lambda c: c, curvature=0.0)
    assert set(across_the_seam(certificate, 1.0)[0]) == {"certified"}


def test_dry_friction_in_a_one_way_log_needs_stating_only_once():
    friction = 0.1
    random = np.random.default_rng(0)
    states = random.uniform((-0.4, 0.2), (0.4, 2.0), (300, 2))
    torques = random.uniform(-2, 2, (300, 1))
    data = ccf.Dataset(states, torques, [PLANT.slope(x, u - friction) for x, u in zip(states, torques)])
    loop = loop_for(PLANT, BARRIER, data, disturbance=friction, lipschitz_f=0.01, lipschitz_g=0.01)
    truth = TrueMotion(PLANT, (0.0, 0.0))
    statuses = run(
        loop, truth, 150, lambda k, x: 2.0 * (-1) ** (k // 50), push=lambda x: -friction * np.sign(x[1])
    )
    assert not false(statuses, truth, BARRIER)
    assert set(statuses[1:]) == {"certified"}


def test_data_that_were_recorded_without_a_disturbance_need_no_allowance():
    """Under pushes of a third of the limit, the default allowance leaves no safe torque near the boundary."""
    states = [np.array([angle, 0.0]) for angle in np.linspace(-0.3, 0.3, 7)]
    given = {"data": PLANT.data(states), "disturbance": 0.5, "lipschitz_f": 0.01, "lipschitz_g": 0.01}
    certificate = ccf.QuadraticCertificate(BARRIER.P, 0.9, 3.2)

    def decisions(**settings):
        loop = loop_for(PLANT, certificate, **given, **settings)
        truth = TrueMotion(PLANT, (0.0, 0.0))
        for k in range(150):
            decision = loop.step(k / 100, [truth.state[0]], None, [outward(0, truth.state)])
            truth.command(decision.input, k / 100)
            truth.advance((k + 1) / 100)
            yield decision
        assert not [k for k in range(150) if settings and k > 2 and truth.worst(k, certificate) > 1e-6]

    infeasible = [decision for decision in decisions() if decision.status == "infeasible"]
    assert len(infeasible) > 50
    assert "recorded_disturbance" in infeasible[-1].reason
    assert {decision.status for decision in list(decisions(recorded_disturbance=0))[3:]} == {"certified"}


@pytest.mark.parametrize("delay", [0.0, 0.025])
def test_a_live_change_between_true_models_refutes_nothing(delay):
    """The wrong model needs a large L_f, and the exact one none. The old tangents do not go with that."""
    settings = {**EXACT, "driver": "simulator", "deadline": 0, "position_error": 1e-7, "velocity_error": 1e-6}
    settings = resolve("hardware", settings | {"delay_min": delay, "delay_max": delay})
    data = PLANT.data([np.array([angle, 0.0]) for angle in np.linspace(-0.6, 0.6, 3001)])
    barrier = ccf.QuadraticCertificate(BARRIER.P, 50.0, 10.0)
    wrong = ccf.Pendulum(0.57, 0.5, 0.0, 0.1)
    loose = type(settings)(**vars(settings) | {"lipschitz_f": 20.0})
    stages = [
        ControllerFactory(given, model, barrier, data).stages
        for given, model in ((loose, wrong), (settings, PLANT.model))
    ]
    runtime = Runtime(settings, stages[0])
    truth = TrueMotion(PLANT, (-0.3, 2.5))
    statuses = []
    for k in range(24):
        runtime.stages = stages[k // 4 % 2]
        runtime.observe(Measurement(k * 10**7, *truth.state[:, None].tolist(), k / 100, 0.0))
        decision = runtime.cycle().decision
        truth.command(decision.input, k / 100 + delay)
        truth.advance((k + 1) / 100)
        statuses.append(decision.status)
    assert set(statuses[1:]) == {"certified"}
    assert not false(statuses, truth, barrier)
