"""Local models of the true acceleration, from the model, the data and the bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, finite_array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.model import Model, Pendulum, write_terms
from ...core.uncertainty import Uncertainty
from ..socp.evidence import Evidence
from .error_bounds import ErrorBounds
from .kernel.estimation import ModelFindings

_PROBES = 24
_STEP = 1e-6
_ROOM = 2.0  # Slopes that were only measured at some states are multiplied by this.


class LocalModels:
    """Finds what one local model at a time is made of. Use it from one thread at a time.

    Args:
        model: For J joints, with x = (q, q̇).
        data: The recorded tuples.
        uncertainty: The bounds. Each joint's acceleration is bounded on its own, which is a little wider.
        evidence: That of a controller on the same arguments, to share where it fits.
        must_prove: Refuse a model that states no bounds on its slopes, rather than estimate them.
        disturbance: Bounds on the torques that acted unrecorded while the data were taken, shape (J,).

    Attributes:
        slopes: Bounds on |∂f̂ⱼ/∂xₗ| for the accelerations, shape (J, 2J).
        gain_slopes: Bounds on |∂ĝⱼₖ/∂xₗ| for every k, of the same shape.
        depends_on: The coordinates of x that the errors depend on.
        bounds: On each joint's error.
        bend: The curvature of the built-in pendulum, whose tangent is known; −1 for any other model.
    """

    def __init__(
        self,
        model: Model,
        data: Dataset,
        uncertainty: Uncertainty,
        evidence: Evidence | None = None,
        must_prove: bool = False,
        disturbance: Array | None = None,
    ) -> None:
        self.model = model
        self.uncertainty = uncertainty
        joints = data.inputs.shape[1]
        probes = data.states[:: len(data) // _PROBES + 1]
        self.slopes, self.gain_slopes = _slopes(model, probes, must_prove)
        per_joint = [data] * joints
        if disturbance is not None and disturbance.any():
            from .recorded_disturbance import allowances  # scipy.optimize is slow to load.

            wider = data.noise + allowances(model, data, uncertainty, disturbance).T
            per_joint = [Dataset(data.states, data.inputs, data.derivatives, noise) for noise in wider]
        rows = [
            evidence
            if evidence is not None and evidence.rows.tolist() == [row] and tuples is data
            else Evidence(model, tuples, replace(uncertainty, rows=[row]))
            for row, tuples in enumerate(per_joint, joints)
        ]
        self.bend = float(self.slopes[0, 0]) if type(model) is Pendulum else -1.0
        self.depends_on = rows[0].depends_on
        self.is_bounded = rows[0].is_bounded
        self.is_compiled = rows[0].is_compiled
        # The proof of a region, which is for one joint, counts on the tightest bounds.
        self.bounds = [ErrorBounds(row, by_turns=joints > 1) for row in rows]

    def cancelled_drag(self, position_error: float, rate: float, limits: tuple[Array, Array]) -> float:
        """Return the observer's ``drag``."""
        model = self.model
        if type(model) is not Pendulum or 1 in self.depends_on:
            return 0.0
        return model.drift_slopes[1] * is_slope_noisy(model, position_error, rate, float(limits[1][0]))

    def find(self, x: Array, findings: ModelFindings) -> bool:
        """Fill in the findings at ``x`` for their reference. False if the data contradict the bounds."""
        model = self.model
        low, high = findings.errors
        write_terms(model, x, findings.drift, findings.actuation)
        if type(model) is Pendulum:
            findings.tangent[0, 0] = model.gravity / model.length * math.cos(x.item(0))
            findings.tangent[0, 1] = -model.damping / (model.mass * model.length**2)
        is_consistent = True
        for j, bounds in enumerate(self.bounds):
            is_consistent &= bounds.at(x, findings.reference, low[j], high[j])
        return is_consistent


def is_slope_noisy(model: Pendulum, position_error: float, rate: float, torque_limit: float) -> bool:
    """Whether the encoder adds more uncertainty to the velocity within a step than the motor can."""
    return 2 * position_error * rate > torque_limit / (model.mass * model.length**2) / (2 * rate)


def _slopes(model: Model, probes: Array, must_prove: bool) -> Sequence[Array]:
    """Return the slopes that the model states, checked at ``probes``; or else what is measured there."""
    n = probes.shape[1]
    joints = n // 2

    def terms_at(x: Array) -> Array:
        return np.column_stack((model.drift(x.copy()), model.actuation(x.copy())))

    changes = []
    for x in probes:
        terms = terms_at(x)
        if must_prove and (np.abs(terms[:joints, 0] - x[joints:]).max() > 1e-12 or terms[:joints, 1:].any()):
            raise InputError("guarantee continuous needs a model whose state is x = (q, q̇), with dq/dt = q̇")
        changes.append([terms_at(x + step) - terms for step in _STEP * np.eye(n)])
    seen = (
        np.abs(changes).max(axis=0).T[:, joints:] / _STEP
    )  # Of f̂ and then each column of ĝ, (1 + J, J, 2J).
    return (
        _stated(model, "drift_slopes", "f̂ⱼ", seen[0], must_prove),
        _stated(model, "actuation_slopes", "ĝⱼₖ", seen[1:].max(axis=0), must_prove),
    )


def _stated(model: Model, name: str, symbol: str, measured: Array, must_prove: bool) -> Array:
    """Return the slopes in the attribute ``name``, held to the ``measured`` ones."""
    stated = getattr(model, name, None)
    shape = measured.shape
    found = f"at recorded states they reach {measured.round(3).tolist()}"
    if stated is None:
        if not must_prove:
            return _ROOM * measured
        raise InputError(
            f"guarantee continuous needs a bound on how fast your model changes: give it an attribute "
            f"{name}, with bounds on |∂{symbol}/∂xₗ| of its accelerations, as one number, one per "
            f"coordinate or a {shape[0]} × {shape[1]} matrix; {found}"
        )
    try:
        values = np.broadcast_to(stated, shape)
    except ValueError:
        raise InputError(f"the model's {name} do not fit the shape {shape}, got {stated!r}") from None
    slopes = np.abs(finite_array(f"the model's {name}", values, shape))
    if must_prove and np.any(measured > slopes * (1 + 1e-4) + 1e-4):
        raise InputError(f"the model's {name} are too small: {found}")
    return slopes
