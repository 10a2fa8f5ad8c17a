"""A joint with a motor between two end stops. It may hang, stand, lean or lie level."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...control.task import Task
from ...core.errors import InputError
from ...core.model import Pendulum
from ...core.settings import ControllerSettings
from ..kind import Experiment, Kind, SwingUp
from ..script import check_stops_in_radians
from .experiment import StopsExperiment
from .holding import Holding

if TYPE_CHECKING:
    from ...data.store import Store
    from ...design.pipeline import DesignSteps
    from ...design.record import Span
    from ...design.result import Assumptions, Lines, Recording

_NARROWEST = 0.2  # rad between the stops. Within less, a joint cannot be moved enough to be told from noise.


class StopsKind(Kind):
    """A joint between stops is never swung up, and is kept from both."""

    def __init__(self, settings: ControllerSettings, stops: Span) -> None:
        super().__init__(settings)
        self._stops = stops

    def experiment(self) -> Experiment:
        self._check()
        settings = self._settings
        return StopsExperiment(self._stops, settings.torque_limit[0], settings.speed_max[0], settings.rate)

    def swing_up(self, task: Task) -> SwingUp:
        if self._settings.swing_up or type(task.model) is not Pendulum:
            raise InputError("a joint between stops is never swung up, and is held on the pendulum model")
        return Holding(self._settings, self._stops)

    def read(self, store: Store) -> Recording:
        self._check()
        check_stops_in_radians(self._stops)
        return super().read(store)

    def run_settings(self) -> Lines:
        return {"wrap_angles": False} if self._settings.controller == "commission" else {}

    def design_steps(self, recording: Recording, given: Assumptions) -> DesignSteps:
        from .design import StopsSteps

        return StopsSteps(self._settings, recording, given)

    def _check(self) -> None:
        if len(self._settings.joint_names) > 1:
            raise InputError("stops are for one joint, but joint names several")
        if self._stops[1] - self._stops[0] < _NARROWEST:
            raise InputError(
                f"the stops {list(self._settings.stops)} are too close: they must be {_NARROWEST} apart"
            )
