"""A pendulum with a motor at its joint, which can turn full circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...control.task import Task
from ...core.errors import InputError
from ...core.model import Pendulum
from ..kind import Experiment, Kind, SwingUp
from .swing import PendulumSwingUp

if TYPE_CHECKING:
    from ...design.pipeline import DesignSteps
    from ...design.result import Assumptions, Recording


class PendulumKind(Kind):
    """A pendulum swings up, and is held near upright."""

    def experiment(self) -> Experiment:
        from .experiment import PendulumExperiment

        settings = self._settings
        if len(settings.joint_names) > 1 or not settings.wrap_angles:
            raise InputError("commissioning is for a pendulum: one joint, with wrap_angles")
        return PendulumExperiment(settings.torque_limit[0], settings.speed_max[0], settings.rate)

    def swing_up(self, task: Task) -> SwingUp:
        if type(task.model) is not Pendulum or task.model.gravity <= 0 or not self._settings.wrap_angles:
            raise InputError("swinging up needs the pendulum model, with gravity above 0 and wrap_angles")
        return PendulumSwingUp(self._settings)

    def design_steps(self, recording: Recording, given: Assumptions) -> DesignSteps:
        from .design import PendulumSteps

        return PendulumSteps(self._settings, recording, given)
