"""A model with undriven joints, as one with an input for each joint: the estimator takes no other.

The added inputs have no effect on the plant or on the model, and their limit is zero.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..control.task import Task
from ..core.arrays import Array
from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from ..core.model import Model
from ..core.settings import GuaranteeSettings

_NOTHING = 1e-12  # The limit of an added input. The checks of the guarantee ask for more than 0.


class _PaddedModel:
    def __init__(self, model: Model, spread: Array) -> None:
        self._model, self._spread = model, spread
        self.drift_slopes = getattr(model, "drift_slopes", None)
        self.actuation_slopes = getattr(model, "actuation_slopes", None)

    def drift(self, x: Array) -> Array:
        return self._model.drift(x)

    def actuation(self, x: Array) -> Array:
        return np.asarray(self._model.actuation(x) @ self._spread)


class Padding:
    """Adds an input for each joint that is not ``driven``."""

    def __init__(self, driven: list[int], joints: int) -> None:
        self.driven, self._spread = driven, np.eye(joints)[driven]

    @classmethod
    def of(cls, settings: GuaranteeSettings) -> Padding | None:
        """Return the padding that these settings need, if any."""
        driven, names = settings.driven, settings.joint_names
        for j, bound in enumerate(settings.per_joint(settings.disturbance)):
            if bound and j not in driven and settings.guarantee == "continuous":
                raise InputError(
                    f"the model does not say how a torque on {names[j]} acts: give it a disturbance of 0, "
                    "and let noise cover its friction"
                )
        return cls(driven, len(names)) if len(driven) < len(names) else None

    def inputs(self, u: Array) -> Array:
        """Return these inputs, with zeros for the added ones."""
        return np.asarray(u @ self._spread)

    def task(self, task: Task) -> Task:
        """Return the task with the added inputs."""
        limit = np.maximum(self.inputs(task.input_limits[1]), _NOTHING)
        return replace(task, model=_PaddedModel(task.model, self._spread), input_limits=(-limit, limit))

    def data(self, data: Dataset) -> Dataset:
        """Return the tuples, and one of them again under each added input, which is just as true."""
        inputs, size = self.inputs(data.inputs), max(float(np.abs(data.inputs).max()), 1.0)
        added = size * np.delete(np.eye(inputs.shape[1]), self.driven, axis=0)
        first = [0] * len(added)
        copies = Dataset(
            data.states[first], inputs[first] + added, data.derivatives[first], data.noise[first]
        )
        return concatenate([Dataset(data.states, inputs, data.derivatives, data.noise), copies])
