"""A scenario's settings: the declared defaults, then its file, the user's files, and the command line."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..core.declaration import converted
from ..core.errors import InputError
from .arguments import ARGUMENTS, DERIVED, SCENARIOS, RunSettings

GRIDS = ("sparse", "dense")
_LARGEST_FILE = 1 << 20
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def config_folder() -> Path:
    """Return the folder of the scenario files, in a checkout or in an installation."""
    here = Path(__file__).resolve()
    installed = (parent / "share" / "ccf_controller" / "config" for parent in here.parents)
    for folder in (here.parents[2] / "config", *installed):
        if (folder / "stability.yaml").is_file():
            return folder
    raise InputError("the scenario files are missing from share/ccf_controller/config: reinstall the package")


def parse_overrides(pairs: Iterable[str]) -> dict[str, str]:
    """Return ``name:=value`` arguments as a dictionary."""
    overrides = {}
    for pair in pairs:
        name, separator, value = pair.partition(":=")
        if not separator:
            raise InputError(f"expected name:=value, got {pair!r}")
        overrides[name] = value
    return overrides


def resolve(scenario: str, overrides: Mapping[str, Any]) -> RunSettings:
    """Return every setting of a run, converted and checked.

    The current folder and those of the user's files become importable, for ``module:object`` names.
    """
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; the scenarios are {', '.join(SCENARIOS)}")
    given, values = converted(ARGUMENTS, overrides), {}
    for path in (config_folder() / f"{scenario}.yaml", *_user_files(given.get("config", ""))):
        values.update(_read(path))
    values.update(given)
    for name in ("namespace", "state_topic", "command_topic", "desired_topic"):
        if (
            name in values
            and values[name] != ARGUMENTS[name].default
            and not _ROS_NAME.fullmatch(values[name])
        ):
            raise InputError(f"{name} must be a ROS name such as /rig/left, got {values[name]!r}")
    settings = RunSettings(**values)
    sys.path.extend(folder for folder in module_folders(settings) if folder not in sys.path)
    return settings


def module_folders(settings: RunSettings) -> list[str]:
    """Return the folders in which the user's modules are looked for, if the settings name any."""
    names = settings.model, settings.certificates, settings.desired, settings.plant
    if all(":" not in name or name == RunSettings.plant for name in names):
        return []
    return [*(str(path.absolute().parent) for path in _user_files(settings.config)), os.getcwd()]


def _user_files(text: str) -> list[Path]:
    names = [text] if os.path.isfile(os.path.expanduser(text)) else text.split(",")
    return [Path(os.path.expanduser(name)) for name in names if name]


class _Loader(yaml.SafeLoader):
    """Refuses a name given twice, and aliases, which ROS parameter files do not have either."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases are not supported")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = [str(key.value) for key, _ in node.value]
        if len(set(names)) < len(names):
            raise yaml.YAMLError(f"{next(n for n in names if names.count(n) > 1)} is given twice")
        return super().construct_mapping(node, deep)


def _read(path: Path) -> dict[str, Any]:
    """Read a ROS parameter file, with sections for any nodes, or a plain list of ``name: value``."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError("it is larger than 1 MiB")
        # Another code page does no harm in a comment; anywhere else it is refused.
        text = content.decode("utf-16" if content[:2] in _UTF16_MARKS else "utf-8-sig", "replace")
        values = _parameters(yaml.load(text, _Loader))
        if "\ufffd" in str(values):
            raise InputError("it has characters in an unknown encoding: save it as UTF-8")
        return converted(
            ARGUMENTS, {name: value for name, value in values.items() if name not in (*DERIVED, "config")}
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None


def _parameters(section: Any) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise InputError("expected lines of name: value, or sections with ros__parameters")
    values: dict[str, Any] = {}
    for name, value in section.items():
        values.update(
            _parameters(value) if isinstance(value, dict) and name not in ARGUMENTS else {name: value}
        )
    return values
