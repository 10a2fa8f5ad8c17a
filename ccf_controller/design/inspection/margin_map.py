"""Where some input is certified (Theorem 2), and where more data would change that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...control.task import Task
from ...core.arrays import Array
from ...core.dataset import Dataset, thinned
from ...core.model import predict
from ...data.progress import tracked
from ...data.samples import Mask
from .bounds import Surrogate, probe_count, quiet_controller

_BORDER = 0.25  # The map reaches this share of the data's range beyond it.


class MarginMap(NamedTuple):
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
    curable: Mask

    def wanted(self) -> list[Array]:
        """Return the three largest curable regions, each as the (θ, θ̇) of its cells."""
        cells = np.dstack(np.meshgrid(self.angles, self.speeds))
        # The data often leave a ring, whose box would be the whole map. So take each side of it alone.
        up, right = np.indices(self.curable.shape)
        sides = 2 * (right > up) + (right + up >= len(cells))
        regions = []
        for side in range(4):
            labels, count = ndimage.label(self.curable & (sides == side), structure=np.ones((3, 3)))
            regions += [cells[labels == label + 1] for label in range(count)]
        return sorted(regions, key=len, reverse=True)[:3]


def certified_share(task: Task, data: Dataset) -> float:
    """Return the share of recorded states at which some input is certified."""
    margins = _margins(task, data, thinned(data.states, probe_count(data, 1000)))
    return (margins >= 0).mean()


def margin_map(task: Task, data: Dataset, surrogate: Surrogate, joint: int) -> MarginMap:
    """Return the map of one joint, under the bounds of ``task``. It covers the data and the origin."""
    joints = task.joints
    own = data.states[:, joint::joints]
    side = max(round(probe_count(data, 6400) ** 0.5), 8) if joints > 1 else 50
    low = own.min(axis=0, initial=0.0)
    high = own.max(axis=0, initial=0.0)
    border = np.maximum(_BORDER * (high - low), 0.05)
    low -= border
    high += border
    if np.abs(own[:, 0]).max() <= np.pi:  # The angles are wrapped.
        low[0] = max(low[0], -np.pi)
        high[0] = min(high[0], np.pi)
    angles, speeds = np.linspace(low, high, side).T
    states = np.tile(np.median(data.states, axis=0), (side, side, 1))
    states[..., joint::joints] = np.dstack(np.meshgrid(angles, speeds))
    margins = _margins(task, data, states.reshape(side**2, -1)).reshape(side, side)
    curable = np.isfinite(margins) & (margins < 0)
    if curable.any():
        uncertified = states[curable]
        imagined = _imagined(task, surrogate, uncertified, np.median(data.noise) + 1e-6)
        curable[curable] = _margins(task, imagined, uncertified) >= 0
    return MarginMap(angles, speeds, margins, curable)


def _imagined(task: Task, surrogate: Surrogate, states: Array, noise: float) -> Dataset:
    """Return the tuples that the regression expects at ``states``, for torques at either limit."""
    pushes = np.vstack([np.diag(limit) for limit in task.input_limits])
    inputs = np.tile(pushes, (len(states), 1))
    states = states.repeat(len(pushes), axis=0)
    derivatives = predict(task.model, states, inputs)
    derivatives[:, surrogate.rows] += surrogate(states, inputs)
    return Dataset(states, inputs, derivatives, np.full(len(states), noise))


def _margins(task: Task, data: Dataset, states: Array) -> Array:
    controller = quiet_controller(task.model, task.certificates, data, task.uncertainty, task.input_limits)
    return np.array([controller.best_margin(x) for x in tracked("map", states, "states")])
