"""A driven joint that carries a free pole: a cart on a rail, or the arm of a rotary pendulum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...control.task import Task
from ...control.underactuated.model import CarriedPole
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.settings import ControllerSettings
from ..kind import Experiment, SwingUp
from .swing import PoleSwingUp

if TYPE_CHECKING:
    from ...design.record import Record
    from ...design.result import Assumption, Design


class CarriedPoleKind:
    """See :class:`Kind`. Fitting and designing are slow to load, and so load on first use."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings

    def experiment(self) -> Experiment:
        from .experiment import PoleExperiment

        settings = self._settings
        stops = self._stops("commissioning")
        limit = settings.per_input(settings.torque_limit)[0]
        return PoleExperiment(stops, limit, settings.rate, spins=settings.kind == "rotary")

    def swing_up(self, task: Task) -> SwingUp:
        if not isinstance(task.model, CarriedPole):
            raise InputError(
                f"swinging up needs the dynamics of kind {self._settings.kind}, not your own model"
            )
        return PoleSwingUp(self._settings, self._stops("swinging up"))

    def _stops(self, purpose: str) -> tuple[float, float]:
        settings = self._settings
        if not settings.wrap_angles:
            raise InputError(
                f"{purpose} needs wrap_angles, which for kind {settings.kind} wraps the pole alone"
            )
        if settings.stop_angles is None:
            raise InputError(
                f"{purpose} needs stops:=[low,high], the positions that {settings.joint_names[0]} must stay "
                "between"
            )
        return settings.stop_angles

    def design_from_record(self, record: Record, given: Mapping[str, Assumption], failure: str) -> Design:
        from .design import from_record

        return from_record(record, self._settings, given, failure)

    def design_from_tuples(self, data: Dataset, given: Mapping[str, Assumption], memo: str) -> Design:
        from .design import from_tuples

        return from_tuples(data, self._settings, given, memo)
