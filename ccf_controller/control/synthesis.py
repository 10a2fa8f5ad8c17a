"""Quadratic certificates from gains or from a linear model."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..core.arrays import Array, finite_array
from ..core.certificate import QuadraticCertificate
from ..core.errors import InputError


def lyapunov_certificate(
    kp: ArrayLike, kd: ArrayLike, level: float = 0.0, weight: float | None = None
) -> QuadraticCertificate:
    """Return the certificate of q̈ = −kp·q − kd·q̇, for x = (q, q̇) and one pair of gains per joint.

    P solves AᵀP + PA = −I, and the rate is 1/λ_max(P). Gains 1/2 and √3/2 give the paper's.
    """
    stiffness = finite_array("kp", np.atleast_1d(kp), ("joints",))
    damping = finite_array("kd", np.atleast_1d(kd), stiffness.shape)
    if not stiffness.size or min(stiffness.min(), damping.min()) <= 0:
        raise InputError(f"gains must be positive, got kp = {stiffness.tolist()}, kd = {damping.tolist()}")
    one = np.eye(len(stiffness))
    loop = np.block([[0 * one, one], [-np.diag(stiffness), -np.diag(damping)]])
    P = linalg.solve_continuous_lyapunov(loop.T, -np.eye(len(loop)))
    return QuadraticCertificate(P, level, 1 / np.linalg.eigvalsh(P)[-1], weight)


def riccati_certificate(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, level: float = 0.0, weight: float | None = None
) -> QuadraticCertificate:
    """Return the certificate of the LQR for ẋ = Ax + Bu.

    P solves AᵀP + PA − PBR⁻¹BᵀP + Q = 0, and the rate is λ_min(Q)/λ_max(P).
    """
    inputs = finite_array("B", B, ("n", "m"))
    n, m = inputs.shape
    state_cost, input_cost = _definite("Q", Q, n), _definite("R", R, m)
    dynamics = finite_array("A", A, (n, n))
    try:
        P = linalg.solve_continuous_are(dynamics, inputs, state_cost, input_cost)
    except (ValueError, np.linalg.LinAlgError):
        raise InputError("the Riccati equation has no solution: B cannot stabilise A") from None
    return QuadraticCertificate(
        P, level, np.linalg.eigvalsh(state_cost)[0] / np.linalg.eigvalsh(P)[-1], weight
    )


def _definite(name: str, value: ArrayLike, size: int) -> Array:
    matrix = finite_array(name, value, (size, size))
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(f"{name} must be symmetric and positive definite, got {matrix.tolist()}")
    return matrix
