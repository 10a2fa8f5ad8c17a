"""A scenario's settings: the declared defaults, then its file, a rig, the user's files, the command line."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...core.declaration import converted
from ...core.errors import CcfWarning, InputError
from ...core.files import config_folder
from ..start.graph import namespace
from .arguments import ARGUMENTS, SCENARIOS, RunSettings
from .config_files import ConfigFile
from .simulated_rigs import rig_settings

GRIDS = ("sparse", "dense")
_ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def parse_overrides(pairs: Iterable[str]) -> dict[str, str]:
    """Return ``name:=value`` arguments as a dictionary."""
    overrides = {}
    for pair in pairs:
        name, separator, value = pair.partition(":=")
        if not separator:
            raise InputError(f"expected name:=value, got {pair!r}")
        overrides[name] = value
    return overrides


def resolve(scenario: str, overrides: Mapping[str, Any], pushed: str = "/") -> RunSettings:
    """Return every setting of a run, converted and checked.

    ``pushed`` is the namespace that a parent launch file has pushed.
    The current folder and those of the user's files become importable, for ``module:object`` names.
    """
    values, users = _layers(scenario, overrides, pushed)
    values.update(rig_settings(users.get("rig", "")) | users)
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


def users_values(scenario: str, overrides: Mapping[str, Any], pushed: str = "/") -> dict[str, Any]:
    """Return the settings that the user has given, in files or directly."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ``resolve`` has given them.
        return _layers(scenario, overrides, pushed)[1]


def _layers(
    scenario: str, overrides: Mapping[str, Any], pushed: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the scenario's values, and the user's."""
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; the scenarios are {', '.join(SCENARIOS)}")
    given, values = converted(ARGUMENTS, overrides), dict[str, Any]()
    paths = config_folder() / f"{scenario}.yaml", *_user_files(given.get("config", ""))
    files = [ConfigFile(path) for path in paths]
    # Which sections count depends on where the nodes are, and the files have a say in that too.
    place: dict[str, Any] = {name: given[name] for name in ("driver", "namespace") if name in given}
    for file in files:
        values.update(file.placement(namespace(RunSettings(**(values | place)), pushed)))
    where = namespace(RunSettings(**(values | place)), pushed)
    users: dict[str, Any] = {}
    values.update(files[0].settings(where))
    for file in files[1:]:
        found = file.settings(where)
        for name in {"dataset", "store"} & (found.keys() - given.keys()):
            found[name] = _located(found[name], file.path) if found[name] not in GRIDS else found[name]
        users.update(found)
    users.update(given)
    return values, users


def module_folders(settings: RunSettings) -> list[str]:
    """Return the folders in which the user's modules are looked for, if the settings name any."""
    names = settings.model, settings.certificates, settings.desired, settings.plant
    if all(":" not in name or name.startswith("sim_pendulum.") for name in names):
        return []
    return [*(str(path.absolute().parent) for path in _user_files(settings.config)), os.getcwd()]


def module_environment(settings: RunSettings) -> dict[str, str]:
    """Return the variables under which the nodes find the user's modules."""
    folders, search_path = module_folders(settings), os.environ.get("PYTHONPATH")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [search_path, *folders]))} if folders else {}


def _located(name: str, config: Path) -> str:
    """Return a path from a config file: in the current folder if it is there, or else beside the file."""
    here = os.path.expanduser(name)
    beside = config.absolute().parent / here
    if not name or not beside.exists():
        return name
    if not os.path.exists(here):
        return str(beside)
    if not beside.samefile(here):
        warnings.warn(f"{config}: taking {os.path.abspath(here)}, and not {beside}", CcfWarning, stacklevel=1)
    return name


def _user_files(text: str) -> list[Path]:
    names = [text] if os.path.isfile(os.path.expanduser(text)) else text.split(",")
    return [Path(os.path.expanduser(name)) for name in names if name]
