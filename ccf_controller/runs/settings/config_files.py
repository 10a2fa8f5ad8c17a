"""Which settings a config file holds for a run, among those for other nodes and other pendulums."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.declaration import declared, unknown_name
from ...core.errors import CcfWarning, InputError
from ...core.settings import LoggerSettings
from ...nodes.middleware import topics
from ..start.graph import SIMULATION_NAMESPACE
from .arguments import ARGUMENTS, DERIVED
from .parameter_file import Section, read_sections, value_of

_NODES = (topics.CONTROLLER, topics.LOGGER, topics.WATCHDOG, topics.RECORDER)
_SIMULATOR = "simulator"
_EVERY_NODE_HAS = ("start_type_description_service", "qos_overrides")
_NOT_FROM_FILES = (*DERIVED, "config", *_EVERY_NODE_HAS)


class ConfigFile:
    """A ROS parameter file, or plain ``name: value`` lines. Each error names the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._named():
            self._sections = read_sections(path)

    def placement(self, namespace: str) -> dict[str, Any]:
        """Return ``driver`` and ``namespace``, as far as the file has them for nodes now in ``namespace``."""
        with self._named():
            return {
                name: _value(section, name)
                for section in self._ours(namespace)
                for name in ("driver", "namespace")
                if name in section.values
            }

    def settings(self, namespace: str) -> dict[str, Any]:
        """Return the settings for our nodes in ``namespace``. As in ROS, the later section wins."""
        values: dict[str, Any] = {}
        owners: dict[str, str] = {}
        with self._named():
            ours = self._ours(namespace)
            self._check_the_others(ours, namespace)
            for section in ours:
                for name in self._names(section):
                    value = _value(section, name)
                    owner = owners.setdefault(name, section.node) if section.node in _NODES else section.node
                    if owner != section.node and value != values[name]:
                        raise InputError(f"{owner} and {section.node} differ in {name}; a run has one value")
                    values[name] = value
        return values

    def _ours(self, namespace: str) -> list[Section]:
        simulated = namespace.endswith(SIMULATION_NAMESPACE)
        nodes = (*_NODES, _SIMULATOR) if simulated else _NODES

        def matches(section: Section) -> bool:
            return any(section.matches(f"{namespace.rstrip('/')}/{node}") for node in nodes)

        addressed = {section.node for section in self._sections if matches(section)}

        def stands_in(section: Section) -> bool:
            """A node with no section of its own takes that of its bare name, or of the simulated rig."""
            if section.node in addressed or section.node not in nodes:
                return False
            if section.node == _SIMULATOR:  # Other packages have nodes of this name.
                return section.pattern == _SIMULATOR and section.values.keys() <= {*ARGUMENTS, *DERIVED}
            rig = namespace.removesuffix(SIMULATION_NAMESPACE).rstrip("/")
            return section.pattern in _NODES or section.matches(f"{rig}/{section.node}")

        ours = [s for s in self._sections if not s.pattern or matches(s) or stands_in(s)]
        return ours or self._moved(namespace)

    def _moved(self, namespace: str) -> list[Section]:
        """Return the sections of a file for one pendulum, such as a dump, unless it is for another."""
        named = [
            s for s in self._sections if s.node in _NODES or s.matches(f"{SIMULATION_NAMESPACE}/simulator")
        ]
        homes = {_rig(section.pattern.rpartition("/")[0]) for section in named}
        rig = _rig(namespace)
        return named if len(homes) == 1 and (not rig or homes <= {rig, ""}) else []

    def _check_the_others(self, ours: list[Section], namespace: str) -> None:
        """Refuse to pass over settings that were probably meant for us."""
        others = [s for s in self._sections if s not in ours and s.values.keys() & ARGUMENTS.keys()]
        for section in others:
            misspelt = section.node.startswith("ccf") and not section.node.startswith(_NODES)
            if misspelt and difflib.get_close_matches(section.node, _NODES, cutoff=0.85):
                raise unknown_name("node", section.node, _NODES)
        if ours:
            return
        text = f"no section is for {namespace.rstrip('/')}/{topics.CONTROLLER}"
        if others:
            patterns = ", ".join(dict.fromkeys(section.pattern for section in others))
            raise InputError(f"{text}, only for {patterns}: use that name or /**, or change namespace")
        self._warn(f"{text}, so the file has no effect")

    def _names(self, section: Section) -> list[str]:
        """Return the settings in one of our sections. Under a wildcard, other nodes' names are no mistake."""
        names = [name for name in section.values if name.partition(".")[0] not in _NOT_FROM_FILES]
        unknown = [name for name in names if name not in ARGUMENTS]
        for name in unknown:
            last = name.rpartition(".")[2]
            close = difflib.get_close_matches(name.partition(".")[0].lower(), ARGUMENTS, cutoff=0.8)
            if last in ARGUMENTS and "_" in last:  # Unlike a rate or a model, that is nobody else's.
                raise InputError(f"{name}: put {last} directly under ros__parameters")
            if close or "*" not in section.node:
                raise unknown_name("setting", name, ARGUMENTS)
        if unknown:
            self._warn(f"left to other nodes, being no settings of ours: {', '.join(unknown)}")
        if "store" in names and _is_dump(section):
            self._warn("its store is that of an earlier run, and is left alone unless you give it as store:=")
            names.remove("store")
        return [name for name in names if name in ARGUMENTS]

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", CcfWarning, stacklevel=1)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def _value(section: Section, name: str) -> Any:
    setting = ARGUMENTS[name]
    return setting.convert(value_of(section.values[name], as_text=isinstance(setting.default, str)))


def _rig(namespace: str) -> str:
    return f"/{namespace.strip('/')}".removesuffix(SIMULATION_NAMESPACE).strip("/")


def _is_dump(section: Section) -> bool:
    """Whether ``ros2 param dump`` or an earlier run wrote this: it has what nobody writes by hand."""
    names = section.values.keys()
    complete = "trajectory" in names or names >= declared(LoggerSettings).keys()
    return "use_sim_time" in names and (complete or not names.isdisjoint(_EVERY_NODE_HAS))
