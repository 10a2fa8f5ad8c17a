"""The :class:`Filter` of joints whose model errors are bounded by recorded tuples, under either guarantee."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..control.guarantee.causes import likely_cause
from ..control.guarantee.estimator import Estimator
from ..control.guarantee.safety_filter import SafetyFilter
from ..control.task import Task
from ..core.arrays import Array
from ..core.dataset import Dataset, concatenate
from ..core.decision import Decision
from ..core.errors import InputError
from ..core.model import Model
from ..core.settings import GuaranteeSettings
from .stages import Stages

_NOTHING = 1e-12  # The limit of an added input. The checks of the guarantee ask for more than 0.


class _PaddedModel:
    def __init__(self, model: Model, spread: Array) -> None:
        self._spread = spread
        self._model = model
        self.drift = model.drift
        self.drift_slopes = getattr(model, "drift_slopes", None)
        self.actuation_slopes = getattr(model, "actuation_slopes", None)

    def actuation(self, x: Array) -> Array:
        return self._model.actuation(x) @ self._spread


class Padding:
    """Adds an input for each joint without a motor, as the estimator needs an input per joint.

    The added inputs have no effect on the plant or on the model, and their limit is zero.

    Attributes:
        is_needed: Whether there is such a joint. If not, each method returns what it was given.
    """

    def __init__(self, settings: GuaranteeSettings) -> None:
        self.driven = driven = settings.driven
        names = settings.joint_names
        bounds = np.maximum(
            settings.per_joint(settings.disturbance), settings.per_joint(settings.recorded_disturbance)
        )
        for j, bound in enumerate(bounds):
            if bound and j not in driven and settings.guarantee == "continuous":
                raise InputError(
                    f"the model does not say how a torque on {names[j]} acts: give it a disturbance of 0, "
                    "and let noise cover its friction"
                )
        self.is_needed = len(driven) < len(names)
        self._spread = np.eye(len(names))[driven]

    def inputs(self, u: Array) -> Array:
        """Return these inputs, with zeros for the added ones."""
        return u @ self._spread if self.is_needed else u

    def task(self, task: Task) -> Task:
        """Return the task with the added inputs."""
        if not self.is_needed:
            return task
        limit = np.maximum(self.inputs(task.input_limits[1]), _NOTHING)
        return replace(task, model=_PaddedModel(task.model, self._spread), input_limits=(-limit, limit))

    def data(self, data: Dataset) -> Dataset:
        """Return the tuples, and the first of them again under each added input, which is just as true."""
        if not self.is_needed:
            return data
        inputs = self.inputs(data.inputs)
        size = max(float(np.abs(data.inputs).max()), 1.0)
        added = size * np.delete(np.eye(inputs.shape[1]), self.driven, axis=0)
        first = [0] * len(added)
        copies = Dataset(
            data.states[first], inputs[first] + added, data.derivatives[first], data.noise[first]
        )
        return concatenate([Dataset(data.states, inputs, data.derivatives, data.noise), copies])


class JointFilter:
    """See :class:`Filter`. Under ``sampled`` the paper's SOCP decides, and the estimator only monitors."""

    def __init__(self, settings: GuaranteeSettings, count: int, is_clocked: bool) -> None:
        self._estimator = Estimator(settings, is_clocked)
        self._continuous = SafetyFilter(self._estimator, count, settings.region)
        self._padding = Padding(settings)
        self._names = settings.joint_names
        self.timing = self._estimator.timing if settings.guarantee == "continuous" else None
        self.has_set = False
        self.observe = self._estimator.observe
        self.restart = self._estimator.restart
        self.is_provably_inside = self._continuous.is_provably_inside
        self.last_command_holds = self._continuous.last_command_holds

    @property
    def is_ready(self) -> bool:
        return self.timing is None or self._estimator.has_estimate

    @property
    def latest_onset(self) -> float:
        return self._estimator.onset[1]

    def adopt(self, stages: Stages) -> None:
        assert stages.local_models is not None
        self._controller = stages.controller
        task = self._padding.task(stages.task)
        self._estimator.adopt(stages.local_models, task.input_limits)
        if self.timing:
            self._continuous.adopt(task, stages.undisturbed_models)
            self.has_set = self._continuous.has_set

    def disagreement(self) -> float:
        return float(np.abs(self._estimator.history.excess).max())

    def describe_disagreement(self) -> str:
        history = self._estimator.history
        j = int(np.abs(history.excess).argmax())
        return (
            f"({self._names[j]} by {self.disagreement():.2g} rad/s² or more); it looks like "
            f"{likely_cause(history, j)}"
        )

    def estimate(self, x: Array) -> Array:
        if self.timing and self._estimator.has_estimate:
            return self._estimator.loop.estimate.copy()
        return x

    def predicted_state(self) -> tuple[list[float], list[float]]:
        (state,), (error,) = self._estimator.start_box()
        return state.tolist(), error.tolist()

    def solve(self, x: Array, desired: Array) -> Decision:
        if self._controller:
            return self._controller.solve(x, desired)
        decision = self._continuous.solve(self._padding.inputs(desired))
        if self._padding.is_needed:
            decision.input = decision.input[self._padding.driven]
        return decision

    def late_command_holds(self, decision: Decision, onset: float) -> bool:
        return self._continuous.late_command_holds(self._padding.inputs(decision.input), onset)

    def sent(self, u: Array, age: float) -> None:
        self._estimator.sent(self._padding.inputs(u), age)
