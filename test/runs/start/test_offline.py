"""The scenarios without ROS, through the ``ccf`` command."""

import csv
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support.pendulum import (
    ROOT,
    assert_succeeds,
    command,
    grid,
    pairs,
    stored,
    trajectory,
    true_acceleration,
)

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.data.store import Store
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.factory import ControllerFactory


def test_reproduce_gives_the_table(tmp_path):
    command("reproduce", "--out", tmp_path)
    with open(tmp_path / "reproduce.csv", encoding="utf-8") as file:
        table = {name: [float(cell or 0) for cell in cells] for name, *cells in list(csv.reader(file))[1:]}
    assert table["oracle"][0] == pytest.approx(0.0314, abs=1e-4)
    assert table["oracle"][3:] == [-0.0032] * 2
    assert [table["nominal"][k] for k in (0, 3, 4)] == pytest.approx([13.2, 43.6, 14.3], abs=0.05)
    for density in ("sparse", "dense"):
        final, uncertified, _, *safety = table[f"robust, paper, {density}"]
        assert final < 0.01
        assert uncertified > 0
        assert safety == [-0.1325, -0.1422]
        final, uncertified, travel, *safety = table[f"robust, structured, {density}"]
        assert final == pytest.approx(0.006, abs=2e-4)
        assert uncertified == 0
        assert travel < 6
        assert safety == [-0.0873, -0.0881]
    assert (tmp_path / "reproduce.png").stat().st_size > 10_000


@pytest.mark.parametrize("noise", [0, 0.02])
def test_collected_data_alone_are_enough(tmp_path, noise):
    command("simulate", "collect", "--out", tmp_path / "collect", velocity_noise=noise)
    store = tmp_path / "collect" / "dataset.db"
    data = ccf.load_dataset(store)
    errors = data.derivatives[:, 1] - true_acceleration(data.states[:, 0], data.inputs[:, 0])
    assert len(data) > 5900
    assert np.all(np.abs(errors) <= data.noise)
    for scenario in ("stability", "safety"):
        assert_succeeds(scenario, tmp_path / scenario, dataset=store, velocity_noise=noise)


def test_the_summary_counts_false_certificates(tmp_path):
    """Data from another plant are consistent, and wrong. Each cycle is shown as false, or is refuted."""
    data = ccf.Dataset(grid().states, grid().inputs, grid().derivatives - [0, 1.0])
    summary = command(
        "simulate", "stability", "--out", tmp_path, dataset=stored(data, tmp_path / "off.db"), duration=1
    )
    columns = trajectory(tmp_path)
    false = int(re.search(r"(\d+) of them false", summary.stdout)[1])
    assert false == np.sum(columns["status"] == "certified") > 0
    assert set(columns["status"][10:]) == {"refuted"}


def test_disturbances_are_seeded_and_each_has_an_effect(tmp_path):
    def angles(name, **settings):
        given = pairs({"duration": 0.5, **settings})
        assert main(["simulate", "safety", "--out", str(tmp_path / name), "-p", *given]) == 0
        return trajectory(tmp_path / name)["theta"].tolist()

    options = {
        "encoder_steps": 4096,
        "velocity_noise": 0.02,
        "viscous_friction": 0.1,
        "coulomb_friction": 0.1,
    }
    options |= {"command_delay": 0.015, "push_torque": 1}
    runs = [angles(name, push_interval=0.1, **{name: value}) for name, value in options.items()]
    assert len({tuple(run) for run in [angles("plain"), *runs]}) == len(options) + 1
    assert angles("a", **options) == angles("b", **options) != angles("c", seed=1, **options)


def test_collect_stops_when_the_state_leaves_the_box(tmp_path):
    summary = command("simulate", "collect", "--out", tmp_path, angle_max=0.3, torque_limit=8).stdout
    columns = trajectory(tmp_path)
    assert "outside the state box" in summary
    assert columns["t"][-1] < 10
    assert columns["torque"][-1] == 0
    assert np.abs(columns["torque"]).max() <= 8


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate stabilty", "unknown scenario"),
        ("simulate stability -p torque_limt:=5", "did you mean 'torque_limit'"),
        ("simulate stability -p torque_limit=5", "name:=value"),
        ("simulate stability -p torque_limit:=-1", "torque_limit must be"),
        ("simulate stability -p duration:=nan", "duration must be"),
        ("simulate stability -p duration:=0", "needs a duration"),
        ("simulate stability -p controller:=best", "one of robust"),
        ("simulate stability -p initial_state:=[1]", "initial_state has 1"),
        ("simulate stability -p angle_sign:=2", "one of 1, -1"),
        ("simulate stability -p dataset:=none.db", "does not exist"),
        ("simulate stability -p model:=nowhere:model", "No module named"),
        ("simulate stability -p model:=math:pi", "no method drift"),
        ("simulate stability -p desired:=math:sin", "the desired input fails"),
        ("simulate stability -p config:=none.yaml", "cannot read"),
        ("simulate stability -p namespace:=robot", "driver:=external"),
        ("simulate safety -p hold_margin:=1", "leaves nothing"),
        ("simulate collect -p learn:=true", "robust controller"),
        ("simulate hardware", "ccf run"),
        ("run hardware", "ccf data import"),
        ("run hardware -p dataset:=dense", "grid of the simulated pendulum"),
        ("run hardware -p rate:=10", "the watchdog would send zero between cycles"),
        ("simulate", "SCENARIO"),
        ("", "COMMAND"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(line, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    error = capsys.readouterr().err
    assert words in error
    assert error.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_results_are_never_overwritten(tmp_path, capsys):
    (tmp_path / "dataset.db").write_text("mine")
    assert main(["simulate", "safety", "--out", str(tmp_path)]) == 2
    assert "not overwritten" in capsys.readouterr().err
    assert (tmp_path / "dataset.db").read_text() == "mine"


def test_learning_doubles_the_certified_area(tmp_path):
    output = subprocess.check_output([sys.executable, ROOT / "examples" / "learning.py", tmp_path], text=True)
    before, after = map(float, re.search(r"([\d.]+) before, ([\d.]+) after", output).groups())
    assert after >= 2 * before
    assert trajectory(tmp_path / "learning")["certificate"].max() <= 0
    assert np.abs(ccf.load_dataset(tmp_path / "patch" / "dataset.db").states).max() < 0.02


@pytest.mark.parametrize("limit", [10, 1000])
def test_learning_is_bounded_but_keeps_a_contradiction(tmp_path, grid_store, limit):
    settings = resolve(
        "safety", {"learn": True, "learn_limit": limit, "dataset": grid_store, "store": tmp_path / "new.db"}
    )
    factory = ControllerFactory(settings)
    data = grid()
    with Store.create(settings.store, ["pendulum_joint"]) as store:
        source = store.add_source("test")
        store.append(source, ccf.Dataset(data.states[:100], data.inputs[:100], data.derivatives[:100]))
        assert factory.learn() == (limit > 100)
        assert factory.tuples == len(data) + 100 * (limit > 100)
        assert not factory.alarm
        store.append(source, ccf.Dataset(data.states[:1], data.inputs[:1], data.derivatives[:1] + [0, 1]))
    assert factory.learn()
    assert "contradict" in factory.alarm
    assert factory.stages.controller.solve(data.states[0], [0]).status == "inconsistent"


@pytest.mark.parametrize("setting", ["dataset", "store"])
def test_a_store_with_an_undriven_joint_is_refused(tmp_path, capsys, setting):
    store = shutil.copy(ROOT / "test" / "data" / "format_2.db", tmp_path / "pole.db")
    given = {"config": ROOT / "examples" / "two_link_arm" / "arm.yaml", setting: store}
    scenario = "safety" if setting == "dataset" else "collect"
    assert main(["simulate", scenario, "--out", str(tmp_path / "run"), "-p", *pairs(given)]) == 2
    assert "joints without a motor" in capsys.readouterr().err
