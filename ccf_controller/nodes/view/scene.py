"""What the live page and run.png show of a task: its sets, and the bound on its certificates."""

from __future__ import annotations

import contextlib
import math
import os
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from ...control.task import Task, certificate_values
from ...core.arrays import Array
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.decision import Status
from ...core.settings import ControllerSettings
from ...data.store import load_dataset
from ...rigs import kind_of

_MOST_DOTS = 2500
_POINTS = 101  # Along an ellipse, and along each side of the grid on which a set is cut.
_TURN = np.linspace(0, math.tau, _POINTS)
_CIRCLE = np.column_stack((np.cos(_TURN), np.sin(_TURN)))
_LONGEST_GAP = 1.5  # s between two samples on the page, after which a bound starts anew.

_Certificates = list[CertificateLike]


def enforces_certificates(settings: ControllerSettings) -> bool:
    """Return whether the controller tries to keep the certificates. If not, they are not shown."""
    return settings.controller not in ("collect", "commission", "balance")


def promises_decay(certificate: CertificateLike) -> bool:
    """Return whether ``certified`` promises Ċ ≤ −α(C). If not, it promises only C ≤ 0."""
    return getattr(certificate, "promises_decay", True)


def decay_bound(certificate: CertificateLike, t: ArrayLike, start: float) -> Array:
    """Return the bound that a certified run stays under at the times ``t``, if C is ``start`` at the first.

    That is the solution of Ċ = −α(C). It is NaN if the start is, or if the user's α fails on the way.
    """
    if not promises_decay(certificate):
        return np.zeros_like(t)
    with contextlib.suppress(Exception):
        if math.isfinite(start):
            return odeint(
                lambda value, _: -certificate.comparison(value[0]), start, t, rtol=1e-11, atol=1e-13
            )[:, 0]
    return np.full_like(t, math.nan)


class RunningBound:
    """The bound of each hard certificate, since the last cycle that was not certified."""

    def __init__(self, certificates: _Certificates) -> None:
        self._certificates = certificates
        self._t = -math.inf
        self._bounds: list[float] = []

    def follow(self, t: float, status: str, values: list[float]) -> tuple[float, float]:
        """Take a cycle. Return the greatest certificate and its bound, which is NaN if none is promised."""
        gap = t - self._t
        self._t = t
        worst = max(values)
        if (
            status != Status.CERTIFIED
            or not math.isfinite(sum(values))
            or len(values) != len(self._certificates)
        ):
            self._bounds = []
            return worst, math.nan
        if not self._bounds or not 0 < gap <= _LONGEST_GAP:
            self._bounds = values
            gap = 0.0
        self._bounds = [
            decay_bound(certificate, [0.0, gap], bound)[1]
            for certificate, bound in zip(self._certificates, self._bounds)
        ]
        return worst, self._bounds[values.index(worst)]


class Outline(NamedTuple):
    """A set in one joint's phase plane.

    Attributes:
        name: ``safe`` for where the certificates are at most zero, or ``region`` for a proved set around it.
        label: The same in words.
        rings: Its boundaries, each of shape (K, 2): position and velocity. A ring within another is a hole.
    """

    name: str
    label: str
    rings: list[Array]


def outlines(settings: ControllerSettings, task: Task, joint: int, extent: Array) -> list[Outline]:
    """Return the task's sets in the phase plane of one joint, the outermost first.

    Of our own sets that is the shadow: the joint's part of every state in the set. A user's certificates are
    cut where every other joint rests at zero, within ± ``extent`` in position and velocity.
    """
    if not enforces_certificates(settings):
        return []
    axes = [joint, task.joints + joint]
    hard = task.hard_certificates
    first = hard[0]
    labels = {"region": "proved region", "safe": "safe set"}
    if task.polygon:
        rings = {"safe": [task.polygon.corners()]}
    elif hasattr(first, "outlines"):
        rings = {name: [ring] for name, ring in first.outlines(axes).items()}
    elif len(hard) == 1 and isinstance(first, QuadraticCertificate) and np.linalg.eigvalsh(first.P)[0] > 1e-9:
        shadow = np.linalg.inv(first.P)[np.ix_(axes, axes)]
        unit_ring = _CIRCLE @ np.linalg.cholesky(shadow).T
        if settings.region:
            labels["safe"] = "target set"
        levels = {"safe": first.level, "region": settings.region}
        rings = {name: [math.sqrt(level) * unit_ring] for name, level in levels.items() if level > 0}
    else:
        rings = {"safe": _cut(hard, task.joints, axes, extent)}
    return [Outline(name, labels[name], rings[name]) for name in labels if rings.get(name)]


def _cut(certificates: _Certificates, joints: int, axes: list[int], extent: Array) -> list[Array]:
    """Return the boundaries of where all the certificates are at most zero, in the plane of two ``axes``."""
    positions, velocities = np.linspace(-extent, extent, _POINTS).T
    along, across = np.eye(2 * joints)[axes]
    values = [
        [max(certificate_values(certificates, p * along + v * across)) for p in positions] for v in velocities
    ]
    polygons: Any = contour_generator(positions, velocities, values).filled(-1e300, 0.0)
    rings = (ring for points, starts in zip(*polygons) for ring in np.split(points, starts[1:-1]))
    return [ring for ring in rings if np.ptp(ring, axis=0).min() > 1e-9]


def recorded_states(settings: ControllerSettings) -> Array:
    """Return the states of the dataset, shape (N, 2J); none if the run has no store for one."""
    if not os.path.isfile(settings.dataset):
        return np.zeros((0, 2 * len(settings.joint_names)))
    return load_dataset(settings.dataset).states


def input_indices(settings: ControllerSettings) -> list[int]:
    """Return for each joint the input that the page shows: its own, or the first if it has no motor."""
    driven = settings.driven
    return [driven.index(j) if j in driven else 0 for j in range(len(settings.joint_names))]


def scene(settings: ControllerSettings, task: Task, states: Array) -> dict[str, Any]:
    """Return the description from which the page lays itself out. ``states`` are the dataset's."""
    appearance = kind_of(settings).appearance()
    return {
        "joints": settings.joint_names,
        "kind": settings.kind,
        "driven": settings.driven,
        "inputs": input_indices(settings),
        "limits": settings.per_input(settings.torque_limit),
        "units": appearance.position_units,
        "command_unit": appearance.command_unit,
        "lever": appearance.lever,
        "controller": settings.controller,
        "guarantee": settings.guarantee,
        "level": settings.level if settings.certificates == "quadratic" else 0.0,
        "stops": settings.stop_angles or [],
        "hangs_at_zero": settings.model == "pendulum" and settings.gravity < 0,
        "tuples": len(states),
        "planes": [_plane(settings, task, states[:, j :: task.joints], j) for j in range(task.joints)],
    }


def _plane(settings: ControllerSettings, task: Task, states: Array, joint: int) -> dict[str, Any]:
    """Return one joint's phase plane. Its ``reach`` is the least that the page shows either way."""
    dots = np.random.default_rng(0).permutation(np.unique(states.round(3), axis=0))[:_MOST_DOTS]
    reach = np.maximum(1.15 * np.abs(dots).max(axis=0, initial=0.0), 1.0)
    sets = outlines(settings, task, joint, 1.5 * reach)
    if sets:
        size = np.abs(np.vstack(sets[0].rings)).max(axis=0)
        reach = np.where(np.isclose(size, 1.5 * reach), reach, 1.3 * size)  # Unless it fills the cut.
    if settings.stop_angles and joint == 0:
        reach[0] = 1.15 * np.abs(settings.stop_angles).max()
    return {
        "data": dots.tolist(),
        "reach": reach.tolist(),
        "sets": [
            {**each._asdict(), "rings": [ring.round(4).tolist() for ring in each.rings]} for each in sets
        ],
    }
