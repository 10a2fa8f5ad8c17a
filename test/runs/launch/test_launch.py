"""The launch files, under the real ``ros2 launch``: alone, and included from a user's."""

import os
import re
import shutil
import signal
import subprocess

import psutil
import pytest
import yaml
from support.pendulum import ROOT, TORQUE, pairs, trajectory
from support.rig import wait_for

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
    assert run.wait() == 0
    assert run.output.count("finished cleanly") == 4
    assert "Traceback" not in run.output
    assert abs(trajectory(tmp_path)["torque"]).max() <= 7
    assert len(ccf.load_dataset(tmp_path / "dataset.db")) > 150
    assert (tmp_path / "bag" / "metadata.yaml").exists()
    assert (tmp_path / "run.png").exists()


def test_hardware_and_ctrl_c(launch, driver, grid_store, tmp_path):
    (tmp_path / "rig.yaml").write_text("angle_sign: -1\nstate_timeout: 1")
    driver.state = (-0.8, -0.1)
    run = launch("hardware", dataset=grid_store, config=tmp_path / "rig.yaml")
    driver.sees(-TORQUE)
    family = run.children()
    run.press_ctrl_c()
    run.wait()
    driver.sees_only(0)
    assert "Traceback" not in run.output
    assert not psutil.wait_procs(family, timeout=1)[1]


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


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_nodes_send_zero_and_end_with_the_launch(launch, driver, grid_store, tmp_path, number):
    run = launch("hardware", dataset=grid_store, state_timeout=1, watchdog_timeout=60, record=True)
    driver.sees(TORQUE)
    family = run.children()
    run.popen.send_signal(number)
    try:
        driver.sees_only(0)
        wait_for(lambda: not any(map(is_alive, family)), "the nodes to end")
    finally:
        for survivor in filter(is_alive, family):
            survivor.kill()
    assert len(family) >= 4
    assert (tmp_path / "bag" / "metadata.yaml").exists()


@pytest.mark.parametrize("started", [1, 2, 3])
def test_ctrl_c_while_the_nodes_are_being_started(launch, started):
    run = launch("stability", duration=0, controller="nominal")
    wait_for(lambda: len(psutil.Process(run.popen.pid).children()) >= started, "a process")
    run.press_ctrl_c()
    run.wait()
    assert "engaged" not in run.output
    assert "escalating" not in run.output


def test_the_display_ends_with_the_launch(launch, tmp_path, monkeypatch):
    """Two programs that only wait are installed under the display's names, so that no screen is needed."""
    prefix = tmp_path / "display"
    (index := prefix / "share" / "ament_index" / "resource_index" / "packages").mkdir(parents=True)
    for name in ("rviz2", "robot_state_publisher"):
        (index / name).touch()
        (program := prefix / "lib" / name / name).parent.mkdir(parents=True)
        program.write_text("#!/bin/sh\nexec sleep 200\n")
        program.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    run = launch("stability", rviz=True, duration=0, controller="nominal")
    run.says("engaged")
    family = run.children()
    assert [process.name() for process in family].count("sleep") == 2
    run.popen.kill()
    wait_for(lambda: not any(map(is_alive, family)), "the display to end")


def test_a_missing_library_gets_one_line(launch, tmp_path, monkeypatch):
    (tmp_path / "ecos.py").write_text("raise ImportError('no ecos here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    run = launch("stability")
    assert run.wait() == 2
    assert "Traceback" not in run.output
    assert "no ecos here" in run.output
    assert "make deps" in run.output


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_arguments_are_shown_and_the_prefix_is_kept(start, tmp_path):
    command = ["ros2", "launch", "ccf_controller", "hardware.launch.py"]
    assert "'torque_limit'" in subprocess.check_output([*command, "--show-args"], text=True)
    prefix = ["--launch-prefix", "env MARK=1", "--launch-prefix-filter", "logger"]
    run = start([*command, f"out:={tmp_path}", "controller:=nominal", *prefix])
    run.says("ready")
    assert ["MARK" in run.child(kind).environ() for kind in ("logger", "watchdog")] == [True, False]


def test_a_parameter_dump_runs_and_leaves_the_earlier_store_alone(launch, tmp_path):
    first = launch("safety", duration=0, torque_limit=7, out=tmp_path / "first")
    first.says("engaged")
    command = ["ros2", "param", "dump", "--no-daemon", "--spin-time", "3", "/pendulum_sim/ccf_controller"]
    (tmp_path / "dump.yaml").write_bytes(subprocess.check_output(command))
    first.close()
    before = (tmp_path / "first" / "dataset.db").read_bytes()
    second = launch("safety", config=tmp_path / "dump.yaml", duration=1, out=tmp_path / "second")
    assert second.wait() == 0
    assert parameters(tmp_path / "second")["torque_limit"] == [7]
    assert (tmp_path / "first" / "dataset.db").read_bytes() == before
    assert len(ccf.load_dataset(tmp_path / "second" / "dataset.db")) > 0


def parameters(folder):
    return yaml.safe_load((folder / "parameters.yaml").read_text("utf-8"))["/**"]["ros__parameters"]


@pytest.fixture
def parent(start, tmp_path):
    """Launch a user's file with these XML elements, in ``tmp_path``."""

    def start_parent(*elements, name="robot.launch.xml", **given):
        (tmp_path / name).write_text(f"<launch>{''.join(elements)}</launch>")
        return start(["ros2", "launch", tmp_path / name, *pairs(given)], cwd=tmp_path)

    return start_parent


def include(scenario, out, **passed):
    passed = {"out": out, "controller": "nominal", **passed}
    elements = "".join(f'<arg name="{name}" value="{value}"/>' for name, value in passed.items())
    return (
        f'<include file="$(find-pkg-share ccf_controller)/launch/{scenario}.launch.py">{elements}</include>'
    )


def pushed(namespace, *elements):
    return f'<group><push_ros_namespace namespace="{namespace}"/>{"".join(elements)}</group>'


END = '<log message="the end"/>'


def test_an_include_takes_nothing_from_an_earlier_one(parent, tmp_path):
    (tmp_path / "rig.yaml").write_text("torque_limit: 7\nspeed_max: 2")
    run = parent(
        '<arg name="angle_max" default="0.9"/>',
        include("hardware", "a", namespace="a", speed_max=3, rate=50, angle_max=1.2),
        include("hardware", "b", namespace="b", config="rig.yaml"),
        END,
        rate=80,
    )
    run.says("the end")
    names = "torque_limit", "speed_max", "rate", "angle_max"
    assert [parameters(tmp_path / "a")[name] for name in names] == [[10], [3], 50, [1.2]]
    assert [parameters(tmp_path / "b")[name] for name in names] == [[7], [2], 80, [0.9]]


@pytest.mark.parametrize("given", [{}, {"model": "robot.urdf.xacro"}])
def test_the_parents_arguments_stay_its_own(parent, tmp_path, given):
    run = parent(
        '<arg name="driver" default="ethercat"/>',
        include("hardware", "run", torque_limt=3),
        '<arg name="rate" default="30"/><arg name="model" default="arm.urdf"/>',
        '<log message="theirs: $(var rate) $(var model) $(var driver)"/>',
        torque_limit=7,
        **given,
    )
    run.says(f"theirs: 30 {given.get('model', 'arm.urdf')} ethercat")
    ours = parameters(tmp_path / "run")
    assert (ours["rate"], ours["model"], ours["torque_limit"]) == (100, "pendulum", [7])
    assert "did you mean 'torque_limit'" in run.output


def test_a_bad_inherited_limit_is_refused(parent):
    run = parent('<arg name="torque_limit" default="7Nm"/>', include("hardware", "run"))
    assert run.wait() == 2
    assert "torque_limit must be" in run.output


@pytest.mark.parametrize("name", ["my_stability.launch.py", "stability.launch.py"])
def test_a_file_named_like_ours_is_not_ours(start, tmp_path, name):
    (tmp_path / "inner.launch.xml").write_text(
        f"<launch>{include('stability', 'run', duration=0.5)}</launch>"
    )
    (tmp_path / name).write_text(
        "from launch import LaunchDescription, actions\n"
        "def generate_launch_description():\n"
        "    return LaunchDescription([actions.IncludeLaunchDescription('inner.launch.xml')])\n"
    )
    run = start(["ros2", "launch", name, "colour:=red"], cwd=tmp_path)
    assert run.wait() == 0
    assert len(trajectory(tmp_path / "run")["t"]) > 0


def test_a_simulation_stays_off_the_rigs_topics(parent, make_driver, tmp_path):
    rig = make_driver(namespace="/left")
    watcher = make_driver(namespace="/left/pendulum_sim")
    rig.state = (-0.3, 0.0)
    watcher.sending = False
    remaps = [
        f'<set_remap from="{t}" to="/left/{t}"/>' for t in ("joint_states", "effort_controller/commands")
    ]
    run = parent(pushed("left", *remaps, include("stability", "run", duration=2)), namespace="left")
    assert run.wait() == 0
    assert watcher.commands
    assert not rig.commands
    assert trajectory(tmp_path / "run")["theta"][0] == pytest.approx(0.8)


def test_hardware_follows_the_pushed_namespace(parent, make_driver, grid_store):
    drivers = make_driver(namespace="/left"), make_driver(namespace="/lab/right")
    patient = {"controller": "robust", "dataset": grid_store, "state_timeout": 1, "deadline": 0}
    parent(
        pushed("left", include("hardware", "a", namespace="left", **patient)),
        pushed("lab", include("hardware", "b", namespace="right", **patient)),
    )
    for driver in drivers:
        driver.sees(TORQUE)


def test_the_manuals_two_pendulums(start, tmp_path):
    script, config = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "launch.md").read_text(), re.DOTALL)[:2]
    (tmp_path / "two.launch.py").write_text(script)
    (tmp_path / "pendulums.yaml").write_text(config)
    run = start(["ros2", "launch", "two.launch.py", "duration:=0"], cwd=tmp_path)
    wait_for(
        lambda: all(f"[{side}.pendulum_sim.ccf_controller]: engaged" in run.output for side in SIDES), "both"
    )
    run.close()
    assert "also publishes" not in run.output
    for side, (angle, limit) in SIDES.items():
        assert trajectory(tmp_path / side)["theta"][0] == pytest.approx(angle)
        assert parameters(tmp_path / side)["torque_limit"] == [limit]


SIDES = {"left": (0.8, 9), "right": (0.4, 7)}


def test_commissioning_that_fails_exits_with_1(launch, tmp_path):
    run = launch("commission", rig="lab", torque_limit=0.3)
    assert run.wait() == 1
    assert "too weak" in run.output
    assert "Traceback" not in run.output
    assert (tmp_path / "report.html").exists()
    assert not (tmp_path / "rig.yaml").exists()


def test_the_two_commands(launch, tmp_path):
    assert launch("commission", rig="lab", out=tmp_path / "rig").wait(400) == 0
    given = {"config": tmp_path / "rig" / "rig.yaml", "driver": "simulator", "rig": "lab", "duration": 12}
    run = launch("hardware", out=tmp_path / "run", **given)
    assert run.wait() == 0
    columns = trajectory(tmp_path / "run")
    certified = columns["status"] == "certified"
    assert 0 < columns["t"][certified.argmax()] < 10
    assert certified[certified.argmax() :].mean() >= 0.99
    assert abs(columns["true_theta"][-200:]).max() < 0.02
