"""Joint states and torque commands from a ROS 2 bag."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_typestore

from ...core.arrays import Array
from ...core.errors import InputError
from ..progress import progress
from ..samples import Recording
from .bag_files import damage_explained, open_bag, unpacked
from .source import ImportOptions, Reading, check_size, effort_problem, listed, natural_order

_STATE = "sensor_msgs/msg/JointState"
_COMMAND = "std_msgs/msg/Float64MultiArray"


class _Bag:
    """The messages of all storage files. Standard types need no definitions from the bag."""

    def __init__(self, readers: list[Reader]) -> None:
        self._readers = readers
        self._types = get_typestore(Stores.ROS2_HUMBLE)
        self.counts: Counter[tuple[str, str]] = Counter()
        for connection in (connection for reader in readers for connection in reader.connections):
            self.counts[connection.topic, connection.msgtype] += connection.msgcount

    def topics(self, msgtype: str) -> list[str]:
        return sorted(topic for (topic, kind), count in self.counts.items() if kind == msgtype and count)

    def find(self, topic: str, msgtype: str) -> str:
        topic = "/" + topic.lstrip("/")
        if topic not in self.topics(msgtype):
            raise InputError(f"it has no {msgtype} messages on {topic}; {self.summary()}")
        return topic

    def summary(self) -> str:
        topics = [f"{topic} ({kind}, {count} messages)" for (topic, kind), count in self.counts.items()]
        return "its topics are " + (", ".join(sorted(topics)) or "none")

    def messages(self, topic: str, msgtype: str) -> Iterator[tuple[float, Any]]:
        """Yield the bag's time in seconds, and the message."""
        with progress(topic, self.counts[topic, msgtype], "messages") as bar, damage_explained(topic):
            for reader in self._readers:
                wanted = [c for c in reader.connections if (c.topic, c.msgtype) == (topic, msgtype)]
                for _, time, raw in reader.messages(wanted) if wanted else ():
                    yield time / 1e9, self._types.deserialize_cdr(unpacked(raw), msgtype)
                    bar.update()


def read_bag(path: Path, options: ImportOptions) -> Reading:
    """Read a bag folder or one of its storage files."""
    notes: list[str] = []
    with open_bag(path, notes) as readers:
        bag = _Bag(readers)
        topic = _state_topic(bag, options.state_topic)
        rows, joints, present = _states(bag, topic, options.joints)
        notes.append(f"states from {topic}: {listed(joints)}")
        arrival, stamp = rows[:, 0], rows[:, 1]
        if not (np.diff(stamp) > 0).any():
            notes.append("the header stamps do not advance, so the bag's own times are taken")
            stamp = arrival
        position, velocity, effort = np.split(rows[:, 2:], 3, axis=1)
        recording = Recording(stamp, position, velocity, effort, arrival=arrival)

        source = (
            "command" if options.command_topic and options.torque_source == "auto" else options.torque_source
        )
        problem = "is not wanted" if source == "command" else effort_problem(effort, source == "effort")
        if not problem:
            notes.append("torque from the effort field")
        elif source == "effort":
            raise InputError(f"the effort field of {topic} {problem}")
        else:
            commands = _command_topic(bag, options.command_topic, problem)
            notes.append(f"torque from {commands}, as the effort field {problem}")
            recording.commands = _commands(bag, commands, joints, present, notes)
    return Reading(recording, joints, notes)


def _state_topic(bag: _Bag, wanted: str) -> str:
    if wanted:
        return bag.find(wanted, _STATE)
    topics = bag.topics(_STATE)
    if not topics:
        raise InputError(f"it has no {_STATE} messages; {bag.summary()}")
    topics = [topic for topic in topics if topic.endswith("/joint_states")] or topics
    if len(topics) > 1:
        raise InputError(f"the states could be on any of {listed(topics)}: choose with --state-topic")
    return topics[0]


def _command_topic(bag: _Bag, wanted: str, problem: str) -> str:
    if wanted:
        return bag.find(wanted, _COMMAND)
    topics = [topic for topic in bag.topics(_COMMAND) if not re.search("position|velocity|desired", topic)]
    topics = [topic for topic in topics if re.search("command|cmd|effort|torque", topic)]
    topics = [topic for topic in topics if re.search("effort|torque", topic)] or topics
    if len(topics) > 1:
        raise InputError(f"the torque could be on any of {listed(topics)}: choose with --command-topic")
    if not topics:
        hint = ", or pass --torque-source effort if really no torque acted" if "zero" in problem else ""
        raise InputError(
            f"the effort field {problem} and no topic looks like torque commands: "
            f"name one with --command-topic{hint}; {bag.summary()}"
        )
    return topics[0]


def _states(bag: _Bag, topic: str, wanted: Sequence[str]) -> tuple[Array, list[str], list[str]]:
    """Return rows (arrival, stamp, positions, velocities, efforts), their joints, and all joints seen."""
    joints, values = list(wanted), array("d")
    layouts: dict[tuple[str, ...], list[int] | None] = {}
    for arrival, message in bag.messages(topic, _STATE):
        names = tuple(message.name)
        if names not in layouts:
            joints = joints or sorted(names, key=natural_order)
            check_size(bag.counts[topic, _STATE], len(joints))
            layouts[names] = [names.index(name) for name in joints] if set(joints) <= set(names) else None
        if not (places := layouts[names]):
            continue
        values.extend((arrival, message.header.stamp.sec + message.header.stamp.nanosec / 1e9))
        for field in (message.position.tolist(), message.velocity.tolist(), message.effort.tolist()):
            values.extend([field[i] if i < len(field) else math.nan for i in places])
    present = sorted({name for names in layouts for name in names}, key=natural_order)
    if not values:
        raise InputError(f"no message on {topic} holds {listed(joints)}; its joints are {listed(present)}")
    if not wanted and joints != present:
        raise InputError(f"the messages on {topic} hold different joints of {listed(present)}: use --joint")
    return np.frombuffer(values).reshape(-1, 2 + 3 * len(joints)), joints, present


def _commands(bag: _Bag, topic: str, joints: list[str], present: list[str], notes: list[str]) -> Array:
    """Return rows (arrival, torques). A command names no joints, so its order has to be assumed."""
    check_size(bag.counts[topic, _COMMAND], len(joints))
    values = array("d")
    sizes: Counter[int] = Counter()
    places = {len(present): [present.index(name) for name in joints], len(joints): list(range(len(joints)))}
    for arrival, message in bag.messages(topic, _COMMAND):
        torques = message.data.tolist()
        sizes[len(torques)] += 1
        values.append(arrival)
        values.extend(
            [torques[i] for i in places[len(torques)]] if len(torques) in places else [math.nan] * len(joints)
        )
    size, count = sizes.most_common(1)[0]
    if size not in places:
        raise InputError(
            f"the commands on {topic} have {size} values, which fits neither {len(joints)} chosen "
            f"joint(s) nor all {len(present)}: give the controller's joints in its order with --joint"
        )
    if size > 1:
        order = listed(joints if size == len(joints) else present)
        notes.append(f"commands are assumed in the order {order}; --joint with all names sets another")
    if odd := sum(sizes.values()) - count:
        notes.append(f"commands of another length: {odd}")
    return np.frombuffer(values).reshape(-1, 1 + len(joints))
