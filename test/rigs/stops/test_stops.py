"""A joint between stops, judged on its true state."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rough.stops import Joint, commission, gentle, joint_of, ours, trial
from support.pendulum import ROOT, pairs, stored, trajectory
from support.rough import values_of

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.rigs.kind import FAILED
from ccf_controller.rigs.stops.experiment import StopsExperiment

BASE = joint_of("base")
STORED = ROOT / "test" / "released" / "stops" / "lab" / "rig.yaml"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    result, _, least = commission(BASE, tmp_path_factory.mktemp("rig"))
    assert result.proved
    assert least > 0
    return result.config


@pytest.mark.slow
def test_a_leaning_policy_rests_near_each_stop_and_a_gentle_one_passes(base):
    run = trial(BASE, ours(base), 1)
    assert 0 < run["least"] <= run["rest"] < 0.1
    assert run["travel"] < 0.5
    assert run["statuses"]["certified"] >= run["statuses"].total() - 2
    assert gentle(BASE, base) >= 0.95
    assert "never reaches a stop" in (base.parent / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_it_holds_the_joint_where_it_is_left(base):
    plant = replace(BASE, start=math.pi + 0.5).plant(0)
    shield = ours(base)
    for desired, cycles, where in ((None, 200, 0.5), (-5.0, 200, -0.87), (None, 200, -0.87)):
        for _ in range(cycles):
            plant.advance(shield(*plant.read(), desired)[0])
        assert plant.state[0] - math.pi == pytest.approx(where, abs=0.04)


@pytest.mark.slow
def test_a_refuted_shield_holds_the_joint_instead_of_following(base):
    plant = BASE.plant(0)
    shield = ours(base)
    seen = []
    for k in range(300):
        torque, status = shield(*plant.read(), 5.0)
        plant.advance(torque + math.sin(k / 3))
        seen.append((status, BASE.clearance(plant)))
    assert seen[-1][0] == "refuted"
    assert seen[-1][1] > 0.2
    assert min(clearance for _, clearance in seen) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "joint",
    [
        Joint(BASE.rig, 1.0, 1.8, 1.6),
        Joint(BASE.rig, -0.5, 0.5, 0.05),
        Joint(replace(BASE.rig, zero=9.0, sign=-1.0, torque_limit=2.0), -2.0, 5.0, 0.0, is_level=True),
    ],
    ids=["falling from the start", "standing", "level, over more than a turn"],
)
def test_any_direction_of_gravity(joint, tmp_path):
    result, _, least = commission(joint, tmp_path)
    assert result.proved
    assert least > 0
    run = trial(joint, ours(result.config), 1)
    assert run["least"] > 0
    assert run["rest"] < 0.1 * (joint.high - joint.low)
    assert run["statuses"]["certified"] >= 0.98 * run["statuses"].total()


@pytest.mark.parametrize(
    ("stops", "words"),
    [([0.9, -0.9], "low below high"), ([0.0, 0.1], "too close"), ([1.0], "must be .low, high.")],
)
def test_stops_that_cannot_be_are_refused(stops, words, tmp_path):
    with pytest.raises(ccf.InputError, match=words):
        ccf.Commissioning(out=tmp_path / "rig", torque_limit=5, stops=stops)
    assert not list(tmp_path.iterdir())


def test_stops_that_no_certificate_keeps_are_warned_of():
    with pytest.warns(ccf.CcfWarning, match="nothing keeps the joint from its stops"):
        ccf.ControlLoop(controller="nominal", stops=[-1, 1])


@pytest.mark.parametrize("stops", [[0.2, 1.0], [5.5, 7.0]], ids=["beside it", "a turn away"])
def test_stops_that_are_not_around_the_joint_end_it_before_any_torque(stops, tmp_path):
    experiment = ccf.Commissioning(out=tmp_path, torque_limit=5, stops=stops)
    assert not any(experiment.step(k / 100, 0.0).input.any() for k in range(3))
    assert experiment.done
    assert "not around the joint" in str(experiment.design())


@pytest.mark.parametrize(("gain", "words"), [(0.0, "does not answer"), (-1.0, "wrong sign")])
def test_a_faulty_drive_is_named_and_reaches_no_stop(gain, words):
    plant = BASE.plant(0)
    experiment = StopsExperiment((-0.9, 0.9), 5.0, math.inf, 100.0)
    while not experiment.verdict:
        stamp, position, _ = plant.read()
        experiment.sent(u := experiment(stamp, np.array([position, 0.0])), 0.0)
        plant.advance(gain * u[0])
        assert BASE.clearance(plant) > 0
    assert experiment.verdict.startswith(FAILED)
    assert words in experiment.verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "hanging", [0.0, math.pi], ids=["zero is hanging", "the log wraps between the stops"]
)
def test_a_design_from_a_log(hanging, tmp_path):
    random = np.random.default_rng(0)
    angle, speed, torque, error = random.uniform(-1, 1, (4, 3000)) * np.array([[0.8], [3], [5], [0.1]])
    acceleration = (torque - 2.81 * np.sin(angle) - 0.05 * speed - 0.06 * np.sign(speed)) / 0.1452 + error
    angle = (angle + hanging + math.pi) % math.tau - math.pi
    data = ccf.Dataset(
        np.column_stack((angle, speed)), torque[:, None], np.column_stack((speed, acceleration))
    )
    given = {
        "stops": [hanging - 0.9, hanging + 0.9],
        "torque_limit": 5,
        "position_error": 2e-4,
        "delay_min": 0.0035,
        "delay_max": 0.0045,
    }
    log = str(stored(data, tmp_path / "log.db"))
    assert main(["design", log, "--out", str(tmp_path), "-p", *pairs({**given, "speed_max": 2})]) == 0
    assert values_of(tmp_path / "rig.yaml")["approach"][1] < 2
    run = trial(replace(BASE, rig=replace(BASE.rig, zero=hanging - math.pi)), ours(tmp_path / "rig.yaml"), 1)
    assert 0 < run["least"] <= run["rest"] < 0.15
    assert run["statuses"]["certified"] >= 0.99 * run["statuses"].total()


def test_the_summary_says_whether_a_stop_was_reached(tmp_path, capsys):
    def simulate(name, **settings):
        given = {
            "rig": "lab",
            "config": STORED,
            "duration": 3,
            "excitation": 20,
            "excitation_period": 1,
            **settings,
        }
        assert main(["simulate", "safety", "--out", str(tmp_path / name), "-p", *pairs(given)]) == 0
        return capsys.readouterr().out, trajectory(tmp_path / name)["true_theta"]

    summary, angles = simulate("shielded")
    assert "none was reached" in summary
    assert " 0 of them false" in summary
    assert 0.8 < np.abs(angles).max() < 0.9
    summary, angles = simulate("pushed", push_torque=60, push_interval=0.3)
    assert "REACHED a stop" in summary
    assert np.abs(angles).max() == pytest.approx(0.9, abs=0.005)
