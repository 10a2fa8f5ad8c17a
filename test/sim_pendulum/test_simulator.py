"""The simulated rigs, and the judge of their true motion."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ccf_controller as ccf
from ccf_controller.runs.results.judge import Judge
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import Truth, TruthLog

LAB = rig_named("lab")


@pytest.mark.parametrize(("torque", "moves"), [(0.09, False), (0.1, True)])
def test_dry_friction_sticks(torque, moves):
    simulator = Simulator(LAB.plant, 0.01, LAB.physics)
    for _ in range(50):
        simulator.step(np.array([torque]))
    assert (simulator.state[0] != math.pi) == moves


@pytest.mark.parametrize(("speed", "torque"), [(0.0, 0.09), (0.0, 0.5), (1.0, 0.09)])
def test_the_derivative_is_that_with_which_a_step_begins(speed, torque):
    physics = replace(LAB.physics, initial_state=(math.pi, speed), command_delay=0.0)
    simulator = Simulator(LAB.plant, 0.01, physics)
    derivative = simulator.derivative(simulator.state, np.array([torque]))
    simulator.step(np.array([torque]))
    assert derivative[1:] == pytest.approx(simulator.stretches[0].first_acceleration)


def test_a_swing_comes_to_a_full_stop_near_the_bottom():
    simulator = Simulator(LAB.plant, 0.01, replace(LAB.physics, initial_state=(2.6, 0.0)))
    for _ in range(600):
        simulator.step(np.zeros(1))
    assert simulator.state[1] == 0
    assert 0 < abs(simulator.state[0] - math.pi) <= math.asin(0.093 / 2.81)


def test_jitter_stays_within_its_bounds():
    simulator = Simulator(LAB.plant, 0.01, replace(LAB.physics, delay_jitter=0.002))
    delays = set()
    for _ in range(200):
        simulator.step(np.zeros(1))
        delays |= {s.command.begins - s.command.issued for s in simulator.stretches if s.command.issued >= 0}
    assert 1 <= min(delays) < 1.02
    assert 1.18 < max(delays) <= 1.2


def test_the_random_family_keeps_to_its_ranges():
    for rig in map(rig_named, map(str, range(200))):
        plant = rig.plant
        physics = rig.physics
        weight = plant.mass * plant.gravity * plant.length
        assert 0.1 <= plant.length <= 1
        assert 0.05 <= plant.mass <= 3
        assert 0 <= plant.weakening <= 0.5
        assert 0.6 <= rig.torque_limit / weight <= 2
        assert physics.dry_friction <= 0.04 * weight
        assert physics.command_delay <= 0.08 * math.sqrt(plant.length / plant.gravity)
        assert rig.rate == (200 if plant.length < 0.25 else 100)
        assert 2**12 <= physics.encoder_steps <= 2**16


def test_a_rig_sets_nothing_of_the_controller_but_limit_and_rate():
    from ccf_controller.core.declaration import declared
    from ccf_controller.core.settings import ControllerSettings

    plain = resolve("stability", {})
    rigged = resolve("stability", {"rig": "8"})
    changed = {name for name in declared(ControllerSettings) if getattr(plain, name) != getattr(rigged, name)}
    assert changed == {"torque_limit", "rate"}
    assert resolve("stability", {"rig": "desk", "rate": 50}).rate == 50
    with pytest.raises(ccf.InputError, match="lab, paper, desk or a seed"):
        resolve("stability", {"rig": "Lab"})


def test_the_judge_agrees_with_a_fine_integration():
    rig = rig_named("paper")
    torques = np.random.default_rng(0).uniform(-10, 10, (20, 1))
    certificate = ccf.QuadraticCertificate([[20, 4], [4, 1]], 0.1, 3.0)
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, initial_state=(0.2, 0.0)))
    log = TruthLog(simulator)
    for k, u in enumerate(torques):
        log.measured(k / 100)
        simulator.step(u)
        log.stepped()
    judge = Judge([certificate], wrapped=[True])
    throughout = judge.while_held(Truth.from_numbers(np.array(log.numbers), 1), np.arange(20) / 100, torques)

    def slope(u):
        return lambda _, x: rig.plant.drift(x) + rig.plant.actuation(x) @ u

    x = solve_ivp(slope(np.zeros(1)), (0, 0.005), [0.2, 0.0], rtol=1e-11, atol=1e-12).y[:, -1]
    for k, u in enumerate(torques[:-1]):
        path = solve_ivp(slope(u), (0, 0.01), x, t_eval=np.linspace(0, 0.01, 19), rtol=1e-11, atol=1e-12).y.T
        excess = [certificate.gradient(x) @ slope(u)(0, x) + 3 * certificate.value(x) for x in path]
        assert judge.at_once(simulator, path[:1], u[None]) == pytest.approx(excess[:1])
        assert throughout[k] == pytest.approx(max(excess), abs=1e-4)
        x = path[-1]
