"""What a column holds, for which joint and in which unit, judged by its name."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.errors import InputError
from .source import listed

_DEGREE = math.pi / 180
_ANGLES = {
    **dict.fromkeys(("rad", "radian", "radians", "m"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), _DEGREE),
    **dict.fromkeys(("rev", "turn", "turns"), math.tau),
    **dict.fromkeys(("mrad", "mm"), 1e-3),
}


def _per(*times: str) -> dict[str, float]:
    return {angle + time: scale for angle, scale in _ANGLES.items() for time in times}


# Units are written without spaces, dots, slashes and the like.
_UNITS = {
    "time": {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
        "min": 60.0,
    },
    "position": _ANGLES,
    "velocity": {**_per("s", "sec", "s1", "ps", "pers"), "rpm": math.tau / 60, "dps": _DEGREE},
    "torque": {"nm": 1.0, "n": 1.0, "mnm": 1e-3, "nmm": 1e-3, "ncm": 1e-2},
    "acceleration": _per("s2", "ss"),
    "noise": _per("s2", "ss"),
}
_SYMBOL = "(?:theta|θ|th|q|phi|φ)"
_NAMES = {
    "time": "t|time|times|timestamp|stamp|elapsed|elapsedtime|simtime|seconds|datetime",
    "position": f"{_SYMBOL}|(?:angular)?(?:pos|position)|angle",
    "velocity": f"{_SYMBOL}(?:dot|d)|d{_SYMBOL}|(?:angular|ang)?(?:vel|velocity|speed)|omega|ω",
    "torque": "torque|torq|tau|τ|effort|u|input|control|force|command|cmd",
    "acceleration": f"{_SYMBOL}(?:ddot|dd)|dd{_SYMBOL}|(?:angular)?(?:acc|accel|acceleration)",
    "noise": "noise",
}
_MEASURED = {"meas", "measured", "actual", "act", "joint", "motor", "pendulum"}
_COMMANDED = {"cmd", "command", "commanded", "con"}
_TOPIC_STATE = re.compile(r"(.*?)/(?:([^/]+)/)?(position|velocity|effort)(?:[./\[](\d+)\]?)?", re.I)
_TOPIC_COMMAND = re.compile(r"(.*commands?)/data[./\[](\d+)\]?", re.I)
ROLES = tuple(_NAMES)


@dataclass(frozen=True)
class Column:
    """A recognised column. ``role`` is one of ``ROLES``, or ``command``, or ``stamp`` (of a ROS header)."""

    index: int
    name: str
    role: str
    joint: str = ""
    unit: str = ""

    @property
    def scale(self) -> float:
        """The factor to SI units."""
        units = _UNITS[{"command": "torque", "stamp": "time"}.get(self.role, self.role)]
        if self.unit and _plain(self.unit) not in units:
            raise InputError(
                f"column {self.name!r} has the unit {self.unit!r}, which is not a known unit of {self.role}: "
                "convert it to SI units"
            )
        return units.get(_plain(self.unit), 1.0)


def _plain(unit: str) -> str:
    return re.sub(r"[^\w°]|_", "", unicodedata.normalize("NFKC", unit.replace("º", "°")).lower())


def is_unit(text: str) -> bool:
    """Whether ``text`` is a known unit, in brackets or not."""
    return any(_plain(text) in units for units in _UNITS.values())


def _without_unit(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]])", name.strip())
    return (match[1], match[2]) if match and not match[2].isdecimal() else (name.strip(), "")


def recognise(index: int, name: str) -> Column | None:
    """Return what the column called ``name`` holds, or None if the name says nothing known."""
    if name.lower().endswith("/header/stamp"):
        return Column(index, name, "stamp")
    if match := _TOPIC_COMMAND.fullmatch(name):
        if re.search("position|velocity", match[1].lower()):
            return None
        return Column(index, name, "command", str(int(match[2]) + 1))
    if (match := _TOPIC_STATE.fullmatch(name)) and (match[2] or match[4]):
        joint = str(int(match[4]) + 1) if match[4] else match[2]
        return Column(index, name, match[3].lower().replace("effort", "torque"), joint)
    base, unit = _without_unit(name)
    words = re.findall(r"[^\W\d_]+|°|\d+", unicodedata.normalize("NFKC", base).lower())
    for cut in range(len(words), 0 if not unit else len(words) - 1, -1):
        suffix = "".join(words[cut:])
        numbers = [word for word in words[:cut] if word.isdecimal()]
        rest = [word for word in words[:cut] if not word.isdecimal() and word not in _MEASURED]
        commanded = [word for word in rest if word in _COMMANDED]
        core = "".join(word for word in rest if word not in _COMMANDED or len(rest) == 1)
        role = next((role for role, names in _NAMES.items() if re.fullmatch(names, core)), None)
        if role is None or len(numbers) > 1 or (suffix and suffix not in _UNITS[role]):
            continue
        if commanded and role != "torque":
            return None
        return Column(index, name, "command" if commanded else role, "".join(numbers), unit or suffix)
    return None


def identify(names: Sequence[str], choices: Sequence[str]) -> dict[str, list[Column]]:
    """Return the columns of each role. ``choices`` are the user's ``ROLE=NAME``, one per role and joint."""
    guesses = [column for i, name in enumerate(names) if (column := recognise(i, name))]
    chosen: dict[str, list[Column]] = {}
    for choice in choices:
        role, _, wanted = (part.strip() for part in choice.partition("="))
        if role not in ROLES or not wanted:
            raise InputError(f"--column takes ROLE=NAME with a role of {', '.join(ROLES)}, got {choice!r}")
        columns = chosen.setdefault(role, [])
        if wanted.lower() != "none":
            columns.append(_choose(names, role, wanted, len(columns) + 1))
    taken = {column.index for columns in chosen.values() for column in columns}
    found: dict[str, list[Column]] = {role: [] for role in (*ROLES, "command", "stamp")}
    for column in guesses:
        overruled = {"command": "torque", "stamp": "time"}.get(column.role, column.role) in chosen
        if column.index not in taken and not overruled:
            found[column.role].append(column)
    return {**found, **chosen}


def _choose(names: Sequence[str], role: str, wanted: str, order: int) -> Column:
    base, unit = _without_unit(wanted)
    for target, given in ((wanted, ""), (base, unit)):
        hits = [i for i, name in enumerate(names) if target.lower() == name.lower()]
        hits = hits or [i for i, name in enumerate(names) if target.lower() == _without_unit(name)[0].lower()]
        if not hits and target.isdecimal() and 1 <= int(target) <= len(names):
            hits = [int(target) - 1]
        if len(hits) > 1:
            raise InputError(f"several columns are called {target!r}: give the column's number, from 1")
        if hits:
            name = names[hits[0]]
            guess = recognise(hits[0], name)
            own = guess.unit if guess else _without_unit(name)[1]
            joint = guess.joint if guess and guess.role == role else ""
            return Column(hits[0], name, role, joint or f"#{order}", given or own)
    raise InputError(f"there is no column {wanted!r}; the columns are {listed(names)}")
