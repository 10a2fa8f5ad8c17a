"""Which torque acted in a bag: the effort field, commands, or none."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..samples import Recording
from .bag_messages import Bag
from .source import Commanded, ImportOptions, Reading, check_size, listed
from .torque import (
    NONE_HINT,
    check_silent_efforts,
    effort_problem,
    held_together,
    once_per_joint,
    overruled,
    peaks,
)

_ARRAY, _SINGLE = "std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float64"
_WORDS = ("effort", "command", "none")


class BagTorque:
    """Gives a recording its torque, and tells the ``reading`` that holds it what was chosen.

    Args:
        present: All joints of the state topic, of which the reading has some.
    """

    def __init__(self, bag: Bag, reading: Reading, present: list[str], options: ImportOptions) -> None:
        self._bag, self._reading, self._present, self._options = bag, reading, present, options
        self._joints = reading.joints or []

    def settle(self, recording: Recording) -> None:
        """Keep the efforts of ``recording``, or give it commands."""
        options, notes, chosen = self._options, self._reading.notes, self._chosen(recording.torque)
        undriven = self._reading.undriven = [j for j, name in enumerate(chosen) if name == "none"]
        driven = [j for j in range(len(self._joints)) if j not in undriven]
        for j, peak in zip(undriven, peaks(recording.torque[:, undriven])):
            notes += overruled(f"the effort of {self._joints[j]!r}", peak)
        recording.torque[:, undriven] = 0.0
        if not driven:
            flags = options.given("--torque-source", "--command-topic")
            self._reading.unused |= dict.fromkeys(flags, "no torque acted")
            notes += [f"the commands on {topic} are not used" for topic, _ in self._likely_topics()]
            return
        named = {"effort" if chosen[j] == "effort" else "command" for j in driven if chosen}
        wanted = named | {options.torque_source, "command" if options.command_topic else "auto"}
        if {"effort", "command"} <= wanted:
            raise InputError(
                "the flags ask for both the effort field and commands: a bag's torque is one kind"
            )
        effort = recording.torque[:, driven]
        insist = options.torque_source == "effort"
        problem = "is not wanted" if "command" in wanted else effort_problem(effort, insist)
        if not problem:
            notes.append("torque from the effort field")
            self._offer_commands(recording, driven, insist="effort" in wanted)
        elif "effort" in wanted:
            others = "".join(f"; {topic} looks like torque commands" for topic, _ in self._likely_topics())
            raise InputError(f"the effort field {problem}{others}; {NONE_HINT}")
        else:
            names = [chosen[j] if chosen else "command" for j in driven]
            recording.commands = self._all_commands(dict(zip(driven, names)), problem)

    def _chosen(self, effort: Array) -> list[str]:
        """Return one of ``_WORDS`` or a topic for each joint, or nothing if the user did not choose."""
        names, joints = self._options.chosen("torque"), self._joints
        chosen = [name.lower() if name.lower() in _WORDS else name for name in names]
        topics = {topic.lstrip("/") for topic, _ in self._bag.counts}
        if unknown := [name for name in chosen if name not in _WORDS and name.lstrip("/") not in topics]:
            problem = f"a bag's torque is effort, command, none or one of its topics, not {unknown[0]!r}"
            if "none" in chosen:
                raise InputError(f"{problem}; {self._bag.summary()}")
            self._reading.unused["--column torque"] = problem
            return []
        if chosen == ["none"] and not peaks(effort).any() and not self._likely_topics():
            return chosen * len(joints)
        if len(chosen) not in (0, len(joints)):
            example = ["effort" if peaks(effort).any() else "command", *["none"] * (len(joints) - 1)]
            raise InputError(
                f"--column names {len(chosen)} torque(s) for {len(joints)} joint(s): "
                + once_per_joint(joints, example)
            )
        return chosen

    def _likely_topics(self) -> list[tuple[str, str]]:
        def matching(msgtype: str, pattern: str) -> list[str]:
            topics = (t for t in self._bag.topics(msgtype) if not re.search("position|velocity|desired", t))
            return [topic for topic in topics if re.search(pattern, topic)]

        if arrays := matching(_ARRAY, "effort|torque") or matching(_ARRAY, "command|cmd"):
            return [(topic, _ARRAY) for topic in arrays]
        return [(t, _SINGLE) for t in matching(_SINGLE, "effort|torque") if re.search("command|cmd", t)]

    def _command_topic(self, problem: str) -> tuple[str, str]:
        if self._options.command_topic:
            return self._bag.find(self._options.command_topic, _ARRAY, _SINGLE)
        topics = self._likely_topics()
        if len(topics) > 1:
            raise InputError(
                f"the torque could be on any of {listed([topic for topic, _ in topics])}: choose with "
                "--command-topic, or give --column torque=TOPIC once per joint"
            )
        if not topics:
            raise InputError(
                f"the effort field {problem} and no topic looks like torque commands: "
                f"name one with --command-topic; {NONE_HINT}; {self._bag.summary()}"
            )
        return topics[0]

    def _offer_commands(self, recording: Recording, driven: list[int], insist: bool) -> None:
        """Give the reading the commands that its effort is to be held against."""
        offers = []
        for topic, msgtype in self._likely_topics():
            notes: list[str] = []
            try:
                rows = self._commands(topic, msgtype, [self._joints[j] for j in driven], notes)
            except InputError:  # Commands that fit no joints say nothing about these.
                continue
            if not insist:
                check_silent_efforts(recording.torque[:, driven], rows[:, 1:], topic)
            commands = np.zeros((len(rows), 1 + len(self._joints)))
            commands[:, [0, *(1 + j for j in driven)]] = rows
            offers.append(Commanded(replace(recording, commands=commands), topic, notes))
        if len(offers) == 1:
            self._reading.commanded = offers[0]
        elif topics := [topic for topic, _ in self._likely_topics()]:
            self._reading.notes.append(
                f"the effort is not held against {listed(topics)}, as it is unclear which joints those "
                "command: --column torque=TOPIC, once per joint, takes them instead"
            )

    def _all_commands(self, names: dict[int, str], problem: str) -> Array:
        """Return rows (arrival, J torques). ``names`` gives ``command`` or a topic for each driven joint."""
        groups: dict[tuple[str, str], list[int]] = {}
        for j, name in names.items():
            key = self._command_topic(problem) if name == "command" else self._bag.find(name, _ARRAY, _SINGLE)
            groups.setdefault(key, []).append(j)
        given = self._options.command_topic
        if given and self._bag.find(given, _ARRAY, _SINGLE) not in groups:
            self._reading.unused["--command-topic"] = "--column names the torque"
        notes = self._reading.notes
        notes.append(f"torque from {', '.join(topic for topic, _ in groups)}, as the effort field {problem}")
        streams: list[Array | None] = [None] * len(self._joints)
        for (topic, msgtype), members in groups.items():
            rows = self._commands(topic, msgtype, [self._joints[j] for j in members], notes)
            for k, j in enumerate(members, 1):
                streams[j] = rows[:, [0, k]]
        return held_together(streams)

    def _commands(self, topic: str, msgtype: str, joints: list[str], notes: list[str]) -> Array:
        """Return rows (arrival, torques of ``joints``). Commands name no joints: the order is assumed."""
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
