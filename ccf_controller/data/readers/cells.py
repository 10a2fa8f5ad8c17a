"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import datetime, timezone

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "<na>", "\\n"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[,.' ’])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?(Z|[+-]\d\d:\d\d)?")


def parse_cell(cell: str) -> tuple[float, str] | None:
    """Return the value of a cell and its decimal mark ("" if it shows none); None if it is no number.

    Empty cells are NaN. Times of day and ISO dates are seconds.
    """
    text = unicodedata.normalize("NFKC", cell).strip().strip("'\"").replace("\u2212", "-")
    if text.lower() in _MISSING:
        return math.nan, ""
    if ":" in text:
        return _clock(text)
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["group"] not in ".," or text.count(".") + text.count(",") > 1):
        text = text.replace(grouped["group"], "")
    try:
        return float(text.replace(",", ".")), "," if "," in text else "." if "." in text else ""
    except ValueError:
        return None


def _clock(text: str) -> tuple[float, str] | None:
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    date, hours, minutes, seconds, zone = match.groups()
    try:
        day = datetime.fromisoformat(f"{date or '1970-01-01'}T00:00{(zone or '').strip('Z')}")
    except ValueError:
        return None
    start = day.replace(tzinfo=day.tzinfo or timezone.utc).timestamp()
    return start + 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", ".")), ""


class NumberReader:
    """Converts the columns of one file, and holds the file to one decimal mark.

    Otherwise ``1,234`` among numbers with a decimal point would be read a thousand times too small.
    """

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def convert(self, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        """Return the values of ``cells``. ``place(i)`` says where cell i stands, for messages."""
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return np.array([self._one(cell, i, place) if cell else math.nan for i, cell in enumerate(cells)])
        if "." not in self._marks:
            pointed = next((i for i, cell in enumerate(cells) if "." in cell), None)
            if pointed is not None:
                self._one(cells[pointed], pointed, place)
        return values

    def _one(self, cell: str, index: int, place: Callable[[int], str]) -> float:
        parsed = parse_cell(cell)
        if parsed is None:
            raise InputError(f"{place(index)}: {cell[:40]!r} is not a number")
        value, mark = parsed
        if mark and mark not in self._marks:
            self._marks[mark] = f"{cell!r} in {place(index)}"
            if len(self._marks) > 1:
                raise InputError(
                    f"the decimal mark is unclear: {' but '.join(self._marks.values())}; "
                    "save the file with one decimal mark and without thousands separators"
                )
        return value
