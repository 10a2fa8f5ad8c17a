from support.pendulum import TORQUE
from support.rig import JointState, node_command

from ccf_controller.nodes.middleware.joint_states import DuplicatePublisherDetector

# The real node, with what Cyclone DDS on Humble does not give taken out of each message's info.
WITH_CYCLONES_INFO = """
import sys
from ccf_controller.nodes.__main__ import main
from ccf_controller.nodes.middleware.subscription import PollingSubscription
take, removed = PollingSubscription.take, {"publication_sequence_number": None, "received_timestamp": 0}
PollingSubscription.take = lambda self: ((message, info | removed) for message, info in take(self))
sys.exit(main("controller"))
"""


def fed(numbers):
    detector = DuplicatePublisherDetector()
    for k, number in enumerate(numbers):
        detector.sender_changed({"publication_sequence_number": number}, k / 100)
    return detector


def test_two_publishers_that_take_turns_are_told_from_a_restart():
    assert fed([500, 1, 501, 2]).detected(0.04)
    assert not fed([500, 501, 1, 2]).detected(0.04)


def test_without_numbers_it_knows_that_it_cannot_tell():
    assert fed([1, 2]).can_detect
    assert not fed([None, None]).can_detect


def test_a_controller_without_numbers_or_arrival_times_runs_and_says_what_is_off(driver, start, grid_store):
    command = node_command("controller", dataset=grid_store, state_timeout=1.0, deadline=0)
    controller = start([command[0], "-c", WITH_CYCLONES_INFO, *command[3:]])
    driver.sees(TORQUE)
    driver.reads("certified")
    assert "is off" not in controller.output
    driver.node.create_publisher(JointState, "joint_states", 1)
    controller.says("the check for a second publisher of our joint is off")
    driver.sees_only(TORQUE)
