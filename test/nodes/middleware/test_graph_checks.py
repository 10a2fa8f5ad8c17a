import pytest
from support.rig import Float64MultiArray, JointState, rclpy, wait_for

from ccf_controller.nodes.middleware import graph_checks

COMMANDS = "/effort_controller/commands"


@pytest.mark.parametrize("is_dds", [True, False])
def test_endpoints_are_grouped_by_process_under_dds_and_else_by_node(driver, monkeypatch, is_dds):
    if not is_dds:
        monkeypatch.setattr(graph_checks, "_DDS", ())
    driver.node.create_subscription(JointState, "joint_states", lambda _: None, 1)
    assert graph_checks.has_driver(driver.node)

    driver.node.destroy_subscription(driver.listener)
    wait_for(lambda: not driver.node.count_subscribers(COMMANDS), "the driver to stop listening")
    beside = rclpy.create_node("beside", context=driver.context)
    beside.create_subscription(JointState, "joint_states", lambda _: None, 1)
    beside.create_subscription(Float64MultiArray, COMMANDS, lambda _: None, 1)
    wait_for(lambda: driver.node.count_subscribers(COMMANDS), "the other node of this process")
    assert graph_checks.has_driver(driver.node) == is_dds
    beside.destroy_node()
