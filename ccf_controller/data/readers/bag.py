"""Joint states from a bag of ROS 2 or ROS 1."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..samples import Recording
from .bag_files import open_bag
from .bag_messages import Bag
from .bag_torque import BagTorque
from .source import ROLES, USUAL_TOPIC, ImportOptions, Reading, check_size, listed, natural_order

_STATE = "sensor_msgs/msg/JointState"


def read_bag(path: Path, options: ImportOptions) -> Reading:
    """Read a bag folder or one of its storage files."""
    notes: list[str] = []
    with open_bag(path, notes) as readers:
        bag = Bag(readers)
        topic = _state_topic(bag, options.state_topic)
        rows, joints, present = _states(bag, topic, options.joints)
        notes.append(f"states from {topic}: {listed(joints)}")
        if not options.state_topic and (rest := [each for each in bag.topics(_STATE) if each != topic]):
            notes.append(f"not read: {listed(rest)}; --state-topic chooses")
        if others := bag.counts[topic, _STATE] - len(rows):
            notes.append(f"messages without these joints: {others}")
        arrival, stamp = rows[:, 0], rows[:, 1]
        if not (np.diff(stamp) > 0).any():
            notes.append("the header stamps do not advance, so the bag's own times are taken")
            stamp = arrival
        position, velocity, effort = np.split(rows[:, 2:], 3, axis=1)
        recording = Recording(stamp, position, velocity, effort, arrival=arrival)
        honoured = {"torque", "velocity"} if set(options.chosen("velocity")) == {"none"} else {"torque"}
        columns = options.given(*(f"--column {role}" for role in ROLES if role not in honoured))
        unused = dict.fromkeys(columns, "a bag has no columns; --joint and --scale apply to it")
        unused |= dict.fromkeys(options.given("--rate"), "a bag has its own times")
        reading = Reading(recording, joints, notes, unused=unused)
        BagTorque(bag, reading, present, options).settle(recording)
    return reading


def _state_topic(bag: Bag, wanted: str) -> str:
    if wanted:
        return bag.find(wanted, _STATE)[0]
    topics = bag.topics(_STATE)
    if not topics:
        raise InputError(f"it has no {_STATE} messages; {bag.summary()}")
    if USUAL_TOPIC in topics:
        return USUAL_TOPIC
    topics = [topic for topic in topics if topic.endswith(USUAL_TOPIC)] or topics
    if len(topics) > 1:
        raise InputError(f"the states could be on any of {listed(topics)}: choose with --state-topic")
    return topics[0]


def _states(bag: Bag, topic: str, wanted: Sequence[str]) -> tuple[Array, list[str], list[str]]:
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
