"""The nodes on real rclpy, when they have asked it for a private call that it does not have."""

import math

from support.pendulum import TORQUE
from support.rig import Float64MultiArray, node_command, wait_for

from ccf_controller.data.store import Store
from ccf_controller.nodes.middleware.subscription import missing_call


def test_this_rclpy_has_every_private_call():
    assert not missing_call()


def test_controller_and_watchdog_work_on_the_public_interface(driver, controller_node, start):
    watchdog = start(node_command("watchdog", watchdog_timeout=1.0, public_rclpy=True))
    controller = controller_node(await_watchdog=True, desired_topic="policy", public_rclpy=True)
    driver.sees(TORQUE)
    policy = driver.node.create_publisher(Float64MultiArray, "policy", 1)
    assert driver.set("desired_timeout", 5.0).successful
    driver.after = lambda _: policy.publish(Float64MultiArray(data=[-7.25]))
    driver.sees(-7.25)
    driver.enable(False)
    driver.sees_only(0)
    driver.enable(True)
    driver.sees_only(-7.25)
    controller.popen.kill()
    driver.sees(0)
    watchdog.says("dead or stuck")
    for node in (controller, watchdog):
        assert node.output.count("using rclpy's own executor") == 1
        assert "no_such_call" in node.output


def test_the_logger_works_on_the_public_interface(driver, start, tmp_path):
    def move(message):
        t = message.header.stamp.sec % 1000 + 1e-9 * message.header.stamp.nanosec
        message.position = [0.3 * math.sin(t)]
        message.velocity = [0.3 * math.cos(t)]
        message.effort = [1 + math.sin(t)]

    sent = []
    logger = start(
        node_command("logger", store=tmp_path / "log.db", torque_source="effort", public_rclpy=True)
    )
    driver.edit = move
    wait_for(driver.states.get_subscription_count, "the logger")
    driver.after = sent.append
    wait_for(lambda: len(sent) > 300, "states")
    logger.press_ctrl_c()
    assert logger.wait() == 0
    assert "using rclpy's own executor" in logger.output
    with Store.open(tmp_path / "log.db") as store:
        assert len(store.read()) > 150


def test_a_subscription_made_while_it_runs_is_served(driver, controller_node):
    """Setting use_sim_time makes rclpy subscribe to the clock. Its time then makes our states look old."""
    from rosgraph_msgs.msg import Clock

    controller_node()
    driver.sees(TORQUE)
    clock = driver.node.create_publisher(Clock, "/clock", 1)
    later = Clock()
    later.clock.sec = driver.node.get_clock().now().to_msg().sec + 1000
    assert driver.set("use_sim_time", True).successful
    driver.after = lambda _: clock.publish(later)
    driver.reads("older than state_timeout")
