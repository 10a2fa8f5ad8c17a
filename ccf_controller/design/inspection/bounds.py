"""Suggested bounds, the stretches of data that spoil them, and two ways in which data can refute bounds.

The suggestion starts from a smooth regression b(x) + A(x)u of the model's errors. Its Lipschitz constants are
the regression's steepest slopes, and its noise is the most by which a tuple misses it beyond its own bound.
Dry friction has no Lipschitz constant: its whole jump, from one direction to the other, joins the noise.
The regression itself then fits every tuple, so the data do not contradict the suggestion.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from decimal import ROUND_UP, Context
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ...control.socp.robust import RobustController
from ...core.arrays import Array, Indices, rms
from ...core.certificate import QuadraticCertificate
from ...core.dataset import Dataset, evenly, subset, thinned
from ...core.errors import CcfWarning
from ...core.model import Model, predict
from ...core.regression import covariance_of
from ...core.uncertainty import Uncertainty
from ...data.progress import tracked
from ...data.samples import Stretch, products, runs_of
from ...data.tuples import moving_tuples
from ..fit import weights_of
from ..from_tuples import NOISE_FACTOR, SLOPE_FACTOR, noise_bound, outliers

MOST_TUPLES = 50_000  # Of a larger store, this many go into fits and controllers.
ENOUGH_CHECKS = 60  # Bounds that 5% of tuples break pass so many checks less than once in twenty times.
OVERLAP = 15  # So many tuples on either side of one may share samples with it.
TRAINING_SHARE = 0.7

_FOLDS = 5
_RIDGES = (1e-2, 1e-4, 1e-6, 1e-9)
_MOST_TERMS = 400
_STICKING_SPEED = 0.01  # rad/s over which dry friction changes sides.
_WINDOWS = (0.0, 0.05, 0.1)  # s. A tuple is a mean over a window, in which a joint may have reversed.
_WORTHWHILE = 0.9  # A richer regression has to leave at most this share of the error.
_MOST_LEFT_OUT = 0.25
_MOST_STRETCHES = 20  # More are no accidents, but how the plant or its sensors behave.


def sample(data: Dataset) -> Dataset:
    """Return the tuples in motion; if those are too many, some from all over the data."""
    return subset(data, thinned(moving_tuples(data), MOST_TUPLES))


def usable(data: Dataset) -> Indices:
    """Return the tuples for a controller: a sample of the motion, and a smaller one with the rests."""
    return np.union1d(thinned(moving_tuples(data), MOST_TUPLES), evenly(len(data), MOST_TUPLES // 10))


def model_errors(model: Model, data: Dataset) -> Array:
    """Return ẋᵢ less the model's prediction, shape (N, n)."""
    return data.derivatives - predict(model, data.states, data.inputs)


class Surrogate:
    """A ridge regression of a model's errors on harmonics of the angles, the velocities and dry friction.

    It is only as rich as cross-validation bears out, as needless terms would inflate its slopes.

    Args:
        data: The tuples to fit, of J joints.
        like: Gives the r rows of the errors, and the coordinates of x that they may depend on.

    Attributes:
        dry_friction: The greatest size of the part that jumps with the signs of the velocities.
    """

    def __init__(self, model: Model, data: Dataset, like: Uncertainty) -> None:
        self._model = model
        self._joints = data.states.shape[1] // 2
        self.rows, self.depends_on = like.indices(2 * self._joints)
        weights = weights_of(data)[:, None]
        target = model_errors(model, data)[:, self.rows] * weights
        least = math.inf
        for harmonics in range(4):
            self._harmonics = harmonics
            terms = self._features(data.states[:1], data.inputs[:1]).size
            if harmonics and terms > min(_MOST_TERMS, len(data) / 15):
                break
            to_beat = _WORTHWHILE * least
            for window in _WINDOWS:
                features = self._features(data.states, data.inputs, window * data.derivatives) * weights
                error, coefficients = _best_ridge(features, target, 0.1 * weights.mean())
                if error < to_beat:
                    least = to_beat = error
                    best = harmonics, window, coefficients
        self._harmonics, self._window, self._coefficients = best
        self.dry_friction = np.linalg.norm(self._coefficients[-self._joints :], axis=1).sum()

    def _terms(self, states: Array) -> tuple[Array, Array]:
        """Return the functions of x that make up b, and those that make up each column of A."""
        position, velocity = np.hsplit(states, 2)
        gain = np.ones((len(states), 1))
        for harmonic in range(1, self._harmonics + 1):
            gain = np.hstack((gain, np.sin(harmonic * position), np.cos(harmonic * position)))
        drift = [gain] if self._harmonics else [gain, np.sin(position)]
        joints = self._joints
        if len(self.depends_on) > joints:
            drift.append(velocity)
            if self._harmonics >= 2 and joints > 1:  # Coriolis and centrifugal terms.
                first, second = np.triu_indices(joints)
                drift.append(products(velocity[:, first] * velocity[:, second], gain[:, : 1 + 2 * joints]))
        return np.hstack(drift), gain

    def _features(self, states: Array, inputs: Array, changes: Array | float = 0.0) -> Array:
        """``changes`` are the states' over each tuple's window, in which a joint may have reversed."""
        drift, gain = self._terms(states)
        sliding = np.clip(states / (_STICKING_SPEED + np.abs(changes) / 2), -1, 1)[:, self._joints :]
        return np.hstack((drift, products(gain, inputs), sliding))

    def __call__(self, states: Array, inputs: Array, derivatives: Array | float = 0.0) -> Array:
        """Return b(xᵢ) + A(xᵢ)uᵢ plus the dry friction, shape (N, r); with ẋᵢ, as a tuple would show it."""
        return self._features(states, inputs, self._window * derivatives) @ self._coefficients

    def distances(self, data: Dataset) -> Array:
        """Return how far each tuple's model error is from the regression, shape (N,)."""
        residuals = model_errors(self._model, data)[:, self.rows]
        for start in range(0, len(data), MOST_TUPLES):
            part = slice(start, start + MOST_TUPLES)
            residuals[part] -= self(data.states[part], data.inputs[part], data.derivatives[part])
        return np.linalg.norm(residuals, axis=1)

    def smooth_parts(self, states: Array) -> tuple[Array, Array]:
        """Return b, shape (N, r), and A with its entries in one row, shape (N, m·r)."""
        drift, gain = self._terms(states)
        for_drift, for_gain = np.split(self._coefficients[: -self._joints], [drift.shape[1]])
        return drift @ for_drift, gain @ for_gain.reshape(gain.shape[1], -1)


def _best_ridge(features: Array, target: Array, least_scale: float) -> tuple[float, Array]:
    """Return the held-out error and the coefficients of the strongest ridge that no weaker one beats."""
    count = len(features)
    # Stretches, as neighbouring tuples share samples; interleaved, so that each fold sees every region.
    folds = np.arange(count) * (4 * _FOLDS) // count % _FOLDS
    parts = [(features[folds == fold], target[folds == fold]) for fold in range(_FOLDS)]
    grams = np.array([x.T @ x for x, _ in parts])
    moments = np.array([x.T @ y for x, y in parts])
    gram = grams.sum(axis=0)
    moment = moments.sum(axis=0)
    sizes = gram.diagonal().clip(count * least_scale**2)
    least = math.inf
    for ridge in _RIDGES:
        held_out = covariance_of(gram - grams, ridge * sizes) @ (moment - moments)
        error = rms(np.vstack([y - x @ fit for (x, y), fit in zip(parts, held_out)]))
        if error < _WORTHWHILE * least:
            least = error
            coefficients = covariance_of(gram, ridge * sizes) @ moment
    return least, coefficients


@dataclass(frozen=True)
class Suggestion:
    """Bounds for one model.

    Attributes:
        misses: By how much each tuple misses the ``surrogate`` beyond its own bound, shape (N,).
    """

    model: Model
    uncertainty: Uncertainty
    surrogate: Surrogate
    misses: Array


def suggest(model: Model, data: Dataset, like: Uncertainty) -> Suggestion:
    """Estimate bounds on the errors of ``model``, for the ``rows`` and ``depends_on`` of ``like``.

    They come from the motion, but the noise covers the resting tuples too.
    """
    motion = sample(data)
    surrogate = Surrogate(model, motion, like)
    errors = surrogate.distances(data)
    slope_f, slope_g = _slopes(surrogate, motion.states)
    # A slope that changes less than the scatter across all the data would go unseen.
    extent = np.linalg.norm(np.ptp(motion.states[:, surrogate.depends_on], axis=0))
    unseen = rms(errors[moving_tuples(data)]) / max(extent, 0.1)
    strongest = max(np.linalg.norm(motion.inputs, axis=1).max(), 1e-3)
    uncertainty = replace(
        like,
        lipschitz_f=_round_up(SLOPE_FACTOR * slope_f + unseen),
        lipschitz_g=_round_up(SLOPE_FACTOR * slope_g + unseen / strongest),
        noise=_round_up(noise_bound(errors, data) + 2 * NOISE_FACTOR * surrogate.dry_friction),
    )
    return Suggestion(model, uncertainty, surrogate, errors - data.noise)


def _slopes(surrogate: Surrogate, states: Array) -> list[float]:
    """Return the steepest slopes of b and A: at the recorded states, and between pairs of them."""
    step = 1e-5
    few = thinned(states, 1000)
    many = np.vstack((states[states.argmin(axis=0)], states[states.argmax(axis=0)], thinned(states, 5000)))
    shifts = step * np.eye(states.shape[1])[surrogate.depends_on]
    moved = [surrogate.smooth_parts(many + shift) for shift in shifts]
    distances = pdist(few[:, surrogate.depends_on])
    apart = distances > step
    slopes = []
    for at_few, at_many, *at_moved in zip(surrogate.smooth_parts(few), surrogate.smooth_parts(many), *moved):
        tangents = np.linalg.norm((at_moved - at_many) / step, 2, axis=(0, 2))
        chords = pdist(at_few)[apart] / distances[apart]
        slopes.append(np.append(tangents, chords).max())
    return slopes


def _round_up(value: float) -> float:
    """To three digits. Tiny values rise to 1e-6, which covers the rounding of exact data."""
    return float(Context(prec=3, rounding=ROUND_UP).create_decimal(str(max(value, 1e-6))))


def probe_count(data: Dataset, most: int) -> int:
    """Return how many states to solve at: fewer for more joints, where each solve takes much longer."""
    return max(most // (data.states.shape[1] // 2) ** 3, 4)


def quiet_controller(*arguments: Any) -> RobustController:
    """Return a ``RobustController`` without its warnings, for which the report has its own words."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CcfWarning)
        return RobustController(*arguments)


def _prober(model: Model, data: Dataset, uncertainty: Uncertainty) -> RobustController:
    return quiet_controller(model, QuadraticCertificate(np.eye(data.states.shape[1])), data, uncertainty)


@dataclass(frozen=True)
class BadStretches:
    """Without the tuples in ``spans``, which are (start, stop) pairs, the suggested noise is ``noise``."""

    spans: list[Stretch]
    noise: float


def bad_stretches(data: Dataset, suggestion: Suggestion, spans: list[Stretch]) -> BadStretches | None:
    """Return the few stretches without which the noise is halved, or None. ``spans`` are the sources'."""
    if suggestion.misses.max() <= 0.5 * np.median(data.noise) + 1e-3:
        return None
    model = suggestion.model
    like = suggestion.uncertainty
    bad = outliers(data, lambda part: Surrogate(model, sample(part), like).distances(data), spans, OVERLAP)
    stretches = runs_of(bad)
    if not 0 < len(stretches) <= _MOST_STRETCHES or bad[moving_tuples(data)].mean() > _MOST_LEFT_OUT:
        return None
    noise = suggest(model, subset(data, ~bad), like).uncertainty.noise
    return BadStretches(stretches, noise) if noise <= like.noise / 2 else None


class Contradictions:
    """A test of ``uncertainty`` at recorded states: all over the data, and at the oddest tuples.

    Attributes:
        refuted: At how many of the ``probed`` states no model error within it fits the data.
        tuples: Those that take part, most often first.
    """

    def __init__(self, suggestion: Suggestion, data: Dataset, uncertainty: Uncertainty) -> None:
        probes = probe_count(data, 1000)
        suspects = np.argsort(-suggestion.misses)[: probes // 10 + 1]
        used = np.union1d(usable(data), suspects)
        places = np.union1d(thinned(used, probes), suspects)
        controller = _prober(suggestion.model, subset(data, used), uncertainty)
        conflicts = [
            used[controller.contradiction(x)] for x in tracked("bounds", data.states[places], "states")
        ]
        self.uncertainty = uncertainty
        self.probed = len(places)
        self.refuted = sum(len(conflict) > 0 for conflict in conflicts)
        self.tuples = [index for index, _ in Counter(np.concatenate(conflicts).tolist()).most_common()]


def split(spans: list[Stretch]) -> tuple[Indices, Indices]:
    """Return the first 70% of each span of tuples, and the later ones that share no sample with those."""
    earlier = []
    later = []
    for start, stop in spans:
        cut = start + round(TRAINING_SHARE * (stop - start))
        earlier.append(np.arange(start, cut))
        later.append(np.arange(cut + OVERLAP, stop))
    return np.concatenate(earlier), np.concatenate(later)


class HoldOut:
    """How well bounds from the ``earlier`` tuples alone predict up to ``most`` of the ``later`` ones.

    Where the earlier tuples leave no model error at all, the prediction counts as a miss.

    Attributes:
        inside: The share of ``count`` measured accelerations that lie in their predicted interval.
        width: The median width of that interval, which includes the measurement's own error bound.
        model_width: The median width of the interval for the true acceleration, without that bound.
        spread: The range of the measured accelerations, for scale.
        tuples: How many of the ``held_out`` tuples the accelerations are from.
    """

    def __init__(
        self, model: Model, earlier: Dataset, later: Dataset, like: Uncertainty, most: int = 2000
    ) -> None:
        uncertainty = suggest(model, earlier, like).uncertainty
        controller = _prober(model, sample(earlier), uncertainty)
        self.held_out = len(later)
        checked = subset(
            later, evenly(self.held_out, max(probe_count(later, most), min(most, ENOUGH_CHECKS)))
        )
        self.tuples = len(checked)
        size = later.states.shape[1]
        rows = range(size // 2, size)
        ranges = [
            [controller.error_range(x, u, row) or (np.nan, np.nan) for row in rows]
            for x, u in zip(tracked("hold-out", checked.states, "tuples"), checked.inputs)
        ]
        low, high = np.transpose(ranges)
        measured = model_errors(model, checked).T[rows]
        noise = checked.noise + uncertainty.noise
        widths = np.nan_to_num(high - low)
        self.count = widths.size
        self.inside = np.mean((low - noise <= measured) & (measured <= high + noise))
        self.width = np.median(widths + 2 * noise)
        self.model_width = np.median(widths)
        self.spread = np.ptp(checked.derivatives[:, rows])
