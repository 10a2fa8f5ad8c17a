"""A guess at the model's errors: F ≈ b(x) + A(x)u, which is smooth, plus dry friction."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, Indices
from ...core.dataset import Dataset
from ..fit import weights_of

_FOLDS = 5
_RIDGES = (1e-2, 1e-4, 1e-6, 1e-9)
_MOST_TERMS = 400
_STICKING_SPEED = 0.01  # rad/s over which dry friction changes sides.
_WINDOWS = (0.0, 0.05, 0.1)  # s. A tuple is a mean over a window, in which a joint may have reversed.
_WORTHWHILE = 0.9  # A richer guess has to leave at most this share of the error.


class Surrogate:
    """Ridge regression on harmonics of the angles and on the velocities.

    It is only as rich as stretches of the data that it has not seen bear out, as needless terms would
    inflate its slopes.

    Args:
        data: N tuples of J joints.
        residuals: Fᵢ, shape (N, r).
        depends_on: The coordinates of x that the errors may depend on.
    """

    def __init__(self, data: Dataset, residuals: Array, depends_on: Indices) -> None:
        self._joints = data.states.shape[1] // 2
        self._with_velocity = len(depends_on) > self._joints
        weights = weights_of(data)[:, None]
        target = residuals * weights
        # Stretches, as neighbouring tuples share samples; interleaved, so that each fold sees every region.
        folds = np.arange(len(data)) * (4 * _FOLDS) // len(data) % _FOLDS
        least, chosen = np.inf, (0, 0.0)
        for self._level in range(4):
            terms = self._features(data.states[:1], data.inputs[:1], None).shape[1]
            if self._level and terms > min(_MOST_TERMS, len(data) / 15):
                break
            fits = []
            for self._window in _WINDOWS:
                features = self._features(data.states, data.inputs, data.derivatives) * weights
                fits.append((*_best_ridge(features, target, folds, 0.1 * weights.mean()), self._window))
            error, coefficients, window = min(fits, key=lambda fit: fit[0])
            if error < _WORTHWHILE * least or least == np.inf:
                least, chosen, self._coefficients = error, (self._level, window), coefficients
        self._level, self._window = chosen

    def _terms(self, states: Array) -> tuple[Array, Array]:
        """Return the functions of x that make up b, and those that make up each column of A."""
        position, velocity = np.split(states, 2, axis=1)
        gain = [np.ones((len(states), 1))]
        for harmonic in range(1, self._level + 1):
            gain += [np.sin(harmonic * position), np.cos(harmonic * position)]
        drift = list(gain) if self._level else [*gain, np.sin(position)]
        if self._with_velocity:
            drift.append(velocity)
            if self._level >= 2 and self._joints > 1:  # Coriolis and centrifugal terms.
                first, second = np.triu_indices(self._joints)
                drift.append(_products(velocity[:, first] * velocity[:, second], np.hstack(gain[:3])))
        return np.hstack(drift), np.hstack(gain)

    def _features(self, states: Array, inputs: Array, derivatives: Array | None) -> Array:
        drift, gain = self._terms(states)
        blur = 0.0 if derivatives is None else self._window / 2 * np.abs(derivatives[:, self._joints :])
        sliding = np.clip(states[:, self._joints :] / (_STICKING_SPEED + blur), -1, 1)
        return np.hstack((drift, _products(gain, inputs), sliding))

    @property
    def dry_friction(self) -> float:
        """The greatest size of the part that jumps with the signs of the velocities."""
        return float(np.linalg.norm(self._coefficients[-self._joints :], axis=1).sum())

    def __call__(self, states: Array, inputs: Array, derivatives: Array | None = None) -> Array:
        """Return b(xᵢ) + A(xᵢ)uᵢ plus the dry friction, shape (N, r); with ẋᵢ, as a tuple would show it."""
        return self._features(states, inputs, derivatives) @ self._coefficients

    def errors(self, states: Array) -> tuple[Array, Array]:
        """Return b, shape (N, r), and A with its entries in one row, shape (N, m·r)."""
        drift, gain = self._terms(states)
        for_drift, for_gain = np.split(self._coefficients[: -self._joints], [drift.shape[1]])
        return drift @ for_drift, gain @ for_gain.reshape(gain.shape[1], -1)


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _best_ridge(features: Array, target: Array, folds: Indices, floor: float) -> tuple[float, Array]:
    """Return the error and the coefficients of the strongest ridge that a weaker one does not beat."""
    scale = np.sqrt(np.mean(features**2, axis=0)).clip(floor)
    scaled = features / scale
    least, best = _validated(scaled, target, folds, _RIDGES[0])
    for ridge in _RIDGES[1:]:
        error, coefficients = _validated(scaled, target, folds, ridge)
        if error < _WORTHWHILE * least:
            least, best = error, coefficients
    return least, best / scale[:, None]


def _validated(features: Array, target: Array, folds: Indices, ridge: float) -> tuple[float, Array]:
    """Return the error on held-out folds, and the coefficients from all of them."""
    gram = features.T @ features + ridge * len(features) * np.eye(features.shape[1])
    moment, error = features.T @ target, 0.0
    for fold in range(_FOLDS):
        held, wanted = features[folds == fold], target[folds == fold]
        coefficients = np.linalg.solve(gram - held.T @ held, moment - held.T @ wanted)
        error += float(np.sum((wanted - held @ coefficients) ** 2))
    return float(np.sqrt(error)), np.asarray(np.linalg.solve(gram, moment), float)
