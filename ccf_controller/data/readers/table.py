"""Tables of named columns, as a log or as ready tuples."""

from __future__ import annotations

import math
import re

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import Recording
from .columns import UNDRIVEN, Column, Table, same_topic
from .header import identify
from .matching import TableJoints, ambiguous
from .source import USUAL_TOPIC, Commanded, ImportOptions, Reading, check_size, listed
from .table_torque import TableTorque
from .torque import held_together


def read_table(table: Table, options: ImportOptions) -> Reading:
    """Read a log if there is a time column or a rate, and ready tuples if there are accelerations instead."""
    unused: dict[str, str] = {}
    found = identify(table.names, _on_state_topic(table, options.state_topic, unused), options.columns)
    clocked = bool(found["time"] or found["stamp"])
    is_log = clocked or options.rate is not None
    _check_roles(table, found, is_log)
    if clocked and options.rate is not None:
        unused["--rate"] = "it has a time column, which --column time=none sets aside"
    if is_log:
        flags = [f"--column {role}" for role in ("acceleration", "noise") if found[role]]
        unused |= dict.fromkeys(options.given(*flags), "a log's accelerations come from its motion")
        found["acceleration"] = found["noise"] = []
    joints = TableJoints(found["position"], table.guesses, options)
    torque = TableTorque(table, found, joints, options)
    used = {role: joints.pick(role, found[role]) for role in ("position", "velocity", "acceleration")}
    first = used["position"][0]
    stamps = [c for c in found["stamp"] if c.topic == first.topic or first.name.startswith(c.topic + "/")]
    if len(found["stamp"]) == 1 and not first.topic and "/" not in first.name:
        stamps = found["stamp"]
    if clocked and not found["time"] and not stamps:
        raise InputError(f"no time column belongs to {first.name!r}: name it with --column time=NAME")
    clock = {"time": found["time"], "stamp": stamps[:1]}
    for role, columns in list(clock.items()):
        clock[f"{role} ns"] = [c for c in found["nanoseconds"] if columns and c.joint == columns[0].joint]
    used = {role: columns for role, columns in {**clock, **used, "noise": found["noise"]}.items() if columns}

    values = _read(table, {**used, **torque.candidates}, options)
    notes = list(table.notes)
    if is_log:
        used["torque"], values["torque"] = torque.settle(values, notes)
    else:  # Nothing about ready tuples is in doubt: a torque of zero is one.
        role = next(iter(torque.candidates))
        used["torque"], values["torque"] = torque.candidates[role], values[role]
        torque.check_undriven(values["torque"], notes)
    commands, commanded = values.pop("command", None), None
    if is_log and commands is not None and commands is not values["torque"]:
        columns, said = torque.candidates["command"], list[str]()
        other = _recording({**values, "torque": commands}, {**used, "torque": columns}, table, said)
        commanded = Commanded(other, listed([column.name for column in columns]), said)
    content = _recording(values, used, table, notes) if is_log else _tuples(values, notes)
    roles = {"command" if columns[0].role == "command" else role: columns for role, columns in used.items()}
    if commanded:
        roles["command"] = torque.candidates["command"]
    names = "; ".join(f"{role} {listed([c.name for c in columns])}" for role, columns in roles.items())
    undriven = [j for j, column in enumerate(used["torque"]) if column.unit == UNDRIVEN]
    notes.insert(0, f"columns: {names}")
    counted = is_log and not clocked
    units = [column.scale(options.scales) for column in used["position"]]
    return Reading(content, joints.names, notes, undriven, unused | torque.unused, counted, commanded, units)


def _on_state_topic(table: Table, topic: str, unused: dict[str, str]) -> list[Column]:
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


def _check_roles(table: Table, found: dict[str, list[Column]], is_log: bool) -> None:
    needs = {
        "time": is_log or found["acceleration"],
        "position": found["position"],
        "velocity": is_log or found["velocity"],
    }
    for role, present in needs.items():
        if not present:
            raise InputError(
                f"no {role} column was recognised among {listed(table.names)}: name it with "
                f"--column {role}=NAME" + ", or give the sample rate with --rate HZ" * (role == "time")
            )
    for role in ("time",) if is_log else ("noise",):
        if len(found[role]) > 1:
            raise ambiguous(role, found[role])


def _read(table: Table, wanted: dict[str, list[Column]], options: ImportOptions) -> dict[str, Array]:
    """Return the values (K, columns) of each role, converted from the columns' units."""
    columns = [column for role in wanted for column in wanted[role] if column.index >= 0]
    scales = [column.scale(options.scales) for column in columns]
    arrays = table.read([column.index for column in columns])
    zeros = np.zeros(len(arrays[0]))
    check_size(len(zeros), len(wanted["position"]))
    values = {
        role: np.column_stack(
            [arrays.pop(0) * scales.pop(0) if c.index >= 0 else zeros for c in wanted[role]]
        )
        for role in wanted
    }
    for role in ("time", "stamp"):
        if f"{role} ns" in values:
            values[role] += values.pop(f"{role} ns") / 1e9
    return values


def _tuples(values: dict[str, Array], notes: list[str]) -> Dataset:
    whole = np.isfinite(np.hstack(list(values.values()))).all(axis=1)
    if not whole.any():
        raise InputError("no row holds a whole tuple")
    if not whole.all():
        notes.append(f"rows with missing values: {(~whole).sum()}")
    if "noise" not in values:
        notes.append("there is no noise column, so the tuples count as exact")
    return Dataset(
        np.hstack((values["position"], values["velocity"]))[whole],
        values["torque"][whole],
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
    spans = [
        float(np.ptp(np.quantile(each[known], (0.25, 0.75)))) if known.any() else 0.0
        for each in (stamp, time)
    ]
    powers = round(math.log(spans[0] / spans[1], 1000)) if all(spans) else 0
    return 1000.0 ** -min(max(powers, 0), 3)


def _recording(
    values: dict[str, Array], used: dict[str, list[Column]], table: Table, notes: list[str]
) -> Recording:
    position, torque, first = values["position"], values["torque"], used["position"][0]
    clocks = [values[role][:, 0] for role in ("time", "stamp") if role in values]
    arrival = clocks[0] if clocks else np.arange(len(position), dtype=np.float64)
    stamp = clocks[-1] if clocks and (np.diff(clocks[-1][np.isfinite(clocks[-1])]) != 0).any() else arrival
    if len(clocks) > 1 and stamp is arrival:
        notes.append("the stamps do not advance, so the time column is taken")
    elif len(clocks) > 1 and not used["stamp"][0].unit and (unit := _unit_of(stamp, arrival)) != 1:
        notes.append(f"by the time column, the stamps count in {unit:g} s")
        stamp = unit * stamp
    velocity = values["velocity"] if "velocity" in values else np.full(position.shape, np.nan)
    driven = {j: column for j, column in enumerate(used["torque"]) if column.unit != UNDRIVEN}
    efforts = [j for j, column in driven.items() if _is_effort(column)]

    states, pushes = np.isfinite(position).any(axis=1), np.isfinite(torque)
    # Each topic may have rows of its own, as PlotJuggler writes them.
    apart = any(2 * np.sum(pushes[:, j] & ~states) > pushes[:, j].sum() for j in driven)
    by_topic = apart or "stamp" in values or bool(first.topic) or first.name.startswith("/")
    rows = np.flatnonzero(states) if by_topic else np.arange(len(position))
    if apart and not clocks:
        raise InputError("the torque has rows of its own, which --rate cannot time: name the time column")
    if not clocks:
        stamp[rows] = np.arange(len(rows))
    elif apart:  # A state that cannot be placed among the commands is as good as missing.
        stamp = np.where(np.isfinite(arrival), stamp, np.nan)
    if idle := int(np.sum(~states & ~(apart & pushes[:, list(driven)].any(axis=1)))) * by_topic:
        notes.append(f"rows without a position, such as those of other topics: {idle}")
    steps = np.diff(stamp[rows])
    if (steps < 0).any() and not (steps > 0).any():
        notes.append("the rows run backwards in time, and were reversed")
        rows = rows[::-1]
    recording = Recording(stamp[rows], position[rows], velocity[rows], torque[rows])
    recording.stated_units = frozenset(
        j for role in ("position", "velocity") for j, column in enumerate(used.get(role, ())) if column.unit
    )

    if not apart and len(efforts) in (0, len(driven)):
        trajectory = {"certificate", "status", "margin"} <= {name.lower() for name in table.names}
        recording.torque_leads = not efforts
        recording.torque_exact = trajectory or any(driven[j].topic or "/" in driven[j].name for j in efforts)
        return recording
    for j in efforts:  # Beside commands, each effort moves to the row at which it began to act.
        if pushes[rows, j].any():
            torque[rows, j] = np.append(torque[rows[1:], j], np.nan)
    if not apart:
        recording.torque, recording.torque_leads, recording.torque_exact = torque[rows], True, False
        return recording
    notes.append("the torque has rows of its own, and is held from each to the next")
    known = np.isfinite(torque) & np.isfinite(arrival)[:, None]
    streams = [
        np.column_stack((arrival, torque[:, j]))[known[:, j]] if j in driven else None
        for j in range(torque.shape[1])
    ]
    recording.arrival, recording.commands = arrival[rows], held_together(streams)
    return recording
