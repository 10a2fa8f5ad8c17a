"""The CSV that ``ros2 topic echo --csv`` and ``rostopic echo -p`` print."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...core.errors import InputError
from .columns import Column, recognise
from .source import listed
from .text_table import TextTable, parse_cell

_FIELDS = {"position": "position", "velocity": "velocity", "effort": "torque"}
_CHATTER = re.compile(r"\s*(A message was lost|total count|---\s*$|WARNING: )")


@dataclass(frozen=True)
class _Layout:
    """Where a row holds the values of each joint: ``places[joint, role]``, among ``width`` cells."""

    joints: tuple[str, ...]
    places: dict[tuple[str, str], int]
    width: int


def recognise_echo(table: TextTable, wanted: Sequence[str]) -> None:
    """If ``table`` is an echo, tell it what its columns hold. ``wanted`` are the joints to read, or none."""
    names = [name.lower() for name in table.names]
    sample = [row for row in table.opening if any(row) and not _CHATTER.match(row[0])][:20]
    layout_of: Callable[[list[str]], _Layout | None]
    if "%time" in names and any(name.startswith("field") for name in names):
        table.guesses = [column for i, name in enumerate(table.names) if (column := _ros1_column(i, name))]
        layout_of = _ros1_layouts(names)
        if not any(map(layout_of, table.opening)):
            return  # Not a JointState: its fields' names have to speak for themselves.
        clock = [column for column in table.guesses if column.role in ("time", "stamp")]
    elif not table.guesses and 2 * sum(_ros2_layout(row) is not None for row in sample) > len(sample):
        layout_of = _ros2_layout
        clock = [Column(0, "1", "time", "stamp"), Column(1, "2", "nanoseconds", "stamp")]
    else:
        return
    layouts = [layout for row in table.opening if (layout := layout_of(row))]
    fitting = [layout for layout in layouts if set(wanted) <= set(layout.joints)] or layouts
    first = max(fitting, key=lambda layout: len(layout.places))
    if not wanted:
        for layout in layouts:
            _check_same_joints(layout, first)
    if layout_of is _ros2_layout:
        table.names = [str(i + 1) for i in range(first.width)]
    table.guesses = clock + [
        Column(i, table.names[i], role, joint, topic="?") for (joint, role), i in first.places.items()
    ]
    table.arrange = lambda row: _arranged(row, layout_of(row), first, bool(wanted))


def _arranged(row: list[str], own: _Layout | None, first: _Layout, picked: bool) -> list[str] | None:
    """Return a row with each joint's values where ``first`` has them: every message has its own order."""
    if own is None:
        return None if _CHATTER.match(row[0]) else row
    if own == first:
        return row + [""] * (first.width - len(row))
    if not picked:
        _check_same_joints(own, first)
    arranged = (row + [""] * first.width)[: first.width]
    for key, place in first.places.items():
        arranged[place] = row[own.places[key]] if key in own.places else ""
    return arranged


def _check_same_joints(one: _Layout, other: _Layout) -> None:
    if set(one.joints) != set(other.joints):
        joints = listed(sorted({*one.joints, *other.joints}))
        raise InputError(f"its messages hold different joints of {joints}: use --joint")


def _ros1_column(index: int, name: str) -> Column | None:
    if name.lower() == "%time":
        return Column(index, name, "time", unit="ns")
    if name.lower() == "field.header.stamp":
        return Column(index, name, "stamp", unit="ns", topic="?")
    column = recognise(index, re.sub(r"^field\.", "", name, flags=re.I))
    return replace(column, name=name, topic="?") if column and column.role != "time" else None


def _ros1_layouts(names: list[str]) -> Callable[[list[str]], _Layout | None]:
    """The header numbers the joints, and each row names them."""
    columns = {name: i for i, name in enumerate(names)}
    slots = [columns[name] for k in range(len(names)) if (name := f"field.name{k}") in columns]
    places = {
        (k, role): columns[name]
        for k in range(len(slots))
        for field, role in _FIELDS.items()
        if (name := f"field.{field}{k}") in columns
    }

    def layout(row: list[str]) -> _Layout | None:
        if not places or len(row) <= max(places.values()) or "".join(row[len(names) :]).strip():
            return None
        joints = tuple(row[i].strip() for i in slots)
        if not all(joints) or len(set(joints)) < len(joints):
            return None
        return _Layout(joints, {(joints[k], role): i for (k, role), i in places.items()}, len(names))

    return layout


def _ros2_layout(row: list[str]) -> _Layout | None:
    """A JointState is sec, nanosec, frame, and then its four arrays. An empty array takes one empty cell."""
    cells = [cell.strip() for cell in row]
    end = next((i for i in range(3, len(cells)) if parse_cell(cells[i]) is not None), 0)
    joints = tuple(cells[3:end])
    if not joints or None in map(parse_cell, cells[:2]) or len(set(joints)) < len(joints):
        return None
    places: dict[tuple[str, str], int] = {}
    for role in _FIELDS.values():
        if end < len(cells) and cells[end]:
            places |= {(joint, role): end + j for j, joint in enumerate(joints)}
            end += len(joints)
        else:
            end += 1
    if end > len(cells) or any(cells[end:]) or (joints[0], "position") not in places:
        return None
    return _Layout(joints, places, end)
