"""The launch files, under the real ``ros2 launch``."""

import shutil
import subprocess

import psutil
import pytest
from support.pendulum import TORQUE, pairs, trajectory

import ccf_controller as ccf

pytest.importorskip("launch_ros", reason="launch_ros is not installed; it comes with ROS 2")
if (
    not shutil.which("ros2")
    or subprocess.run(["ros2", "pkg", "prefix", "ccf_controller"], capture_output=True).returncode
):
    pytest.skip("no sourced workspace has ccf_controller: run colcon build first", allow_module_level=True)


@pytest.fixture
def launch(start, tmp_path):
    def start_launch(scenario, **settings):
        return start(
            [
                "ros2",
                "launch",
                "ccf_controller",
                f"{scenario}.launch.py",
                *pairs({"out": tmp_path, **settings}),
            ]
        )

    return start_launch


@pytest.mark.parametrize("scenario", ["stability", "safety", "collect"])
def test_a_launch_ends_by_itself(launch, tmp_path, scenario):
    run = launch(scenario, duration=2, torque_limit=7, record=True)
    assert run.wait() == 0 and run.output.count("finished cleanly") == 4 and "Traceback" not in run.output
    assert (
        abs(trajectory(tmp_path)["torque"]).max() <= 7
        and len(ccf.load_dataset(tmp_path / "dataset.db")) > 150
    )
    assert (tmp_path / "bag" / "metadata.yaml").exists() and (tmp_path / "run.png").exists()


def test_hardware_and_ctrl_c(launch, driver, grid_store, tmp_path):
    (tmp_path / "rig.yaml").write_text("angle_sign: -1\nstate_timeout: 1")
    driver.state = (-0.8, -0.1)
    run = launch("hardware", dataset=grid_store, config=tmp_path / "rig.yaml")
    driver.sees(-TORQUE)
    family = run.children()
    run.press_ctrl_c()
    run.wait()
    driver.sees_only(0)
    assert "Traceback" not in run.output and not psutil.wait_procs(family, timeout=1)[1]


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        ("stability", {"torque_limt": 5}, "did you mean"),
        ("safety", {"duration": "long"}, "duration must be"),
        ("hardware", {}, "needs dataset"),
    ],
)
def test_a_mistake_gets_one_line(launch, scenario, settings, words):
    run = launch(scenario, **settings)
    assert run.wait() == 2
    (line,) = [line for line in run.output.splitlines() if not line.startswith("[INFO] [launch]")]
    assert words in line
