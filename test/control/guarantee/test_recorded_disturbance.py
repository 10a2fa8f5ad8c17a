"""Tuples that were recorded under a disturbance are allowed all that it can have added."""

import numpy as np
import pytest
from support.known_plants import Coupled, Plant

import ccf_controller as ccf
from ccf_controller.control.guarantee.recorded_disturbance import allowances


def recorded(plant, model, torque=2.0):
    """Return tuples in which the disturbance hides some of the gain, and the most that it can add to each."""
    random = np.random.default_rng(0)
    joints = plant.joints
    states = np.repeat(np.linspace(0, 1, 20), 8)[:, None] * np.ones(2 * joints)
    inputs = torque * random.choice((-1.0, 1.0), (len(states), joints))
    pushes = -plant.disturbance * np.sign(inputs)
    slopes = np.array([plant.slope(x, u) for x, u in zip(states, inputs + pushes)])
    full = np.full(joints, plant.disturbance)
    most = np.array([plant.slope(x, full) - plant.slope(x, 0 * full) for x in states])[:, joints:]
    return np.abs(most), allowances(model, ccf.Dataset(states, inputs, slopes), plant.uncertainty, full)


@pytest.mark.parametrize(
    ("plant", "model"),
    [
        (Plant(ccf.Pendulum(0.5, 0.5), disturbance=0.2), ccf.Pendulum(0.5, 0.5)),
        (Plant(ccf.Pendulum(0.5, 0.5), disturbance=0.2), ccf.Pendulum(1.0, 0.5)),
        (Plant(Coupled(1, gain_slope=3.0), disturbance=0.2), Coupled(1, gain_slope=3.0)),
        (Plant(Coupled(1), lipschitz_g=2.0, disturbance=0.2), Coupled(1)),
        (Plant(Coupled(2), lipschitz_g=2.0, disturbance=0.2), Coupled(2)),
    ],
    ids=["exact_gain", "twice_the_gain", "varying_gain", "varying_error", "two_joints"],
)
def test_allowance(plant, model):
    needed, allowed = recorded(plant, model)
    assert np.all(needed <= allowed + 1e-9)
    assert np.all(allowed <= 2.5 * needed)


def test_torques_that_the_disturbance_can_hide_are_refused():
    with pytest.raises(ccf.InputError, match="further apart than twice the disturbance"):
        recorded(Plant(Coupled(), disturbance=0.2), Coupled(), torque=0.15)
