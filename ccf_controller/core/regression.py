"""Regularised linear least squares, for every fit in the package."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, rms

_RIDGE = 1e-12  # Relative to each column's own size. It keeps dependent columns solvable.


class LinearFit(NamedTuple):
    """The solution of target ≈ columns·coefficients.

    Attributes:
        coefficients: Shape (K,), or (K, M) for M targets.
        covariance: That of the coefficients if the residuals have unit variance, shape (K, K).
        residuals: The target less the fit, in the target's shape.
    """

    coefficients: Array
    covariance: Array
    residuals: Array

    @property
    def rms(self) -> float:
        """The root mean square of the residuals."""
        return float(rms(self.residuals))

    def standard_errors(self, overlap: float = 1.0) -> Array:
        """Return those of the coefficients, if ``overlap`` rows together count as one independent row."""
        return np.asarray(self.rms * np.sqrt(overlap * self.covariance.diagonal()))


def covariance_of(gram: Array, prior: Array | float = 0.0) -> Array:
    """Return (gram + diag(prior))⁻¹, for one Gram matrix XᵀX of shape (K, K) or for a stack of them.

    The coefficients are this times Xᵀy. The columns' units do not matter, and the inverse always exists:
    a column that the data do not show gets a huge variance, and the coefficient 0.
    """
    identity = np.eye(gram.shape[-1])
    information = gram + prior * identity
    sizes = np.sqrt(information.diagonal(axis1=-2, axis2=-1)) + 1e-100
    scale = sizes[..., :, None] * sizes[..., None, :]
    return np.asarray(np.linalg.inv(information / scale + _RIDGE * identity) / scale)


def fit_linear(columns: Array, target: Array, prior: Array | float = 0.0) -> LinearFit:
    """Minimise |target − columns·c|² + Σ prior·c² over the coefficients c.

    Args:
        columns: The regressors, shape (N, K). To weight a row, scale it and its target.
        target: Shape (N,), or (N, M) for M targets.
        prior: How firmly each coefficient is drawn to 0, as one number or of shape (K,). It is the
            variance of the residuals over the prior variance of the coefficient.
    """
    covariance = covariance_of(columns.T @ columns, prior)
    coefficients = covariance @ (columns.T @ target)
    return LinearFit(coefficients, covariance, target - columns @ coefficients)
