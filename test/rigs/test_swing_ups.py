"""Swing-ups on a model that is a little off, and what they ask of the gears."""

import math
from dataclasses import replace

import numpy as np
import pytest
from carried_plants import Lagrangian
from rough import LAB, plant_of
from support.pendulum import ROOT
from support.rough import values_of

import ccf_controller as ccf
from sim_pendulum.carried_poles import carried_pole_named

RELEASED = ROOT / "test" / "released"


def swing_up(loop, rig, seconds):
    """Return the true angles from upright, the true speeds, and the torques."""
    plant = plant_of(rig)
    rows = []
    for _ in range(round(seconds * rig.rate)):
        stamp, position, _ = plant.read()
        (torque,) = loop.step(stamp, [position]).input
        plant.advance(torque)
        rows.append((math.remainder(plant.state[0], math.tau), plant.state[1], torque))
    return np.array(rows).T


@pytest.mark.slow
def test_lab_swings_up_quickly_and_smoothly():
    angles, speeds, torques = swing_up(
        ccf.ControlLoop(config=RELEASED / "19bf9b3" / "pendulum" / "rig.yaml"), LAB, 10
    )
    assert np.abs(angles[260:]).max() < 0.02
    assert np.abs(speeds[260:]).max() < 0.2
    assert np.diff(torques, prepend=0).std() < 0.07


@pytest.mark.parametrize("share", [0.88, 1.12])
def test_a_weak_pendulum_swings_up_with_gravity_fitted_wrongly(share):
    rig = replace(LAB, torque_limit=0.5, viscous=0.02, dry=0.02)
    model = {"mass": rig.mass, "length": rig.length, "gravity": 9.81 * share, "damping": rig.viscous}
    loop = ccf.ControlLoop(
        controller="balance", torque_limit=0.5, speed_max=12, delay_min=0.01, delay_max=0.01, **model
    )
    angles, _, _ = swing_up(loop, rig, 25)
    assert np.abs(angles[-300:]).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.92, 0.97, 1.08])
def test_a_cart_swings_up_with_gravity_fitted_wrongly(share):
    config = RELEASED / "carried" / "cart" / "unproved.yaml"
    dynamics = values_of(config)["dynamics"]
    dynamics[7] *= share
    plant = Lagrangian(carried_pole_named("cart"))
    loop = ccf.ControlLoop(config=config, dynamics=dynamics)
    path = []
    while plant.t < 20:
        plant.step(loop.step(plant.t, plant.read()).input[0])
        path.append((plant.x[0], math.remainder(plant.x[1], math.tau)))
    positions, angles = np.abs(path).T
    assert positions.max() < 0.5
    assert angles[-600:].max() < 0.03


def test_a_motor_that_barely_outdoes_heavy_damping_still_swings_up():
    """Gentle turns of the torque would leave the swings at about 1 rad from upright for ever."""
    loop = ccf.ControlLoop(config=RELEASED / "19bf9b3" / "pendulum" / "rig.yaml", damping=0.337)
    angles, _, _ = swing_up(loop, replace(LAB, viscous=0.337), 30.0)
    assert np.abs(angles[-100:]).max() < 0.05
