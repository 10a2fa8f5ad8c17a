"""What a table's columns hold, judged by all their names together and by ``--column``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...core.errors import InputError
from .columns import KINDS, UNDRIVEN, Column, is_raw, is_unit, recognise, without_unit
from .source import ROLES, listed, natural_order

_SECONDS = re.compile(r"(?:(.*)[./_ ])?sec(?:ond)?s?", re.I)
_NANOSECONDS = re.compile(r"(?:(.*)[./_ ])?n(?:ano)?sec(?:ond)?s?", re.I)
_HEADER = re.compile(r"(?:(.*)[./_ ])?header[./_ ]stamp", re.I)
_RECEPTION = re.compile("rec(ei)?v|rx|arriv|bag|wall|log", re.I)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
_LONGEST_NAME = 12  # Words. Each run of them is tried as the joint's name.
_SIGNALS = ("position", "velocity", "torque", "command", "current")
_SHORT_NAMES = ("q", "qd", "dq")  # Other names of one or two letters are too often a part of something else.
# Beside a position or a torque, these words say that it is not a joint's own measurement.
_NO_JOINT = re.compile(
    "des|desired|target|goal|ref|reference|set|setpoint|sp|cmd|command|commanded|plan|planned|err|error|filt|"
    "filtered|est|estimated|raw|ext|external|min|max|limit|offset|gain|tcp|ee|eef|tool|cartesian|pose|x|y|z"
)


def recognise_all(names: Sequence[str]) -> list[Column]:
    """Return the columns whose names say what they hold."""
    known = {i: column for i, name in enumerate(names) if (column := recognise(i, name))}
    if not any(column.role == "position" for column in known.values()):
        known |= {column.index: column for column in _of_named_joints(names) if column.index not in known}
    clocks = _clocks(names)
    known |= {column.index: column for column in clocks}
    seconds = [column for column in clocks if column.role == "stamp" and column.joint]
    if len(seconds) == 1 and sum(column.role in ("time", "stamp") for column in known.values()) == 1:
        known[seconds[0].index] = replace(seconds[0], role="time")  # With no other clock beside it.
    times = [column for column in known.values() if column.role == "time"]
    stamps = [column for column in times if without_unit(column.name)[0].lower() == "stamp"]
    if len(times) == 2 and len(stamps) == 1:
        known[stamps[0].index] = replace(stamps[0], role="stamp")
    return [known[i] for i in sorted(known)]


def _clocks(names: Sequence[str]) -> list[Column]:
    """Return the stamps of ROS headers, in one column or as seconds and nanoseconds."""

    def stems(pattern: re.Pattern[str]) -> dict[str, int]:
        return {match[1] or "": i for i, name in enumerate(names) if (match := pattern.fullmatch(name))}

    columns, fractions = [], stems(_NANOSECONDS)
    for i, name in enumerate(names):
        base, unit = without_unit(name)
        if (header := _HEADER.fullmatch(base)) and not recognise(i, name):
            columns.append(Column(i, name, "stamp", unit=unit, topic=header[1] or ""))
    for stem, i in stems(_SECONDS).items():
        if stem in fractions:
            header, k = _HEADER.fullmatch(stem), fractions[stem]
            topic = header[1] or "" if header else ""
            role = "time" if _RECEPTION.search(stem) and not header else "stamp"
            columns.append(Column(i, names[i], role, f"{stem}.", topic=topic))
            columns.append(Column(k, names[k], "nanoseconds", f"{stem}.", topic=topic))
    return columns


def _of_named_joints(names: Sequence[str]) -> list[Column]:
    """Return columns like ``elbow_position`` and ``vel.elbow``, if some joint has a position and more."""
    columns = [column for i, name in enumerate(names) if (column := _of_named_joint(i, name))]
    placed = {column.joint for column in columns if column.role == "position"}
    columns = [column for column in columns if column.joint in placed]
    return columns if any(column.role != "position" for column in columns) else []


def _of_named_joint(index: int, name: str) -> Column | None:
    """The joint's name is the shortest run of words without which the rest is a known name."""
    base, unit = without_unit(name)
    spans = list(_WORD.finditer(base))
    words = [span[0].lower() for span in spans]
    for length in range(1, len(words) if len(words) <= _LONGEST_NAME else 0):
        for first in range(len(words) - length + 1):
            last = first + length
            rest = words[:first] + words[last:]
            column = recognise(index, "_".join(rest) + f" [{unit}]" * bool(unit))
            if not column or column.joint or column.role not in _SIGNALS:
                continue
            own = words[first:last]
            if any(_NO_JOINT.fullmatch(word) or (len(word) > 1 and is_unit(word)) for word in own):
                return None
            if all(len(word) < 3 and word not in _SHORT_NAMES for word in rest):
                return None
            first -= words[first - 1 : first] == ["joint"] and first > 0
            last += words[last : last + 1] == ["joint"]
            return replace(column, name=name, joint=base[spans[first].start() : spans[last - 1].end()])
    return None


def identify(names: Sequence[str], guesses: list[Column], choices: Sequence[str]) -> dict[str, list[Column]]:
    """Return the columns of each role. ``choices`` are the user's ``ROLE=NAME``, in the joints' order."""
    chosen: dict[str, list[Column]] = {}
    for choice in choices:
        role, _, wanted = (part.strip() for part in choice.partition("="))
        columns = chosen.setdefault(role, [])
        if wanted.lower() != "none":
            for index, joint, unit in _named(names, wanted):
                columns.append(_chosen(names[index], index, guesses, role, joint, unit, len(columns) + 1))
        elif role == "torque":
            columns.append(Column(-1, "none", role, f"#{len(columns) + 1}", UNDRIVEN))
    taken = {column.index for columns in chosen.values() for column in columns}
    found: dict[str, list[Column]] = {role: [] for role in (*ROLES, *KINDS)}
    for column in guesses:
        overruled = KINDS.get(column.role, column.role) in chosen and column.role != "nanoseconds"
        if column.index not in taken and not overruled:
            found[column.role].append(column)
    return {**found, **chosen}


def _named(names: Sequence[str], wanted: str) -> list[tuple[int, str, str]]:
    """Return the place of each column that ``wanted`` stands for, with its joint and its unit."""
    bare = [without_unit(name)[0] for name in names]
    for target, unit in ((wanted, ""), without_unit(wanted)):
        hits = [i for i, name in enumerate(names) if target.lower() == name.lower()]
        hits = hits or [i for i, name in enumerate(bare) if target.lower() == name.lower()]
        if not hits and target.isdecimal() and 1 <= int(target) <= len(names):
            hits = [int(target) - 1]
        if len(hits) > 1:
            raise InputError(f"several columns are called {target!r}: give the column's number, from 1")
        if hits:
            return [(hits[0], "", unit)]
    target, unit = without_unit(wanted)
    before, star, after = map(re.escape, target.partition("*"))
    pattern = f"{before}(.+){after}" if star else rf"{before}[ _./\[]?(\d+)\]?"
    matches = ((i, re.fullmatch(pattern, name, re.I)) for i, name in enumerate(bare))
    if not target.isdecimal() and (group := [(i, match[1], unit) for i, match in matches if match]):
        return sorted(group, key=lambda each: natural_order(each[1]))
    raise InputError(f"there is no column {wanted!r}; the columns are {listed(names)}")


def _chosen(
    name: str, index: int, guesses: list[Column], role: str, joint: str, unit: str, order: int
) -> Column:
    unknown = Column(index, name, "", unit=without_unit(name)[1])
    guess = next((column for column in guesses if column.index == index), unknown)
    own = guess.joint if guess.role == role or (guess.role, role) == ("stamp", "time") else ""
    unit = (
        guess.unit if is_raw(guess.unit) else unit or guess.unit
    )  # Calling amperes N·m does not make them so.
    return replace(guess, role=role, joint=own or joint or f"#{order}", unit=unit)
