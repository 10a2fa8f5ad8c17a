"""The declaration of one setting, and the conversion of what users type for it."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from .errors import InputError

Numbers = tuple[float, ...]
Value = TypeVar("Value")

# Spaces outside ASCII, characters of no width, and Windows-1252's non-breaking space when read as UTF-8.
_ODD_SPACE = re.compile(r"[^\S\x00-\x7f]|[\u00ad\u200b-\u200f\u2060\ufeff\udca0]")
_QUOTED_OR_COMMENT = re.compile(r"""(?<![^ \t\[{,])("(\\.|[^"\\])*"|'[^']*')|(?<![^ \t])#.*""")


@dataclass(frozen=True)
class Setting:
    """A name with its type, unit, range and description. The type is that of ``default``.

    A tuple as default declares a list of numbers. ``live`` settings may change while a node runs.
    """

    name: str
    default: Any
    description: str
    unit: str = ""
    low: float = -1e9
    high: float = 1e9
    choices: tuple[Any, ...] = ()
    live: bool = False

    @property
    def kind(self) -> str:
        """The type, in words."""
        kinds = {bool: "true or false", int: "integer", float: "number", str: "text", tuple: "numbers"}
        return kinds[type(self.default)]

    @property
    def allowed(self) -> str:
        """The range or the choices, in words."""
        if self.choices:
            return ", ".join(
                f"{choice:g}" if isinstance(choice, float) else choice for choice in self.choices
            )
        return "" if isinstance(self.default, (bool, str)) else f"{self.low:g} to {self.high:g}"

    @property
    def help(self) -> str:
        """The description with its unit."""
        return f"{self.description} [{self.unit}]" if self.unit else self.description

    def convert(self, value: Any) -> Any:
        """Return ``value``, which may be text, as the declared type."""
        kind = type(self.default)
        if kind is bool:
            text = str(value).lower()
            if text not in ("true", "false"):
                raise self._refusal(value, "true or false")
            return text == "true"
        if kind is str:
            if value is None or isinstance(value, dict):
                raise self._refusal(value, "text")
            text = ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
            if self.choices and text not in self.choices:
                raise self._refusal(value, f"one of {self.allowed}")
            return text
        if kind is tuple:
            if isinstance(value, str):
                value = value.strip().strip("[]()").replace(",", " ").split() or [value]
            items = list(value) if isinstance(value, Iterable) else [value]
            if not items:
                raise self._refusal(value, "one or more numbers")
            return tuple(map(self._number, items))
        result = self._number(value)
        if kind is int and not result.is_integer():
            raise self._refusal(value, "a whole number")
        return kind(result)

    def _number(self, value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if self.choices and result not in self.choices:
            raise self._refusal(value, f"one of {self.allowed}")
        if not self.low <= result <= self.high:
            raise self._refusal(value, f"a number from {self.allowed}")
        return result

    def _refusal(self, value: Any, expected: str) -> InputError:
        return InputError(f"{self.name} must be {expected}, got {value!r}{_with_odd_space(value)}")


def _odd_space(text: str) -> str:
    """Name the first character that looks like a space, or like nothing, and is neither."""
    if not (found := _ODD_SPACE.search(text)):
        return ""
    if found[0] in "\u00a0\udca0":
        return "a non-breaking space (U+00A0)"
    return f"a {unicodedata.name(found[0], 'control character').lower()} (U+{ord(found[0]):04X})"


def _with_odd_space(value: Any) -> str:
    name = _odd_space(str(value))
    return f", which has {name}" if name else ""


def refuse_odd_spaces(document: str) -> None:
    """Refuse YAML with such a character outside quotes and comments: it would become part of a name."""
    for number, line in enumerate(document.split("\n"), 1):
        if name := _odd_space(_QUOTED_OR_COMMENT.sub("", line)):
            raise InputError(f"line {number} has {name}: type a plain space, or quote the text")


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest known one."""
    close = difflib.get_close_matches(name, list(known), n=1)
    hint = f"; did you mean {close[0]!r}?" if close else ""
    return InputError(f"unknown {kind} {name!r}{_with_odd_space(name)}{hint}")


def declare(
    default: Value,
    description: str,
    unit: str = "",
    low: float = -1e9,
    high: float = 1e9,
    choices: tuple[Any, ...] = (),
    live: bool = False,
) -> Value:
    """Return a dataclass field that is a :class:`Setting`."""
    about = {
        "description": description,
        "unit": unit,
        "low": low,
        "high": high,
        "choices": choices,
        "live": live,
    }
    return field(default=default, metadata=about)


def declared(kind: Any) -> dict[str, Setting]:
    """Return the settings of a dataclass by name."""
    return {entry.name: Setting(entry.name, entry.default, **entry.metadata) for entry in fields(kind)}


def converted(table: Mapping[str, Setting], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a user gave as the declared types. A name that is not in ``table`` is refused."""
    for name in values:
        if name not in table:
            raise unknown_name("setting", str(name), table)
    return {name: table[name].convert(value) for name, value in values.items()}
