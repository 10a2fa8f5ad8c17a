"""Commissioning, the continuous guarantee and the first start, on the nodes in real time."""

import os
import shutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support.pendulum import CCF, ROOT, command, pairs, trajectory
from support.rig import Float64MultiArray, JointState, wait_for

from ccf_controller.control.compiler.cache import kernel_cache
from ccf_controller.runs.settings.scenario import resolve

CONFIG = ROOT / "test" / "released" / "lab_1" / "rig.yaml"


def certified_on_time(statuses):
    """How many cycles come late is up to the computer, and so a matter for the benchmarks."""
    return np.mean(statuses[statuses != "out_of_time"] == "certified")


def test_lab_from_a_tilt(tmp_path):
    given = {"config": CONFIG, "rig": "lab", "initial_state": [0.3, 0], "swing_up": False}
    summary = command("run", "stability", "--out", tmp_path, **given).stdout
    columns = trajectory(tmp_path)
    assert certified_on_time(columns["status"]) >= 0.99, summary
    assert abs(columns["true_theta"][-1]) < 0.02
    assert np.abs(np.diff(columns["torque"])).sum() / 10 < 2


def test_lab_as_a_shield(make_driver, start, tmp_path):
    settings = resolve("hardware", {"config": CONFIG})
    watcher = make_driver(namespace="/pendulum_sim")
    states = []
    watcher.sending = False
    policy = watcher.node.create_publisher(Float64MultiArray, "policy", 1)

    def on_state(message):
        """Gentle for six seconds, and then adversarial."""
        states.append(message.position[0])
        speed = (states[-1] - states[-3]) / 0.02 if len(states) > 2 else 0.0
        gentle = -2.81 * np.sin(states[-1]) - 2 * (states[-1] - 0.1 * np.sin(len(states) / 100)) - 0.4 * speed
        policy.publish(Float64MultiArray(data=[gentle if len(states) < 600 else 2.0]))

    watcher.node.create_subscription(JointState, "joint_states", on_state, 10)
    given = {
        "config": CONFIG,
        "rig": "lab",
        "initial_state": [0, 0],
        "swing_up": False,
        "level": settings.region,
    }
    run = start(
        [*CCF, "run", "safety", "--out", tmp_path, "-p", *pairs({**given, "desired_topic": "policy"})]
    )
    assert run.wait() == 0
    columns = trajectory(tmp_path)
    x = np.column_stack((columns["true_theta"], columns["true_theta_dot"]))
    gentle = columns["desired"] != 2
    values = np.einsum("ki,ij,kj->k", x, np.reshape(settings.certificate_matrix, (2, 2)), x)
    assert 0.3 * settings.region < values.max() <= settings.region
    assert gentle.sum() > 300
    assert np.mean((columns["torque"] == columns["desired"])[gentle]) >= 0.95


@pytest.mark.skipif(find_spec("mujoco") is None, reason="the extra mujoco is not installed")
def test_both_commands_on_the_mujoco_rig(start, tmp_path):
    start([sys.executable, ROOT / "examples" / "mujoco_driver.py", "--hanging"])
    log = command(
        "run",
        "commission",
        "--out",
        tmp_path / "rig",
        driver="external",
        torque_limit=10,
        state_timeout=0.5,
        watchdog_timeout=0.5,
    )
    assert log.stderr.index("swing full circle") < log.stderr.index("nudging")
    summary = command(
        "run",
        "hardware",
        "--out",
        tmp_path / "run",
        config=tmp_path / "rig" / "rig.yaml",
        duration=10,
        watchdog_timeout=0.5,
        max_uncertified=0,
    ).stdout
    columns = trajectory(tmp_path / "run")
    handover = int(np.argmax(columns["status"] == "certified"))
    assert handover > 0, summary
    assert certified_on_time(columns["status"][handover:]) >= 0.99, summary
    assert np.abs(columns["theta"][-200:]).max() < 0.02


def test_a_first_start_runs_on_ecos_while_the_kernel_compiles(start, tmp_path, grid_store):
    folder = tmp_path / "cache" / "ccf_controller" / kernel_cache().folder.name
    shutil.copytree(kernel_cache().folder, folder)
    for checksum in folder.rglob(
        "problem.prepare.sha256"
    ):  # One missing entry acts as all, and is over sooner.
        checksum.unlink()
    command_line = [*CCF, "run", "stability", "--out", tmp_path / "run", "-p", "duration:=0"]
    run = start(
        command_line, env={**os.environ, "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    )
    run.says("changed over to the compiled solver", timeout=400)
    size = (tmp_path / "run" / "trajectory.csv").stat().st_size
    wait_for(lambda: (tmp_path / "run" / "trajectory.csv").stat().st_size > size + 20_000, "more cycles")
    run.press_ctrl_c()
    assert run.wait() == 0
    assert (
        run.output.index("starting on ECOS") < run.output.index("engaged") < run.output.index("changed over")
    )
    assert certified_on_time(trajectory(tmp_path / "run")["status"]) >= 0.99
