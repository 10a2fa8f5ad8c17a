"""From a hanging pendulum to a proved controller, without ROS."""

import math
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from commissioning import STARTS, Trials, at_random, outward
from support.pendulum import ROOT, pairs, trajectory

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.control.guarantee.ellipse import extents
from ccf_controller.core.declaration import declared
from ccf_controller.rigs.kind import FAILED
from ccf_controller.rigs.pendulum.experiment import PendulumExperiment
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.parameters import SimulatorParameters
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator


def simulate(scenario, folder, **settings):
    return main(["simulate", scenario, "--out", str(folder), "-p", *pairs(settings)])


def reach(config):
    settings = resolve("hardware", {"config": config})
    P = np.reshape(settings.certificate_matrix, (2, 2))
    return extents(P, settings.region)[0], extents(P, settings.level)[0]


def assert_swings_up_and_balances(name, config, folder, capsys, seconds=12):
    assert simulate("stability", folder, rig=name, config=config, duration=seconds) == 0
    columns = trajectory(folder)
    handover = int(np.argmax(columns["status"] == "certified"))
    assert 0 < columns["t"][handover] < 10
    assert set(columns["status"][:handover]) == {"unproved"}
    assert np.mean(columns["status"][handover:] == "certified") >= 0.99
    assert " 0 of them false" in capsys.readouterr().out
    assert np.abs(columns["true_theta"][-200:]).max() < 0.02
    return columns


@pytest.mark.slow
def test_lab(lab_rig, tmp_path, capsys):
    region, level = reach(lab_rig / "rig.yaml")
    assert region >= 0.35
    assert level <= 0.1
    columns = assert_swings_up_and_balances("lab", lab_rig / "rig.yaml", tmp_path, capsys)
    assert np.abs(np.diff(columns["torque"][-500:])).sum() / 5 < 2
    assert np.mean(columns["torque"][-500:] == columns["desired"][-500:]) > 0.99  # The filter rests.


@pytest.mark.slow
def test_the_experiment_is_gentle_and_proves_nothing(lab_rig):
    columns = trajectory(lab_rig)
    assert set(columns["status"]) == {"unproved"}
    assert columns["t"][-1] < 180
    assert not columns["torque"][:300].any()
    assert np.abs(columns["torque"][:400]).max() < 0.02
    assert np.abs(columns["torque"]).max() <= 2
    assert np.abs(columns["true_theta_dot"]).max() < 2.1 * 4.43
    assert abs(columns["true_theta"][-1]) > 3
    assert abs(columns["true_theta_dot"][-1]) < 0.1
    assert columns["torque"][-1] == 0
    assert "will swing full circle" in columns["reason"][0]


@pytest.mark.slow
def test_the_experiment_holds_lab_most_of_the_way_out_to_either_side(lab_rig):
    columns = trajectory(lab_rig)
    is_trial = np.char.find(columns["reason"], "5 of 6") >= 0
    held = columns["true_theta"][is_trial & (np.abs(columns["true_theta_dot"]) < 0.1)]
    holdable = math.asin(2 / (0.57288 * 9.81 * 0.5))
    assert held.max() > 0.75 * holdable
    assert held.min() < -0.75 * holdable


@pytest.mark.slow
def test_the_rig_file_is_true_of_lab_and_says_nothing_of_the_simulator(lab_rig):
    values = yaml.safe_load((lab_rig / "rig.yaml").read_text("utf-8"))["/**"]["ros__parameters"]
    assert not values.keys() & {"rig", "driver", *declared(SimulatorParameters)}
    assert "/" not in values["dataset"]
    assert values["delay_min"] <= 0.01 <= values["delay_max"]
    assert values["disturbance"] >= 0.093
    assert values["position_error"] >= math.pi / 2**14
    assert abs(values["angle_offset"]) < 0.003
    page = (lab_rig / "report.html").read_text("utf-8")
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"]
    assert all(
        words in page for words in ("Proved", "measured", "given", "estimated", "What would help most")
    )


@pytest.mark.slow
def test_lab_from_a_tilt(lab_rig, tmp_path, capsys):
    given = {"config": lab_rig / "rig.yaml", "initial_state": [0.3, 0], "swing_up": False, "seed": 11}
    assert simulate("stability", tmp_path, rig="lab", **given) == 0
    columns = trajectory(tmp_path)
    assert np.mean(columns["status"] == "certified") >= 0.99
    assert " 0 of them false" in capsys.readouterr().out
    assert abs(columns["true_theta"][-1]) < 0.02
    assert np.abs(np.diff(columns["torque"])).sum() / 10 < 2


@pytest.mark.slow
def test_adversarial_policies_cannot_leave_the_region_as_they_can_the_nominal_filters(lab_rig):
    trials = Trials(rig_named("lab"), lab_rig / "rig.yaml")
    level = trials.settings.region
    for k in range(STARTS):
        for policy in (outward, at_random):
            most, uncertified, start = trials.run(k, policy, level=level)
            assert 0.95 < start <= 1
            assert most <= 1
            assert not uncertified
    assert max(trials.run(k, outward, level=level, controller="nominal")[0] for k in range(STARTS)) > 1


@pytest.mark.slow
def test_it_swings_up_again_when_it_is_knocked_out(lab_rig, tmp_path, monkeypatch):
    """Against the whole motor, 8 N·m for 0.1 s leave 4 rad/s at 0.2 rad. It can only catch 2 rad/s there."""
    step = Simulator.step
    knocks = iter([0.0] * 1200 + [8.0] * 10)

    def knocked_step(simulator, command):
        step(simulator, command, outside=next(knocks, 0.0))

    monkeypatch.setattr(Simulator, "step", knocked_step)
    given = {"config": lab_rig / "rig.yaml", "duration": 25}
    assert simulate("stability", tmp_path, rig="lab", **given) == 0
    columns = trajectory(tmp_path)
    letters = "".join(
        "s" if r == "swinging up" else s[0] for s, r in zip(columns["status"], columns["reason"])
    )
    assert re.search("c{50}.*s{50}.*c{50}", letters)
    assert "r" in letters


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "desk", "700"])
def test_other_rigs(name, tmp_path, capsys):
    assert simulate("commission", tmp_path / "rig", rig=name) == 0
    assert_swings_up_and_balances(name, tmp_path / "rig" / "rig.yaml", tmp_path / "run", capsys, 6)


@pytest.mark.parametrize(
    "config", sorted((ROOT / "test" / "released").glob("*/rig.yaml")), ids=lambda p: p.parent.name
)
def test_a_stored_rig_file_runs_from_wherever_it_is_moved(config, tmp_path, capsys):
    moved = shutil.copytree(config.parent, tmp_path / "my rig") / "rig.yaml"
    assert_swings_up_and_balances("lab", moved, tmp_path / "run", capsys, 6)


def verdict_of(gain=1.0, scale=1.0, limit=2.0, speed_max=1e6, **physics):
    """Run the experiment on lab, with its motor's torque times ``gain``. Return why it ended."""
    rig = rig_named("lab")
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, **physics))
    experiment = PendulumExperiment(limit, speed_max, 100.0)
    for k in range(18_000):
        (torque,) = sent = experiment(k / 100, scale * simulator.measure())
        experiment.sent(sent, 0.0)
        assert abs(torque) <= limit
        if experiment.verdict:
            assert torque == 0
            assert experiment.verdict.startswith(FAILED)
            return experiment.verdict
        simulator.step(np.array([gain * torque]))


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ({"gain": 0.0}, "the motor does not answer"),
        ({"dry_friction": 50.0}, "the joint is blocked"),
        ({"gain": -1.0}, "wrong sign"),
        ({"initial_state": (2.8, 0.0)}, "not hanging still"),
        ({"initial_state": (0.01, 0.0)}, "not hanging"),
        ({"limit": 0.3}, "too weak"),
        ({"limit": 0.5}, "too weak"),
        ({"speed_max": 5.0}, "speed_max is 5"),
        ({"scale": 360 / math.tau}, "16384 steps does in degrees"),
        ({"scale": 2**14 / math.tau}, "as encoder counts do"),
        ({"scale": 360 / math.tau, "encoder_steps": 0}, "not in degrees"),
    ],
    ids=str,
)
def test_trouble_ends_it_with_zero_torque_and_a_plain_message(trouble, words):
    assert words in verdict_of(**trouble)


def test_a_failure_leaves_a_report_and_no_rig_file(tmp_path, capsys):
    assert simulate("commission", tmp_path, rig="lab", torque_limit=0.3) == 1
    assert "too weak" in capsys.readouterr().out
    assert "too weak" in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "rig.yaml").exists()


def test_it_needs_a_torque_limit(tmp_path, capsys):
    assert main(["simulate", "commission", "--out", str(tmp_path / "rig")]) == 2
    assert "needs torque_limit" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_python_loop_takes_the_rig_file():
    loop = ccf.ControlLoop(config=next((ROOT / "test" / "released").glob("*/rig.yaml")))
    decision = loop.step(0.0, math.pi, 0.0)
    assert (decision.status, decision.reason) == ("unproved", "swinging up")
    assert decision.input.any()
