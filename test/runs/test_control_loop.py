"""The public ControlLoop."""

import math

import numpy as np
import pytest
from support.pendulum import PLANT, TORQUE, grid, trajectory

import ccf_controller as ccf
from ccf_controller.cli.main import main
from sim_pendulum.parameters import Physics
from sim_pendulum.simulator import Simulator


def test_it_decides_as_a_simulated_run_does(tmp_path):
    assert (
        main(["simulate", "stability", "--out", str(tmp_path), "-p", "duration:=1", "velocity_noise:=0.02"])
        == 0
    )
    loop = ccf.ControlLoop(data=grid())
    simulator = Simulator(PLANT, 0.01, Physics(velocity_noise=0.02))
    for k, torque in enumerate(trajectory(tmp_path)["torque"]):
        angle, speed = simulator.measure()
        decision = loop.step(1000 + k / 100, angle, speed)
        assert decision.input[0] == pytest.approx(torque, abs=1e-9)
        simulator.step(decision.input)


def test_it_speaks_in_the_drivers_coordinates():
    loop = ccf.ControlLoop(data=grid(), angle_offset=3, angle_sign=-1)
    assert loop.step(0.0, 2.2, -0.1).input[0] == pytest.approx(-TORQUE, abs=1e-4)
    assert loop.step(0.01, 2.2, -0.1, desired=7.25).input[0] == 7.25


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0.01, math.nan, 0.1), "not finite"),
        ((0.01, [0.8, 0.8], 0.1), "position has 2 values"),
        ((math.nan, 0.8, 0.1), "NaN"),
        ((0.01, "far", 0.1), "far"),
        ((0.01, 0.8, 0.1, None, 1.0), None),
    ],
)
def test_bad_input_never_raises(arguments, words):
    loop = ccf.ControlLoop(data=grid())
    assert loop.step(0.0, 0.8, 0.1).status == "certified"
    decision = loop.step(*arguments)
    if words:
        assert decision.status != "certified"
        assert not decision.input.any()
        assert words in decision.reason
    assert loop.step(0.02, 0.8, 0.1).status == "certified"


def test_a_desired_input_that_is_not_finite_gives_way_to_the_own_law():
    decision = ccf.ControlLoop(data=grid()).step(0.0, 0.8, 0.1, math.inf)
    assert decision.status == "certified"
    assert decision.input[0] == pytest.approx(TORQUE, abs=1e-4)
    assert "not finite" in decision.reason


def test_stamps_that_stand_still_end_in_zero():
    loop = ccf.ControlLoop(data=grid())
    decisions = [loop.step(5.0, 0.8, 0.1) for _ in range(6)]
    assert [decision.status for decision in decisions[1:3]] == ["certified", "out_of_time"]
    assert decisions[1].input.any()
    assert not decisions[-1].input.any()
    assert "do not advance" in decisions[-1].reason


def test_it_can_be_disabled():
    loop = ccf.ControlLoop(data=grid(), enabled=False)
    assert loop.step(0.0, 0.8, 0.1).status == "disengaged"
    loop.enable()
    assert loop.step(0.01, 0.8, 0.1).status == "certified"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs dataset"),
        ({"data": grid(), "rtae": 5}, "did you mean 'rate'"),
        ({"data": np.zeros(3)}, "Dataset"),
    ],
)
def test_a_mistake_is_refused_at_construction(arguments, words):
    with pytest.raises(ccf.InputError, match=words):
        ccf.ControlLoop(**arguments)
