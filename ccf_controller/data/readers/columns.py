"""What a column holds, for which joint and in which unit, judged by the names and by ``--column``."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ...core.arrays import Array
from ...core.errors import InputError
from .source import Notes, listed, natural_order, split_choice

UNDRIVEN = "undriven"  # The unit with which an export marks the torque of a joint without a motor.
_DEGREE = math.pi / 180
_ANGLES = {
    "rad": 1.0,
    "radian": 1.0,
    "radians": 1.0,
    "m": 1.0,
    "deg": _DEGREE,
    "degree": _DEGREE,
    "degrees": _DEGREE,
    "°": _DEGREE,
    "rev": math.tau,
    "turn": math.tau,
    "turns": math.tau,
    "mrad": 1e-3,
    "mm": 1e-3,
}


def _per(*times: str) -> dict[str, float]:
    return {angle + time: scale for angle, scale in _ANGLES.items() for time in times}


# Units are written without spaces, dots, slashes and the like.
_UNITS = {
    "time": {
        "s": 1.0,
        "sec": 1.0,
        "secs": 1.0,
        "second": 1.0,
        "seconds": 1.0,
        "ms": 1e-3,
        "msec": 1e-3,
        "millis": 1e-3,
        "milliseconds": 1e-3,
        "us": 1e-6,
        "μs": 1e-6,
        "usec": 1e-6,
        "micros": 1e-6,
        "microseconds": 1e-6,
        "ns": 1e-9,
        "nsec": 1e-9,
        "nanoseconds": 1e-9,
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
_TOPIC_STAMP = re.compile("(.*)/header/stamp", re.I)
_TOPIC_DATA = re.compile(r"(.*)/data(?:[./\[](\d+)\]?)?", re.I)
_TOPIC_STATE = re.compile(r"(.*?)/(?:([^/]+)/)?(position|velocity|effort)(?:[./\[](\d+)\]?)?", re.I)
_TOPIC_COMMAND = re.compile(r"(?!.*(position|velocity)).*commands?/data[./\[]\d+\]?", re.I)
_CURRENT = re.compile(
    r"(?:(?:motor|present|actual|measured)[ _]?)?(?:currents?|iq)[ _]?(\d*)[ _]?(m?a|amps)?", re.I
)
_SECONDS = r"(?:(.*)[./_ ])?sec(?:ond)?s?"
_NANOSECONDS = r"(?:(.*)[./_ ])?n(?:ano)?sec(?:ond)?s?"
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

    @property
    def is_driven(self) -> bool:
        """Whether it is not the torque of a joint without a motor."""
        return self.unit != UNDRIVEN

    def scale(self, scaled: Collection[str]) -> float:
        """Return the factor to SI units. For the roles in ``scaled``, the user's own factor follows."""
        kind = self.kind
        if factor := _UNITS[kind].get(_plain(self.unit)):
            return factor
        if kind in scaled or not (self.unit or self.role == "current"):
            return 1.0
        problem = f"has the unit {self.unit!r}, which is not a known unit of {kind}"
        cure = "convert it to SI units"
        if kind in _FACTORS:
            cure = f"give the {_FACTORS[kind]} with --scale {kind}=FACTOR"
        raise InputError(f"column {self.name!r} {problem if self.unit else 'is a current'}: {cure}")


Columns = list[Column]
Roles = dict[str, Columns]  # The columns of each role.
_Names = Sequence[str]


class ColumnTable(Protocol):
    """Named columns of numbers. ``guesses`` are the columns that it recognises by itself."""

    names: list[str]
    guesses: Columns
    notes: Notes

    def read(self, columns: Sequence[int]) -> Array:
        """Return the columns at these positions, shape (K, columns)."""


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
    name = name.strip()
    match = re.fullmatch(r"(.+?)\s*[(\[](?!\d+[)\]])([^()\[\]]*)[)\]]", name)  # A number is an index.
    return (match[1], match[2]) if match else (name, "")


def recognise(index: int, name: str) -> Column | None:
    """Return what the column called ``name`` holds, or None if the name says nothing known."""
    if match := _TOPIC_STAMP.fullmatch(name):
        return Column(index, name, "stamp", topic=match[1] or "?")
    if _TOPIC_COMMAND.fullmatch(name):
        return topic_command(index, name)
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
        numbers = list(filter(str.isdecimal, words[:cut]))
        rest = [word for word in words[:cut] if word not in numbers and word not in _MEASURED]
        commanded = _COMMANDED.intersection(rest)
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


def topic_command(index: int, name: str) -> Column | None:
    """Return a column as a command, if it holds the ``data`` of a topic's messages."""
    if match := _TOPIC_DATA.fullmatch(name):
        return Column(index, name, "command", str(int(match[2] or 0) + 1), topic=match[1])
    return None


def each_column(judge: Callable[[int, str], Column | None], names: _Names) -> Columns:
    """Return the columns that ``judge`` recognises by their place and name."""
    return [column for i, name in enumerate(names) if (column := judge(i, name))]


def with_role(columns: Iterable[Column], *roles: str) -> Columns:
    """Return those of ``columns`` that have one of ``roles``."""
    return [column for column in columns if column.role in roles]


def recognise_all(names: _Names) -> Columns:
    """Return the columns whose names say what they hold."""
    plain = each_column(recognise, names)
    named = [] if with_role(plain, "position") else _of_named_joints(names)
    split = _split_clocks(names)
    # Of two guesses about a column, the later stands.
    known = {column.index: column for column in named + plain + each_column(_header_stamp, names) + split}
    clocks = with_role(known.values(), "time", "stamp")
    if clocks == with_role(split, "stamp") and len(clocks) == 1:  # With no other clock beside it.
        known[clocks[0].index] = replace(clocks[0], role="time")
    times = with_role(clocks, "time")
    stamps = [column for column in times if without_unit(column.name)[0].lower() == "stamp"]
    if len(times) == 2 and len(stamps) == 1:
        known[stamps[0].index] = replace(stamps[0], role="stamp")
    return [known[i] for i in sorted(known)]


def _header_stamp(index: int, name: str) -> Column | None:
    """Return the stamp of a ROS header that is in one column."""
    base, unit = without_unit(name)
    if (header := _HEADER.fullmatch(base)) and not recognise(index, name):
        return Column(index, name, "stamp", unit=unit, topic=header[1] or "")
    return None


def _split_clocks(names: _Names) -> Columns:
    """Return the clocks that have a column of seconds and one of nanoseconds."""
    columns = []
    fractions = {stem: k for k, stem in _matches(names, _NANOSECONDS).items()}
    seconds = {stem: i for i, stem in _matches(names, _SECONDS).items()}
    for stem, i in seconds.items():
        if stem in fractions:
            header = _HEADER.fullmatch(stem)
            topic = (header[1] or "") if header else ""
            role = "time" if _RECEPTION.search(stem) and not header else "stamp"
            for index, part in ((i, role), (fractions[stem], "nanoseconds")):
                columns.append(Column(index, names[index], part, f"{stem}.", topic=topic))
    return columns


def _of_named_joints(names: _Names) -> Columns:
    """Return columns like ``elbow_position`` and ``vel.elbow``, if some joint has a position and more."""
    columns = each_column(_of_named_joint, names)
    positions = with_role(columns, "position")
    placed = {column.joint for column in positions}
    columns = [column for column in columns if column.joint in placed]
    return [] if columns == positions else columns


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


def identify(names: _Names, guesses: Columns, choices: Sequence[str]) -> Roles:
    """Return the columns of each role. ``choices`` are the user's ``ROLE=NAME``, in the joints' order."""
    by_index = {column.index: column for column in guesses}
    chosen: Roles = {}
    taken = set()
    for role, wanted in map(split_choice, choices):
        columns = chosen.setdefault(role, [])
        if wanted != "none":
            joints, unit = _named(names, wanted)
            for index, joint in joints.items():
                name = names[index]
                guess = by_index.get(index) or Column(index, name, "", unit=without_unit(name)[1])
                if guess.joint and (guess.role == role or (guess.role, role) == ("stamp", "time")):
                    joint = guess.joint
                if unit and not is_raw(guess.unit):  # Calling amperes N·m does not make them so.
                    guess = replace(guess, unit=unit)
                columns.append(replace(guess, role=role, joint=joint or f"#{len(columns) + 1}"))
                taken.add(index)
        elif role == "torque":
            columns.append(Column(-1, "none", role, f"#{len(columns) + 1}", UNDRIVEN))
    found: Roles = defaultdict(list, chosen)
    for column in guesses:
        overruled = column.kind in chosen and column.role != "nanoseconds"
        if column.index not in taken and not overruled:
            found[column.role].append(column)
    return found


def _named(names: _Names, wanted: str) -> tuple[dict[int, str], str]:
    """Return the columns that ``wanted`` stands for, as each place's joint, and the unit that it gives."""
    bare = [without_unit(name)[0] for name in names]
    for target, unit in ((wanted, ""), without_unit(wanted)):
        hits = list(_matches(names, re.escape(target)) or _matches(bare, re.escape(target)))
        if not hits and target.isdecimal() and 1 <= int(target) <= len(names):
            hits = [int(target) - 1]
        if len(hits) > 1:
            raise InputError(f"several columns are called {target!r}: give the column's number, from 1")
        if hits:
            return {hits[0]: ""}, unit
    # Without its unit, it may be a pattern, or the name that numbered columns share.
    before, star, after = map(re.escape, target.partition("*"))
    group = _matches(bare, f"{before}(.+){after}" if star else rf"{before}[ _./\[]?(\d+)\]?")
    if target.isdecimal() or not group:
        raise InputError(f"there is no column {wanted!r}; the columns are {listed(names)}")
    return {i: group[i] for i in sorted(group, key=lambda i: natural_order(group[i]))}, unit


def _matches(names: _Names, pattern: str) -> dict[int, str]:
    """Return the places of the names that fit ``pattern``, each with its group, if it has one."""
    return {
        i: "".join(match.groups(""))
        for i, name in enumerate(names)
        if (match := re.fullmatch(pattern, name, re.I))
    }
