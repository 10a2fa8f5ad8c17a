"""A local model, and the tubes made of it, contain the true acceleration and the true motion."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.known_plants import Coupled, Plant, corners, integrate, is_within

import ccf_controller as ccf
from ccf_controller.control.compiler import allocate
from ccf_controller.control.guarantee.kernel.local_model import (
    Interval,
    MotionBounds,
    accelerations,
    flow,
    joint_sizes,
    new_interval,
    widen,
)

ONE = {
    "lipschitz_f": Plant(Coupled(), lipschitz_f=3.0),
    "lipschitz_g": Plant(Coupled(), lipschitz_g=2.0),
    "by_positions": Plant(Coupled(), 3.0, 2.0, by_positions=True),
    "disturbance": Plant(Coupled(), disturbance=0.5),
    "disturbance_in_norm": Plant(Coupled(), lipschitz_g=2.0, disturbance=0.5),
    "tuples_high": Plant(Coupled(), offset=0.3),
    "tuples_low": Plant(Coupled(), offset=-0.3),
    "gain_high": Plant(Coupled(), tilt=0.3),
    "gain_low": Plant(Coupled(), tilt=-0.3),
    "stiffness": Plant(Coupled(stiffness=9.0)),
    "drag": Plant(Coupled(drag=-1.0)),
    "gain_slope": Plant(Coupled(gain_slope=2.0), disturbance=0.5),
}
PLANTS = {
    **ONE,
    **{f"two_{name}": replace(plant, model=replace(plant.model, joints=2)) for name, plant in ONE.items()},
    "pendulum": Plant(ccf.Pendulum(0.5, 0.5, 10.0, -0.1)),
}
each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)


def one_command(plant, torque, reference, angle=0.0):
    """Commands whose number 1 is ``torque``, with a local model from tuples at its very centre."""
    joints = plant.joints
    centre = np.repeat([angle, 0.0], joints)
    estimator = plant.estimator(plant.data([centre]))
    estimator.observe(0.0, centre, [math.nan] * joints)
    assert estimator.fit([reference] * joints)
    estimator.commands.torque.low[1] = estimator.commands.torque.high[1] = torque
    return estimator.commands


def true_accelerations(plant, box, torque):
    pushes = corners(*np.outer((-1, 1), np.full(plant.joints, plant.disturbance)))
    states = [*corners(*box), (box.low + box.high) / 2]
    return np.array([plant.slope(x, torque + d)[plant.joints :] for x in states for d in pushes])


@each_plant
def test_acceleration(plant):
    n = 2 * plant.joints
    bounds = new_interval(plant.joints)
    for torque, reference in ((1.5, 1.5), (-1.5, -1.5), (1.5, 0.0), (-1.5, 0.0), (3.0, 2.0), (-3.0, -2.0)):
        commands = one_command(plant, torque, reference)
        for low, high in ((0.0, 0.0), (-0.1, 0.3), (-0.3, 0.1)):
            box = Interval(np.full(n, low), np.full(n, high))
            accelerations(commands, 1, 1, box, bounds)
            true = true_accelerations(plant, box, torque)
            assert is_within(true, bounds)
            assert np.abs(bounds).max() <= 1.5 * np.abs(true).max() + 3


@pytest.mark.parametrize("angle", [0.0, 0.7, math.pi / 2, -math.pi / 2, 2.5])
def test_tangent_and_bend(angle):
    plant = PLANTS["pendulum"]
    bounds = new_interval(1)
    commands = one_command(plant, 1.0, 1.0, angle)
    for stray in (-0.3, 0.3):
        x = np.array([angle + stray, 2.0])
        accelerations(commands, 1, 1, Interval(x, x), bounds)
        assert is_within(plant.slope(x, np.ones(1))[1], bounds)
        assert bounds.high[0] - bounds.low[0] <= 20 * stray**2 + 1e-5


def test_a_command_that_has_left_the_ring_bounds_nothing():
    bounds = new_interval(1)
    accelerations(one_command(ONE["drag"], 1.0, 1.0), -1, 1, new_interval(2), bounds)
    assert bounds.low[0] < -1e6
    assert bounds.high[0] > 1e6


@each_plant
def test_widen(plant):
    """The box must have room for the greatest acceleration that is true anywhere in it."""
    for torque in (1.5, -1.5):
        box = new_interval(2 * plant.joints)
        widen(one_command(plant, torque, torque), 1, 1, box, 0.02, 0.02, new_interval(plant.joints))
        greatest = np.abs(true_accelerations(plant, box, torque)).max()
        assert is_within(np.array([[-0.02], [0.02]]) * greatest, box)
        assert box.high.max() < 0.04 * greatest


def test_widen_gives_up_where_the_motion_feeds_on_itself():
    box = new_interval(2)
    widen(one_command(ONE["drag"], 1.0, 1.0), 1, 1, box, 0.0, 1.5, new_interval(1))
    assert box.high[1] > 1e6


@each_plant
def test_flow(plant):
    joints = plant.joints
    span = 0.15 / plant.joints**2
    for sign in (1.0, -1.0):
        motion = allocate(MotionBounds, joint_sizes(joints))
        u = np.full(joints, sign * (1.5 + plant.disturbance))
        motion.state.low[:], motion.state.high[:] = sorted((0.0, 0.1 * sign))
        flow(one_command(plant, 1.5 * sign, 1.5 * sign), 1, 1, motion, span)
        for start in (0.0, 0.1 * sign):
            states = integrate(plant, np.full(2 * joints, start), u, span, 20)
            assert is_within(states, motion.tube)
            assert is_within(states[-1], motion.state)
            assert is_within(np.array([plant.slope(x, u)[joints:] for x in states]), motion.acceleration)
        assert np.abs(motion.tube).max() < 10
