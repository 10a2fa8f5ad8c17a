"""Where some input is certified (Theorem 2), and where more data would change that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...control.socp.robust import RobustController
from ...control.task import Task
from ...core.arrays import Array
from ...core.dataset import Dataset, evenly
from ...core.model import predict
from ...core.uncertainty import Uncertainty
from ...data.progress import tracked
from .bounds import Suggestion, probe_count, quiet_controller

_BORDER = 0.25  # The map reaches this share of the data's range beyond it.


@dataclass(frozen=True)
class MarginMap:
    """A slice over one joint's (θ, θ̇), with the other joints at the data's median.

    Attributes:
        angles: Shape (A,).
        speeds: Shape (S,).
        margins: The best margin within the input limits, shape (S, A); −inf where the data contradict.
        curable: The uncertified cells that tuples recorded there would probably certify, shape (S, A).
    """

    angles: Array
    speeds: Array
    margins: Array
    curable: np.ndarray

    def wanted(self) -> list[tuple[float, Array, Array]]:
        """Return the three largest curable regions: share of the map, and the (θ, θ̇) of two corners."""
        # The data often leave a ring, whose box would be the whole map. So take each side of it alone.
        up, right = np.meshgrid(*(np.linspace(-1, 1, size) for size in self.curable.shape), indexing="ij")
        sides = 2 * (right > up) + (right > -up)
        regions = []
        for side in range(4):
            labels, _ = ndimage.label(self.curable & (sides == side), structure=np.ones((3, 3)))
            for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
                low = np.array((self.angles[columns.start], self.speeds[rows.start]))
                high = np.array((self.angles[columns.stop - 1], self.speeds[rows.stop - 1]))
                regions.append((float(np.mean(labels == label)), low, high))
        return sorted(regions, key=lambda region: -region[0])[:3]


class MarginMapper:
    """Margins of the configured certificates under ``uncertainty``, from ``data``."""

    def __init__(self, task: Task, data: Dataset, uncertainty: Uncertainty, suggestion: Suggestion) -> None:
        self._task = task
        self._data = data
        self._uncertainty = uncertainty
        self._surrogate = suggestion.surrogate
        self._controller = self._controller_for(data)

    def _controller_for(self, data: Dataset) -> RobustController:
        task = self._task
        return quiet_controller(task.model, task.certificates, data, self._uncertainty, task.input_limits)

    def share_at_data(self) -> float:
        """Return the share of recorded states at which some input is certified."""
        states = self._data.states[evenly(len(self._data), probe_count(self._data, 1000))]
        return float(np.mean(_margins(self._controller, states) >= 0))

    def slice(self, joint: int) -> MarginMap:
        """Return the map of one joint. It covers the data and the origin."""
        states = self._data.states
        joints = states.shape[1] // 2
        own = [joint, joints + joint]
        side = max(round(probe_count(self._data, 6400) ** 0.5), 8) if joints > 1 else 50
        low = states[:, own].min(axis=0, initial=0.0)
        high = states[:, own].max(axis=0, initial=0.0)
        border = np.maximum(_BORDER * (high - low), 0.05)
        limit = np.array((np.pi if max(-low[0], high[0]) <= np.pi else np.inf, np.inf))  # For wrapped angles.
        angles, speeds = np.linspace(
            np.maximum(low - border, -limit), np.minimum(high + border, limit), side
        ).T
        states = np.tile(np.median(states, axis=0), (side * side, 1))
        states[:, own] = np.dstack(np.meshgrid(angles, speeds)).reshape(-1, 2)
        margins = _margins(self._controller, states)
        curable = np.isfinite(margins) & (margins < 0)
        if curable.any():
            better = self._controller_for(self._imagined(states[curable]))
            curable[curable] = _margins(better, states[curable]) >= 0
        return MarginMap(angles, speeds, margins.reshape(side, side), curable.reshape(side, side))

    def _imagined(self, states: Array) -> Dataset:
        """Return the tuples that the regression expects at ``states``, for torques at either limit."""
        pushes = np.vstack([np.diag(limit) for limit in self._task.input_limits])
        inputs = np.tile(pushes, (len(states), 1))
        states = np.repeat(states, len(pushes), axis=0)
        derivatives = predict(self._task.model, states, inputs)
        derivatives[:, self._surrogate.rows] += self._surrogate(states, inputs)
        return Dataset(states, inputs, derivatives, np.full(len(states), np.median(self._data.noise) + 1e-6))


def _margins(controller: RobustController, states: Array) -> Array:
    return np.array([controller.best_margin(x) for x in tracked("map", states, "states")])
