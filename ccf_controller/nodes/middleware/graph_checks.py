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


def has_driver(node: Any, command_topic: str) -> bool:
    """Return whether a node that may be a driver listens to the commands.

    Tools are known by their names. Any other node that listens to the states as well is taken for a recorder
    or a monitor, unless its process publishes states or the command topic bears its name, as in ros2_control.
    Only DDS shows the process. Zenoh's identifiers are hashes, so there each node stands for itself.
    """
    state_topic = node.resolve_topic_name(topics.STATES)
    owner = _participant_of if get_rmw_implementation_identifier().startswith(_DDS) else _node_of
    sources = {owner(peer) for peer in node.get_publishers_info_by_topic(state_topic)}
    watchers = {owner(peer) for peer in node.get_subscriptions_info_by_topic(state_topic)} - sources
    return any(
        not peer.node_name.startswith(_TOOLS)
        and (owner(peer) not in watchers or peer.node_name in command_topic.split("/"))
        for peer in node.get_subscriptions_info_by_topic(command_topic)
    )


def _participant_of(endpoint: Any) -> Hashable:
    return tuple(endpoint.endpoint_gid[:12])  # The prefix of a DDS GUID, which a process's nodes share.


def _node_of(endpoint: Any) -> Hashable:
    return endpoint.node_namespace, endpoint.node_name


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the full names of the nodes that publish on ``topic``."""
    peers = node.get_publishers_info_by_topic(topic)
    return sorted(f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" for peer in peers)


def graph_problems(node: Any, state_topic: str, command_topic: str) -> set[str]:
    """Return what is wrong with the peers of ``node`` on its two topics."""

    def split(endpoints: list[Any]) -> tuple[list[Any], list[Any]]:
        """Our own endpoint, as the middleware completed its QoS; and the others, namesakes included."""
        name = node.get_name(), node.get_namespace()
        ours = [end for end in endpoints if (end.node_name, end.node_namespace) == name][:1]
        return ours, [end for end in endpoints if not any(end is own for own in ours)]

    listeners = node.get_subscriptions_info_by_topic(command_topic)
    commands, senders = split(node.get_publishers_info_by_topic(command_topic))
    states = split(node.get_subscriptions_info_by_topic(state_topic))[0]
    problems = set()
    for topic, publishers, subscriptions in (
        (command_topic, commands, listeners),
        (state_topic, node.get_publishers_info_by_topic(state_topic), states),
    ):
        for publisher, subscription in itertools.product(publishers, subscriptions):
            verdict, reason = qos_check_compatible(publisher.qos_profile, subscription.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                problems.add(
                    f"incompatible QoS on {topic}, so nothing gets from {publisher.node_name} to "
                    f"{subscription.node_name}: {reason.split(';')[0].removeprefix('ERROR: ')}"
                )
    if node.count_publishers(state_topic) and not has_driver(node, command_topic):
        problems.add(f"no driver listens on {command_topic}")
    for name in {peer.node_name for peer in senders} - {topics.WATCHDOG}:
        problems.add(
            f"another node, {name}, also publishes on {command_topic}; nothing is proved of its torque"
        )
    return problems
