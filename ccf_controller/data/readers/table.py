"""Tables of named columns, as a log or as ready tuples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ..samples import Recording
from .columns import Column, identify
from .source import ImportOptions, Reading, check_size, effort_problem, listed, natural_order

_PER_JOINT = ("position", "velocity", "torque", "command", "acceleration")


class Table(Protocol):
    """Named columns of numbers."""

    names: list[str]
    notes: list[str]

    def read(self, columns: Sequence[int]) -> list[Array]:
        """Return the columns at these positions."""


def read_table(table: Table, options: ImportOptions) -> Reading:
    """Read a log if there is a time column, and ready tuples if there are accelerations instead."""
    found = identify(table.names, options.columns)
    timed = bool(found["time"] or found["stamp"])
    for role in ("acceleration", "noise") if timed else ("command",) if found["torque"] else ():
        found[role] = []
    needs = {
        "time": timed or found["acceleration"],
        "position": found["position"],
        "torque": found["torque"] or found["command"],
        "velocity": timed or found["velocity"],
    }
    for role, present in needs.items():
        if not present:
            raise InputError(
                f"no {role} column was recognised among {listed(table.names)}: "
                f"name it with --column {role}=NAME"
            )
    for role in ("time", "noise"):
        if len(found[role]) > 1:
            raise _ambiguous(role, found[role])
    joints = _match_joints(found, options.joints)
    topic = found["position"][0].name
    found["stamp"] = [c for c in found["stamp"] if topic.startswith(c.name[: -len("header/stamp")])][:1]
    if timed and not found["time"] and not found["stamp"]:
        raise InputError(f"no time column belongs to {topic!r}: name it with --column time=NAME")

    columns = [column for role in found for column in found[role]]
    scales = [column.scale for column in columns]
    arrays = table.read([column.index for column in columns])
    check_size(len(arrays[0]), len(found["position"]))
    values = {
        role: np.column_stack([arrays.pop(0) * scales.pop(0) for _ in found[role]])
        for role in found
        if found[role]
    }
    notes = list(table.notes)
    content = _recording(values, found, table, options, notes) if timed else _tuples(values, notes)
    used = "; ".join(f"{role} {listed([c.name for c in found[role]])}" for role in values)
    return Reading(content, joints, [f"columns: {used}", *notes])


def _ambiguous(role: str, columns: list[Column]) -> InputError:
    role = role.replace("command", "torque")
    names = listed([column.name for column in columns])
    return InputError(f"the {role} could be any of {names}: choose with --column {role}=NAME")


def _match_joints(found: dict[str, list[Column]], wanted: Sequence[str]) -> list[str] | None:
    """Order the columns of each role by joint, keep those of the wanted joints, and return their names."""
    for role in _PER_JOINT:
        labels = [column.joint for column in found[role]]
        if len(set(labels)) < len(labels) or ("" in labels and len(labels) > 1):
            raise _ambiguous(role, found[role])
        found[role].sort(key=lambda column: natural_order(column.joint))
    labels = [column.joint for column in found["position"]]
    named = all(label and label[0] != "#" and not label.isdecimal() for label in labels)
    if wanted and set(wanted) <= set(labels):
        picks = [labels.index(name) for name in wanted]
    elif wanted and (named or len(wanted) != len(labels)):
        raise InputError(f"--joint names {listed(wanted)}, but the table's joints are {listed(labels)}")
    else:
        picks = list(range(len(labels)))
    for role in _PER_JOINT:
        columns, by_label = found[role], {column.joint: column for column in found[role]}
        if all(labels[i] in by_label for i in picks):
            found[role] = [by_label[labels[i]] for i in picks]
        elif role == "command" and len(columns) == len(picks):
            continue
        elif len(columns) == len(labels):
            found[role] = [columns[i] for i in picks]
        elif role == "command" and found["torque"]:
            found[role] = []
        elif columns:
            raise InputError(
                f"there are {len(labels)} position column(s), but for {role} there are "
                f"{listed([column.name for column in columns])}: choose with --joint or --column"
            )
    return list(wanted) or (labels if named else None)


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
        values["torque" if "torque" in values else "command"][whole],
        np.hstack((values["velocity"], values["acceleration"]))[whole],
        values["noise"][whole, 0] if "noise" in values else None,
    )


def _recording(
    values: dict[str, Array],
    found: dict[str, list[Column]],
    table: Table,
    options: ImportOptions,
    notes: list[str],
) -> Recording:
    role = _torque_role(values, found, options.torque_source, notes)
    values.pop("command" if role == "torque" else "torque", None)
    position, torque = values["position"], values[role]
    arrival = values["time" if "time" in values else "stamp"][:, 0]
    stamp = values["stamp"][:, 0] if "stamp" in values and np.nansum(values["stamp"]) else arrival
    velocity = values["velocity"] if "velocity" in values else np.full(position.shape, np.nan)
    states, pushes = np.isfinite(position).any(axis=1), np.isfinite(torque).all(axis=1)
    apart = pushes & ~states
    if 2 * apart.sum() > pushes.sum():  # Each topic has rows of its own, as PlotJuggler writes them.
        notes.append("the torque has rows of its own, and is held from each to the next")
        commands = np.column_stack((arrival, torque))[pushes & np.isfinite(arrival)]
        rows = (stamp[states], position[states], velocity[states], torque[states])
        return Recording(*rows, arrival=arrival[states], commands=commands)
    if found["position"][0].name.startswith("/") or "stamp" in values:
        stamp, position, velocity, torque = stamp[states], position[states], velocity[states], torque[states]
    steps = np.diff(stamp)
    if (steps < 0).any() and not (steps > 0).any():
        notes.append("the rows run backwards in time, and were reversed")
        stamp, position, velocity, torque = stamp[::-1], position[::-1], velocity[::-1], torque[::-1]
    effort = "effort" in found[role][0].name.lower() and role == "torque"
    trajectory = {"certificate", "status", "margin"} <= {name.lower() for name in table.names}
    exact = trajectory or (effort and "/" in found[role][0].name)
    return Recording(stamp, position, velocity, torque, torque_leads=not effort, torque_exact=exact)


def _torque_role(
    values: dict[str, Array], found: dict[str, list[Column]], source: str, notes: list[str]
) -> str:
    if source == "command" or "torque" not in values:
        return "command" if "command" in values else "torque"
    problem = effort_problem(values["torque"], insist=source == "effort")
    if not problem:
        return "torque"
    described = f"the torque in {listed([column.name for column in found['torque']])} {problem}"
    if "command" not in values or source == "effort":
        hint = "; if really none acted, pass --torque-source effort" if "zero" in problem else ""
        raise InputError(described + hint)
    notes.append(f"{described}, so the commands are taken")
    return "command"
