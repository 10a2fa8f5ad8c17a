"""Whole runs on the nodes, in real time."""

import sys
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
from support.pendulum import (
    CCF,
    ROOT,
    assert_succeeds,
    certified_share,
    command,
    trajectory,
    true_acceleration,
)
from support.rig import wait_for

import ccf_controller as ccf
from ccf_controller.runs.settings.scenario import resolve

ARM = ROOT / "examples" / "two_link_arm" / "arm.yaml"


def test_stability(tmp_path):
    summary = command("run", "stability", "--out", tmp_path).stdout
    columns = trajectory(tmp_path)
    data = ccf.load_dataset(tmp_path / "dataset.db")
    assert columns["certificate"][-1] < 0.033
    assert certified_share(columns) >= 0.99
    assert columns["t"][-1] > 9.9
    assert " 0 of them false" in summary
    assert (tmp_path / "run.png").exists()
    errors = data.derivatives[:, 1] - true_acceleration(data.states[:, 0], data.inputs[:, 0])
    assert len(data) > 900
    assert np.all(np.abs(errors) <= data.noise)
    assert np.median(np.abs(errors)) < 0.01


def test_safety_on_a_joint_mounted_the_other_way(tmp_path):
    command(
        "run",
        "safety",
        "--out",
        tmp_path / "a b: ü",
        angle_offset=3,
        angle_sign=-1,
        joint="1",
        torque_limit=5,
    )
    columns = trajectory(tmp_path / "a b: ü")
    assert columns["certificate"].max() <= 0
    assert certified_share(columns) >= 0.99
    assert columns["theta"][0] == pytest.approx(0.1)


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_leaves_no_traceback_and_no_process(start, tmp_path, moment):
    run = start([*CCF, "run", "stability", "--out", tmp_path, "-p", "duration:=0"])
    wait_for(lambda: len(run.children()) == 3, "the nodes")
    if moment == "running":
        run.says("engaged")
    family = run.children()
    run.press_ctrl_c()
    assert run.wait() == 0
    assert "Traceback" not in run.output
    assert not psutil.wait_procs(family, timeout=1)[1]


def test_from_nodes_through_a_bag_to_a_controller(tmp_path):
    command("run", "collect", "--record", "--out", tmp_path / "collect", duration=30)
    command("data", "import", tmp_path / "collect" / "bag", "--out", tmp_path / "bag.db")
    for scenario in ("stability", "safety"):
        assert_succeeds(scenario, tmp_path / scenario, dataset=tmp_path / "bag.db")


def test_learning_takes_up_the_loggers_tuples(make_driver, start, tmp_path):
    command(
        "simulate",
        "collect",
        "--out",
        tmp_path / "patch",
        duration=2,
        sweep_min=0,
        sweep_max=0,
        excitation=0.1,
    )
    watcher = make_driver(namespace="/pendulum_sim")
    watcher.sending = False
    settings = (
        f"config:={ROOT / 'examples' / 'learning.yaml'}",
        f"dataset:={tmp_path / 'patch' / 'dataset.db'}",
    )
    run = start([*CCF, "run", "safety", "--out", tmp_path / "run", "-p", *settings, "duration:=6"])
    assert run.wait() == 0
    # A late cycle says that it is safe "unless the data contradict the bounds", which reports no conflict.
    assert "contradict" not in run.output.replace("unless the data contradict", "")
    tuples = [int(pair.value) for report in watcher.reports for pair in report.values if pair.key == "tuples"]
    assert tuples[-1] > tuples[0] + 300
    assert trajectory(tmp_path / "run")["certificate"].max() <= 0


def test_the_arm_stays_safe_where_the_nominal_controller_does_not(tmp_path):
    command("simulate", "collect", "--out", tmp_path / "collect", config=ARM)
    store = tmp_path / "collect" / "dataset.db"
    summary = command("run", "safety", "--out", tmp_path / "robust", config=ARM, dataset=store).stdout
    columns = trajectory(tmp_path / "robust")
    assert columns["certificate"].max() <= 0
    assert certified_share(columns) >= 0.99
    assert " 0 of them false" in summary
    assert ccf.load_dataset(tmp_path / "robust" / "dataset.db").inputs.shape[1] == 2
    command("simulate", "safety", "--out", tmp_path / "nominal", config=ARM, controller="nominal")
    assert trajectory(tmp_path / "nominal")["certificate"].max() > 0.1
    command("data", "inspect", store, "--scenario", "safety", "--out", tmp_path / "inspect", config=ARM)
    assert (tmp_path / "inspect" / "inspect.png").exists()


@pytest.mark.skipif(find_spec("mujoco") is None, reason="the extra mujoco is not installed")
def test_the_whole_way_on_the_mujoco_rig(start, tmp_path):
    rig = ROOT / "examples" / "mujoco_rig.yaml"

    def on_the_rig(name, scenario, **settings):
        driver = start([sys.executable, ROOT / "examples" / "mujoco_driver.py"])
        command("run", scenario, "--out", tmp_path / name, **settings)
        driver.close()
        return trajectory(tmp_path / name)

    assert on_the_rig("collect", "collect", config=rig, duration=40)["t"][-1] > 39
    store = tmp_path / "collect" / "dataset.db"
    command("data", "inspect", store, "--out", tmp_path / "inspect")
    noise = resolve("hardware", {"config": tmp_path / "inspect" / "bounds.yaml"}).noise
    assert noise >= 2 * 0.04 / 0.38  # The jump of the rig's dry friction, over its inertia.
    settings = {"config": f"{rig},{tmp_path / 'inspect' / 'bounds.yaml'}", "dataset": store, "duration": 10}
    robust = on_the_rig("robust", "hardware", **settings)
    nominal = on_the_rig("nominal", "hardware", controller="nominal", **settings)
    promised = robust["certificate"][0] * np.exp(-10 / (1 + 3**0.5))
    assert certified_share(robust) >= 0.95
    assert robust["certificate"][-1] <= promised < nominal["certificate"][-1]
