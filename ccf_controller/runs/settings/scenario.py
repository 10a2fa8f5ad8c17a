"""A scenario's settings: the declared defaults, then its file, a rig, the user's files, the command line."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from ...core.declaration import converted
from ...core.errors import InputError
from ...core.files import config_folder
from .arguments import ARGUMENTS, SCENARIOS, Overrides, RunSettings, Values
from .config_files import PLACEMENT, ConfigFile

GRIDS = ("sparse", "dense")
"""The values of ``dataset`` that stand for the paper's grids, and not for a store."""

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


def resolve(scenario: str, overrides: Overrides, pushed: str = "/") -> RunSettings:
    """Return every setting of a run, converted and checked.

    ``pushed`` is the namespace that a parent launch file has pushed.
    The current folder and those of the user's files become importable, for ``module:object`` names.
    """
    return resolve_with_given(scenario, overrides, pushed)[0]


def resolve_with_given(
    scenario: str, overrides: Overrides, pushed: str = "/"
) -> tuple[RunSettings, set[str]]:
    """As :func:`resolve`. Also return which settings the user has given, in files or directly."""
    values, users = _layers(scenario, overrides, pushed)
    if users.get("rig"):
        values |= _simulated_rig(users["rig"])
    settings = RunSettings(**values | users)
    for name in ("namespace", "state_topic", "command_topic", "desired_topic"):
        value = getattr(settings, name)
        if value != ARGUMENTS[name].default and not _ROS_NAME.fullmatch(value):
            raise InputError(f"{name} must be a ROS name such as /rig/left, got {value!r}")
    sys.path.extend(folder for folder in _module_folders(settings) if folder not in sys.path)
    return settings, set(users)


def _layers(scenario: str, overrides: Overrides, pushed: str) -> tuple[Values, Values]:
    """Return the scenario's values, and the user's."""
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; the scenarios are {', '.join(SCENARIOS)}")
    given = converted(ARGUMENTS, overrides)
    own_file = ConfigFile(config_folder() / f"{scenario}.yaml")
    users_files = [ConfigFile(path) for path in _config_paths(given.get("config", ""))]

    # Which sections count depends on where the nodes are, and the files have a say in that too.
    placement = {name: given[name] for name in PLACEMENT if name in given}
    values: Values = {}

    def namespace() -> str:
        return RunSettings(**values | placement).namespace_below(pushed)

    for file in (own_file, *users_files):
        values |= file.placement(namespace())
    where = namespace()

    users: Values = {}
    for file in users_files:
        found = file.settings(where)
        for name in ("dataset", "store"):
            if name in found and name not in given:
                found[name] = _located(found[name], file)
        users |= found
    return values | own_file.settings(where), users | given


def _simulated_rig(name: str) -> Values:
    """Return the settings that ``rig:=name`` stands for."""
    from sim_pendulum.carried_poles import KINDS, carried_pole_named
    from sim_pendulum.rigs import rig_named  # A launch process needs numpy only for this.

    find = carried_pole_named if name.partition(":")[0] in KINDS else rig_named
    try:
        return find(name).settings
    except ValueError as error:
        raise InputError(str(error)) from None


def _module_folders(settings: RunSettings) -> list[str]:
    """Return the folders in which the user's modules are looked for, if the settings name any."""
    names = settings.model, settings.certificates, settings.desired, settings.plant
    if all(":" not in name or name.startswith("sim_pendulum.") for name in names):
        return []
    return [*(str(path.absolute().parent) for path in _config_paths(settings.config)), os.getcwd()]


def module_environment(settings: RunSettings) -> dict[str, str]:
    """Return the variables under which the nodes find the user's modules."""
    folders = _module_folders(settings)
    if not folders:
        return {}
    return {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), *folders]))}


def _located(name: str, config: ConfigFile) -> str:
    """Return a path from a config file: in the current folder if it is there, or else beside the file."""
    here = os.path.expanduser(name)
    beside = config.path.absolute().parent / here
    if not name or name in GRIDS or not beside.exists():
        return name
    if not os.path.exists(here):
        return str(beside)
    if not beside.samefile(here):
        config.warn(f"taking {os.path.abspath(here)}, and not {beside}")
    return name


def _config_paths(text: str) -> list[Path]:
    """Return the files in the setting ``config``. Commas part them, unless the whole text names a file."""
    names = [text] if os.path.isfile(os.path.expanduser(text)) else text.split(",")
    return [Path(os.path.expanduser(name)) for name in names if name]
