"""Joint states from a bag of ROS 2 or ROS 1, and the torque that acted: the effort, commands or none."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from ...core.arrays import Array
from ...core.errors import InputError
from ..progress import progress
from ..samples import SampledLog
from .bag_files import damage_explained, open_bag, unpacked
from .source import (
    NONE_HINT,
    ROLES,
    USUAL_TOPIC,
    ImportOptions,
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
_TORQUE_WORDS = ("effort", "command", "none")
_SPARE_BYTES = (4, 8, 12)  # Up to four for each of a JointState's three arrays of numbers.


def read_bag(path: Path, options: ImportOptions) -> Reading:
    """Read a bag folder or one of its storage files."""
    notes: list[str] = []
    with open_bag(path, notes) as readers:
        bag = _Bag(readers)
        topic = _state_topic(bag, options.state_topic)
        rows, joints, present = _states(bag, topic, options.joints)
        notes.append(f"states from {topic}: {listed(joints)}")
        if not options.state_topic and (rest := [each for each in bag.topics(_STATE) if each != topic]):
            notes.append(f"not read: {listed(rest)}; --state-topic chooses")
        if others := bag.counts[topic, _STATE] - len(rows):
            notes.append(f"messages without these joints: {others}")
        arrival, stamp = rows[:, :2].T
        if not (np.diff(stamp) > 0).any():
            notes.append("the header stamps do not advance, so the bag's own times are taken")
            stamp = arrival
        position, velocity, effort = np.split(rows[:, 2:], 3, axis=1)
        recording = SampledLog(stamp, position, velocity, effort, arrival=arrival)
        honoured = {"torque", "velocity"} if set(options.chosen("velocity")) == {"none"} else {"torque"}
        columns = (f"--column {role}" for role in ROLES if role not in honoured)
        unused = options.without_effect("a bag has no columns; --joint and --scale apply to it", *columns)
        unused |= options.without_effect("a bag has its own times", "--rate")
        reading = Reading(recording, joints, notes, unused=unused)
        _BagTorque(bag, reading, present, options).settle(recording)
    return reading


def _state_topic(bag: _Bag, wanted: str) -> str:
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


def _states(bag: _Bag, topic: str, wanted: Sequence[str]) -> tuple[Array, list[str], list[str]]:
    """Return rows (arrival, stamp, positions, velocities, efforts), their joints, and all joints seen."""
    joints = list(wanted)
    values = array("d")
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


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


class _Bag:
    """The messages of all storage files. Standard types need no definitions from the bag."""

    def __init__(self, readers: Sequence[rosbag1.Reader | rosbag2.Reader]) -> None:
        self._readers = readers
        self._is_ros1 = isinstance(readers[0], rosbag1.Reader)
        self._types = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        self.counts: Counter[tuple[str, str]] = Counter()
        for reader in readers:
            for connection in reader.connections:
                self.counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount

    def topics(self, msgtype: str) -> list[str]:
        """Return the topics that have messages of this type."""
        return sorted(topic for (topic, kind), count in self.counts.items() if kind == msgtype and count)

    def find(self, topic: str, *msgtypes: str) -> tuple[str, str]:
        """Return the full name of ``topic``, and the first of ``msgtypes`` that it has."""
        for msgtype in msgtypes:
            if _absolute(topic) in self.topics(msgtype):
                return _absolute(topic), msgtype
        raise InputError(
            f"it has no {' or '.join(msgtypes)} messages on {_absolute(topic)}; {self.summary()}"
        )

    def summary(self) -> str:
        """Return all topics, for a message."""
        topics = [f"{topic} ({kind}, {count} messages)" for (topic, kind), count in self.counts.items()]
        return "its topics are " + (", ".join(sorted(topics)) or "none")

    def messages(self, topic: str, msgtype: str) -> Iterator[tuple[float, Any]]:
        """Yield the bag's time in seconds, and the message."""
        with progress(topic, self.counts[topic, msgtype], "messages") as bar, damage_explained(topic):
            for reader in self._readers:
                wanted = [
                    c for c in reader.connections if (_absolute(c.topic), c.msgtype) == (topic, msgtype)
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
            return self._types.deserialize_ros1(raw, msgtype)
        raw = unpacked(raw)
        try:
            return self._types.deserialize_cdr(raw, msgtype)
        except SerdeError:
            for spare in _SPARE_BYTES:
                with suppress(SerdeError):
                    return self._types.deserialize_cdr(raw[:-spare], msgtype)
            raise


class _BagTorque:
    """Gives a recording its torque, and tells the ``reading`` that holds it what was chosen.

    Args:
        present: All joints of the state topic, of which the reading has some.
    """

    def __init__(self, bag: _Bag, reading: Reading, present: list[str], options: ImportOptions) -> None:
        self._bag = bag
        self._reading = reading
        self._joints = reading.joints or []
        self._present = present
        self._options = options
        self._likely = self._likely_topics()

    def settle(self, recording: SampledLog) -> None:
        """Keep the efforts of ``recording``, or give it commands."""
        options = self._options
        reading = self._reading
        chosen = self._chosen(recording.torque)
        driven = {}  # What the user named for each joint that has a motor.
        for j, name in enumerate(chosen or [""] * len(self._joints)):
            if name == "none":
                reading.undriven.append(j)
                reading.notes += overruled(
                    f"the effort of {self._joints[j]!r}", float(peaks(recording.torque[:, j]))
                )
                recording.torque[:, j] = 0.0
            else:
                driven[j] = name
        if not driven:
            reading.unused |= options.without_effect("no torque acted", "--torque-source", "--command-topic")
            reading.notes += [f"the commands on {topic} are not used" for topic in self._likely]
            return

        wanted = {"effort" if name == "effort" else "command" for name in driven.values() if name}
        wanted.add(options.torque_source)
        if options.command_topic:
            wanted.add("command")
        if {"effort", "command"} <= wanted:
            raise InputError(
                "the flags ask for both the effort field and commands: a bag's torque is one kind"
            )
        problem = "is not wanted"
        if "command" not in wanted:
            problem = effort_problem(recording.torque[:, list(driven)], options.torque_source == "effort")
        if not problem:
            reading.notes.append("torque from the effort field")
            self._offer_commands(recording, list(driven), insist="effort" in wanted)
        elif "effort" in wanted:
            others = "".join(f"; {topic} looks like torque commands" for topic in self._likely)
            raise InputError(f"the effort field {problem}{others}; {NONE_HINT}")
        else:
            recording.commands = self._all_commands(driven, problem)

    def _chosen(self, effort: Array) -> list[str]:
        """Return one of ``_TORQUE_WORDS`` or a topic for each joint, or nothing if none was named."""
        count = len(self._joints)
        names = self._options.chosen("torque")
        chosen = [name.lower() if name.lower() in _TORQUE_WORDS else name for name in names]
        topics = {topic for topic, _ in self._bag.counts}
        for name in chosen:
            if name not in _TORQUE_WORDS and _absolute(name) not in topics:
                problem = f"a bag's torque is effort, command, none or one of its topics, not {name!r}"
                if "none" in chosen:
                    raise InputError(f"{problem}; {self._bag.summary()}")
                self._reading.unused["--column torque"] = problem
                return []
        has_effort = peaks(effort).any()
        if chosen == ["none"] and not has_effort and not self._likely:
            return chosen * count
        if len(chosen) not in (0, count):
            example = ["effort" if has_effort else "command"] + ["none"] * (count - 1)
            advice = once_per_joint(self._joints, example)
            raise InputError(f"--column names {len(chosen)} torque(s) for {count} joint(s): {advice}")
        return chosen

    def _likely_topics(self) -> dict[str, str]:
        """Return the topics whose names suggest torque commands, each with its type."""
        for msgtype, pattern in (
            (_ARRAY, "effort|torque"),
            (_ARRAY, "command|cmd"),
            (_SINGLE, "(effort|torque).*(command|cmd)|(command|cmd).*(effort|torque)"),
        ):
            topics = {
                topic: msgtype
                for topic in self._bag.topics(msgtype)
                if re.search(pattern, topic) and not re.search("position|velocity|desired", topic)
            }
            if topics:
                break
        return topics

    def _command_topic(self, problem: str) -> str:
        if self._options.command_topic:
            return self._options.command_topic
        if not self._likely:
            raise InputError(
                f"the effort field {problem} and no topic looks like torque commands: "
                f"name one with --command-topic; {NONE_HINT}; {self._bag.summary()}"
            )
        topics = list(self._likely)
        if len(topics) > 1:
            raise InputError(
                f"the torque could be on any of {listed(topics)}: "
                "choose with --command-topic, or give --column torque=TOPIC once per joint"
            )
        return topics[0]

    def _offer_commands(self, recording: SampledLog, driven: list[int], insist: bool) -> None:
        """Give the reading the commands that its effort is to be compared with."""
        reading = self._reading
        offers = []
        for topic, msgtype in self._likely.items():
            notes: list[str] = []
            try:
                rows = self._commands(topic, msgtype, driven, notes)
            except InputError:  # Commands that fit no joints say nothing about these.
                continue
            if not insist:
                check_silent_efforts(recording.torque[:, driven], rows[:, 1:], topic)
            commands = np.zeros((len(rows), 1 + len(self._joints)))
            commands[:, [0, *np.add(driven, 1)]] = rows
            offers.append((replace(recording, commands=commands), topic, notes))
        if len(offers) == 1:
            reading.commanded, reading.command_origin, reading.command_notes = offers[0]
        elif self._likely:
            reading.notes.append(
                f"the effort is not held against {listed(list(self._likely))}, as it is unclear which joints "
                "those command: --column torque=TOPIC, once per joint, takes them instead"
            )

    def _all_commands(self, names: dict[int, str], problem: str) -> Array:
        """Return rows (arrival, J torques). ``names`` has a topic, ``command`` or "" per driven joint."""
        groups: dict[tuple[str, str], list[int]] = {}
        for j, name in names.items():
            topic = self._command_topic(problem) if name in ("command", "") else name
            groups.setdefault(self._bag.find(topic, _ARRAY, _SINGLE), []).append(j)
        given = self._options.command_topic
        if given and self._bag.find(given, _ARRAY, _SINGLE) not in groups:
            self._reading.unused["--command-topic"] = "--column names the torque"
        notes = self._reading.notes
        notes.append(f"torque from {', '.join(topic for topic, _ in groups)}, as the effort field {problem}")
        streams: list[Array | None] = [None] * len(self._joints)
        for (topic, msgtype), members in groups.items():
            rows = self._commands(topic, msgtype, members, notes)
            for column, j in enumerate(members, 1):
                streams[j] = rows[:, [0, column]]
        return held_together(streams)

    def _commands(self, topic: str, msgtype: str, members: list[int], notes: list[str]) -> Array:
        """Return rows (arrival, torques of ``members``). Commands name no joints: the order is assumed."""
        joints = [self._joints[j] for j in members]
        check_size(self._bag.counts[topic, msgtype], len(joints))
        values = array("d")
        sizes: Counter[int] = Counter()
        orders = {len(order): order for order in (self._present, self._joints, joints)}
        places = {size: [order.index(name) for name in joints] for size, order in orders.items()}
        for arrival, message in self._bag.messages(topic, msgtype):
            torques = message.data.tolist() if msgtype == _ARRAY else [message.data]
            sizes[len(torques)] += 1
            own = places.get(len(torques))
            values.extend([arrival, *([torques[i] for i in own] if own else [math.nan] * len(joints))])
        size, count = sizes.most_common(1)[0]
        if size not in places:
            example = ["command" if j < size else "none" for j in range(len(self._joints))]
            others = f", or {once_per_joint(self._joints, example)}" if size < len(joints) else ""
            raise InputError(
                f"the commands on {topic} have {size} values, which fits neither {len(joints)} chosen "
                f"joint(s) nor all {len(self._present)}: give the controller's joints in its order with "
                f"--joint{others}"
            )
        if size > 1:
            order = listed(orders[size])
            notes.append(f"commands are assumed in the order {order}; --joint with all names sets another")
        elif len(self._present) > 1:
            notes.append(f"the commands on {topic} are taken to drive {listed(joints)}")
        if odd := sum(sizes.values()) - count:
            notes.append(f"commands of another length: {odd}")
        return np.frombuffer(values).reshape(-1, 1 + len(joints))
