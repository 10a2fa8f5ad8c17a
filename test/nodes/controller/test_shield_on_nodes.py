"""A policy behind the shield, on a real node."""

import copy
import math

import pytest
from support.pendulum import ROOT
from support.rig import Float64MultiArray, node_command, wait_for

RELEASED = ROOT / "test" / "released"
HOLDING_TORQUE = 0.574 * 9.81 * 0.49942 * math.sin(0.5)  # By the file's model, 0.5 rad from hanging.


@pytest.fixture
def shield(start):
    def start_shield(folder):
        dataset = next(folder.glob("*.db"))
        given = {"dataset": dataset, "state_timeout": 1.0, "desired_topic": "policy", "desired_timeout": 1.0}
        # They come after the file, whose own dataset is a relative path.
        overrides = [word for name, value in given.items() for word in ("-p", f"{name}:={value}")]
        return start(node_command("controller", "--params-file", folder / "rig.yaml", *overrides))

    return start_shield


@pytest.mark.parametrize("wish", [[math.nan], [1.0, 2.0]], ids=["nan", "too many"])
def test_a_bad_desired_torque_leaves_the_joint_held(driver, shield, wish):
    policy = driver.node.create_publisher(Float64MultiArray, "policy", 1)
    driver.state = (math.pi + 0.5, 0.0)
    driver.after = lambda _: policy.publish(Float64MultiArray(data=wish))
    node = shield(RELEASED / "stops" / "lab")
    node.says("so it is ignored")
    driver.sees(HOLDING_TORQUE, tolerance=0.2)
    first = len(driver.commands)
    wait_for(lambda: len(driver.commands) > first + 50, "more cycles")
    assert min(data[0] for _, data in driver.commands[first:]) > 0.5 * HOLDING_TORQUE
    assert driver.value("desired_from") == "own law"
    assert node.output.count("so it is ignored") == 1


def test_two_positions_with_one_stamp_are_refuted(driver, shield):
    def send_another_position(message):
        other = copy.deepcopy(message)
        other.position = [math.pi + 0.3]
        driver.states.publish(other)

    driver.state = (math.pi, 0.0)
    shield(RELEASED / "stops" / "lab")
    driver.reads("certified")
    driver.after = send_another_position
    driver.reads("two positions with the same stamp")
    wait_for(lambda: driver.value("status") == "refuted", "the status refuted")
    certified = driver.value("certified")
    driver.value("certified")
    assert driver.value("certified") == certified


def test_a_policy_on_a_rig_file_gets_one_hint(driver, shield):
    driver.state = (0.0, 0.0)
    node = shield(RELEASED / "lab_1")
    node.says("engaged")
    assert driver.set("level", 0.5).successful
    wait_for(lambda: driver.value("loading") == "False", "the new controller")
    assert node.output.count("shield.yaml that commissioning writes") == 1
