"""Which launch configurations are meant for us.

The launch system keeps one table of them for all files: the command line's, a parent's own, and what was
passed to earlier includes.
"""

from __future__ import annotations

import difflib
import inspect
import os
import re
import sys
from collections.abc import Callable
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from launch import LaunchDescription

from ...core.errors import InputError
from ..settings.arguments import ARGUMENTS

_PASSED = "ccf_controller.passed."  # Before a name, in the table: what an earlier include of ours was given.
_OF_THE_LAUNCH_SYSTEM = (
    "launch-prefix",
    "launch-prefix-filter",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
)
_OBJECT = re.compile(r"[\w.]+:[\w.]+")


class ShownArgument(DeclareLaunchArgument):
    """An argument for --show-args alone. Its default would hide a config file's, and reach other files."""

    def execute(self, context: Any) -> None:
        """Leave the table as it is."""


def arguments(context: Any, scenario: str, warn: Callable[[str], None]) -> dict[str, str]:
    """Return the settings that were given for this run, and ``warn`` of what is not obvious about them."""
    table = context.launch_configurations
    if _launched_directly(context, scenario):
        own = _command_line(context).keys() - set(_OF_THE_LAUNCH_SYSTEM)
        return {name: value for name, value in table.items() if name in own or name in ARGUMENTS}
    include, declared = _parents()
    passed = {_text(context, name): value for name, value in include.launch_arguments} if include else {}
    for name in passed.keys() - ARGUMENTS.keys():
        if close := difflib.get_close_matches(name, ARGUMENTS, n=1, cutoff=0.8):
            warn(f"ignoring the unknown argument {name!r}; did you mean {close[0]!r}?")
    inherited = {}
    for name in ARGUMENTS:
        value = None if name in passed else _inherited(context, name, declared.get(name))
        if name not in passed and value != table.get(name):
            warn(f"not taking {name}:={table[name]}, which was passed to an earlier include")
        if value is not None and _is_foreign(name, value, name in declared):
            warn(f"leaving {name}:={value} to the parent launch file: it is no {name} of ours")
        elif value is not None:
            inherited[name] = value
    if inherited:
        warn(f"inherited from the parent launch file: {' '.join(f'{n}:={v}' for n, v in inherited.items())}")
    given = {name: table[name] for name in passed if name in ARGUMENTS}
    table.update({_PASSED + n: value for n, value in given.items() if not _forwards(context, n, passed[n])})
    return {**inherited, **given}


def _launched_directly(context: Any, scenario: str) -> bool:
    path = getattr(context.locals, "current_launch_file_path", "")
    by_package = "ccf_controller" in sys.argv and f"{scenario}.launch.py" in sys.argv
    return by_package or os.path.realpath(path) in map(os.path.realpath, sys.argv[1:])


def _parents() -> tuple[Any, dict[str, Any]]:
    """Return the action that includes us, and the arguments that the files above it declare.

    The context has neither. The launch system visits its entities recursively, so the call stack has both.
    """
    include, declared, frame = None, dict[str, Any](), inspect.currentframe()
    while frame := frame and frame.f_back:
        entity = frame.f_locals.get("entity")
        if include is None and isinstance(entity, IncludeLaunchDescription):
            include = entity
        elif include is not None and isinstance(entity, LaunchDescription):
            declared.update({e.name: e for e in entity.entities if isinstance(e, DeclareLaunchArgument)})
    return include, declared


def _inherited(context: Any, name: str, declaration: Any) -> str | None:
    """Return a configuration as it would be, had it not been passed to an earlier include of ours."""
    table = context.launch_configurations
    if name not in table or table[name] != table.get(_PASSED + name):
        return table.get(name)
    default = declaration and declaration.default_value
    return _command_line(context).get(name, default and _text(context, default))


def _is_foreign(name: str, value: str, declared_by_parent: bool) -> bool:
    """Whether a value is of another kind than ours. A bad number never is: it may be a mistyped limit."""
    setting = ARGUMENTS[name]
    if name == "model":
        return value != setting.default and not _OBJECT.fullmatch(value)
    if name == "namespace":
        return not value
    if not declared_by_parent:
        return False
    if name == "config":
        return os.path.splitext(value)[1] in (".rviz", ".xml", ".urdf", ".xacro", ".lua", ".ini", ".toml")
    try:
        setting.convert(value)
    except InputError:
        return isinstance(setting.default, str) or name == "rviz"
    return False


def _forwards(context: Any, name: str, value: Any) -> bool:
    """Whether the parent passes its own configuration of that name."""
    parts = normalize_to_list_of_substitutions(value)
    own = len(parts) == 1 and isinstance(parts[0], LaunchConfiguration)
    return own and _text(context, parts[0].variable_name) == name


def _command_line(context: Any) -> dict[str, str]:
    return dict(word.split(":=", 1) for word in context.argv if ":=" in word)


def _text(context: Any, substitutions: Any) -> str:
    return perform_substitutions(context, normalize_to_list_of_substitutions(substitutions))
