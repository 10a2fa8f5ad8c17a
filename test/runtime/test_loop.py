"""The QP baseline, engagement and the hold margin."""

from dataclasses import replace

import numpy as np
import pytest
from support.pendulum import PLANT, RATE, P, controller, exact, grid

import ccf_controller as ccf
from ccf_controller.control.qp import QpController
from ccf_controller.control.task import Task
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.loop import Runtime
from ccf_controller.runtime.measurement import Measurement
from ccf_controller.runtime.stages import Stages
from sim_pendulum.simulator import Simulator

GOOD = np.array([0.5, 0.0])
BAD = np.array([-1.4, 0.0])


def test_the_qp_matches_its_closed_form():
    model = ccf.Pendulum()
    certificate = ccf.QuadraticCertificate(P, rate=RATE)
    qp = QpController(model, [certificate], 1, (-4, 4))
    seen = set()
    for *x, desired in np.random.default_rng(0).uniform(-1.5, 1.5, (200, 3)):
        x = np.array(x)
        slope = certificate.gradient(x) @ model.actuation(x)[:, 0]
        edge = -(certificate.gradient(x) @ model.drift(x) + RATE * certificate.value(x)) / slope
        expected = min(desired, edge) if slope > 0 else max(desired, edge)
        decision = qp.solve(x, np.array([desired]))
        assert decision.input[0] == pytest.approx(np.clip(expected, -4, 4), abs=1e-6)
        assert decision.status == ("unproved" if abs(expected) <= 4 else "infeasible")
        seen.add(decision.status)
    assert len(seen) == 2


def statuses(states, **overrides):
    settings = resolve("hardware", overrides)
    runtime = Runtime(settings, Stages(Task.from_settings(settings), controller()))
    decisions = []
    for k, (angle, speed) in enumerate(states):
        runtime.observe(Measurement(k * 10**7, [angle], [speed], 0.01 * k))
        decisions.append(runtime.cycle().decision)
    assert not any(d.input.any() for d in decisions if d.status == "disengaged")
    return "".join(decision.status[0] for decision in decisions)


def test_it_engages_only_from_a_certified_state():
    assert statuses([BAD, BAD, GOOD, BAD]) == "ddci"


def test_a_run_of_uncertified_cycles_disengages():
    assert statuses([GOOD, BAD, BAD, GOOD, BAD, BAD, BAD, BAD, GOOD], max_uncertified=3) == "ciiciiddc"


@pytest.mark.parametrize(("latch", "expected"), [(False, "cdc"), (True, "cdd")])
def test_the_state_box(latch, expected):
    assert statuses([GOOD, GOOD + [0.2, 0], GOOD], angle_max=0.6, latch_faults=latch) == expected
    assert statuses([GOOD, GOOD + [0, 0.2], GOOD], speed_max=0.1, latch_faults=latch) == expected


@pytest.fixture(scope="module")
def everywhere():
    random = np.random.default_rng(0)
    return exact(random.uniform(-0.45, 0.45, (20_000, 2)), random.uniform(-10, 10, (20_000, 1)))


def barrier(**overrides):
    return Task.from_settings(resolve("safety", overrides)).certificates[0]


@pytest.mark.parametrize(("margin", "crosses"), [(0, True), (0.055, False)])
def test_a_held_torque_crosses_the_boundary_unless_there_is_a_margin(everywhere, margin, crosses):
    certificate = barrier(hold_margin=margin)
    settings = resolve("safety", {})
    robust = controller(everywhere, certificate=certificate)
    peaks = []
    for x in np.random.default_rng(0).uniform(-0.42, 0.42, (3000, 2)):
        for desired in (-10, 10) if certificate.value(x) <= 0 else ():
            decision = robust.solve(x, [desired])
            if decision.status == "certified":
                simulator = Simulator(PLANT, 0.005, replace(settings, initial_state=x))
                for _ in range(2):
                    simulator.step(decision.input)
                    peaks.append(certificate.value(simulator.state))
    assert len(peaks) > 4000
    assert (max(peaks) > 0) == crosses


def test_a_hundred_hostile_policies_stay_in_the_safe_set():
    certificate = barrier(hold_margin=0.055)
    settings = resolve("safety", {})
    robust = controller(grid("safety"), certificate=certificate)
    for seed in range(100):
        random = np.random.default_rng(seed)
        simulator = Simulator(PLANT, 0.01, settings)
        for size in random.uniform(-10, 10, 300):
            x = simulator.state
            decision = robust.solve(
                x, [size if seed % 2 else abs(size) * np.sign(certificate.gradient(x)[1])]
            )
            simulator.step(decision.input)
            assert decision.status == "certified"
            assert certificate.value(simulator.state) <= 0


def test_what_is_sent_is_the_decision_and_a_cycle_keeps_its_own_desire():
    settings = resolve("hardware", {})
    reused = np.zeros(1)
    sent = []
    cycles = []

    def law(x):
        reused[0] -= 1
        return reused

    runtime = Runtime(settings, Stages(replace(Task.from_settings(settings), desired=law), controller()))
    for k, (angle, speed) in enumerate([BAD, GOOD, GOOD]):
        runtime.observe(Measurement(k * 10**7, [angle], [speed], 0.01 * k))
        cycles.append(runtime.cycle(lambda torque: sent.append(torque.tolist())))
    assert sent == [cycle.decision.input.tolist() for cycle in cycles]
    assert sent[0] == [0] != sent[1]
    assert [cycle.desired[0] for cycle in cycles] == [-1, -2, -3]
