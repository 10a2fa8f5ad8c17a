"""Parameter changes while the controller runs: applied between cycles, or refused with a reason."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from ..control.system import System
from ..core.errors import CcfError, InputError
from ..core.setting import Settings
from ..core.settings import CONTROLLER, PROBLEM
from .assembly import check_dataset
from .base import SettingsNode
from .builder import Builder

_TABLE = {setting.name: setting for setting in CONTROLLER}
_NEEDS_REBUILD = {setting.name for setting in PROBLEM} | {"deadline"}


class LiveParameters:
    """Checks a change at once. One that needs a new controller is then built in the background.

    Attributes:
        failure: Why the last accepted change could not be built after all, and was set back.
    """

    def __init__(self, node: SettingsNode, builder: Builder, apply: Callable[[Settings], None]) -> None:
        self._node, self._builder, self._apply = node, builder, apply
        self._wanted = node.settings
        self._in_force = {name: node.settings[name] for name in _NEEDS_REBUILD}
        self._pending: list[Settings] = []
        self._reverting, self.failure = False, ""
        node.add_on_set_parameters_callback(self._on_set)

    @property
    def loading(self) -> bool:
        """Whether an accepted change is still being built."""
        return bool(self._pending)

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        if self._reverting:
            return SetParametersResult(successful=True)
        try:
            changes = {p.name: _TABLE[p.name].convert(p.value) for p in parameters if p.name in _TABLE}
            settings, rebuild = {**self._wanted, **changes}, not _NEEDS_REBUILD.isdisjoint(changes)
            if rebuild:
                if len(self._pending) >= 16:
                    raise InputError("earlier changes are still being built; try again")
                System.from_settings(settings)
            if "dataset" in changes:
                check_dataset(settings)
            self._apply(settings)
        except CcfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._wanted = settings
        if rebuild:
            self._pending.append(settings)
            self._builder.request(settings, reload="dataset" in changes)
        return SetParametersResult(successful=True)

    def poll(self) -> None:
        """Note what the builder has finished. After a failure, make the parameters tell the truth again."""
        while not self._builder.results.empty():
            settings, failure = self._pending.pop(0), self._builder.results.get()
            self.failure = f"a parameter change failed, and was set back: {failure}" if failure else ""
            if not failure:
                self._in_force = {name: settings[name] for name in _NEEDS_REBUILD}
            elif not self._pending:
                stale = [
                    Parameter(n, value=value)
                    for n, value in self._in_force.items()
                    if self._wanted[n] != value
                ]
                self._wanted, self._reverting = {**self._wanted, **self._in_force}, True
                self._node.set_parameters(stale)
                self._reverting = False
                self._apply(self._wanted)
