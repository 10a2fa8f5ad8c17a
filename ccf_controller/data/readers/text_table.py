"""Delimited text: its encoding, separator and header, and its columns as numbers."""

from __future__ import annotations

import codecs
import csv
import itertools
import math
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..progress import progress
from .columns import each_column, is_unit, recognise, recognise_all
from .source import Notes, check_size

Row = list[str]
_Lines = list[str]
_Record = tuple[int, Row]  # A line's number, and its cells.

_SEPARATORS = "\t;|, "
_HEAD_BYTES = 1 << 18
_HEAD_LINES = 300
_CHUNK = 20_000
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#{3,}$)|[\x1a\0]")  # A spreadsheet's #DIV/0! is no comment.
_CUT = "\ufffe"  # No character. It stands for the zeros that a power loss leaves at the end of a file.
_CUT_END = re.compile(r"(\0|\d[eE][+-]?)$")  # Zeros, or half of an exponent.
_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "<na>", "\\n"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[,.' ’])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?(Z|[+-]\d\d:\d\d)?")
# An object, a list of objects or lists, or a list of numbers. A title in brackets is none of these.
_JSON = re.compile(r"""\s*(\{\s*"[^"]*"\s*:|\[\s*(\{\s*"|\[\s*[-\d"]|-?[\d.]+\s*,))""")
_PLAIN_ROW = re.compile(r"\s*[-+.\deE]+([,;|\s]+[-+.\deE]+)+\s*")  # Numbers alone, as in no line of JSON.
_TO_CSV = "convert it to CSV, with one column per signal and one row per sample"
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {  # By their first bytes.
    b"SQLite format 3": "an SQLite file, such as a store: export a store to CSV to import its tuples",
    b"PK\x03\x04": "a workbook or a zip archive: save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"BZh9": "compressed with bzip2: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"\x89HDF": "an HDF5 file: save it as CSV, or from MATLAB or Octave with save -v7",
    b"PAR1": f"a Parquet file: {_TO_CSV}, as with pandas.read_parquet(FILE).to_csv(NEW, index=False)",
    b"ARROW1": f"a Feather file: {_TO_CSV}, as with pandas.read_feather(FILE).to_csv(NEW, index=False)",
    b"TDSm": f"a TDMS file from LabVIEW: {_TO_CSV}",
    b"\x93NUMPY": "an .npy file, whose columns have no names: save them by name with numpy.savez, as .npz",
    b"\x80\x04\x95": f"a Python pickle: {_TO_CSV}",
    b"\x80\x05\x95": f"a Python pickle: {_TO_CSV}",
    b"<?xml": f"an XML file: {_TO_CSV}",
}


class TextTable:
    """A CSV or TSV file.

    Attributes:
        names: Its column names, which are "1", "2", ... if it has no header.
        opening: The cells of its first few rows of data.
        arrange: Applied to each row as it is read. A row for which it returns no cells is left out.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.notes: Notes = []
        self._marks: dict[str, str] = {}  # Each decimal mark that was seen, and where.
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self._encoding = _encoding(head)
        text = head.decode(self._encoding, errors="replace")
        lines = re.split(r"\r\n|\r|\n", text)
        # One line of JSON above a table is a title, as in the logs of Stable Baselines.
        if _JSON.match(text) and not any(map(_PLAIN_ROW.fullmatch, lines[1:_HEAD_LINES])):
            raise InputError(
                f"it is a JSON file: {_TO_CSV}, as with pandas.read_json(FILE).to_csv(NEW, index=False)"
            )
        if len(head) == _HEAD_BYTES or lines[-1].endswith("\0"):
            lines.pop()
        self._rows = round(len(lines) * path.stat().st_size / max(len(head), 1))
        if any(_fit(lines[:_HEAD_LINES], separator) for separator in _SEPARATORS):
            lines = lines[:_HEAD_LINES]  # Otherwise the sensors may have been silent for that long.
        self._separator = separator = max(_SEPARATORS, key=lambda each: _fit(lines, each))
        rows = _split_each(lines, separator)
        full = _first_full_row(rows)
        self._first, partial = _first_data_row(rows, full)
        if partial:
            self.notes.append(f"partial rows before the first whole one: {partial}")
        above = [row for row in rows[: self._first] if any(row) and not _is_data(row)]
        self.names = _header(above, len(rows[full]), separator)
        self.guesses = recognise_all(self.names)
        self.opening = rows[full:][:_HEAD_LINES]
        self.arrange: Callable[[Row], Row] = lambda row: row
        self._headers = above[-2:]

    def read(self, columns: Sequence[int]) -> Array:
        """Return the columns at these positions, shape (K, columns), with NaN for empty cells."""
        check_size(self._rows)
        parts = [np.empty((0, len(columns)))]
        records = self._records(max(columns) + 1)
        self._marks.clear()
        with progress(self._path.name, self._rows, "rows") as bar:
            while chunk := list(itertools.islice(records, _CHUNK)):
                check_size((len(parts) - 1) * _CHUNK)
                parts.append(np.column_stack([self._convert(chunk, column) for column in columns]))
                bar.update(len(chunk))
        return np.vstack(parts)

    def _convert(self, chunk: list[_Record], column: int) -> Array:
        """Return the values of one column."""
        try:
            values = np.array([float(row[column]) for _, row in chunk])
        except ValueError:
            return np.array([self._value(line, column, row[column]) for line, row in chunk])
        for line, row in chunk:
            if "." in row[column]:  # One such cell is enough to note the mark.
                self._value(line, column, row[column])
                break
        return values

    def _value(self, line: int, column: int, cell: str) -> float:
        """Return the value of a cell, and hold the file to one decimal mark.

        Otherwise ``1,234`` among numbers with a decimal point would be read a thousand times too small.
        """
        if not cell:
            return math.nan
        place = f"line {line}, column {self.names[column]!r}"
        parsed = parse_cell(cell)
        if not parsed:
            raise InputError(f"{place}: {cell[:40]!r} is not a number")
        value, mark = parsed
        if mark and mark not in self._marks:
            self._marks[mark] = f"{cell!r} in {place}"
            if len(self._marks) > 1:
                raise InputError(
                    f"the decimal mark is unclear: {' but '.join(self._marks.values())}; "
                    "save the file with one decimal mark and without thousands separators"
                )
        return value

    def _records(self, needed: int) -> Iterator[_Record]:
        """Yield the line number and cells of each row of data."""
        width = len(self.names)
        line = self._first
        short = ""  # What is wrong with the previous line. That is forgiven if it is the last.
        starts = {header[0] for header in self._headers}
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            rows = _split(_marking_cuts(itertools.islice(file, self._first, None)), self._separator)
            try:
                for line, row in enumerate(rows, self._first + 1):
                    if not "".join(row).strip() or _COMMENT.match(row[0]):
                        continue
                    if short:
                        raise InputError(short)
                    if row[-1].endswith(_CUT):
                        short = f"line {line} is cut short"
                        continue
                    if row[0].strip() in starts and [cell.strip() for cell in row] in self._headers:
                        continue
                    if not (row := self.arrange(row)):
                        continue
                    if len(row) > width and "".join(row[width:]).strip():
                        raise InputError(
                            f"line {line} has {len(row)} cells, but there are {width} column names: "
                            "is a name missing, or is the separator also the decimal mark?"
                        )
                    if len(row) < needed:
                        short = f"line {line} has {len(row)} cells, but there are {width} columns"
                    else:
                        yield line, row
            except csv.Error as error:
                raise InputError(
                    f"line {line + 1} cannot be read, perhaps for an open quote: {error}"
                ) from None
        if short:
            self.notes.append("skipped the last line, which is cut short")


def _encoding(head: bytes) -> str:
    """Only names can differ between code pages, and a name that is garbled is not recognised."""
    for magic, problem in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"it is {problem}")
    for mark, name in _BOMS.items():
        if head.startswith(mark):
            return name
    even = head[:400:2].count(0)  # In UTF-16, every other byte of plain text is zero.
    odd = head[1:400:2].count(0)
    if min(even, odd) == 0 and 4 * (even + odd) > len(head[:400]):
        return "utf-16-be" if even else "utf-16-le"
    if b"\0" in head.rstrip(b"\0")[:4096]:
        raise InputError("it is not a text table, an .npz or .mat file, or a ROS bag")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _marking_cuts(lines: Iterable[str]) -> Iterator[str]:
    """Only the last line has no end of its own. If zeros follow it, its last number may lack digits."""
    for line in lines:
        if line[-1] != "\n" and _CUT_END.search(line):
            line = line.rstrip("\0")
            if line:
                line += _CUT
        yield line


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split_each(lines: _Lines, separator: str) -> list[Row]:
    """Split line by line, so that a stray quote in a title swallows nothing."""
    try:
        return [[cell.strip() for cell in next(_split([line], separator), [])] for line in lines]
    except csv.Error as error:
        raise InputError(f"it is not a text table: {error}") from None


def _numbers(row: Row) -> int:
    return sum(not math.isnan(value) for value, _ in filter(None, map(parse_cell, row)))


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _fit(lines: _Lines, separator: str) -> float:
    """How well ``separator`` cuts the lines into numbers: their share of the cells."""
    rows = _split_each(lines[len(lines) // 2 :][-40:], separator)
    numbers = sum(count for count in map(_numbers, rows) if count > 1)
    return numbers / max(sum(map(_filled, rows)), 1)


def _is_data(row: Row) -> bool:
    """Whether a row starts with a number or a missing value, and is mostly such."""
    cells = [cell for cell in row if cell.strip("-–—")]
    if not cells or _COMMENT.match(row[0]) or not parse_cell(cells[0]):
        return False
    return 2 * sum(parse_cell(cell) is not None for cell in row) >= len(row)


def _first_data_row(rows: list[Row], full: int) -> tuple[int, int]:
    """Return where the data start, rows of missing values included, and how many partial rows precede."""
    first = full
    partial = 0
    for i in reversed(range(full)):
        row = rows[i]
        if not any(row) or _COMMENT.match(row[0]):
            continue
        if not _is_data(row) and 2 * _numbers(row) < _filled(row):
            break
        if partial or not _is_data(row) or any(rows[full][len(row) :]):
            partial += 1
        else:
            first = i
    return first, partial


def _first_full_row(rows: list[Row]) -> int:
    """Return the first row that is as wide as most, and holds numbers."""
    widths = {
        i: len(row)
        for i, row in enumerate(rows)
        if _numbers(row) >= max(2, _filled(row) / 3) and not _COMMENT.match(row[0])
    }
    if widths:
        usual = min(statistics.multimode(widths.values()))
        return next(i for i in widths if widths[i] >= usual)
    if sum(_numbers(row) == _filled(row) == 1 for row in rows) > 1:
        raise InputError("it has one column only, and a log needs at least a position and a torque")
    raise InputError("it has no rows of numbers" if any(map(any, rows)) else "it is empty")


def numbered(count: int) -> Row:
    """Return the names of columns without a header."""
    return [str(i + 1) for i in range(count)]


def _header(above: list[Row], width: int, separator: str) -> Row:
    """Return the names in the likeliest row above the data, joined with a row of units if there is one."""
    wide = [row for row in above if _filled(row) > 1 and any(map(str.isalpha, "".join(row)))]
    if not wide:
        return numbered(width)
    units = []
    lowest = [cell.strip("[]()-") for cell in wide[-1]]
    if len(wide) > 1 and 2 * sum(map(is_unit, lowest)) >= _filled(lowest):
        units = lowest
        wide.pop()
    names = max(reversed(wide), key=lambda row: len(each_column(recognise, row)))
    names = [
        f"{name} [{unit}]" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name
        for name, unit in itertools.zip_longest(names, units, fillvalue="")
    ]
    if separator == " ":  # Spaces also split "# time" and "angle (deg)".
        joined = re.sub(r"\t(?=[(\[])", " ", "\t".join(names).removeprefix("#\t"))
        names = joined.split("\t")
        if len(names) > width:
            raise InputError(
                f"there are {len(names)} column names but {width} columns: quote names with spaces"
            )
    names[0] = names[0].lstrip("# ")
    return names


def parse_cell(cell: str) -> tuple[float, str] | None:
    """Return the value of a cell and its decimal mark ("" if it shows none); None if it is no number.

    Empty cells are NaN. Times of day and ISO dates are seconds.
    """
    text = unicodedata.normalize("NFKC", cell).strip().strip("'\"").replace("\u2212", "-")
    if text.lower() in _MISSING:
        return math.nan, ""
    if clock := _CLOCK.fullmatch(text):
        date, hours, minutes, seconds, zone = clock.groups("")
        try:
            day = datetime.fromisoformat(f"{date or '1970-01-01'}T00:00{zone.strip('Z') or '+00:00'}")
        except ValueError:
            return None
        return day.timestamp() + 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", ".")), ""
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["group"] not in ".," or text.count(".") + text.count(",") > 1):
        text = text.replace(grouped["group"], "")
    try:
        return float(text.replace(",", ".")), "".join(re.findall("[.,]", text))
    except ValueError:
        return None
