"""Config files: their syntax, and which of their settings are for our nodes.

A file may also hold sections for other nodes, and for other pendulums. docs/launch.md has the rules.
"""

from __future__ import annotations

import codecs
import difflib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ...core.declaration import declared, refuse_odd_spaces, unknown_name
from ...core.errors import CcfWarning, InputError
from ...core.settings import LoggerSettings
from ...nodes.middleware import topics
from .arguments import ARGUMENTS, DERIVED, SIMULATION_NAMESPACE, Values

PLACEMENT = ("driver", "namespace")
"""The settings that say in which namespace the nodes are."""

_NODES = (topics.CONTROLLER, topics.LOGGER, topics.WATCHDOG, topics.RECORDER)
_SIMULATOR = "simulator"
_EVERY_NODE_HAS = ("start_type_description_service", "qos_overrides")
_NOT_FROM_FILES = (*DERIVED, "config", *_EVERY_NODE_HAS)
_PARAMETERS = "ros__parameters"
_LARGEST_FILE = 1_048_576  # Bytes.


class ConfigFile:
    """A ROS parameter file, or plain ``name: value`` lines. Each error names the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._naming_the_file():
            self._sections = _read_sections(path)

    def placement(self, namespace: str) -> Values:
        """Return ``driver`` and ``namespace``, as far as the file has them for nodes now in ``namespace``."""
        with self._naming_the_file():
            return {
                name: section.setting(name)
                for section in self._our_sections(namespace)
                for name in PLACEMENT
                if name in section.values
            }

    def settings(self, namespace: str) -> Values:
        """Return the settings for our nodes in ``namespace``. As in ROS, the later section wins."""
        values: Values = {}
        first_node: dict[str, str] = {}  # For each setting, the first of our nodes whose own section has it.
        with self._naming_the_file():
            ours = self._our_sections(namespace)
            self._check_other_sections(ours, namespace)
            for section in ours:
                for name in self._setting_names(section):
                    value = section.setting(name)
                    if section.node in _NODES:
                        other = first_node.setdefault(name, section.node)
                        if other != section.node and value != values[name]:
                            raise InputError(
                                f"{other} and {section.node} differ in {name}; a run has one value"
                            )
                    values[name] = value
        return values

    def _our_sections(self, namespace: str) -> list[_Section]:
        nodes = (*_NODES, _SIMULATOR) if namespace.endswith(SIMULATION_NAMESPACE) else _NODES

        def matches(section: _Section) -> bool:
            return any(section.matches(f"{namespace.rstrip('/')}/{node}") for node in nodes)

        addressed = {section.node for section in self._sections if matches(section)}

        def stands_in(section: _Section) -> bool:
            """A node with no section of its own takes that of its bare name, or of the simulated rig."""
            if section.node in addressed or section.node not in nodes:
                return False
            if section.node == _SIMULATOR:  # Other packages have nodes of this name.
                return section.pattern == _SIMULATOR and section.values.keys() <= {*ARGUMENTS, *DERIVED}
            rig = namespace.removesuffix(SIMULATION_NAMESPACE).rstrip("/")
            return section.pattern in _NODES or section.matches(f"{rig}/{section.node}")

        ours = [s for s in self._sections if not s.pattern or matches(s) or stands_in(s)]
        return ours or self._sections_of_one_rig(namespace)

    def _sections_of_one_rig(self, namespace: str) -> list[_Section]:
        """Return the sections of a file for one rig, such as a dump, unless that is another rig."""
        simulator = f"{SIMULATION_NAMESPACE}/{_SIMULATOR}"
        named = [s for s in self._sections if s.node in _NODES or s.matches(simulator)]
        rigs = {_rig_name(section.pattern.rpartition("/")[0]) for section in named}
        our_rig = _rig_name(namespace)
        if len(rigs) == 1 and (not our_rig or rigs <= {our_rig, ""}):
            return named
        return []

    def _check_other_sections(self, ours: list[_Section], namespace: str) -> None:
        """Refuse to pass over settings that were probably meant for us."""
        others = [s for s in self._sections if s not in ours and s.values.keys() & ARGUMENTS]
        for section in others:
            is_suspect = section.node.startswith("ccf") and not section.node.startswith(_NODES)
            if is_suspect and difflib.get_close_matches(section.node, _NODES, cutoff=0.85):
                raise unknown_name("node", section.node, _NODES)
        if ours:
            return
        text = f"no section is for {namespace.rstrip('/')}/{topics.CONTROLLER}"
        if others:
            patterns = ", ".join(dict.fromkeys(section.pattern for section in others))
            raise InputError(f"{text}, only for {patterns}: use that name or /**, or change namespace")
        self.warn(f"{text}, so the file has no effect")

    def _setting_names(self, section: _Section) -> list[str]:
        """Return the settings in one of our sections. Under a wildcard, other nodes' names are no mistake."""
        names = []
        foreign = []
        for name in section.values:
            first = name.partition(".")[0]
            last = name.rpartition(".")[2]
            if first in _NOT_FROM_FILES:
                continue
            if name in ARGUMENTS:
                names.append(name)
            elif last in ARGUMENTS and "_" in last:  # Unlike a rate or a model, that is nobody else's.
                raise InputError(f"{name}: put {last} directly under ros__parameters")
            elif "*" not in section.node or difflib.get_close_matches(first.lower(), ARGUMENTS, cutoff=0.8):
                raise unknown_name("setting", name, ARGUMENTS)
            else:
                foreign.append(name)
        if foreign:
            self.warn(f"left to other nodes, being no settings of ours: {', '.join(foreign)}")
        if "store" in names and section.is_dump:
            self.warn("its store is that of an earlier run, and is left alone unless you give it as store:=")
            names.remove("store")
        return names

    def warn(self, text: str) -> None:
        """Give a warning that names the file."""
        warnings.warn(f"{self.path}: {text}", CcfWarning, stacklevel=1)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def _rig_name(namespace: str) -> str:
    """Return ``left`` for both /left and /left/pendulum_sim."""
    return f"/{namespace.strip('/')}".removesuffix(SIMULATION_NAMESPACE).strip("/")


@dataclass(frozen=True)
class _Section:
    """The parameters under one node name, still as YAML nodes. Nested names are joined with dots.

    ``pattern`` is the name as written, and empty for plain ``name: value`` lines.
    """

    pattern: str
    values: dict[str, yaml.Node]

    @property
    def node(self) -> str:
        """The last part of the pattern: a node's name, or a wildcard."""
        return self.pattern.rpartition("/")[2]

    @property
    def is_dump(self) -> bool:
        """Whether ``ros2 param dump`` or an earlier run wrote this: it has what nobody writes by hand."""
        names = self.values.keys()
        is_complete = "trajectory" in names or names >= declared(LoggerSettings).keys()
        return "use_sim_time" in names and (is_complete or not names.isdisjoint(_EVERY_NODE_HAS))

    def setting(self, name: str) -> Any:
        """Return the value of one of our settings, as its declared type."""
        setting = ARGUMENTS[name]
        return setting.convert(_scalar_or_list(self.values[name], as_text=isinstance(setting.default, str)))

    def matches(self, full_name: str) -> bool:
        """Return whether ROS would give this section to that node. * is one part of a name, ** any number."""
        wildcards = {"*": r"/\w+", "**": r"(?:/\w+)*"}
        parts = re.sub(r"(\*\*/)+\*\*", "**", self.pattern).strip("/").split("/")
        expression = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in parts)
        return re.fullmatch(expression, full_name) is not None


class _LoaderWithoutAliases(yaml.SafeLoader):
    """Refuses aliases, which ROS parameter files do not have either."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases are not supported")
        return super().compose_node(parent, index)


def _read_sections(path: Path) -> list[_Section]:
    """Return the sections of a file, in its order. An error does not name the file."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise InputError("it is larger than 1 MiB")
    try:
        root = yaml.compose(_decoded(content), _LoaderWithoutAliases)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"expected lines of name: value, or sections with {_PARAMETERS}")
        return list(_sections("", root))
    except yaml.MarkedYAMLError as error:
        text = ", ".join(filter(None, [error.context, error.problem]))
        if error.problem_mark:
            text = f"line {error.problem_mark.line + 1}: {text}"
        raise InputError(text) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(" ".join(str(error).split())) from None


def _scalar_or_list(node: yaml.Node, as_text: bool) -> Any:
    """Return a value. Numbers stay as written, and with ``as_text`` so do words such as ``on``."""
    if isinstance(node, yaml.SequenceNode):
        return [_scalar_or_list(item, as_text) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {}
    if "\ufffd" in node.value:
        raise InputError(f"line {node.start_mark.line + 1} is in an unknown encoding: save it as UTF-8")
    kind = node.tag.removeprefix("tag:yaml.org,2002:")
    is_not_decimal = kind in ("int", "float") and re.search("[xb:]", node.value) is not None
    if kind == "null" or (not as_text and (kind == "bool" or is_not_decimal)):
        with suppress(ValueError, KeyError):  # The setting then refuses the text, and says what it takes.
            return yaml.SafeLoader("").construct_object(node)
    return node.value


def _decoded(content: bytes) -> str:
    """Return the text of a file in any usual encoding, with plain line ends."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32", "replace")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    else:
        text = content.decode("utf-8-sig", "surrogateescape")
    if "\0" in text:
        raise InputError("it is no text, or UTF-16 without a byte-order mark: save it as UTF-8")
    text = re.sub(r"[ \t]{1000,}", " ", text)  # Or the next pattern would take quadratic time.
    text = re.sub(r"[ \t]*(\r\n?|\n|\x1a?\Z)", "\n", text)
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


def _sections(pattern: str, mapping: yaml.Node) -> Iterator[_Section]:
    for name, value in _entries(mapping).items():
        if not isinstance(value, yaml.MappingNode):
            if name != _PARAMETERS or value.value:
                yield _Section(pattern, {name: value})
        elif name == _PARAMETERS:
            yield _Section(pattern, dict(_flattened("", value)))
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
