"""Parameter changes while the controller runs: applied between cycles, or refused with a reason."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from ..core.declaration import declared
from ..core.errors import CcfError, InputError
from ..core.settings import ControllerSettings, SolverSettings, TaskSettings
from ..runtime.factory import check_dataset, checked_task
from ..runtime.rebuilder import Rebuilder
from .base import SettingsNode, ros_value

_MOST_PENDING = 16
_NEEDS_REBUILD = {*declared(SolverSettings), *declared(TaskSettings)}


class LiveParameters:
    """Checks a change at once. One that needs a new controller is then built in the background.

    Attributes:
        failure: Why the last accepted change could not be built after all, and was set back.
        pending: The settings of the accepted changes that are still being built.
    """

    failure = ""
    _is_reverting = False

    def __init__(
        self,
        node: SettingsNode[ControllerSettings],
        rebuilder: Rebuilder,
        apply: Callable[[ControllerSettings], None],
    ) -> None:
        self._node = node
        self._rebuilder = rebuilder
        self._apply = apply
        self._in_force = node.settings  # What the running controller was built from.
        self.pending: list[ControllerSettings] = []
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        try:
            if not self._is_reverting:
                self._accept(self._node.settings_in(parameters))
        except CcfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _accept(self, changes: dict[str, Any]) -> None:
        """Check the changes, and set them under way. If it raises, nothing has changed."""
        before = self._node.settings
        settings = replace(before, **changes)
        controllers = {settings.controller, before.controller}
        if len(controllers) > 1 and controllers != {"robust", "nominal"}:
            raise InputError("while it runs, controller can only change between robust and nominal")
        needs_rebuild = _NEEDS_REBUILD.intersection(changes)
        if needs_rebuild:
            if len(self.pending) >= _MOST_PENDING:
                raise InputError("earlier changes are still being built; try again")
            checked_task(settings)
        if "dataset" in changes:
            check_dataset(settings)
        self._apply(settings)
        if needs_rebuild:
            self.pending.append(settings)
            self._rebuilder.request(settings, reload="dataset" in changes)

    def poll(self) -> None:
        """Note what the rebuilder has finished."""
        while not self._rebuilder.results.empty():
            settings = self.pending.pop(0)
            if failure := self._rebuilder.results.get():
                self.failure = f"a parameter change failed, and was set back: {failure}"
                if not self.pending:
                    self._revert()
            else:
                self.failure = ""
                self._in_force = settings

    def _revert(self) -> None:
        """Make the parameters tell the truth again, after a change that could not be built."""
        node = self._node
        stale = {
            name: value
            for name in _NEEDS_REBUILD
            if (value := getattr(self._in_force, name)) != getattr(node.settings, name)
        }
        self._is_reverting = True
        node.set_parameters([Parameter(name, value=ros_value(stale[name])) for name in stale])
        self._is_reverting = False
        self._apply(replace(node.settings, **stale))
