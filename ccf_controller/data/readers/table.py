"""Tables of named columns, as a log or as ready tuples: which columns are which joint's, and its torque."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import SampledLog
from .columns import UNDRIVEN, Column, ColumnTable, identify, same_topic, topic_commands
from .source import (
    NONE_HINT,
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

_Roles = dict[str, list[Column]]  # The columns of each role.


def read_table(table: ColumnTable, options: ImportOptions) -> Reading:
    """Read a log if there is a time column or a rate, and ready tuples if there are accelerations instead."""
    unused: dict[str, str] = {}
    found = identify(table.names, _on_state_topic(table, options.state_topic, unused), options.columns)
    has_clock = bool(found["time"] or found["stamp"])
    is_log = has_clock or options.rate is not None
    _check_roles(table, found, is_log)
    if has_clock:
        unused |= options.without_effect(
            "it has a time column, which --column time=none sets aside", "--rate"
        )
    for role in ("acceleration", "noise"):
        if is_log and found[role]:
            unused |= options.without_effect("a log's accelerations come from its motion", f"--column {role}")
            found[role] = []

    joints = _TableJoints(found["position"], table.guesses, options)
    torque = _TableTorque(table, found, joints, options, unused)
    used = {role: joints.pick(role, found[role]) for role in ("position", "velocity", "acceleration")}
    used = _clocks(found, used["position"][0]) | used | {"noise": found["noise"]}
    used = {role: columns for role, columns in used.items() if columns}
    values = _read(table, used | torque.candidates, options)

    notes = list(table.notes)
    role = torque.settle(values, notes, is_log)
    used[role] = columns = torque.candidates[role]
    if is_log:
        recording = _recording(values, used, role, table, notes)
        reading = Reading(recording, joints.names, notes, counted=not has_clock)
        if role == "torque" and "command" in values:
            used["command"] = torque.candidates["command"]
            reading.command_origin = _listed(used["command"])
            reading.commanded = _recording(values, used, "command", table, reading.command_notes)
    else:
        reading = Reading(_tuples(values, role, notes), joints.names, notes)
    reading.undriven = [j for j, column in enumerate(columns) if column.unit == UNDRIVEN]
    reading.unused = unused
    reading.units = [column.scale(options.scales) for column in used["position"]]
    notes.insert(0, "columns: " + "; ".join(f"{role} {_listed(used[role])}" for role in used))
    return reading


def _listed(columns: Sequence[Column]) -> str:
    return listed([column.name for column in columns])


def _ambiguous(columns: Sequence[Column]) -> InputError:
    role = columns[0].kind
    return InputError(f"the {role} could be any of {_listed(columns)}: choose with --column {role}=NAME")


def _clocks(found: _Roles, position: Column) -> _Roles:
    """Return the time column and the stamp that belongs to ``position``, each with its nanoseconds."""
    stamps = found["stamp"]
    if len(stamps) > 1 or position.topic or "/" in position.name:
        stamps = [
            stamp
            for stamp in stamps
            if stamp.topic == position.topic or position.name.startswith(f"{stamp.topic}/")
        ]
    if found["stamp"] and not found["time"] and not stamps:
        raise InputError(f"no time column belongs to {position.name!r}: name it with --column time=NAME")
    clocks = {"time": found["time"], "stamp": stamps[:1]}
    for role in ("time", "stamp"):
        for seconds in clocks[role]:
            clocks[f"{role} ns"] = [
                column for column in found["nanoseconds"] if column.joint == seconds.joint
            ]
    return clocks


def _on_state_topic(table: ColumnTable, topic: str, unused: dict[str, str]) -> list[Column]:
    """Return the recognised columns, without the states of other topics than ``topic``."""
    if not topic:
        positions = [column for column in table.guesses if column.role == "position"]
        repeated = len({column.joint for column in positions}) < len(positions)
        if not repeated or not any(same_topic(column.topic, USUAL_TOPIC) for column in positions):
            return table.guesses
        topic = USUAL_TOPIC
    if not any(column.role == "position" and same_topic(column.topic, topic) for column in table.guesses):
        unused["--state-topic"] = f"no position column is from {topic}"
        return table.guesses
    return [
        c for c in table.guesses if c.role in ("time", "nanoseconds", "command") or same_topic(c.topic, topic)
    ]


def _check_roles(table: ColumnTable, found: _Roles, is_log: bool) -> None:
    def missing(role: str, hint: str = "") -> InputError:
        return InputError(
            f"no {role} column was recognised among {listed(table.names)}: "
            f"name it with --column {role}=NAME{hint}"
        )

    if not is_log and not found["acceleration"]:
        raise missing("time", ", or give the sample rate with --rate HZ")
    if not found["position"]:
        raise missing("position")
    if not is_log and not found["velocity"]:
        raise missing("velocity")
    single = found["time" if is_log else "noise"]
    if len(single) > 1:
        raise _ambiguous(single)


def _read(table: ColumnTable, wanted: _Roles, options: ImportOptions) -> dict[str, Array]:
    """Return the values (K, columns) of each role, converted from the columns' units."""
    scales = {column: column.scale(options.scales) for role in wanted for column in wanted[role]}
    indices = [column.index for column in scales if column.index >= 0]
    arrays = dict(zip(indices, table.read(indices)))
    arrays[-1] = np.zeros(len(arrays[indices[0]]))  # The torque that is none.
    check_size(len(arrays[-1]), len(wanted["position"]))
    values = {
        role: np.column_stack([arrays[column.index] * scales[column] for column in columns])
        for role, columns in wanted.items()
    }
    for role in ("time", "stamp"):
        if f"{role} ns" in values:
            values[role] += values.pop(f"{role} ns") / 1e9
    return values


def _tuples(values: dict[str, Array], torque_role: str, notes: list[str]) -> Dataset:
    whole = np.isfinite(np.hstack(list(values.values()))).all(axis=1)
    if not whole.any():
        raise InputError("no row holds a whole tuple")
    if not whole.all():
        notes.append(f"rows with missing values: {(~whole).sum()}")
    if "noise" not in values:
        notes.append("there is no noise column, so the tuples count as exact")
    return Dataset(
        np.hstack((values["position"], values["velocity"]))[whole],
        values[torque_role][whole],
        np.hstack((values["velocity"], values["acceleration"]))[whole],
        values["noise"][whole, 0] if "noise" in values else None,
    )


def _is_effort(column: Column) -> bool:
    """Whether a column is a driver's effort, which belongs to the interval that ends at its row."""
    name = column.name.lower()
    named = "effort" in name and not re.search("cmd|command|/data", name)
    echoed = column.topic == "?" and name.isdecimal()  # The last array of a JointState without a header.
    return column.role == "torque" and (named or echoed)


def _unit_of(stamp: Array, time: Array) -> float:
    """Return 1, or the milli-, micro- or nanosecond in which ``stamp`` keeps pace with ``time``."""
    known = np.isfinite(stamp + time) & (stamp != 0)
    if not known.any():
        return 1.0
    spans = np.ptp(np.quantile((stamp[known], time[known]), (0.25, 0.75), axis=1), axis=0)
    powers = round(math.log(spans[0] / spans[1], 1000)) if spans.all() else 0
    return 1000.0 ** -min(max(powers, 0), 3)


def _times(values: dict[str, Array], used: _Roles, notes: list[str]) -> tuple[Array, Array]:
    """Return when each row was measured, and when it arrived, from one clock or two."""
    clocks = [values[role][:, 0] for role in ("time", "stamp") if role in values]
    arrival = clocks[0]
    stamp = clocks[-1]
    if len(clocks) == 1:
        return stamp, arrival
    if not np.diff(stamp[np.isfinite(stamp)]).any():
        notes.append("the stamps do not advance, so the time column is taken")
        return arrival, arrival
    unit = 1.0 if used["stamp"][0].unit else _unit_of(stamp, arrival)
    if unit != 1:
        notes.append(f"by the time column, the stamps count in {unit:g} s")
    return unit * stamp, arrival


def _recording(
    values: dict[str, Array], used: _Roles, torque_role: str, table: ColumnTable, notes: list[str]
) -> SampledLog:
    """Return the log whose torque is that of ``torque_role``."""
    position = values["position"]
    torque = values[torque_role]
    driven = {j: column for j, column in enumerate(used[torque_role]) if column.unit != UNDRIVEN}
    has_state = np.isfinite(position).any(axis=1)
    has_torque = np.isfinite(torque[:, list(driven)])
    # Each topic may have rows of its own, as PlotJuggler writes them.
    own_rows = np.any(2 * has_torque[~has_state].sum(axis=0) > has_torque.sum(axis=0))
    first = used["position"][0]
    rows = np.arange(len(position))
    if own_rows or "stamp" in values or first.topic or first.name.startswith("/"):
        rows = rows[has_state]
        if idle := np.sum(~has_state & ~(own_rows & has_torque.any(axis=1))):
            notes.append(f"rows without a position, such as those of other topics: {idle}")

    if "time" in values or "stamp" in values:
        stamp, arrival = _times(values, used, notes)
    elif own_rows:
        raise InputError("the torque has rows of its own, which --rate cannot time: name the time column")
    else:
        stamp = arrival = np.zeros(len(position))
        stamp[rows] = np.arange(len(rows))
    if own_rows:  # A state that cannot be placed among the commands is as good as missing.
        stamp = np.where(np.isfinite(arrival), stamp, np.nan)
    steps = np.diff(stamp[rows])
    if (steps < 0).any() and not (steps > 0).any():
        notes.append("the rows run backwards in time, and were reversed")
        rows = rows[::-1]

    velocity = values.get("velocity", np.nan * position)
    recording = SampledLog(stamp[rows], position[rows], velocity[rows], torque[rows])
    recording.stated_units = frozenset(
        j for role in ("position", "velocity") for j, column in enumerate(used.get(role, ())) if column.unit
    )
    efforts = [j for j, column in driven.items() if _is_effort(column)]
    if not own_rows and len(efforts) in (0, len(driven)):
        is_our_trajectory = {"certificate", "status", "margin"} <= set(map(str.lower, table.names))
        is_from_ros = any(driven[j].topic or "/" in driven[j].name for j in efforts)
        recording.torque_leads = not efforts
        recording.torque_exact = is_our_trajectory or is_from_ros
        return recording

    for j in efforts:  # Beside commands, each effort moves to the row at which it began to act.
        if np.isfinite(torque[rows, j]).any():
            torque[rows, j] = np.append(torque[rows[1:], j], np.nan)
    if not own_rows:
        return replace(recording, torque=torque[rows], torque_leads=True, torque_exact=False)
    notes.append("the torque has rows of its own, and is held from each to the next")
    streams: list[Array | None] = [None] * torque.shape[1]
    for j in driven:
        streams[j] = np.column_stack((arrival, torque[:, j]))[np.isfinite(arrival + torque[:, j])]
    return replace(recording, arrival=arrival[rows], commands=held_together(streams))


class _TableJoints:
    """The joints of a table: one for each position column, of which ``--joint`` may pick some.

    Attributes:
        names: Those of the picked joints, or None where nobody named them.
        labels: What the position columns call the picked joints.
        is_whole: Whether no joint of the table is left out.
    """

    def __init__(self, positions: list[Column], guesses: list[Column], options: ImportOptions) -> None:
        self._options = options
        wanted = options.joints
        self._all = labels = [column.joint for column in self._ordered("position", positions)]
        self._in_file = {column.joint for column in guesses if column.role == "position"} - {""}
        named = all(label and label[0] != "#" and not label.isdecimal() for label in labels)
        if wanted and set(wanted) <= set(labels):
            self._picks = [labels.index(name) for name in wanted]
        elif wanted and (named or len(wanted) != len(labels)):
            raise InputError(f"--joint names {listed(wanted)}, but the table's joints are {listed(labels)}")
        else:
            self._picks = list(range(len(labels)))
        self.labels = [labels[i] for i in self._picks]
        self.is_whole = len(self.labels) >= max(len(labels), len(self._in_file))
        self.names = list(wanted) or (labels if named else None)

    def _ordered(self, role: str, columns: list[Column]) -> list[Column]:
        """The user's choices stay in the order given."""
        labels = [column.joint for column in columns]
        if len(set(labels)) < len(labels) or ("" in labels and len(labels) > 1):
            raise _ambiguous(columns)
        if not self._options.chosen(role):
            return sorted(columns, key=lambda column: natural_order(column.joint))
        return columns

    def pick(self, role: str, columns: list[Column]) -> list[Column]:
        """Return one of ``columns`` for each picked joint: by their names, or else by their order."""
        if not columns:
            return []
        columns = self._ordered(role, columns)
        chosen = bool(self._options.chosen(role))
        by_label = {column.joint: column for column in columns}
        fits_all = len(columns) == len(self._all)
        fits_picked = len(columns) == len(self.labels)
        if set(self.labels) <= set(by_label) and (fits_all or fits_picked or not chosen):
            return [by_label[label] for label in self.labels]
        beside_positions = fits_all and bool(self._options.chosen("position"))
        if fits_picked and (role == "command" or chosen) and not beside_positions:
            picked = columns
        elif fits_all:
            picked = [columns[i] for i in self._picks]
        else:
            raise self._mismatch(role, columns)
        for label, column in zip(self.labels, picked):
            others = (set(self._all) if chosen else self._in_file) - {label}
            numbered_by_message = role == "command" and column.topic
            if column.joint in others and "#" not in label[:1] + column.joint and not numbered_by_message:
                raise InputError(
                    f"{column.name!r} belongs to joint {column.joint!r}, not to {label!r}: "
                    f"give --column {column.kind}= once per joint, in the order {listed(self.labels)}"
                )
        return picked

    def _mismatch(self, role: str, columns: list[Column]) -> InputError:
        problem = (
            f"there are {len(self._all)} position column(s), but for {role} there are {_listed(columns)}"
        )
        if columns[0].kind != "torque":
            return InputError(f"{problem}: choose with --joint, or give --column {role}= once per joint")
        own = {column.joint: column.name for column in columns if column.joint in self._in_file}
        spare = iter(column.name for column in columns if not own)
        example = [own.get(label) or next(spare, "none") for label in self.labels]
        return InputError(f"{problem}: choose with --joint, or {once_per_joint(self.labels, example)}")


class _TableTorque:
    """Narrows the choice by names and flags, and settles it once the numbers are read.

    Args:
        unused: The flags that have no effect on this table are added to it, each with the reason.

    Attributes:
        candidates: One column per joint for ``torque``, for ``command``, or for both.
    """

    def __init__(
        self,
        table: ColumnTable,
        found: _Roles,
        joints: _TableJoints,
        options: ImportOptions,
        unused: dict[str, str],
    ) -> None:
        self._table = table
        self._joints = joints
        self._source = options.torque_source
        self._chosen = options.chosen("torque")
        self._scaled = "torque" in options.scales
        self._no_commands: InputError | None = None
        torques = found["torque"]
        commands = found["command"]
        if topic := options.command_topic:
            on_topic = topic_commands(table.names, topic)
            if not on_topic:
                unused["--command-topic"] = f"no column holds the data of {topic}"
            elif not self._chosen:
                commands = on_topic
                self._source = "command"
            elif not {column.index for column in on_topic} & {column.index for column in torques}:
                unused["--command-topic"] = "--column names the torque"
        if set(self._chosen) == {"none"}:
            unused |= options.without_effect("no torque acted", "--torque-source")
        if self._chosen == ["none"]:
            self.candidates = {"torque": torques * len(joints.labels)}
        elif self._chosen:
            self.candidates = {"torque": joints.pick("torque", torques)}
        else:
            self.candidates = self._recognised(torques, commands, found["current"])

    def _recognised(self, torques: list[Column], commands: list[Column], currents: list[Column]) -> _Roles:
        pick = self._joints.pick
        if self._source == "command" and not commands:
            raise self._absent("--torque-source command was given, but no command column was found")
        if self._source == "command" or (commands and not torques and self._source == "auto"):
            return {"command": pick("command", commands)}
        if commands and not torques:
            raise self._absent("--torque-source effort was given, but no measured torque was found")
        if not torques and not currents:
            raise self._absent("no torque column was recognised", f"; {NONE_HINT}")
        candidates = {"torque": pick("torque", torques) or pick("current", currents)}
        if commands:
            try:
                candidates["command"] = pick("command", commands)
            except InputError as error:
                self._no_commands = error  # It matters only if the measured torque is useless.
        return candidates

    def _absent(self, problem: str, hint: str = "") -> InputError:
        return InputError(
            f"{problem} among {listed(self._table.names)}: name it with --column torque=NAME{hint}"
        )

    def settle(self, values: dict[str, Array], notes: list[str], is_log: bool) -> str:
        """Return the role of the candidates that are taken, given their ``values``."""
        if "torque" not in self.candidates:
            return "command"
        columns = self.candidates["torque"]
        torque = values["torque"]
        self._check_undriven(columns, torque, notes)
        if not is_log:  # In ready tuples, a torque of zero is one.
            return "torque"
        driven = [j for j, column in enumerate(columns) if column.unit != UNDRIVEN]
        for column in columns:
            if "current" in column.name.lower() and not column.unit and not self._scaled:
                notes.append(f"{column.name!r} is taken as N·m; if it is a current, give --scale torque=")
        problem = effort_problem(torque[:, driven], insist=self._source == "effort") if driven else ""
        has_commands = "command" in values and self._source == "auto"
        if not problem:
            if has_commands:
                check_silent_efforts(torque, values["command"], _listed(self.candidates["command"]))
            if self._source != "command":
                return "torque"
            # The user has named the columns, and says that they hold commands.
            self.candidates["command"] = [replace(column, role="command") for column in columns]
            values["command"] = torque
            return "command"
        described = f"the torque in {_listed([columns[j] for j in driven])} {problem}"
        if has_commands:
            notes.append(f"{described}, so the commands are taken")
            return "command"
        if self._no_commands and self._source == "auto":
            raise InputError(f"{described}, and {self._no_commands}")
        known = {column.index for column in (*self._table.guesses, *columns)}
        spare = [name for i, name in enumerate(self._table.names) if name and i not in known]
        if spare:
            described += (
                f"; if it is in another column ({listed(spare)}), name that with --column torque=NAME"
            )
        raise InputError(f"{described}; {NONE_HINT}")

    def _check_undriven(self, columns: list[Column], torque: Array, notes: list[str]) -> None:
        """Where no torque is said to have acted, look at the torques that the table has."""
        for column, peak in zip(columns, peaks(torque)):
            if column.unit == UNDRIVEN and peak:
                raise InputError(f"column {column.name!r} is marked as {UNDRIVEN}, but is not zero")
        labels = {label for label, column in zip(self._joints.labels, columns) if column.index < 0}
        everywhere = len(labels) == len(columns) and self._joints.is_whole
        aside = [
            column
            for column in self._table.guesses
            if column.kind == "torque"
            and (everywhere or column.joint in labels)
            and column.index not in {taken.index for taken in columns}
        ]
        if not aside:
            return
        try:
            sizes = peaks(np.column_stack(self._table.read([column.index for column in aside])))
        except InputError:  # A column that is not used need not hold numbers.
            return
        for column, peak in zip(aside, sizes):
            if peak and self._chosen == ["none"] and len(columns) > 1:
                example = [column.name, *["none"] * (len(columns) - 1)]
                raise InputError(
                    f"--column torque=none does not say which joint it means, and {column.name!r} is not "
                    f"zero: {once_per_joint(self._joints.labels, example)}"
                )
            notes += overruled(repr(column.name), peak)
