"""Where some input is certified (Theorem 2), and where more data would change that."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...control.socp.robust import RobustController
from ...control.task import Task
from ...core.arrays import Array
from ...core.dataset import Dataset, evenly
from ...core.errors import CcfWarning
from ...core.model import predict
from ...core.uncertainty import Uncertainty
from ...data.progress import progress
from .bounds import Suggestion, probe_count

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

    def __init__(self, task: Task, data: Dataset, uncertainty: Uncertainty, guess: Suggestion) -> None:
        self._task, self._data, self._uncertainty, self._guess = task, data, uncertainty, guess
        self._controller = self._controller_for(data)

    def _controller_for(self, data: Dataset) -> RobustController:
        task = self._task
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CcfWarning)
            return RobustController(task.model, task.certificates, data, self._uncertainty, task.input_limits)

    def share_at_data(self) -> float:
        """Return the share of recorded states at which some input is certified."""
        states = self._data.states[evenly(len(self._data), probe_count(self._data, 1000))]
        return float(np.mean(_margins(self._controller, states) >= 0))

    def slice(self, joint: int) -> MarginMap:
        """Return the map of one joint. It covers the data and the origin."""
        data, joints = self._data, self._data.states.shape[1] // 2
        side = max(round(probe_count(data, 6400) ** 0.5), 8) if joints > 1 else 50
        axes = []
        for values in data.states[:, [joint, joints + joint]].T:
            low, high = min(values.min(), 0.0), max(values.max(), 0.0)
            border = max(_BORDER * (high - low), 0.05)
            axes.append(np.linspace(low - border, high + border, side))
        if np.abs(data.states[:, joint]).max() <= np.pi:  # Wrapped angles go no further.
            axes[0] = np.linspace(max(axes[0][0], -np.pi), min(axes[0][-1], np.pi), side)
        states = np.tile(np.median(data.states, axis=0), (side * side, 1))
        states[:, [joint, joints + joint]] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        margins = _margins(self._controller, states)
        curable = np.isfinite(margins) & (margins < 0)
        if curable.any():
            curable[curable] = (
                _margins(self._controller_for(self._imagined(states[curable])), states[curable]) >= 0
            )
        return MarginMap(axes[0], axes[1], margins.reshape(side, side), curable.reshape(side, side))

    def _imagined(self, states: Array) -> Dataset:
        """Return the tuples that the smooth guess expects at ``states``, for torques at either limit."""
        pushes = np.vstack([np.diag(limit) for limit in self._task.input_limits])
        inputs, states = np.tile(pushes, (len(states), 1)), np.repeat(states, len(pushes), axis=0)
        rows, _ = self._uncertainty.indices(states.shape[1])
        derivatives = predict(self._task.model, states, inputs)
        derivatives[:, rows] += self._guess.surrogate(states, inputs)
        return Dataset(states, inputs, derivatives, np.full(len(states), np.median(self._data.noise) + 1e-6))


def _margins(controller: RobustController, states: Array) -> Array:
    margins = np.empty(len(states))
    with progress("map", len(states), "states") as bar:
        for i, x in enumerate(states):
            margins[i] = controller.best_margin(x)
            bar.update()
    return margins
