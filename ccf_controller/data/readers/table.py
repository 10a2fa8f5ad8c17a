"""Tables of named columns, as a log or as ready tuples: which columns are which joint's, and its torque."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import SampledLog
from .columns import (
    UNDRIVEN,
    Column,
    Columns,
    ColumnTable,
    Roles,
    each_column,
    identify,
    same_topic,
    topic_command,
    with_role,
)
from .source import (
    NONE_HINT,
    USUAL_TOPIC,
    ImportOptions,
    Notes,
    Reading,
    UnusedFlags,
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

_Values = dict[str, Array]  # The numbers of each role, shape (K, columns).


def read_table(table: ColumnTable, options: ImportOptions) -> Reading:
    """Read a log if there is a time column or a rate, and ready tuples if there are accelerations instead."""
    unused: UnusedFlags = {}
    found = identify(
        table.names, _on_state_topic(table.guesses, options.state_topic, unused), options.columns
    )
    has_clock = found["time"] or found["stamp"]
    is_log = bool(has_clock) or options.rate is not None
    _check_roles(table, found, is_log)
    if has_clock:
        unused |= options.without_effect(
            "it has a time column, which --column time=none sets aside", "--rate"
        )
    for role in ("acceleration", "noise"):
        if is_log and found[role]:
            del found[role]
            unused |= options.without_effect("a log's accelerations come from its motion", f"--column {role}")

    joints = _TableJoints(found["position"], table.guesses, options)
    torques = _torque_candidates(table, found, joints, options, unused)
    motion = {role: joints.pick(role, found[role]) for role in ("position", "velocity", "acceleration")}
    positions = motion["position"]
    used = _clocks(found, positions[0]) | motion | {"noise": found["noise"]} | torques
    used = {role: columns for role, columns in used.items() if columns}
    values = _read(table, used, options)

    notes = list(table.notes)
    if "torque" in used:
        _check_undriven(table, used["torque"], values["torque"], joints, options, notes)
        if is_log:
            _settle_torque(table, found["command"], joints, used, values, options, notes)
        else:  # In ready tuples, a torque of zero is one.
            used.pop("command", None)
    role = "torque" if "torque" in used else "command"
    content = _recording(values, used, role, table, notes) if is_log else _tuples(values, role, notes)
    reading = Reading(content, joints.names, notes, unused=unused, counted=is_log and not has_clock)
    if "torque" in used and "command" in used:
        reading.command_origin = _listed(used["command"])
        reading.commanded = _recording(values, used, "command", table, reading.command_notes)
    reading.undriven = [j for j, column in enumerate(used[role]) if not column.is_driven]
    reading.units = [column.scale(options.scales) for column in positions]
    notes.insert(0, "columns: " + "; ".join(f"{role} {_listed(used[role])}" for role in used))
    return reading


def _listed(columns: Columns) -> str:
    return listed([column.name for column in columns])


def _ambiguous(columns: Columns) -> InputError:
    role = columns[0].kind
    return InputError(f"the {role} could be any of {_listed(columns)}: choose with --column {role}=NAME")


def _absent(table: ColumnTable, role: str, problem: str = "", hint: str = "") -> InputError:
    problem = problem or f"no {role} column was recognised"
    return InputError(f"{problem} among {listed(table.names)}: name it with --column {role}=NAME{hint}")


def _clocks(found: Roles, position: Column) -> Roles:
    """Return the time column and the stamp that belongs to ``position``, each followed by its nanoseconds."""
    stamps = found["stamp"]
    if len(stamps) > 1 or position.topic or "/" in position.name:
        stamps = [
            stamp
            for stamp in stamps
            if stamp.topic == position.topic or position.name.startswith(f"{stamp.topic}/")
        ]
    if found["stamp"] and not found["time"] and not stamps:
        raise InputError(f"no time column belongs to {position.name!r}: name it with --column time=NAME")
    clocks = {"time": found["time"][:1], "stamp": stamps[:1]}
    for columns in filter(None, clocks.values()):
        columns += [each for each in found["nanoseconds"] if each.joint == columns[0].joint]
    return clocks


def _on_state_topic(guesses: Columns, topic: str, unused: UnusedFlags) -> Columns:
    """Return the recognised columns, without the states of other topics than ``topic``."""
    kept = [
        column
        for column in guesses
        if column.role in ("time", "nanoseconds", "command") or same_topic(column.topic, topic or USUAL_TOPIC)
    ]
    if not with_role(kept, "position"):
        if topic:
            unused["--state-topic"] = f"no position column is from {topic}"
        return guesses
    joints = [column.joint for column in with_role(guesses, "position")]
    return kept if topic or len(set(joints)) < len(joints) else guesses


def _check_roles(table: ColumnTable, found: Roles, is_log: bool) -> None:
    if not is_log and not found["acceleration"]:
        raise _absent(table, "time", hint=", or give the sample rate with --rate HZ")
    if not found["position"]:
        raise _absent(table, "position")
    if not is_log and not found["velocity"]:
        raise _absent(table, "velocity")
    single = found["time" if is_log else "noise"]
    if len(single) > 1:
        raise _ambiguous(single)


def _read(table: ColumnTable, used: Roles, options: ImportOptions) -> _Values:
    """Return the values of each role, converted from the columns' units."""
    scales = {column: column.scale(options.scales) for role in used for column in used[role]}
    indices = [column.index for column in scales if column.index >= 0]
    numbers = table.read(indices)
    check_size(len(numbers), len(used["position"]))
    arrays = dict(zip(indices, numbers.T))
    arrays[-1] = np.zeros(len(numbers))  # The torque that is none.
    return {
        role: np.column_stack([arrays[column.index] * scales[column] for column in used[role]])
        for role in used
    }


def _tuples(values: _Values, torque_role: str, notes: Notes) -> Dataset:
    whole = np.isfinite(np.hstack(list(values.values()))).all(axis=1)
    if not whole.any():
        raise InputError("no row holds a whole tuple")
    if dropped := np.sum(~whole):
        notes.append(f"rows with missing values: {dropped}")
    noise = None
    if "noise" in values:
        noise = values["noise"][whole, 0]
    else:
        notes.append("there is no noise column, so the tuples count as exact")
    position, velocity, acceleration, torque = (
        values[role][whole] for role in ("position", "velocity", "acceleration", torque_role)
    )
    return Dataset(np.hstack((position, velocity)), torque, np.hstack((velocity, acceleration)), noise)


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


def _times(clocks: list[Array], used: Roles, notes: Notes) -> tuple[Array, Array]:
    """Return when each row was measured, and when it arrived, from a time column and a stamp."""
    arrival, stamp = clocks
    if not np.diff(stamp[np.isfinite(stamp)]).any():
        notes.append("the stamps do not advance, so the time column is taken")
        return arrival, arrival
    unit = 1.0 if used["stamp"][0].unit else _unit_of(stamp, arrival)
    if unit != 1:
        notes.append(f"by the time column, the stamps count in {unit:g} s")
    return unit * stamp, arrival


def _recording(
    values: _Values, used: Roles, torque_role: str, table: ColumnTable, notes: Notes
) -> SampledLog:
    """Return the log whose torque is that of ``torque_role``."""
    position = values["position"]
    torque = values[torque_role]
    driven = {j: column for j, column in enumerate(used[torque_role]) if column.is_driven}
    has_state = np.isfinite(position).any(axis=1)
    has_torque = np.isfinite(torque[:, list(driven)])
    # Each topic may have rows of its own, as PlotJuggler writes them.
    own_rows = any(2 * has_torque[~has_state].sum(axis=0) > has_torque.sum(axis=0))
    first = used["position"][0]
    rows = np.arange(len(position))
    if own_rows or "stamp" in values or first.topic or first.name.startswith("/"):
        rows = rows[has_state]
        if idle := np.sum(~has_state & ~(own_rows & has_torque.any(axis=1))):
            notes.append(f"rows without a position, such as those of other topics: {idle}")

    parts = [values[role].T for role in ("time", "stamp") if role in values]
    clocks = [seconds + sum(nanoseconds) / 1e9 for seconds, *nanoseconds in parts]
    if len(clocks) == 2:
        stamp, arrival = _times(clocks, used, notes)
    elif clocks:
        stamp = arrival = clocks[0]
    elif own_rows:
        raise InputError("the torque has rows of its own, which --rate cannot time: name the time column")
    else:
        stamp = arrival = np.zeros(len(position))
        stamp[rows] = range(len(rows))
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
    efforts = [j for j in driven if _is_effort(driven[j])]
    if not own_rows and len(efforts) in (0, len(driven)):
        is_our_trajectory = {"certificate", "status", "margin"}.issubset(map(str.lower, table.names))
        is_from_ros = any(driven[j].topic or "/" in driven[j].name for j in efforts)
        return replace(recording, torque_leads=not efforts, torque_exact=is_our_trajectory or is_from_ros)

    for j in efforts:  # Beside commands, each effort moves to the row at which it began to act.
        if np.isfinite(effort := torque[rows, j]).any():
            torque[rows, j] = np.append(effort[1:], np.nan)
    if not own_rows:
        return replace(recording, torque=torque[rows], torque_leads=True, torque_exact=False)
    notes.append("the torque has rows of its own, and is held from each to the next")
    streams = {
        j: np.column_stack((arrival, torque[:, j]))[np.isfinite(arrival + torque[:, j])] for j in driven
    }
    return replace(recording, arrival=arrival[rows], commands=held_together(streams, torque.shape[1]))


class _TableJoints:
    """The joints of a table: one for each position column, of which ``--joint`` may pick some.

    Attributes:
        names: Those of the picked joints, or None where nobody named them.
        labels: What the position columns call the picked joints.
        is_whole: Whether no joint of the table is left out.
    """

    def __init__(self, positions: Columns, guesses: Columns, options: ImportOptions) -> None:
        self._chosen = options.chosen
        wanted = list(options.joints)
        self._all = self.labels = labels = list(self._by_label("position", positions))
        self._in_file = {column.joint for column in with_role(guesses, "position")} - {""}
        named = all(label and label[0] != "#" and not label.isdecimal() for label in labels)
        if set(wanted).issubset(labels):
            self.labels = wanted or labels
        elif named or len(wanted) != len(labels):
            raise InputError(f"--joint names {listed(wanted)}, but the table's joints are {listed(labels)}")
        self.is_whole = len(self.labels) >= max(len(labels), len(self._in_file))
        self.names = wanted or (labels if named else None)

    def _by_label(self, role: str, columns: Columns) -> dict[str, Column]:
        """Return each joint's column. The user's choices stay in the order given."""
        by_label = {column.joint: column for column in columns}
        if len(by_label) < len(columns) or ("" in by_label and len(columns) > 1):
            raise _ambiguous(columns)
        if self._chosen(role):
            return by_label
        return {label: by_label[label] for label in sorted(by_label, key=natural_order)}

    def pick(self, role: str, columns: Columns) -> Columns:
        """Return one of ``columns`` for each picked joint: by their names, or else by their order."""
        if not columns:
            return []
        labels = self.labels
        by_label = self._by_label(role, columns)
        columns = list(by_label.values())
        chosen = self._chosen(role)
        fits_all = len(columns) == len(self._all)
        fits_picked = len(columns) == len(labels)
        if set(labels).issubset(by_label) and (fits_all or fits_picked or not chosen):
            return [by_label[label] for label in labels]
        beside_positions = fits_all and self._chosen("position")
        if fits_picked and (role == "command" or chosen) and not beside_positions:
            picked = columns
        elif fits_all:
            picked = [columns[self._all.index(label)] for label in labels]
        else:
            raise self._mismatch(role, columns)
        known = self._all if chosen else self._in_file
        for label, column in zip(labels, picked):
            joint = column.joint
            is_only_numbered = "#" in label[:1] + joint or (role == "command" and column.topic)
            if joint != label and joint in known and not is_only_numbered:
                raise InputError(
                    f"{column.name!r} belongs to joint {joint!r}, not to {label!r}: "
                    f"give --column {column.kind}= once per joint, in the order {listed(labels)}"
                )
        return picked

    def _mismatch(self, role: str, columns: Columns) -> InputError:
        cure = f"give --column {role}= once per joint"
        if columns[0].kind == "torque":
            own = {column.joint: column.name for column in columns if column.joint in self._in_file}
            spare = (column.name for column in columns if not own)
            cure = once_per_joint(
                self.labels, [own.get(label) or next(spare, "none") for label in self.labels]
            )
        return InputError(
            f"there are {len(self._all)} position column(s), but for {role} there are {_listed(columns)}: "
            f"choose with --joint, or {cure}"
        )


def _indices(columns: Columns) -> set[int]:
    return {column.index for column in columns}


def _torque_candidates(
    table: ColumnTable, found: Roles, joints: _TableJoints, options: ImportOptions, unused: UnusedFlags
) -> Roles:
    """Return a column per joint for ``torque``, for ``command``, or for both, as names and flags allow."""
    source = options.torque_source
    chosen = options.chosen("torque")
    torques = found["torque"]
    commands = found["command"]
    if topic := options.command_topic:
        on_topic = [each for each in each_column(topic_command, table.names) if same_topic(each.topic, topic)]
        if not on_topic:
            unused["--command-topic"] = f"no column holds the data of {topic}"
        elif not chosen:
            commands = on_topic
            source = "command"
        elif not _indices(on_topic) & _indices(torques):
            unused["--command-topic"] = "--column names the torque"
    if set(chosen) == {"none"}:
        unused |= options.without_effect("no torque acted", "--torque-source")
    if chosen == ["none"]:
        return {"torque": torques * len(joints.labels)}
    if chosen:
        return {"torque": joints.pick("torque", torques)}

    if source == "command" and not commands:
        raise _absent(table, "torque", "--torque-source command was given, but no command column was found")
    if source == "command" or (commands and not torques):
        if source == "effort":
            raise _absent(
                table, "torque", "--torque-source effort was given, but no measured torque was found"
            )
        return {"command": joints.pick("command", commands)}
    measured = joints.pick("torque", torques) or joints.pick("current", found["current"])
    if not measured:
        raise _absent(table, "torque", hint=f"; {NONE_HINT}")
    candidates = {"torque": measured}
    with suppress(InputError):  # Commands that do not fit matter only if the measured torque is useless.
        candidates["command"] = joints.pick("command", commands)
    return candidates


def _settle_torque(
    table: ColumnTable,
    commands: Columns,
    joints: _TableJoints,
    used: Roles,
    values: _Values,
    options: ImportOptions,
    notes: Notes,
) -> None:
    """Take a log's measured torque out of ``used`` if its numbers or the user say that commands serve."""
    source = options.torque_source
    columns = used["torque"]
    torque = values["torque"]
    for column in columns:
        if "current" in column.name.lower() and not column.unit and "torque" not in options.scales:
            notes.append(f"{column.name!r} is taken as N·m; if it is a current, give --scale torque=")
    driven = [column.is_driven for column in columns]
    problem = effort_problem(torque[:, driven], insist=source == "effort" or not any(driven))
    has_commands = "command" in used and source == "auto"
    if not problem:
        if has_commands:
            check_silent_efforts(torque, values["command"], _listed(used["command"]))
        if source == "command":  # The user has named the columns, and says that they hold commands.
            used["command"] = [replace(column, role="command") for column in used.pop("torque")]
            values["command"] = torque
        return
    described = f"the torque in {_listed(list(compress(columns, driven)))} {problem}"
    if has_commands:
        notes.append(f"{described}, so the commands are taken")
        del used["torque"]
        return
    if source == "auto":
        try:
            joints.pick("command", commands)
        except InputError as error:
            raise InputError(f"{described}, and {error}") from None
    known = _indices(table.guesses + columns)
    if spare := [name for i, name in enumerate(table.names) if name and i not in known]:
        described += f"; if it is in another column ({listed(spare)}), name that with --column torque=NAME"
    raise InputError(f"{described}; {NONE_HINT}")


def _check_undriven(
    table: ColumnTable,
    columns: Columns,
    torque: Array,
    joints: _TableJoints,
    options: ImportOptions,
    notes: Notes,
) -> None:
    """Where no torque is said to have acted, look at the torques that the table has."""
    for column, peak in zip(columns, peaks(torque)):
        if peak and not column.is_driven:
            raise InputError(f"column {column.name!r} is marked as {UNDRIVEN}, but is not zero")
    labels = {label for label, column in zip(joints.labels, columns) if column.index < 0}
    everywhere = len(labels) == len(columns) and joints.is_whole
    aside = {
        column.index: column.name
        for column in table.guesses
        if column.kind == "torque"
        and (everywhere or column.joint in labels)
        and column.index not in _indices(columns)
    }
    if not aside:
        return
    try:
        sizes = peaks(table.read(list(aside)))
    except InputError:  # A column that is not used need not hold numbers.
        return
    for name, peak in zip(aside.values(), sizes):
        if peak and options.chosen("torque") == ["none"] and len(columns) > 1:
            example = [name] + ["none"] * (len(columns) - 1)
            raise InputError(
                f"--column torque=none does not say which joint it means, and {name!r} is not "
                f"zero: {once_per_joint(joints.labels, example)}"
            )
        notes += overruled(repr(name), peak)
