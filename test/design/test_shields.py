"""The stored shield.yaml of each kind of one joint, on a plant that shares no code with the controller."""

import re
import subprocess
import sys
from dataclasses import replace

import pytest
import yaml
from rough import harness, stops, upright
from rough.rows import LAB
from support.pendulum import ROOT

import ccf_controller as ccf

SHIELDS = ROOT / "test" / "design" / "shields"
PENDULUM = SHIELDS / "pendulum" / "shield.yaml"
EXAMPLES = ROOT / "examples"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def room():
    return upright.room(LAB, PENDULUM)


def test_full_torque_leans_the_pendulum_most_of_the_way_that_its_motor_holds(room):
    assert room.reach >= 0.7 * room.holdable


def test_it_rests_there_without_chatter(room):
    assert room.travel < 0.5


def test_a_gentle_law_passes_unchanged(room):
    assert room.tracked >= 0.99


def test_the_set_is_never_left(room):
    assert room.highest <= 1
    assert room.certified >= 0.98


def test_without_a_policy_it_swings_up_and_balances():
    run = harness.Run(LAB, PENDULUM)
    assert run.balance().passed
    assert run.step().status == "certified"


def test_a_joint_on_its_way_back_from_beyond_the_set_is_not_certified():
    loop = ccf.ControlLoop(config=SHIELDS / "stops" / "shield.yaml")
    high = stops.joint_of("base").stops[1]
    statuses = {loop.step(k / 100, high + 0.2 - 0.03 * k, -3.0, 0.0).status for k in range(5)}
    assert "certified" not in statuses


def test_a_policy_rests_near_each_stop_and_reaches_neither():
    found = stops.trial(stops.joint_of("base"), stops.ours(SHIELDS / "stops" / "shield.yaml"), seed=1)
    assert found["least"] > 0
    assert found["rest"] < 0.05
    assert found["travel"] < 0.5
    assert found["statuses"]["certified"] >= 0.98 * found["statuses"].total()


def test_a_motor_that_cannot_hold_the_joint_at_a_stop_is_named(tmp_path):
    joint = stops.joint_of("base")
    result, _, _ = stops.commission(replace(joint, rig=replace(joint.rig, torque_limit=1.2)), tmp_path)
    assert "too weak to hold the joint" in str(result).splitlines()[0]
    assert "swings up" not in str(result)


@pytest.mark.parametrize("controller", ["robust", "nominal"])
def test_on_the_demos_wrong_model_only_the_robust_controller_keeps_the_pendulum_up(controller):
    wrong = yaml.safe_load(subprocess.check_output([sys.executable, EXAMPLES / "wrong_model.py", PENDULUM]))
    run = harness.Run(LAB, PENDULUM, controller=controller, **wrong)
    run.plant.place(0.0, 0.0)
    furthest = 0.0
    for k in range(500):
        run.step(2.0 if k > 100 else None)
        furthest = max(furthest, abs(run.plant.state[0]))
    assert 0.5 < furthest < 0.79 if controller == "robust" else furthest > 2


def test_a_policy_learns_a_tilt_under_the_shield_and_never_falls():
    output = subprocess.check_output([sys.executable, EXAMPLES / "gym_tilt.py"], text=True)
    (falls_without, _), (falls, progress) = re.findall(r"(\d+) falls;.*(\[.*\])", output)
    first, *_, last = yaml.safe_load(progress)
    assert int(falls_without) > 0
    assert int(falls) == 0
    assert last > 2 * first
