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
    """Return a Lyapunov function of the PD loop q̈ = −kp·q − kd·q̇, for the state x = (q, q̇) of J joints.

    With A that loop's matrix, P solves AᵀP + PA = −I. The gains 1/2 and √3/2 give the paper's certificate.

    Args:
        kp: The stiffness in 1/s², a number or one per joint, shape (J,).
        kd: The damping in 1/s, of the same shape.
        level: The value of xᵀPx that bounds the safe set. With 0 the state is driven to the origin.
        weight: The cost of missing the condition. With None it must hold.

    Returns:
        The certificate C(x) = xᵀPx − level, with P of shape (2J, 2J) and the decay rate 1/λ_max(P) in 1/s.

    Raises:
        InputError: If a gain is not positive and finite, or if their shapes differ.

    Example:
        >>> import ccf_controller as ccf
        >>> certificate = ccf.lyapunov_certificate(kp=1.0, kd=2.0)
        >>> certificate.P.round(3).tolist()
        [[1.5, 0.5], [0.5, 0.5]]
        >>> print(f"{certificate.rate:.3f}")
        0.586
    """
    stiffness = finite_array("kp", np.atleast_1d(kp), ("joints",))
    damping = finite_array("kd", np.atleast_1d(kd), stiffness.shape)
    if not stiffness.size or min(stiffness.min(), damping.min()) <= 0:
        raise InputError(f"gains must be positive, got kp = {stiffness.tolist()}, kd = {damping.tolist()}")
    joints = len(stiffness)
    loop = np.eye(2 * joints, k=joints)
    loop[joints:] = -np.hstack((np.diag(stiffness), np.diag(damping)))
    P = linalg.solve_continuous_lyapunov(loop.T, -np.eye(len(loop)))
    return QuadraticCertificate(P, level, 1 / np.linalg.eigvalsh(P)[-1], weight)


def riccati_certificate(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, level: float = 0.0, weight: float | None = None
) -> QuadraticCertificate:
    """Return the Lyapunov function of the LQR for ẋ = Ax + Bu, with n states and m inputs.

    P solves the Riccati equation AᵀP + PA − PBR⁻¹BᵀP + Q = 0.

    Args:
        A: The dynamics in continuous time, shape (n, n).
        B: The input matrix, shape (n, m).
        Q: The cost of the state, symmetric and positive definite, shape (n, n).
        R: The cost of the input, symmetric and positive definite, shape (m, m).
        level: The value of xᵀPx that bounds the safe set. With 0 the state is driven to the origin.
        weight: The cost of missing the condition. With None it must hold.

    Returns:
        The certificate C(x) = xᵀPx − level, with the decay rate λ_min(Q)/λ_max(P) in 1/s.

    Raises:
        InputError: If a shape does not fit, a cost is not positive definite, or B cannot stabilise A.

    Example:
        >>> import numpy as np
        >>> import ccf_controller as ccf
        >>> double_integrator = [[0, 1], [0, 0]]
        >>> certificate = ccf.riccati_certificate(double_integrator, [[0], [1]], Q=np.eye(2), R=[[1]])
        >>> certificate.P.round(3).tolist()
        [[1.732, 1.0], [1.0, 1.732]]
    """
    inputs = finite_array("B", B, ("n", "m"))
    n, m = inputs.shape
    state_cost = _definite("Q", Q, n)
    input_cost = _definite("R", R, m)
    dynamics = finite_array("A", A, (n, n))
    try:
        P = linalg.solve_continuous_are(dynamics, inputs, state_cost, input_cost)
    except (ValueError, np.linalg.LinAlgError):
        raise InputError("the Riccati equation has no solution: B cannot stabilise A") from None
    rate = np.linalg.eigvalsh(state_cost)[0] / np.linalg.eigvalsh(P)[-1]
    return QuadraticCertificate(P, level, rate, weight)


def _definite(name: str, value: ArrayLike, size: int) -> Array:
    matrix = finite_array(name, value, (size, size))
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(f"{name} must be symmetric and positive definite, got {matrix.tolist()}")
    return matrix
