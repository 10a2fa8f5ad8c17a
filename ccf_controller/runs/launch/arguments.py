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
import traceback
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from launch import LaunchDescription

from ...core.errors import InputError
from ..settings.arguments import ARGUMENTS

_PASSED = "ccf_controller.passed."  # Before a name, in the table: what an earlier include of ours was given.
_OF_THE_LAUNCH_SYSTEM = {
    "launch-prefix",
    "launch-prefix-filter",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
}
_OBJECT = re.compile(r"[\w.]+:[\w.]+")

_Texts = dict[str, str]
_Entities = dict[str, Any]  # Of the launch system, by the name of their argument.


class ShownArgument(DeclareLaunchArgument):
    """An argument for --show-args alone. Its default would hide a config file's, and reach other files."""

    def execute(self, context: Any) -> None:
        """Leave the table as it is."""


def warn(text: str) -> None:
    """Put a warning in the launch's log."""
    get_logger("ccf_controller").warning(text)


def arguments(context: Any, scenario: str) -> _Texts:
    """Return the settings that were given for this run, and warn of what is not obvious about them."""
    table = context.launch_configurations
    if _is_launched_directly(context, scenario):
        typed = _command_line(context).keys() - _OF_THE_LAUNCH_SYSTEM
        return {name: value for name, value in table.items() if name in typed or name in ARGUMENTS}
    passed, declared = _from_parents(context)
    given = {}
    for name, substitutions in passed.items():
        if name in ARGUMENTS:
            given[name] = table[name]
            if not _is_forwarded(context, name, substitutions):
                table[_PASSED + name] = table[name]
        elif close := difflib.get_close_matches(name, ARGUMENTS, n=1, cutoff=0.8):
            warn(f"ignoring the unknown argument {name!r}; did you mean {close[0]!r}?")
    inherited = {}
    for name in ARGUMENTS:
        if name in passed or name not in table:
            continue
        value = current = table[name]
        if current == table.get(_PASSED + name):
            value = _command_line(context).get(name, _default(context, declared.get(name)))
        if value != current:
            warn(f"not taking {name}:={current}, which was passed to an earlier include")
        if value is None:
            continue
        if _is_foreign(name, value, name in declared):
            warn(f"leaving {name}:={value} to the parent launch file: it is no {name} of ours")
        else:
            inherited[name] = value
    if inherited:
        warn(f"inherited from the parent launch file: {' '.join(f'{n}:={v}' for n, v in inherited.items())}")
    return inherited | given


def _is_launched_directly(context: Any, scenario: str) -> bool:
    """Whether ``ros2 launch`` was given our own file, by package or by path."""
    if "ccf_controller" in sys.argv and f"{scenario}.launch.py" in sys.argv:
        return True
    path = getattr(context.locals, "current_launch_file_path", "")
    return os.path.realpath(path) in map(os.path.realpath, sys.argv[1:])


def _from_parents(context: Any) -> tuple[_Entities, _Entities]:
    """Return, by name, what the action that includes us passes, and what the files above it declare.

    The context has neither. The launch system visits its entities recursively, so the call stack has both.
    """
    passed = None
    declared: _Entities = {}
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        entity = frame.f_locals.get("entity")
        if passed is None and isinstance(entity, IncludeLaunchDescription):
            passed = {_text(context, name): value for name, value in entity.launch_arguments}
        elif passed is not None and isinstance(entity, LaunchDescription):
            declared |= {e.name: e for e in entity.entities if isinstance(e, DeclareLaunchArgument)}
    return passed or {}, declared


def _default(context: Any, declaration: Any) -> str | None:
    """Return the default that a parent declares, if any."""
    return _text(context, declaration.default_value) if declaration and declaration.default_value else None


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


def _is_forwarded(context: Any, name: str, substitutions: Any) -> bool:
    """Whether the parent passes its own configuration of that name."""
    parts = normalize_to_list_of_substitutions(substitutions)
    if len(parts) != 1 or not isinstance(parts[0], LaunchConfiguration):
        return False
    return _text(context, parts[0].variable_name) == name


def _command_line(context: Any) -> _Texts:
    return dict(word.split(":=", 1) for word in context.argv if ":=" in word)


def _text(context: Any, substitutions: Any) -> str:
    return perform_substitutions(context, normalize_to_list_of_substitutions(substitutions))
