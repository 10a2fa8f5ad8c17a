"""What a column holds, for which joint and in which unit, judged by the names and by ``--column``."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ...core.arrays import Array
from ...core.errors import InputError
from .source import ROLES, listed, natural_order

UNDRIVEN = "undriven"  # The unit with which an export marks the torque of a joint without a motor.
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
    "torque": {"nm": 1.0, "n": 1.0, "mnm": 1e-3, "nmm": 1e-3, "ncm": 1e-2, UNDRIVEN: 1.0},
    "acceleration": _per("s2", "ss"),
    "noise": _per("s2", "ss"),
}
_RAW = r"m?a|amps?|amperes?|m?v|ticks?|counts?|steps?|pulses?|lsb"  # Units that only a scale converts.
_FACTORS = {
    "time": "seconds per unit",
    "position": "radians per unit (2π over the encoder counts of a turn)",
    "velocity": "rad/s per unit",
    "torque": "N·m per unit (for a current, the torque constant times the gear ratio)",
}
_SYMBOL = "(?:theta|θ|th|q|phi|φ)"
_NAMES = {
    "time": "t|times?|timestamps?|stamps?|elapsed|elapsedtime|simtime|seconds|datetime",
    "position": f"{_SYMBOL}|qpos|(?:angular)?(?:pos|positions?)|angles?",
    "velocity": f"{_SYMBOL}(?:dot|d)|d{_SYMBOL}|qvel|omega|ω"
    "|(?:angular|ang)?(?:vels?|velocit(?:y|ies)|speeds?)",
    "torque": "torques?|torq|trq|tauj?|τ|efforts?|eff|u|input|control|force|commands?|cmd",
    "acceleration": f"{_SYMBOL}(?:ddot|dd)|dd{_SYMBOL}|(?:angular)?(?:acc|accel|accelerations?)",
    "noise": "noise",
}
_MEASURED = {"meas", "measured", "actual", "act", "joint", "joints", "motor", "pendulum"}
_COMMANDED = {"cmd", "command", "commands", "commanded", "con"}
_TOPIC_DATA = re.compile(r"(.*)/data(?:[./\[](\d+)\]?)?", re.I)
_TOPIC_STATE = re.compile(r"(.*?)/(?:([^/]+)/)?(position|velocity|effort)(?:[./\[](\d+)\]?)?", re.I)
_TOPIC_COMMAND = re.compile(r"(.*commands?)/data[./\[](\d+)\]?", re.I)
_CURRENT = re.compile(
    r"(?:(?:motor|present|actual|measured)[ _]?)?(?:currents?|iq)[ _]?(\d*)[ _]?(m?a|amps)?", re.I
)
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

# The roles that only a name can give, each with the one of ``ROLES`` that it is a kind of.
_KINDS = {"command": "torque", "current": "torque", "stamp": "time", "nanoseconds": "time"}


@dataclass(frozen=True)
class Column:
    """A recognised column.

    Attributes:
        index: Its place in the table; −1 for the ``none`` of ``--column torque=none``.
        role: One of ``ROLES``, ``command``, ``current``, ``stamp`` (of a ROS header), or ``nanoseconds``
            (which add to the whole seconds of the time or stamp with the same ``joint``).
        joint: The joint that its name gives, or "#k" for the k-th one that the user chose. For the two parts
            of a clock, what their names share.
        topic: Where ROS wrote it, its topic; "?" if the file does not say which.
    """

    index: int
    name: str
    role: str
    joint: str = ""
    unit: str = ""
    topic: str = ""

    @property
    def kind(self) -> str:
        """The one of ``ROLES`` that its role is a kind of."""
        return _KINDS.get(self.role, self.role)

    def scale(self, scaled: Collection[str]) -> float:
        """Return the factor to SI units. For the roles in ``scaled``, the user's own factor follows."""
        kind = self.kind
        factor = _UNITS[kind].get(_plain(self.unit))
        if factor or kind in scaled or not (self.unit or self.role == "current"):
            return factor or 1.0
        problem = f"has the unit {self.unit!r}, which is not a known unit of {kind}"
        cure = "convert it to SI units"
        if kind in _FACTORS:
            cure = f"give the {_FACTORS[kind]} with --scale {kind}=FACTOR"
        raise InputError(f"column {self.name!r} {problem if self.unit else 'is a current'}: {cure}")


class ColumnTable(Protocol):
    """Named columns of numbers. ``guesses`` are the columns that it recognises by itself."""

    names: list[str]
    guesses: list[Column]
    notes: list[str]

    def read(self, columns: Sequence[int]) -> list[Array]:
        """Return the columns at these positions."""


def _plain(unit: str) -> str:
    return re.sub(r"[^\w°]|_", "", unicodedata.normalize("NFKC", unit.replace("º", "°")).lower())


def is_unit(text: str) -> bool:
    """Whether ``text`` is a known unit, in brackets or not."""
    plain = _plain(text)
    # A lone "v" or "a" is more often a name.
    return (len(plain) > 1 and is_raw(plain)) or any(plain in units for units in _UNITS.values())


def is_raw(unit: str) -> bool:
    """Whether only a scale can convert ``unit``."""
    return bool(re.fullmatch(_RAW, _plain(unit)))


def without_unit(name: str) -> tuple[str, str]:
    """Return a name, and the unit that follows it in brackets."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]])", name.strip())
    return (match[1], match[2]) if match and not match[2].isdecimal() else (name.strip(), "")


def recognise(index: int, name: str) -> Column | None:
    """Return what the column called ``name`` holds, or None if the name says nothing known."""
    if name.lower().endswith("/header/stamp"):
        return Column(index, name, "stamp", topic=name[: -len("/header/stamp")] or "?")
    if match := _TOPIC_COMMAND.fullmatch(name):
        if re.search("position|velocity", match[1].lower()):
            return None
        return Column(index, name, "command", str(int(match[2]) + 1), topic=match[1])
    if (match := _TOPIC_STATE.fullmatch(name)) and (match[2] or match[4]):
        joint = str(int(match[4]) + 1) if match[4] else match[2]
        return Column(index, name, match[3].lower().replace("effort", "torque"), joint, topic=match[1] or "?")
    base, unit = without_unit(name)
    if match := _CURRENT.fullmatch(base):
        return Column(index, name, "current", match[1], unit or match[2] or "")
    words = re.findall(r"[^\W\d_]+|°|\d+", unicodedata.normalize("NFKC", base).lower())
    cuts = [len(words)] if unit else range(len(words), 0, -1)
    for cut in cuts:  # The words after the cut may be a unit, as in time_ms.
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


def same_topic(first: str, second: str) -> bool:
    """Whether two names mean one topic."""
    return first.strip("/").lower() == second.strip("/").lower()


def topic_commands(names: Sequence[str], topic: str) -> list[Column]:
    """Return the columns that hold the ``data`` of the messages on ``topic``."""
    matches = ((i, _TOPIC_DATA.fullmatch(name)) for i, name in enumerate(names))
    return [
        Column(i, names[i], "command", str(int(match[2] or 0) + 1), topic=match[1])
        for i, match in matches
        if match and same_topic(match[1], topic)
    ]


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

    columns = []
    for i, name in enumerate(names):
        base, unit = without_unit(name)
        if (header := _HEADER.fullmatch(base)) and not recognise(i, name):
            columns.append(Column(i, name, "stamp", unit=unit, topic=header[1] or ""))
    fractions = stems(_NANOSECONDS)
    for stem, i in stems(_SECONDS).items():
        if stem in fractions:
            k = fractions[stem]
            header = _HEADER.fullmatch(stem)
            topic = (header[1] or "") if header else ""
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
    if len(words) > _LONGEST_NAME:
        return None
    suffix = f" [{unit}]" if unit else ""
    for length in range(1, len(words)):
        for first in range(len(words) - length + 1):
            last = first + length
            rest = words[:first] + words[last:]
            column = recognise(index, "_".join(rest) + suffix)
            if not column or column.joint or column.role not in _SIGNALS:
                continue
            own = words[first:last]
            if any(_NO_JOINT.fullmatch(word) or (len(word) > 1 and is_unit(word)) for word in own):
                return None
            if all(len(word) < 3 and word not in _SHORT_NAMES for word in rest):
                return None
            if words[:first][-1:] == ["joint"]:  # That word is a part of a name like elbow_joint.
                first -= 1
            if words[last:][:1] == ["joint"]:
                last += 1
            return replace(column, name=name, joint=base[spans[first].start() : spans[last - 1].end()])
    return None


def identify(names: Sequence[str], guesses: list[Column], choices: Sequence[str]) -> dict[str, list[Column]]:
    """Return the columns of each role. ``choices`` are the user's ``ROLE=NAME``, in the joints' order."""
    by_index = {column.index: column for column in guesses}
    chosen: dict[str, list[Column]] = {}
    for choice in choices:
        role, _, wanted = map(str.strip, choice.partition("="))
        columns = chosen.setdefault(role, [])
        if wanted.lower() != "none":
            for index, joint, unit in _named(names, wanted):
                name = names[index]
                guess = by_index.get(index) or Column(index, name, "", unit=without_unit(name)[1])
                if guess.joint and (guess.role == role or (guess.role, role) == ("stamp", "time")):
                    joint = guess.joint
                if is_raw(guess.unit) or not unit:  # Calling amperes N·m does not make them so.
                    unit = guess.unit
                columns.append(replace(guess, role=role, joint=joint or f"#{len(columns) + 1}", unit=unit))
        elif role == "torque":
            columns.append(Column(-1, "none", role, f"#{len(columns) + 1}", UNDRIVEN))
    taken = {column.index for columns in chosen.values() for column in columns}
    found: dict[str, list[Column]] = {role: [] for role in (*ROLES, *_KINDS)}
    for column in guesses:
        overruled = column.kind in chosen and column.role != "nanoseconds"
        if column.index not in taken and not overruled:
            found[column.role].append(column)
    return found | chosen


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
