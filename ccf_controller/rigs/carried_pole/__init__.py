"""A driven joint that carries a free pole: a cart on a rail, or the arm of a rotary pendulum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...control.task import Task
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.shield import PoleShield
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import TaskSettings
from ...data.store import Store
from ...design.result import Assumptions, Lines, Recording
from ..kind import Appearance, Experiment, Kind, SwingUp
from .swing import PoleSwingUp

if TYPE_CHECKING:
    from ...design.pipeline import DesignSteps
    from ...design.record import Span


class CarriedPoleKind(Kind):
    """The first joint is driven, and the second is the pole."""

    keeps_from_stops = True

    def task(self, model: Model | None = None, certificates: Any = None) -> Task:
        """Under the continuous guarantee, the safe set is proved here."""
        settings = self._settings
        if model is None and settings.model == "pendulum":
            model = self._model()
        if settings.certificate_matrix == TaskSettings.certificate_matrix:  # The default is for one joint.
            matrix = np.kron(np.reshape(settings.certificate_matrix, (2, 2)), np.eye(2))
            settings = replace(settings, certificate_matrix=tuple(matrix.flat))
        task = Task.from_settings(settings, not self.is_continuous, model, certificates)
        model = task.model
        if not isinstance(model, CarriedPole):
            return task
        if settings.desired in ("feedback", "quiet"):
            task = replace(task, desired=partial(_balance, model, model.balance_gains()))
        if not self.is_continuous:
            return task
        shield = PoleShield.checked(settings, model, task.certificates)
        return replace(task, certificates=[shield], shield=shield)

    def _model(self) -> CarriedPole:
        settings = self._settings
        if any(settings.dynamics):
            return CarriedPole.checked(settings.dynamics)
        if settings.controller not in ("commission", "collect"):
            raise InputError(
                f"kind {settings.kind} needs its model: give config:=FILE, as commissioning writes it"
            )
        return CarriedPole()  # It stands in until commissioning has found one.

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

    def _stops(self, purpose: str) -> Span:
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

    def read(self, store: Store) -> Recording:
        from .estimation import recording_of

        return recording_of(store, self._settings)

    def design_steps(self, recording: Recording, given: Assumptions) -> DesignSteps:
        from .design import PoleSteps

        return PoleSteps(replace(self._settings, joint=",".join(recording.joints)), recording, given)

    def inspect(self, path: Path, folder: Path) -> tuple[str, bool]:
        from .inspection import inspect

        return inspect(path, self._settings, folder)

    def appearance(self) -> Appearance:
        settings = self._settings
        units = ["m" if settings.kind == "cart" else "rad", "rad"]
        lever = CarriedPole.checked(settings.dynamics).lever if any(settings.dynamics) else 1.0
        return Appearance(units, "", lever)

    def run_settings(self) -> Lines:
        is_of_a_pendulum = self._settings.dataset in ("sparse", "dense")
        return {"dataset": ""} if is_of_a_pendulum else {}


def _balance(model: CarriedPole, gains: list[float], x: Array) -> Array:
    return np.array([model.force_for(x.tolist(), float(x @ gains))])
