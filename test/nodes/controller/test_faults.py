"""Every fault, on real nodes, as the driver sees it."""

import math
import os
import signal
import time

import pytest
from support.pendulum import TORQUE
from support.rig import Float64MultiArray, JointState, wait_for

from ccf_controller.data.store import Store, load_dataset

ERROR = b"\x02"


@pytest.mark.alone
def test_a_state_that_stops_gives_zero_within_the_timeout_and_resumes(driver, controller_node):
    controller_node()
    driver.sees(TORQUE)
    driver.sending = False
    driver.sees(0)
    last_torque = max(k for k, (_, data) in enumerate(driver.commands) if data[0])
    assert 0.5 < driver.commands[last_torque + 1][0] - driver.last_sent <= 1.0
    assert driver.reads("the state has stopped").level == ERROR
    driver.sending = True
    driver.sees(TORQUE)


def test_bad_states_give_zero_and_a_diagnostic(driver, controller_node):
    frozen = JointState().header.stamp

    def stale(message):
        message.header.stamp.sec -= 5

    def repeated(message):
        if not frozen.sec:
            frozen.sec = message.header.stamp.sec + 1000
        message.header.stamp = frozen

    node = controller_node()
    for edit, words in (
        (lambda message: setattr(message, "position", [math.nan]), "position is missing or not finite"),
        (lambda message: setattr(message, "position", []), "position is missing or not finite"),
        (lambda message: setattr(message, "velocity", [math.inf]), "velocity is not finite"),
        (lambda message: setattr(message, "velocity", [math.nan]), "velocity is not finite"),
        (stale, "older than state_timeout"),
        (repeated, "stamps do not advance"),
    ):
        driver.sees(TORQUE)
        driver.edit = edit
        assert driver.reads(words).level == ERROR
        driver.sees_only(0)
        driver.edit = lambda message: None
        driver.reads("certified")
    assert all(math.isfinite(data[0]) for _, data in driver.commands)
    assert "Traceback" not in node.output


def test_paused_simulated_time_gives_zero(driver, controller_node):
    from rosgraph_msgs.msg import Clock

    clock = driver.node.create_publisher(Clock, "/clock", 10)
    ticks = [1]

    def simulated(message, step):
        ticks[0] += step
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(ticks[0] * 10**7, 10**9)
        clock.publish(Clock(clock=message.header.stamp))

    driver.edit = lambda message: simulated(message, 1)
    controller_node(use_sim_time=True)
    driver.sees(TORQUE)
    driver.edit = lambda message: simulated(message, 0)
    driver.sees_only(0)
    driver.reads("stale")
    driver.edit = lambda message: simulated(message, 1)
    driver.sees(TORQUE)


def test_a_latched_fault_needs_the_enable_service(driver, controller_node):
    controller_node(latch_faults=True, angle_max=0.9)
    driver.sees(TORQUE)
    driver.state = (0.95, 0.0)
    driver.reads("outside the state box")
    driver.state = (0.8, 0.1)
    driver.sees_only(0)
    driver.reads("latched")
    driver.enable(True)
    driver.sees(TORQUE)
    driver.enable(False)
    driver.sees_only(0)
    driver.reads("disabled")


def test_uncertified_states_neither_engage_nor_stay_engaged(driver, controller_node):
    driver.state = nowhere = (1.5, 1.0)
    controller_node(max_uncertified=5)
    driver.reads("waiting for a certified state: infeasible")
    driver.sees(0)
    assert not any(data[0] for _, data in driver.commands)
    driver.state = (0.8, 0.1)
    driver.sees(TORQUE)
    driver.state = nowhere
    driver.sees_only(0)
    assert driver.value("infeasible") == "4"
    assert driver.value("faults") == "1"


def test_a_missed_deadline_is_counted_and_still_safe(driver, controller_node):
    controller_node(deadline=1e-6)
    driver.sees(TORQUE)
    driver.state = (0.31, 0.06)
    wait_for(lambda: driver.value("out_of_time") != "0", "a cycle that runs out of time")
    assert int(driver.value("missed_deadlines")) > 0
    assert all(abs(data[0]) <= 10 for _, data in driver.commands)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_zero(driver, controller_node, number):
    node = controller_node()
    driver.sees(TORQUE)
    node.popen.send_signal(number)
    assert node.wait() == 0
    assert "Traceback" not in node.output
    driver.sees_only(0)


def test_an_exception_leaves_zero(driver, controller_node, tmp_path):
    (tmp_path / "law.py").write_text(
        "def law(x):\n    if x[0] > 0.85: raise SystemExit(7)\n    return [0.0]\n"
    )
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    node = controller_node(desired="law:law", env={**os.environ, "PYTHONPATH": path})
    driver.sees(TORQUE)
    driver.state = (0.9, 0.1)
    assert node.wait() == 7
    driver.sees_only(0)


def test_killing_the_command_itself_leaves_zero(driver, hardware):
    run = hardware()
    driver.sees(TORQUE)
    run.popen.kill()
    driver.sees_only(0)
    run.wait()


@pytest.mark.alone
def test_a_slow_or_dead_logger_does_not_disturb_control(driver, hardware, tmp_path):
    def report(message):
        """The logger stores nothing of a joint that has never moved, so this one does, by a microradian."""
        message.position[0] += 1e-6 * math.sin(5 * time.monotonic())
        message.effort = driver.commands[-1][1] if driver.commands else []

    driver.edit = report
    run = hardware()
    driver.sees(TORQUE)
    run.says("taking the torque from: effort")
    with Store.open(tmp_path / "run" / "dataset.db") as store:
        wait_for(lambda: len(store), "the first tuples")
    run.child("logger").suspend()
    driver.sees_only(TORQUE, seconds=1.5)
    run.child("logger").kill()
    run.says("control goes on")
    count = len(driver.commands)
    driver.sees_only(TORQUE, seconds=1.5)
    assert len(driver.commands) > count + 50
    assert len(load_dataset(tmp_path / "run" / "dataset.db"))
    run.press_ctrl_c()
    assert run.wait() == 0
    driver.sees(0)


def test_wiring_mistakes_are_each_said_once(driver, controller_node):
    from rclpy.qos import DurabilityPolicy, QoSProfile

    driver.sending = False
    node = controller_node()
    driver.reads("no states on /joint_states")
    driver.edit = lambda message: setattr(message, "name", ["hinge"])
    driver.sending = True
    driver.reads("the names seen are ['hinge']")
    assert not driver.commands
    driver.edit = lambda message: None
    driver.sees(TORQUE)
    latching = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    driver.node.create_subscription(Float64MultiArray, "effort_controller/commands", lambda _: None, latching)
    driver.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    driver.reads("incompatible QoS")
    assert driver.reads("another node, test_driver, also publishes").level == ERROR
    driver.sees_only(TORQUE, seconds=2.5)
    for words in ("no states on", "unknown joint", "incompatible QoS", "also publishes"):
        assert node.output.count(words) == 1, words
