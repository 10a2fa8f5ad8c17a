"""What a column holds, for which joint and in which unit, judged by its name."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from ...core.arrays import Array
from ...core.errors import InputError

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
KINDS = {"command": "torque", "current": "torque", "stamp": "time", "nanoseconds": "time"}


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

    def scale(self, scaled: Collection[str] = ()) -> float:
        """Return the factor to SI units. For the roles in ``scaled``, the user's own factor follows."""
        role = KINDS.get(self.role, self.role)
        units = _UNITS[role]
        known = _plain(self.unit) in units if self.unit else self.role != "current"
        if not known and role not in scaled:
            cure = f"give the {_FACTORS[role]} with --scale {role}=FACTOR" if role in _FACTORS else ""
            problem = f"has the unit {self.unit!r}, which is not a known unit of {role}"
            raise InputError(
                f"column {self.name!r} {problem if self.unit else 'is a current'}: "
                f"{cure or 'convert it to SI units'}"
            )
        return units.get(_plain(self.unit), 1.0)


class Table(Protocol):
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
