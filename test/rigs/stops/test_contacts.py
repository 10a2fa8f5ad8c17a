"""The experiment keeps a joint clear of real stops, and says so whenever it has not."""

import copy
import itertools
import math

import numpy as np
import pytest
from support.stopped_plants import StoppedJoint, run_experiment

import ccf_controller as ccf
from ccf_controller.rigs.kind import DONE, FAILED
from ccf_controller.rigs.stops.experiment import StopsExperiment

LIGHT = {"mass": 0.06, "length": 0.1, "rate": 200.0, "delay": 0.004}
HEAVY = {"mass": 0.57, "length": 0.5, "rate": 100.0, "delay": 0.01}
POSES = ["hanging", "standing", "level"]


def verdict_on(joint, seconds=math.inf):
    experiment = StopsExperiment(joint.stops, joint.limit, math.inf, joint.rate)
    run_experiment(experiment, joint, seconds)
    return experiment.verdict


def falls_within_ten_cycles(joint):
    joint = copy.deepcopy(joint)
    for _ in range(10):
        joint.advance(0.0)
    return bool(joint.contacts)


@pytest.mark.slow
@pytest.mark.parametrize("pose", POSES)
@pytest.mark.parametrize("size", [LIGHT, HEAVY], ids=["60 g", "0.57 kg"])
def test_no_plain_joint_touches_a_stop_while_it_is_caught(size, pose):
    random = np.random.default_rng(0)
    for strength, half in itertools.product((2, 5, 10, 20), (0.15, 0.3, 0.5, 0.9)):
        start = half * random.uniform(-0.5, 0.5)
        joint = StoppedJoint(pose=pose, strength=strength, half=half, position=start, **size)
        assert not falls_within_ten_cycles(joint)
        assert verdict_on(joint, 3.0) == ""
        assert not joint.contacts, joint


@pytest.mark.slow
@pytest.mark.parametrize("pose", ["sideways", "raised", "lowered"])
@pytest.mark.parametrize(("mass", "length"), [(0.06, 0.1), (0.57, 0.5)])
def test_a_joint_that_falls_from_the_first_cycle_is_neither_dropped_nor_thrown(mass, length, pose):
    random = np.random.default_rng(0)
    for strength, half in itertools.product((2, 5, 10, 20), (0.15, 0.3, 0.5, 0.9)):
        rate = random.choice([100.0, 200.0, 500.0])
        start = half * random.uniform(-0.6, 0.6)
        joint = StoppedJoint(mass, length, pose, strength, half, start, rate, random.uniform(0, 2) / rate)
        if not falls_within_ten_cycles(joint):
            assert verdict_on(joint, 1.0) == ""
            assert not joint.contacts, joint


@pytest.mark.slow
@pytest.mark.parametrize("pose", POSES)
def test_a_light_joint_with_a_strong_motor_between_narrow_stops_is_never_touched(pose):
    joint = StoppedJoint(pose=pose, strength=20, half=0.15, position=0.02, **LIGHT)
    assert verdict_on(joint) == DONE
    assert not joint.contacts
    assert joint.furthest > 0.8 * joint.half


@pytest.mark.parametrize(("short", "bounce"), [(0.0, 0.0), (0.005, 0.0), (0.002, 0.8)])
def test_a_joint_that_falls_on_its_stop_at_the_start_is_reported(short, bounce):
    joint = StoppedJoint(0.57, 0.15, "sideways", 2, 0.3, position=0.27, short=short, bounce=bounce)
    assert "The joint reached its stop at 0.3, 0.0" in verdict_on(joint)
    assert joint.contacts


@pytest.mark.slow
@pytest.mark.parametrize(("phase", "outcome"), [(2, DONE), (3, FAILED), (4, DONE)])
def test_a_knock_against_a_stop_is_reported_in_every_phase(phase, outcome):
    joint = StoppedJoint(0.57, 0.15, "hanging", 2, 0.3, short=0.003, bounce=0.3)
    experiment = StopsExperiment(joint.stops, joint.limit, math.inf, joint.rate)
    while f"{phase} of 4" not in experiment.phase:
        run_experiment(experiment, joint, joint.t + 0.1)
    joint.speed = -12.0
    run_experiment(experiment, joint)
    assert joint.contacts
    assert experiment.verdict.startswith(outcome)
    assert "The joint reached its stop at -0.3" in experiment.verdict


@pytest.mark.slow
def test_a_stop_well_short_of_its_stated_place_is_reported():
    joint = StoppedJoint(0.57, 0.15, "hanging", 3, 0.5, short=0.1)
    assert "never got beyond 0.4, though it was steered to 0.45" in verdict_on(joint)


@pytest.mark.slow
def test_the_headline_of_a_design_tells_of_a_contact(tmp_path):
    joint = StoppedJoint(0.57, 0.3, "sideways", 3, 0.5, position=0.47, short=0.002)
    assert falls_within_ten_cycles(joint)
    experiment = ccf.Commissioning(out=tmp_path, torque_limit=joint.limit, stops=joint.stops)
    while not experiment.done:
        joint.advance(experiment.step(joint.t, joint.read()[:1]).input[0])
    assert joint.contacts
    assert "reached its stop at 0.5" in str(experiment.design()).splitlines()[0]


@pytest.mark.slow
@pytest.mark.parametrize("pose", ["hanging", "standing"])
def test_a_motor_too_weak_to_hold_at_a_stop_is_named(pose):
    joint = StoppedJoint(0.57, 0.15, pose, 0.6, 0.9)
    verdict = verdict_on(joint)
    assert "The motor is too weak to hold the joint at its stop" in verdict
    assert ("reached its stop" in verdict) == bool(joint.contacts)


@pytest.mark.parametrize("kind", [{}, {"kind": "rotary", "joint": "arm,pole"}], ids=["joint", "rotary"])
@pytest.mark.parametrize("stops", [[-45, 45], [0, 12]], ids=str)
def test_stops_in_degrees_are_refused(kind, stops, tmp_path):
    with pytest.raises(ccf.InputError, match="give them in rad, not in degrees"):
        ccf.Commissioning(out=tmp_path / "rig", torque_limit=5, stops=stops, **kind)


@pytest.mark.parametrize("steps", [2400, 4096, 2**16])
@pytest.mark.parametrize("unit", ["degrees", "counts"])
def test_positions_in_other_units_are_named_before_the_joint_has_gone_far(unit, steps):
    scale = (360 if unit == "degrees" else steps) / math.tau
    joint = StoppedJoint(0.57, 0.5, "hanging", 2, 0.9, steps=steps, scale=scale)
    verdict = verdict_on(joint)
    assert verdict.startswith(FAILED)
    assert f"{unit} do: it must be in rad" in verdict or f"does in {unit}: it must be in rad" in verdict
    assert joint.furthest < 0.1


@pytest.mark.parametrize("counts", [4096, 2**16])
def test_exact_positions_in_counts_are_named_once_they_are_far_beyond_a_stop(counts):
    joint = StoppedJoint(0.57, 0.5, "sideways", 2, 0.9, steps=2**50, scale=counts / math.tau)
    assert "as one in degrees or counts does: it must be in rad" in verdict_on(joint)
    assert not joint.contacts


@pytest.mark.parametrize("steps", [256, 1000, 6283])
def test_a_coarse_encoder_in_rad_is_not_taken_for_degrees(steps):
    assert verdict_on(StoppedJoint(0.57, 0.5, "hanging", 2, 0.9, steps=steps), 5.0) == ""
