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


class _Endpoints:
    """The publishers and the subscriptions of a topic, as far as they are discovered."""

    def __init__(self, node: Any, topic: str) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.publishers = node.get_publishers_info_by_topic(self.topic)
        self.subscriptions = node.get_subscriptions_info_by_topic(self.topic)


def has_driver(node: Any) -> bool:
    """Return whether a node that may be a driver listens to the commands.

    Tools are known by their names. Any other node that listens to the states as well is taken for a recorder
    or a monitor, unless its process publishes states or the command topic bears its name, as in ros2_control.
    Only DDS shows the process. Zenoh's identifiers are hashes, so there each node stands for itself.
    """
    states = _Endpoints(node, topics.STATES)
    commands = _Endpoints(node, topics.COMMANDS)
    owner = _participant_of if get_rmw_implementation_identifier().startswith(_DDS) else _node_of
    monitors = set(map(owner, states.subscriptions)) - set(map(owner, states.publishers))
    return any(
        owner(peer) not in monitors or peer.node_name in commands.topic.split("/")
        for peer in commands.subscriptions
        if not peer.node_name.startswith(_TOOLS)
    )


def _participant_of(endpoint: Any) -> Hashable:
    return tuple(endpoint.endpoint_gid[:12])  # The prefix of a DDS GUID, which a process's nodes share.


def _node_of(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the full names of the nodes that publish on ``topic``."""
    return sorted(map(_node_of, node.get_publishers_info_by_topic(topic)))


def graph_problems(node: Any) -> set[str]:
    """Return what is wrong with the controller's peers on the topics of states and commands."""
    states = _Endpoints(node, topics.STATES)
    commands = _Endpoints(node, topics.COMMANDS)
    # The graph has our QoS as the middleware completed it. Of namesakes, only one is ours.
    name = node.get_fully_qualified_name()
    publisher = [each for each in commands.publishers if _node_of(each) == name][:1]
    subscription = [each for each in states.subscriptions if _node_of(each) == name][:1]
    problems = set()
    for topic, links in (
        (commands.topic, itertools.product(publisher, commands.subscriptions)),
        (states.topic, itertools.product(states.publishers, subscription)),
    ):
        for sender, receiver in links:
            verdict, reason = qos_check_compatible(sender.qos_profile, receiver.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                problems.add(
                    f"incompatible QoS on {topic}, so nothing gets from {sender.node_name} "
                    f"to {receiver.node_name}: {reason.split(';')[0].removeprefix('ERROR: ')}"
                )
    if states.publishers and not has_driver(node):
        problems.add(f"no driver listens on {commands.topic}")
    for peer in commands.publishers:
        if peer.node_name != topics.WATCHDOG and not any(peer is own for own in publisher):
            problems.add(
                f"another node, {peer.node_name}, also publishes on {commands.topic}; "
                "nothing is proved of its torque"
            )
    return problems
