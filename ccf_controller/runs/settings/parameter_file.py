"""The syntax of ROS parameter files: text in any usual encoding, sections, and node name patterns."""

from __future__ import annotations

import codecs
import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ...core.declaration import refuse_odd_spaces, unknown_name
from ...core.errors import InputError

_PARAMETERS = "ros__parameters"
_LARGEST_FILE = 1 << 20
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_TAG = "tag:yaml.org,2002:"


@dataclass(frozen=True)
class Section:
    """The parameters under one node name, still as YAML nodes. Nested names are joined with dots.

    ``pattern`` is the name as written, and empty for plain ``name: value`` lines.
    """

    pattern: str
    values: dict[str, yaml.Node]

    @property
    def node(self) -> str:
        """The last part of the pattern: a node's name, or a wildcard."""
        return self.pattern.rpartition("/")[2]

    def matches(self, full_name: str) -> bool:
        """Return whether ROS would give this section to that node. * is one part of a name, ** any number."""
        wildcards = {"*": r"/\w+", "**": r"(?:/\w+)*"}
        parts = re.sub(r"(\*\*/)+\*\*", "**", self.pattern).strip("/").split("/")
        expression = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in parts)
        return re.fullmatch(expression, full_name) is not None


class _Loader(yaml.SafeLoader):
    """Refuses aliases, which ROS parameter files do not have either."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases are not supported")
        return super().compose_node(parent, index)


def read_sections(path: Path) -> list[Section]:
    """Return the sections of a file, in its order. An error does not name the file."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise InputError("it is larger than 1 MiB")
    try:
        root = yaml.compose(_decoded(content), _Loader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"expected lines of name: value, or sections with {_PARAMETERS}")
        return list(_sections("", root))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(line + ", ".join(filter(None, [error.context, error.problem]))) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(" ".join(str(error).split())) from None


def value_of(node: yaml.Node, as_text: bool) -> Any:
    """Return a value. Numbers stay as written, and with ``as_text`` so do words such as ``on``."""
    if isinstance(node, yaml.SequenceNode):
        return [value_of(item, as_text) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {}
    if "\ufffd" in node.value:
        raise InputError(f"line {node.start_mark.line + 1} is in an unknown encoding: save it as UTF-8")
    kind = node.tag.removeprefix(_TAG)
    not_decimal = kind in ("int", "float") and re.search("[xb:]", node.value)
    if kind == "null" or (not as_text and (kind == "bool" or not_decimal)):
        try:
            return yaml.SafeLoader("").construct_object(node)
        except (ValueError, KeyError):
            pass  # The setting refuses the text, and says what it takes.
    return node.value


def _decoded(content: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    text = content.decode(encoding, "replace") if encoding else content.decode("utf-8-sig", "surrogateescape")
    if "\0" in text:
        raise InputError("it is no text, or UTF-16 without a byte-order mark: save it as UTF-8")
    text = re.sub(r"[ \t]*(\r\n?|\n|\x1a?\Z)", "\n", re.sub(r"[ \t]{1000,}", " ", text))
    refuse_odd_spaces(text)
    # Another code page does no harm in a comment or in another node's section.
    return re.sub("[\udc80-\udcff]", "\ufffd", text)


def _entries(mapping: yaml.Node) -> dict[str, yaml.Node]:
    entries = {}
    for key, value in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {key.start_mark.line + 1}: expected a name")
        if key.value in entries:
            raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        entries[key.value] = value
    return entries


def _sections(pattern: str, mapping: yaml.Node) -> Iterator[Section]:
    for name, value in _entries(mapping).items():
        if not isinstance(value, yaml.MappingNode):
            if name != _PARAMETERS or value.value:
                yield Section(pattern, {name: value})
        elif name == _PARAMETERS:
            yield Section(pattern, dict(_flattened("", value)))
        elif name.startswith("ros") and difflib.get_close_matches(name, [_PARAMETERS], cutoff=0.85):
            raise unknown_name("key", name, [_PARAMETERS])
        else:
            yield from _sections(f"{pattern.rstrip('/')}/{name.lstrip('/')}" if pattern else name, value)


def _flattened(prefix: str, mapping: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    for name, value in _entries(mapping).items():
        if isinstance(value, yaml.MappingNode) and value.value:
            yield from _flattened(f"{prefix}{name}.", value)
        else:
            yield prefix + name, value
