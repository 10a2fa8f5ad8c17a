"""Parameter changes while the controller runs: applied between cycles, or refused with a reason."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from ...core.declaration import declared
from ...core.errors import CcfError, InputError
from ...core.settings import ControllerSettings, SolverSettings, TaskSettings
from ...runtime.factory import check_dataset, checked_task
from ...runtime.rebuilder import Rebuilder
from ..base import SettingsNode, parameter_value

_TABLE = declared(ControllerSettings)
_NEEDS_REBUILD = {*declared(SolverSettings), *declared(TaskSettings)}


class LiveParameters:
    """Checks a change at once. One that needs a new controller is then built in the background.

    Attributes:
        failure: Why the last accepted change could not be built after all, and was set back.
    """

    def __init__(
        self,
        node: SettingsNode[ControllerSettings],
        rebuilder: Rebuilder,
        apply: Callable[[ControllerSettings], None],
    ) -> None:
        self._node, self._rebuilder, self._apply = node, rebuilder, apply
        self._wanted = node.settings
        self._in_force = node.settings
        self._pending: list[ControllerSettings] = []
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
            changes = {
                p.name: parameter_value(_TABLE[p.name], p.value) for p in parameters if p.name in _TABLE
            }
            settings, rebuild = replace(self._wanted, **changes), not _NEEDS_REBUILD.isdisjoint(changes)
            kinds = {settings.controller, self._wanted.controller}
            if len(kinds) > 1 and kinds != {"robust", "nominal"}:
                raise InputError("while it runs, controller can only change between robust and nominal")
            if rebuild:
                if len(self._pending) >= 16:
                    raise InputError("earlier changes are still being built; try again")
                checked_task(settings)
            if "dataset" in changes:
                check_dataset(settings)
            self._apply(settings)
        except CcfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._wanted = settings
        if rebuild:
            self._pending.append(settings)
            self._rebuilder.request(settings, reload="dataset" in changes)
        return SetParametersResult(successful=True)

    def poll(self) -> None:
        """Note what the rebuilder has finished. After a failure, make the parameters tell the truth again."""
        while not self._rebuilder.results.empty():
            settings, failure = self._pending.pop(0), self._rebuilder.results.get()
            self.failure = f"a parameter change failed, and was set back: {failure}" if failure else ""
            if not failure:
                self._in_force = settings
            elif not self._pending:
                in_force = {name: getattr(self._in_force, name) for name in _NEEDS_REBUILD}
                stale = [
                    Parameter(name, value=list(value) if isinstance(value, tuple) else value)
                    for name, value in in_force.items()
                    if getattr(self._wanted, name) != value
                ]
                self._wanted, self._reverting = replace(self._wanted, **in_force), True
                self._node.set_parameters(stale)
                self._reverting = False
                self._apply(self._wanted)
