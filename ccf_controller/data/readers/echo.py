"""The CSV that ``ros2 topic echo --csv`` and ``rostopic echo -p`` print."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

from ...core.errors import InputError
from .columns import Column, each_column, recognise, with_role
from .source import listed
from .text_table import Row, TextTable, numbered, parse_cell

_FIELDS = {"position": "position", "velocity": "velocity", "effort": "torque"}
_CHATTER = re.compile(r"\s*(A message was lost|total count|---\s*$|WARNING: )")

_Layout = dict[tuple[str, str], int]
"""Where a row has the value of each joint and role. It is empty if the row is no JointState."""


def recognise_echo(table: TextTable, wanted: Sequence[str]) -> None:
    """If ``table`` is an echo, tell it what its columns hold. ``wanted`` are the joints to read, or none."""
    names = [name.lower() for name in table.names]
    sample = [row for row in table.opening if any(row) and not _CHATTER.match(row[0])][:20]
    if "%time" in names and any(name.startswith("field") for name in names):
        table.guesses = each_column(_ros1_column, table.names)
        layout_of = _ros1_layouts(names)
        clock = with_role(table.guesses, "time", "stamp")
    elif not table.guesses and 2 * sum(bool(_ros2_layout(row)) for row in sample) > len(sample):
        layout_of = _ros2_layout
        clock = [Column(0, "1", "time", "stamp"), Column(1, "2", "nanoseconds", "stamp")]
    else:
        return
    layouts = list(filter(None, map(layout_of, table.opening)))
    if not layouts:
        return  # Not a JointState: its fields' names have to speak for themselves.
    usual = max([layout for layout in layouts if _joints(layout).issuperset(wanted)] or layouts, key=len)
    if layout_of is _ros2_layout:
        table.names = numbered(max(usual.values()) + 1)
    table.guesses = clock + [
        Column(i, table.names[i], role, joint, topic="?") for (joint, role), i in usual.items()
    ]

    def arrange(row: Row) -> Row:
        """Put each joint's values in their usual places: every message has its own order."""
        own = layout_of(row)
        if not own:
            return [] if _CHATTER.match(row[0]) else row
        if not wanted and _joints(own) != _joints(usual):
            joints = listed(sorted(_joints(own | usual)))
            raise InputError(f"its messages hold different joints of {joints}: use --joint")
        width = len(table.names)
        arranged = (row + [""] * width)[:width]
        for key, place in usual.items():
            arranged[place] = row[own[key]] if key in own else ""
        return arranged

    table.arrange = arrange
    # Different joints would explain a column that seems to be missing.
    for row in filter(any, table.opening):
        arrange(row)


def _joints(layout: _Layout) -> set[str]:
    return {joint for joint, _ in layout}


def _ros1_column(index: int, name: str) -> Column | None:
    if name.lower() == "%time":
        return Column(index, name, "time", unit="ns")
    if name.lower() == "field.header.stamp":
        return Column(index, name, "stamp", unit="ns", topic="?")
    column = recognise(index, re.sub(r"^field\.", "", name, flags=re.I))
    return replace(column, name=name, topic="?") if column and column.role != "time" else None


def _ros1_layouts(names: Row) -> Callable[[Row], _Layout]:
    """The header numbers the joints, and each row names them."""
    slots = [i for i, name in enumerate(names) if re.fullmatch(r"field\.name\d+", name)]
    places = {
        (slot, role): names.index(name)
        for slot in slots
        for field, role in _FIELDS.items()
        if (name := names[slot].replace("name", field)) in names
    }

    def layout(row: Row) -> _Layout:
        if not places or len(row) <= max(places.values()) or "".join(row[len(names) :]).strip():
            return {}
        if len({row[slot].strip() for slot in slots} - {""}) < len(slots):
            return {}
        return {(row[slot].strip(), role): i for (slot, role), i in places.items()}

    return layout


def _ros2_layout(row: Row) -> _Layout:
    """A JointState is sec, nanosec, frame, and then its four arrays. An empty array takes one empty cell."""
    cells = [cell.strip() for cell in row]
    joints = list(takewhile(lambda cell: not parse_cell(cell), cells[3:]))
    if not joints or not all(map(parse_cell, cells[:2])) or len(set(joints)) < len(joints):
        return {}
    end = 3 + len(joints)
    layout: _Layout = {}
    for role in _FIELDS.values():
        if end < len(cells) and cells[end]:
            layout |= {(joint, role): i for i, joint in enumerate(joints, end)}
            end += len(joints)
        else:
            end += 1
    if end > len(cells) or any(cells[end:]) or (joints[0], "position") not in layout:
        return {}
    return layout
