"""Drivers as they really are, the shield, and changes while running."""

import math
import sqlite3
import time

import numpy as np
import pytest
from support.pendulum import TORQUE, controller, exact, grid, stored, trajectory
from support.rig import Float64MultiArray, JointState, MultiArrayDimension, node_command, wait_for


@pytest.mark.alone
def test_a_broadcaster_with_many_joints_zero_at_hanging_and_other_names(make_driver, hardware, tmp_path):
    driver = make_driver(namespace="/rig", states="measured", commands="/drive/torque", rate=500)
    turn = [0]

    def broadcast(message):
        turn[0] += 1
        order = slice(None, None, 1 if turn[0] % 2 else -1)
        message.name = ["wheel", "7", "pole"][order]
        message.position = [math.nan, 1.0, math.pi - 0.8 + 4 * math.pi][order]
        message.velocity = [math.nan, 0.0, -0.1][order]
        message.effort = [math.nan] * 3

    driver.edit = broadcast
    names = {"namespace": "rig", "state_topic": "measured", "command_topic": "/drive/torque"}
    run = hardware(joint="pole", angle_offset=math.pi, angle_sign=-1, duration=2, **names)
    driver.sees(-TORQUE)
    assert run.wait() == 0
    driver.sees(0)
    columns = trajectory(tmp_path / "run")
    assert 100 < len(columns["t"]) <= 201  # The control rate, not the driver's.
    np.testing.assert_allclose(columns["theta"], 0.8)


def test_velocity_is_estimated_where_none_is_sent(driver, controller_node, tmp_path):
    begin = time.time()

    def positions_only(message):
        stamp = message.header.stamp
        message.position = [0.3 + 0.01 * (stamp.sec - begin + 1e-9 * stamp.nanosec)]
        message.velocity = []

    driver.edit = positions_only
    assert controller_node(duration=0.5, trajectory=tmp_path / "trajectory.csv").wait() == 0
    columns = trajectory(tmp_path)
    np.testing.assert_allclose(columns["theta_dot"], 0.01, atol=1e-4)
    # No pendulum creeps like this under that torque. The monitor sees it once it knows the sensor's noise.
    assert set(columns["status"][:5]) == {"certified"}
    assert columns["status"][-1] == "refuted"
    assert np.all(columns["margin"] >= 0)


def test_the_shield(driver, controller_node):
    wish = [[-7.25]]
    policy = driver.node.create_publisher(Float64MultiArray, "policy", 1)
    driver.edit = lambda _: wish and policy.publish(Float64MultiArray(data=wish[-1]))
    controller_node(desired_topic="policy", desired_timeout=0.5, kp=20.0)
    own = 0.63**3 * (-10 / 0.63 * math.sin(0.8) - 20 * 0.8 - 3**0.5 / 2 * 0.1)
    driver.sees(-7.25, tolerance=0)
    assert driver.value("desired_from") == "topic"
    wish.append([5.0])
    driver.sees(TORQUE)
    wish.append([math.nan])
    driver.sees(own)
    wish.append([-8.0])
    driver.sees(-8.0)
    driver.edit = lambda _: None
    driver.sees(own)


def test_live_changes_are_applied_or_refused(driver, controller_node, tmp_path):
    controller_node()
    driver.sees(TORQUE)
    for name, value, words in (
        ("noise", -1.0, "out of range"),
        ("noise", -1, "noise must be a number from 0"),
        ("uncertainty", "some", "one of structured, paper"),
        ("certificate_matrix", [1.0, 2.0], "expected 4"),
        ("angle_min", 1e7, "below angle_max"),
        ("dataset", str(tmp_path / "none.db"), "does not exist"),
        ("model", "os:abort", "read-only"),
    ):
        result = driver.set(name, value)
        assert not result.successful, result
        assert words in result.reason, result
    assert driver.set("noise", 1).successful
    driver.sees(controller(noise=1).solve([0.8, 0.1], [0]).input[0])

    damaged = stored(grid(), tmp_path / "damaged.db")
    with sqlite3.connect(damaged) as database:
        database.execute("UPDATE blocks SET tuples = x'00'")
    assert driver.set("dataset", damaged).successful
    driver.reads("was set back")
    assert driver.get("dataset").string_value.endswith("grid.db")
    assert driver.value("faults") == "0"


def test_a_new_dataset_loads_while_the_cycles_go_on(driver, controller_node, tmp_path):
    random = np.random.default_rng(0)
    large = exact(random.uniform([0, -0.25], [1, 0.25], (10**6, 2)), random.uniform(-5, 5, (10**6, 1)))
    path = stored(large, tmp_path / "large.db")
    controller_node()
    driver.sees(TORQUE)
    assert driver.set("dataset", path).successful
    cycles = set()
    while driver.value("loading") == "True":
        cycles.add(driver.value("cycles"))
    assert driver.value("tuples") == "1000000"
    assert cycles
    assert all(-6.1 < data[0] < -6 for _, data in driver.commands)
    assert driver.value("faults") == "0"


def test_every_parameter_is_described(driver, controller_node):
    from rcl_interfaces.srv import DescribeParameters

    from ccf_controller.core.declaration import declared
    from ccf_controller.core.settings import ControllerSettings

    controller_node(torque_limit=7)
    names = list(declared(ControllerSettings))
    described = driver.call(DescribeParameters, "describe_parameters", names=names).descriptors
    assert all(len(descriptor.description) > 10 for descriptor in described)
    assert described[names.index("rate")].floating_point_range[0].to_value == 5000


@pytest.mark.parametrize(
    ("kind", "parameters", "words"),
    [
        ("controller", {}, "ccf data import"),
        ("controller", {"rate": -1.0}, "rate must be"),
        ("logger", {}, "store"),
        ("logger", {"joint": "on"}, "joint must be text, but ROS read it as True: put it in quotes"),
        ("controller", {"joint": "1.10"}, "put it in quotes"),
        ("simulator", {"state_names": "010"}, "put it in quotes"),
        ("simulator", {"initial_state": 1}, "initial_state"),
    ],
)
def test_a_node_refuses_a_mistake_in_one_line(start, kind, parameters, words):
    node = start(node_command(kind, **parameters))
    assert node.wait() == 2
    assert words in node.output
    assert node.output.count("\n") == 1


def test_the_simulator_holds_the_pendulum_until_the_first_command(make_driver, start):
    driver = make_driver(namespace="/pendulum_sim")
    states = []
    driver.sending = False
    driver.node.create_subscription(JointState, "joint_states", states.append, 1000)
    commands = driver.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    start(node_command("simulator"))
    wait_for(lambda: len(states) > 30, "states")
    assert {state.position[0] for state in states} == {0.8}
    assert math.isnan(states[-1].effort[0])
    wait_for(
        lambda: commands.publish(Float64MultiArray(data=[-9.0])) or states[-1].effort[0] == -9, "the torque"
    )
    count = len(states)
    wait_for(lambda: len(states) > count + 20, "more states")
    assert states[-1].effort[0] == -9
    assert states[-1].velocity[0] < 0
    steps = np.diff([10**9 * state.header.stamp.sec + state.header.stamp.nanosec for state in states])
    assert np.median(steps) == 10**7


def test_a_desired_torque_may_come_with_a_layout(driver, controller_node):
    wish = Float64MultiArray(data=[-7.25])
    policy = driver.node.create_publisher(Float64MultiArray, "policy", 1)
    wish.layout.dim = [MultiArrayDimension(label="joint", size=1, stride=1)]
    driver.edit = lambda _: policy.publish(wish)
    controller_node(desired_topic="policy", desired_timeout=0.5)
    driver.sees(-7.25, tolerance=0)
