"""What stands still on the page: the joints, and in each one's phase plane the data and the sets."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np
from contourpy import contour_generator

from ...control.task import Task
from ...control.underactuated.model import CarriedPole
from ...core.arrays import Array
from ...core.certificate import between_stops
from ...core.settings import ControllerSettings
from ...data.store import load_dataset

_MOST_DOTS = 2500
_GRID = 101


def recorded_states(settings: ControllerSettings) -> Array:
    """Return the states of the dataset, shape (N, 2J); none if the run has no store for one."""
    if not os.path.isfile(settings.dataset):
        return np.zeros((0, 2 * len(settings.joint_names)))
    return load_dataset(settings.dataset).states


def shown_per_joint(settings: ControllerSettings, inputs: list[float]) -> list[float]:
    """Return the input that is charted for each joint: its own, or for a carried pole the driven joint's."""
    own = dict(zip(settings.driven, inputs))
    return [own.get(j, inputs[0] if settings.carries_pole else 0.0) for j in range(len(settings.joint_names))]


def scene(settings: ControllerSettings, task: Task, states: Array) -> dict[str, Any]:
    """Return the description from which the page lays itself out."""
    names, limits = settings.joint_names, settings.per_input(settings.torque_limit)
    return {
        "joints": names,
        "kind": settings.kind,
        "limits": [limit or max(limits) for limit in shown_per_joint(settings, limits)],
        "units": ["m" if settings.kind == "cart" and not j else "rad" for j in range(len(names))],
        "command_unit": "" if settings.carries_pole else " N·m",
        "lever": task.model.lever if isinstance(task.model, CarriedPole) else 1.0,
        "controller": settings.controller,
        "guarantee": settings.guarantee,
        "level": settings.level if settings.certificates == "quadratic" else 0.0,
        "stops": list(settings.stop_angles or ()),
        "zero": math.pi * (settings.model == "pendulum" and settings.gravity < 0),
        "wraps": settings.wrap_angles,
        "tuples": len(states),
        "planes": [_plane(settings, task, states, [j, len(names) + j]) for j in range(len(names))],
    }


def _plane(settings: ControllerSettings, task: Task, states: Array, axes: list[int]) -> dict[str, Any]:
    """One joint's plane. The sets are cut where every other joint is at rest at zero."""
    dots = np.unique(states[:, axes].round(3), axis=0)
    dots = dots[np.random.default_rng(0).permutation(len(dots))[:_MOST_DOTS]]
    reach = np.maximum(1.15 * np.abs(dots).max(axis=0, initial=0.0), 1.0)
    size, quadratic = states.shape[1], settings.certificates == "quadratic"
    region = settings.region if quadratic else 0.0
    if settings.carries_pole:
        return _shadows(settings, axes)
    if quadratic and (outer := max(region, settings.level)):
        P = np.reshape(settings.certificate_matrix, (size, size))[np.ix_(axes, axes)]
        if np.linalg.eigvalsh(P + P.T)[0] > 1e-9:
            reach = 1.4 * np.sqrt(outer * np.diag(np.linalg.inv((P + P.T) / 2)))
    if (stops := settings.stop_angles) and axes[0] == 0:
        reach = np.array([1.15 * np.abs(stops).max(), 1.3 * settings.approach[1] or reach[1]])
    plane = {"data": dots.tolist(), "reach": reach.tolist(), "safe": [], "region": []}
    if settings.controller in ("collect", "commission", "balance"):
        return plane
    if stops and settings.certificates == "stops":
        corners = between_stops(*stops, *settings.approach).round(4).tolist()
        return {**plane, "safe": [[*corners, corners[0]]]}
    angles, speeds = (np.linspace(-1.5 * r, 1.5 * r, _GRID) for r in reach)
    grid = np.zeros((_GRID, _GRID, size))
    grid[..., axes[0]], grid[..., axes[1]] = np.meshgrid(angles, speeds)
    contours = contour_generator(angles, speeds, np.apply_along_axis(_greatest, 2, grid, task))

    def below(value: float) -> list[Any]:
        polygons: Any = contours.filled(-1e300, value)
        rings = (ring for points, starts in zip(*polygons) for ring in np.split(points, starts[1:-1]))
        return [ring.round(4).tolist() for ring in rings if np.ptp(ring, axis=0).min() > 1e-9]

    return {**plane, "safe": below(0.0), "region": below(region - settings.level) if region > 0 else []}


def _shadows(settings: ControllerSettings, axes: list[int]) -> dict[str, Any]:
    """A carried pole's joints never rest one without the other, so the sets' shadows are drawn, not cuts."""
    reach, sets = np.ones(2), dict[str, Any](safe=[], region=[])
    if settings.region:
        shape, turn = (
            np.linalg.inv(np.reshape(settings.certificate_matrix, (4, 4))),
            np.linspace(0, math.tau, _GRID),
        )
        ring = (np.linalg.cholesky(shape[np.ix_(axes, axes)]) @ (np.cos(turn), np.sin(turn))).T
        sizes = {"safe": math.sqrt(settings.level), "region": math.sqrt(settings.region)}
        sets = {name: [(size * ring).round(4).tolist()] for name, size in sizes.items()}
        reach = 1.3 * sizes["region"] * ring.max(axis=0)
    if settings.stop_angles and axes[0] == 0:
        reach[0] = 1.15 * np.abs(settings.stop_angles).max()
    return {"data": [], "reach": reach.tolist(), **sets}


def _greatest(x: Array, task: Task) -> float:
    try:
        return max(float(task.certificates[k].value(x)) for k in task.hard)
    except Exception:  # A user's certificate need not be defined everywhere. The plane has a hole there.
        return math.nan
