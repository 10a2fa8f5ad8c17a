"""Mistakes in the ROS graph around the controller, in plain words."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible
from rclpy.utilities import get_rmw_implementation_identifier

from . import topics

DISCOVERY_TIME = 4.0  # s that DDS may take to connect two nodes.
_DDS = ("rmw_fastrtps", "rmw_cyclonedds", "rmw_connext", "rmw_gurumdds")
# A leading underscore marks the nodes of the ros2 command, and those whose name is not yet discovered.
_TOOLS = (
    "_",
    "rosbag2",
    "rqt_",
    "rviz",
    "plotjuggler",
    "foxglove",
    topics.LOGGER,
    topics.WATCHDOG,
    topics.RECORDER,
    topics.VIEW,
)


def has_driver(node: Any) -> bool:
    """Return whether a node that may be a driver listens to the commands.

    Tools are known by their names. Any other node that listens to the states as well is taken for a recorder
    or a monitor, unless its process publishes states or the command topic bears its name, as in ros2_control.
    Only DDS shows the process. Zenoh's identifiers are hashes, so there each node stands for itself.
    """
    state_topic = node.resolve_topic_name(topics.STATES)
    command_topic = node.resolve_topic_name(topics.COMMANDS)
    owner = _participant_of if get_rmw_implementation_identifier().startswith(_DDS) else _node_of
    sources = {owner(peer) for peer in node.get_publishers_info_by_topic(state_topic)}
    monitors = {owner(peer) for peer in node.get_subscriptions_info_by_topic(state_topic)} - sources
    for peer in node.get_subscriptions_info_by_topic(command_topic):
        if peer.node_name.startswith(_TOOLS):
            continue
        if owner(peer) not in monitors or peer.node_name in command_topic.split("/"):
            return True
    return False


def _participant_of(endpoint: Any) -> Hashable:
    return tuple(endpoint.endpoint_gid[:12])  # The prefix of a DDS GUID, which a process's nodes share.


def _node_of(endpoint: Any) -> Hashable:
    return endpoint.node_namespace, endpoint.node_name


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the full names of the nodes that publish on ``topic``."""
    peers = node.get_publishers_info_by_topic(topic)
    return sorted(f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" for peer in peers)


def graph_problems(node: Any) -> set[str]:
    """Return what is wrong with the controller's peers on the topics of states and commands."""
    state_topic = node.resolve_topic_name(topics.STATES)
    command_topic = node.resolve_topic_name(topics.COMMANDS)
    senders = node.get_publishers_info_by_topic(command_topic)
    drivers = node.get_publishers_info_by_topic(state_topic)
    our_publisher = _own(node, senders)
    our_subscription = _own(node, node.get_subscriptions_info_by_topic(state_topic))
    problems = _qos_problems(
        command_topic, our_publisher, node.get_subscriptions_info_by_topic(command_topic)
    )
    problems |= _qos_problems(state_topic, drivers, our_subscription)
    if drivers and not has_driver(node):
        problems.add(f"no driver listens on {command_topic}")
    for peer in senders:
        if peer.node_name != topics.WATCHDOG and not any(peer is own for own in our_publisher):
            problems.add(
                f"another node, {peer.node_name}, also publishes on {command_topic}; "
                "nothing is proved of its torque"
            )
    return problems


def _own(node: Any, endpoints: list[Any]) -> list[Any]:
    """Return our own endpoint, with its QoS as the middleware completed it. A namesake's is not ours."""
    return [each for each in endpoints if _node_of(each) == (node.get_namespace(), node.get_name())][:1]


def _qos_problems(topic: str, publishers: list[Any], subscriptions: list[Any]) -> set[str]:
    problems = set()
    for publisher, subscription in itertools.product(publishers, subscriptions):
        verdict, reason = qos_check_compatible(publisher.qos_profile, subscription.qos_profile)
        if verdict == QoSCompatibility.ERROR:
            problems.add(
                f"incompatible QoS on {topic}, so nothing gets from {publisher.node_name} "
                f"to {subscription.node_name}: {reason.split(';')[0].removeprefix('ERROR: ')}"
            )
    return problems
