"""Other publishers, other listeners, disorder and overload, on real nodes as the driver sees them."""

import copy
import math
import os
import re
import time

import psutil
import pytest
from support.pendulum import TORQUE, trajectory
from support.rig import Float64MultiArray, JointState, SetBool, wait_for

from ccf_controller.data.store import Store

COMMANDS = "effort_controller/commands"


@pytest.mark.alone
def test_messages_for_other_joints_cost_no_cycle(driver, controller_node, tmp_path):
    gripper = driver.node.create_publisher(JointState, "joint_states", 10)

    def grip(message):
        for _ in range(3):
            gripper.publish(JointState(name=["finger"], position=[0.0]))

    driver.after = grip
    assert controller_node(duration=3, trajectory=tmp_path / "trajectory.csv").wait() == 0
    assert len(trajectory(tmp_path)["t"]) > 250
    assert not (tmp_path / "outages.csv").exists()


@pytest.mark.alone
def test_a_backlog_gets_one_cycle(driver, controller_node, tmp_path):
    node = controller_node(state_timeout=30, trajectory=tmp_path / "trajectory.csv")
    driver.sees(TORQUE)
    psutil.Process(node.popen.pid).suspend()
    count = []
    driver.after = count.append
    wait_for(lambda: len(count) > 40, "a backlog")
    driver.sending = False
    time.sleep(0.1)
    before = len(driver.commands)
    psutil.Process(node.popen.pid).resume()
    wait_for(lambda: int(driver.value("missed_cycles")) > 25, "the backlog to be passed over")
    assert len(driver.commands) - before < 15  # The middleware hands it over in a few pieces.


@pytest.mark.parametrize("velocity", [[], [0.0]], ids=["positions", "velocities"])
def test_a_second_publisher_of_our_joint_is_named(make_driver, hardware, velocity, tmp_path):
    driver = make_driver()
    driver.edit = lambda message: setattr(message, "effort", [1.0])
    run = hardware()
    driver.sees(TORQUE)
    second = make_driver(name="joint_state_publisher", rate=10)
    second.state = (0.7, 0.0)
    second.edit = lambda message: (setattr(message, "velocity", velocity), setattr(message, "effort", [1.0]))
    driver.reads("published by /joint_state_publisher, /test_driver")
    driver.reads("two publishers take turns")
    driver.sees_only(0, seconds=1)
    second.sending = False
    driver.sees(TORQUE)
    run.press_ctrl_c()
    assert run.wait() == 0
    assert run.output.count("velocity is not finite") <= 3
    faults, seconds = re.search(r"faults +(\d+), and ([\d.]+) s at zero torque", run.output).groups()
    assert int(faults) >= 1
    assert float(seconds) >= 1
    with Store.open(tmp_path / "run" / "dataset.db") as store:
        logged = store.read()
    assert logged is None or logged.states[:, 0] == pytest.approx(0.8)


def test_stamps_out_of_order_cost_no_fault(make_driver, controller_node):
    driver = make_driver(rate=500)
    count = [0]

    def disorder(message):
        count[0] += 1
        message.velocity = []
        if count[0] % 4 == 0:
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(stamp.sec * 10**9 + stamp.nanosec - 5 * 10**6, 10**9)

    driver.edit = disorder
    controller_node()
    wait_for(lambda: int(driver.value("cycles")) > 100, "cycles")
    assert int(driver.value("late_states")) > 50
    assert driver.value("faults") == driver.value("clock_jumps") == "0"


def test_a_clock_that_is_set_back_is_followed(driver, controller_node):
    controller_node(check_stamps=False)
    driver.sees(TORQUE)
    driver.edit = lambda message: setattr(message.header.stamp, "sec", message.header.stamp.sec - 1000)
    wait_for(lambda: driver.value("clock_jumps") == "1", "the jump")
    cycles = int(driver.value("cycles"))
    wait_for(lambda: int(driver.value("cycles")) > cycles + 20, "cycles on the new clock")
    assert driver.value("faults") == "0"


def test_states_that_start_no_cycle_give_zero(driver, controller_node):
    controller_node(check_stamps=False)
    driver.sees(TORQUE)
    stamps = []

    def crawl(message):
        stamps.append(copy.copy(stamps[-1] if stamps else message.header.stamp))
        stamps[-1].sec, stamps[-1].nanosec = divmod(stamps[-1].sec * 10**9 + stamps[-1].nanosec + 1, 10**9)
        message.header.stamp = stamps[-1]

    driver.edit = crawl
    driver.sees_only(0)
    driver.reads("the stamps advance too slowly")


@pytest.mark.parametrize("effort", [0.0, math.nan])
def test_commands_to_a_motor_that_is_off_are_not_stored(driver, hardware, tmp_path, effort):
    driver.state = (0.8, 0.0)
    driver.edit = lambda message: setattr(message, "effort", [effort])
    run = hardware()
    assert driver.reads("pendulum_joint does not answer the commands").name == "ccf_logger"
    run.press_ctrl_c()
    assert run.wait() == 0
    assert run.output.count("does not answer") == 1
    with Store.open(tmp_path / "run" / "dataset.db") as store:
        logged = store.read()
    assert any(data[0] for _, data in driver.commands)
    assert logged is None or not logged.inputs.any()


@pytest.mark.parametrize("name", ["rosbag2_recorder", "_ros2cli_123", "my_monitor"])
def test_a_tool_that_listens_is_not_the_driver(make_driver, controller_node, name):
    sensor = make_driver()
    tool = make_driver(name=name)
    sensor.node.destroy_subscription(sensor.listener)
    tool.sending = False
    tool.node.destroy_publisher(tool.states)
    if name == "my_monitor":
        tool.node.create_subscription(JointState, "joint_states", lambda _: None, 1)
    controller_node()
    sensor.reads("no driver listens")
    sensor.node.create_subscription(Float64MultiArray, COMMANDS, lambda _: None, 1)
    wait_for(lambda: sensor.value("cycles") and "no driver" not in sensor.reports[-1].message, "the driver")


@pytest.mark.alone
def test_overload_starves_no_service(make_driver, controller_node, tmp_path):
    """Each cycle takes five periods, so that a state is always waiting."""
    (tmp_path / "slow.py").write_text("import time\ndef law(x):\n    time.sleep(0.05)\n    return [0.0]\n")
    driver = make_driver(rate=200)
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    controller_node(
        desired="slow:law", desired_topic="policy", state_timeout=0.18, env={**os.environ, "PYTHONPATH": path}
    )
    driver.sees(TORQUE)
    policy = driver.node.create_publisher(Float64MultiArray, "policy", 1)
    client = driver.node.create_client(SetBool, "ccf_controller/enable")
    assert client.wait_for_service(30)
    assert driver.set("desired_timeout", 5.0).successful
    wait_for(policy.get_subscription_count, "the controller to listen")

    def cycles_until(torque):
        before = len(driver.commands)
        driver.sees(torque)
        return sum(data != pytest.approx([torque]) for _, data in driver.commands[before:])

    driver.after = lambda _: policy.publish(Float64MultiArray(data=[-7.25]))
    assert cycles_until(-7.25) <= 5
    client.call_async(SetBool.Request(data=False))
    assert cycles_until(0) <= 5
    driver.reads("disabled")
