"""A cart whose command is a velocity, as on stepper rigs, between real stops."""

import math

import numpy as np
import pytest
from support.stopped_plants import VelocityCart, run_experiment

import ccf_controller as ccf
from ccf_controller.rigs.carried_pole.experiment import PoleExperiment
from ccf_controller.rigs.kind import DONE, FAILED


def experiment_on(cart):
    return PoleExperiment(cart.stops, cart.limit, cart.rate, spins=False)


def run_until(experiment, cart, phase):
    while experiment.phase != phase:
        assert not experiment.verdict
        run_experiment(experiment, cart, cart.t + 0.1)


@pytest.mark.parametrize(("lag", "rate", "gain"), [(0.002, 50, 1), (0.006, 200, -2), (0.02, 100, 1)])
def test_the_experiment_balances_it(lag, rate, gain):
    cart = VelocityCart(lag, rate, gain=gain, position=0.15)
    experiment = experiment_on(cart)
    run_until(experiment, cart, "moving to and fro")
    assert cart.tilt < 0.1
    run_experiment(experiment, cart)
    assert experiment.verdict == DONE
    assert not cart.contacts


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0.002, 0.02])
def test_its_file_swings_up_and_balances(lag, tmp_path):
    cart = VelocityCart(lag)
    told = {"kind": "cart", "joint": "cart,pole", "stops": cart.stops, "torque_limit": cart.limit}
    experiment = ccf.Commissioning(out=tmp_path, **told)
    while not experiment.done:
        cart.advance(experiment.step(cart.t, cart.read()[:2]).input[0])
    loop = ccf.ControlLoop(config=experiment.design().config)
    cart = VelocityCart(lag)
    tilts = []
    while cart.t < 15:
        cart.advance(loop.step(cart.t, cart.read()[:2]).input[0])
        tilts.append(cart.tilt)
    assert max(tilts[-300:]) < 0.03
    assert not cart.contacts


@pytest.mark.parametrize("phase", ["shaking the pole", "swinging up", "moving to and fro"])
def test_a_drive_that_turns_against_the_model_is_not_pushed_on_at_a_stop(phase):
    cart = VelocityCart(0.005, short=0.002)
    experiment = experiment_on(cart)
    run_until(experiment, cart, phase)
    cart.gain = -1.0
    run_experiment(experiment, cart)
    assert experiment.verdict.startswith(FAILED)
    assert ("reached its stop" in experiment.verdict) >= bool(cart.contacts)
    assert len(cart.contacts) < 200  # Milliseconds on the stop.


def test_a_contact_is_reported_and_nothing_pushes_outward_there():
    cart = VelocityCart(0.005, short=0.004)
    experiment = experiment_on(cart)
    run_until(experiment, cart, "balancing")
    cart.position = 0.396
    commands = []
    while cart.position > 0.38 and not experiment.verdict:
        commands.extend(run_experiment(experiment, cart, cart.t + 0.005))
    assert np.max(commands) <= 0
    run_experiment(experiment, cart)
    assert experiment.verdict.startswith(FAILED)
    assert "The joint reached its stop at 0.4" in experiment.verdict


@pytest.mark.parametrize(("scale", "words"), [(360 / math.tau, "degrees"), (4096 / math.tau, "counts")])
def test_a_pole_in_other_units_is_named(scale, words):
    cart = VelocityCart(0.005, scale=scale)
    experiment = experiment_on(cart)
    run_experiment(experiment, cart)
    assert experiment.verdict.startswith(f"{FAILED}the angle changes")
    assert words in experiment.verdict
    assert cart.furthest < 0.1
