"""Joint states from a bag of ROS 2 or ROS 1, and the torque that acted: the effort, commands or none."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from ...core.arrays import Array
from ...core.errors import InputError
from ..progress import progress
from ..samples import SampledLog
from .bag_files import Readers, damage_explained, open_bag, unpacked
from .source import (
    COLUMN_FLAGS,
    NONE_HINT,
    USUAL_TOPIC,
    ImportOptions,
    Notes,
    Reading,
    check_silent_efforts,
    check_size,
    effort_problem,
    held_together,
    listed,
    natural_order,
    once_per_joint,
    overruled,
    peaks,
)

_STATE = "sensor_msgs/msg/JointState"
_ARRAY = "std_msgs/msg/Float64MultiArray"
_SINGLE = "std_msgs/msg/Float64"
_COMMANDS = (_ARRAY, _SINGLE)
_TORQUE_WORDS = ("effort", "command", "none")
_SPARE_BYTES = (4, 8, 12)  # Up to four for each of a JointState's three arrays of numbers.

_Joints = list[str]


def read_bag(path: Path, options: ImportOptions) -> Reading:
    """Read a bag folder or one of its storage files."""
    notes: Notes = []
    with open_bag(path, notes) as readers:
        bag = _Bag(readers)
        topic = bag.find(options.state_topic, _STATE) if options.state_topic else _state_topic(bag)
        rows, joints, present = _states(bag, topic, options.joints)
        notes.append(f"states from {topic}: {listed(joints)}")
        if not options.state_topic and (rest := [each for each in bag.topics(_STATE) if each != topic]):
            notes.append(f"not read: {listed(rest)}; --state-topic chooses")
        if others := bag.counts[topic] - len(rows):
            notes.append(f"messages without these joints: {others}")
        arrival, stamp = rows[:, :2].T
        if not (np.diff(stamp) > 0).any():
            notes.append("the header stamps do not advance, so the bag's own times are taken")
            stamp = arrival
        position, velocity, effort = np.hsplit(rows[:, 2:], 3)
        recording = SampledLog(stamp, position, velocity, effort, arrival=arrival)
        unused = options.without_effect(
            "a bag has no columns; --joint and --scale apply to it", *COLUMN_FLAGS
        )
        if set(options.chosen("velocity")) == {"none"}:
            del unused["--column velocity"]
        unused |= options.without_effect("a bag has its own times", "--rate")
        reading = Reading(recording, joints, notes, unused=unused)
        _BagTorque(bag, reading, joints, present, options).settle(recording)
    return reading


def _state_topic(bag: _Bag) -> str:
    """Return the topic that most likely has the states."""
    topics = bag.topics(_STATE)
    if not topics:
        raise InputError(f"it has no {_STATE} messages; {bag.summary}")
    if USUAL_TOPIC in topics:
        return USUAL_TOPIC
    topics = [topic for topic in topics if topic.endswith(USUAL_TOPIC)] or topics
    if len(topics) > 1:
        raise InputError(f"the states could be on any of {listed(topics)}: choose with --state-topic")
    return topics[0]


def _states(bag: _Bag, topic: str, wanted: Sequence[str]) -> tuple[Array, _Joints, _Joints]:
    """Return rows (arrival, stamp, positions, velocities, efforts), their joints, and all joints seen."""
    joints = list(wanted)
    values = array("d")
    seen: set[str] = set()
    for arrival, message in bag.messages(topic):
        names = message.name
        seen.update(names)
        joints = joints or sorted(names, key=natural_order)
        check_size(bag.counts[topic], len(joints))
        if names and set(joints).issubset(names):
            stamp = message.header.stamp
            values.extend((arrival, stamp.sec + stamp.nanosec / 1e9))
            for field in (message.position, message.velocity, message.effort):
                values.extend(field[i] if i < len(field) else math.nan for i in map(names.index, joints))
    present = sorted(seen, key=natural_order)
    if not values:
        raise InputError(f"no message on {topic} holds {listed(joints)}; its joints are {listed(present)}")
    if not wanted and joints != present:
        raise InputError(f"the messages on {topic} hold different joints of {listed(present)}: use --joint")
    return np.reshape(values, (-1, 2 + 3 * len(joints))), joints, present


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


class _Bag:
    """The messages of all storage files. Standard types need no definitions from the bag.

    Attributes:
        names: Those of all its topics.
        counts: The number of messages on each topic of states or commands.
        summary: All topics in words, for an error.
    """

    def __init__(self, readers: Readers) -> None:
        self._readers = readers
        self._is_ros1 = isinstance(readers[0], rosbag1.Reader)
        self._store = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        counts: Counter[tuple[str, str]] = Counter()
        for reader in readers:
            for connection in reader.connections:
                counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount
        self.names = {topic for topic, _ in counts}
        self.counts = {}
        self._msgtypes = {}
        described = []
        for (topic, msgtype), count in sorted(counts.items()):
            described.append(f"{topic} ({msgtype}, {count} messages)")
            if count and msgtype in (_STATE, *_COMMANDS):
                self.counts[topic] = count
                self._msgtypes[topic] = msgtype
        self.summary = f"its topics are {', '.join(described) or 'none'}"

    def topics(self, *msgtypes: str) -> list[str]:
        """Return the topics that have messages of these types."""
        return [topic for topic, kind in self._msgtypes.items() if kind in msgtypes]

    def find(self, topic: str, *msgtypes: str) -> str:
        """Return the full name of ``topic``, which must have one of ``msgtypes``."""
        topic = _absolute(topic)
        if topic not in self.topics(*msgtypes):
            raise InputError(f"it has no {' or '.join(msgtypes)} messages on {topic}; {self.summary}")
        return topic

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        """Yield the bag's time in seconds, and the message."""
        msgtype = self._msgtypes[topic]
        with progress(topic, self.counts[topic], "messages") as bar, damage_explained(topic):
            for reader in self._readers:
                wanted = [
                    c for c in reader.connections if _absolute(c.topic) == topic and c.msgtype == msgtype
                ]
                if not wanted:  # To rosbags, no connection means all.
                    continue
                for _, time, raw in reader.messages(wanted):
                    yield time / 1e9, self._deserialize(raw, msgtype)
                    bar.update()

    def _deserialize(self, raw: bytes, msgtype: str) -> Any:
        """Read a message that may end in spare bytes, which rosbags refuses.

        Fast DDS sizes its buffer as if empty arrays of numbers were aligned, and rclpy's
        ``serialize_message`` returns the whole buffer.
        """
        if self._is_ros1:
            return self._store.deserialize_ros1(raw, msgtype)
        raw = unpacked(raw)
        try:
            return self._store.deserialize_cdr(raw, msgtype)
        except SerdeError:
            for spare in _SPARE_BYTES:
                with suppress(SerdeError):
                    return self._store.deserialize_cdr(raw[:-spare], msgtype)
            raise


def _likely_commands(bag: _Bag) -> list[str]:
    """Return the topics whose names suggest torque commands."""
    for msgtype, pattern in (
        (_ARRAY, "effort|torque"),
        (_ARRAY, "command|cmd"),
        (_SINGLE, "(effort|torque).*(command|cmd)|(command|cmd).*(effort|torque)"),
    ):
        topics = [
            topic
            for topic in bag.topics(msgtype)
            if re.search(pattern, topic) and not re.search("position|velocity|desired", topic)
        ]
        if topics:
            break
    return topics


@dataclass
class _BagTorque:
    """Gives a recording its torque, and tells the ``reading`` that holds it what was chosen.

    Attributes:
        joints: Those of the reading.
        present: All joints of the state topic.
    """

    bag: _Bag
    reading: Reading
    joints: _Joints
    present: _Joints
    options: ImportOptions

    def settle(self, recording: SampledLog) -> None:
        """Keep the efforts of ``recording``, or give it commands."""
        options = self.options
        reading = self.reading
        effort = recording.torque
        likely = _likely_commands(self.bag)
        driven = {}  # What the user named for each joint that has a motor.
        for j, name in enumerate(self._chosen(any(peaks(effort)), likely)):
            if name == "none":
                reading.undriven.append(j)
                reading.notes += overruled(f"the effort of {self.joints[j]!r}", peaks(effort)[j])
                effort[:, j] = 0.0
            else:
                driven[j] = name
        if not driven:
            reading.unused |= options.without_effect("no torque acted", "--torque-source", "--command-topic")
            reading.notes += [f"the commands on {topic} are not used" for topic in likely]
            return

        asked = {options.torque_source, *driven.values()} - {"auto", ""}
        wants_effort = "effort" in asked
        wants_commands = options.command_topic or asked - {"effort"}
        if wants_effort and wants_commands:
            raise InputError(
                "the flags ask for both the effort field and commands: a bag's torque is one kind"
            )
        problem = "is not wanted"
        if not wants_commands:
            problem = effort_problem(effort[:, list(driven)], options.torque_source == "effort")
        if not problem:
            reading.notes.append("torque from the effort field")
            self._offer_commands(recording, likely, list(driven), insist=wants_effort)
        elif wants_effort:
            others = "".join(f"; {topic} looks like torque commands" for topic in likely)
            raise InputError(f"the effort field {problem}{others}; {NONE_HINT}")
        else:
            recording.commands = self._all_commands(driven, likely, problem)

    def _chosen(self, has_effort: bool, likely: list[str]) -> list[str]:
        """Return for each joint one of ``_TORQUE_WORDS``, a topic, or "" if the user named nothing."""
        count = len(self.joints)
        names = self.options.chosen("torque")
        chosen = [name.lower() if name.lower() in _TORQUE_WORDS else name for name in names]
        for name in chosen:
            if name not in _TORQUE_WORDS and _absolute(name) not in self.bag.names:
                problem = f"a bag's torque is effort, command, none or one of its topics, not {name!r}"
                if "none" in chosen:
                    raise InputError(f"{problem}; {self.bag.summary}")
                self.reading.unused["--column torque"] = problem
                return [""] * count
        if chosen == ["none"] and not has_effort and not likely:
            return chosen * count
        if len(chosen) not in (0, count):
            example = ["effort" if has_effort else "command"] + ["none"] * (count - 1)
            advice = once_per_joint(self.joints, example)
            raise InputError(f"--column names {len(chosen)} torque(s) for {count} joint(s): {advice}")
        return chosen or [""] * count

    def _offer_commands(
        self, recording: SampledLog, likely: list[str], driven: list[int], insist: bool
    ) -> None:
        """Give the reading the commands that its effort is to be compared with."""
        reading = self.reading
        offers = []
        for topic in likely:
            notes: Notes = []
            try:
                commands = self._commands(topic, driven, notes)
            except InputError:  # Commands that fit no joints say nothing about these.
                continue
            if not insist:
                check_silent_efforts(recording.torque[:, driven], commands[:, 1:][:, driven], topic)
            offers.append((replace(recording, commands=commands), topic, notes))
        if len(offers) == 1:
            reading.commanded, reading.command_origin, reading.command_notes = offers[0]
        elif likely:
            reading.notes.append(
                f"the effort is not held against {listed(likely)}, as it is unclear which joints "
                "those command: --column torque=TOPIC, once per joint, takes them instead"
            )

    def _all_commands(self, driven: dict[int, str], likely: list[str], problem: str) -> Array:
        """Return rows (arrival, J torques). ``driven`` has a topic, ``command`` or "" per driven joint."""
        bag = self.bag
        given = self.options.command_topic
        groups = defaultdict(list)  # The joints that each topic drives.
        for j, name in driven.items():
            topic = name
            if name in ("command", ""):
                topic = given or _only_commands(bag, likely, problem)
            groups[bag.find(topic, *_COMMANDS)].append(j)
        if given and bag.find(given, *_COMMANDS) not in groups:
            self.reading.unused["--command-topic"] = "--column names the torque"
        notes = self.reading.notes
        notes.append(f"torque from {', '.join(groups)}, as the effort field {problem}")
        streams = {}
        for topic, members in groups.items():
            rows = self._commands(topic, members, notes)
            for j in members:
                streams[j] = rows[:, [0, 1 + j]]
        return held_together(streams, len(self.joints))

    def _commands(self, topic: str, members: list[int], notes: Notes) -> Array:
        """Return rows (arrival, J torques), zero but for ``members``. The commands' order is assumed."""
        joints = [self.joints[j] for j in members]
        check_size(self.bag.counts[topic], len(joints))
        values = array("d")
        sizes: Counter[int] = Counter()
        orders = {len(order): order for order in (self.present, self.joints, joints)}
        for arrival, message in self.bag.messages(topic):
            torques = np.atleast_1d(message.data)
            sizes[len(torques)] += 1
            by_joint = dict(zip(orders.get(len(torques), ()), torques))
            values.append(arrival)
            values.extend(by_joint.get(name, math.nan) if name in joints else 0.0 for name in self.joints)
        size, count = sizes.most_common(1)[0]
        if size not in orders:
            example = ["command"] * size + ["none"] * (len(self.joints) - size)
            others = f", or {once_per_joint(self.joints, example)}" if size < len(joints) else ""
            raise InputError(
                f"the commands on {topic} have {size} values, which fits neither {len(joints)} chosen "
                f"joint(s) nor all {len(self.present)}: give the controller's joints in its order with "
                f"--joint{others}"
            )
        if size > 1:
            order = listed(orders[size])
            notes.append(f"commands are assumed in the order {order}; --joint with all names sets another")
        elif len(self.present) > 1:
            notes.append(f"the commands on {topic} are taken to drive {listed(joints)}")
        if odd := sizes.total() - count:
            notes.append(f"commands of another length: {odd}")
        return np.reshape(values, (sizes.total(), -1))


def _only_commands(bag: _Bag, likely: list[str], problem: str) -> str:
    """Return the one ``likely`` topic, which is needed since the effort has this ``problem``."""
    if not likely:
        raise InputError(
            f"the effort field {problem} and no topic looks like torque commands: "
            f"name one with --command-topic; {NONE_HINT}; {bag.summary}"
        )
    if len(likely) > 1:
        raise InputError(
            f"the torque could be on any of {listed(likely)}: "
            "choose with --command-topic, or give --column torque=TOPIC once per joint"
        )
    return likely[0]
