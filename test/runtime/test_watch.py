"""The watch, and the summary's judgement, in the runs where the paper's promise does not hold."""

import re

import numpy as np
import pytest
from support.pendulum import pairs, trajectory

from ccf_controller.cli.main import main


@pytest.fixture
def simulate(tmp_path_factory, capsys):
    def run(scenario, **settings):
        folder = tmp_path_factory.mktemp("run")
        assert (
            main(["simulate", scenario, "--out", str(folder), "-p", *pairs({"duration": 3, **settings})]) == 0
        )
        return trajectory(folder), capsys.readouterr().out

    return run


def first(columns, status="refuted"):
    return int(np.flatnonzero(columns["status"] == status)[0])


@pytest.mark.parametrize(
    ("cause", "looks"), [({"coulomb_friction": 0.5}, "friction"), ({"command_delay": 0.03}, "a delay")]
)
def test_friction_and_delay_are_refuted_and_named(simulate, cause, looks):
    columns, summary = simulate("stability", **cause)
    assert columns["t"][first(columns)] <= 0.5
    assert f"looks like {looks}" in columns["reason"][first(columns)]
    assert "MISSED its bound by" in summary
    assert re.search(r"by [\d.]+ rad/s²", summary)


def test_a_push_is_refuted_and_then_forgotten(simulate):
    calm, _ = simulate("safety", duration=7)
    columns, summary = simulate("safety", duration=7, push_torque=4)
    pushed = np.flatnonzero(columns["true_theta"] != calm["true_theta"])[0]
    assert pushed <= first(columns) <= pushed + 50
    assert "a push" in columns["reason"][first(columns)]
    assert columns["status"][first(columns) + 100] == "certified"
    assert "MISSED its bound" in summary
    assert " 0 of them false" not in summary


def test_a_refutation_changes_no_torque_unless_it_is_to_stop(simulate):
    watched, _ = simulate("stability", coulomb_friction=0.5, duration=1)
    allowed, _ = simulate("stability", coulomb_friction=0.5, duration=1, disturbance=0.5)
    assert set(allowed["status"]) == {"certified"}
    assert watched["torque"].tolist() == allowed["torque"].tolist()
    stopped, summary = simulate("stability", coulomb_friction=0.5, duration=1, when_refuted="stop")
    assert first(stopped, "disengaged") == first(watched)
    assert stopped["torque"][first(watched)] == 0
    assert re.search(r"faults +[1-9].*contradict the bounds", summary)


@pytest.mark.parametrize("scenario", ["stability", "safety"])
@pytest.mark.parametrize(
    "sensors",
    [
        {},
        {"uncertainty": "paper"},
        {"velocity_noise": 0.15},
        {"velocity_sd": 0.09, "encoder_steps": 16384},
        {"encoder_steps": 4096},
        {"encoder_steps": 16384, "velocity_signal": False},
    ],
    ids=str,
)
def test_the_papers_runs_and_mere_noise_refute_nothing(simulate, scenario, sensors):
    assert "refuted" not in simulate(scenario, **sensors)[0]["status"]


def test_noise_is_judged_on_the_true_state(simulate):
    columns, summary = simulate("safety", velocity_noise=0.15)
    assert 0.1 < np.abs(columns["theta_dot"] - columns["true_theta_dot"]).max() <= 0.15
    assert int(re.search(r"(\d+) of them false", summary)[1]) > 10
