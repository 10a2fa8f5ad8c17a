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
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ...control.socp.robust import RobustController
from ...core.arrays import Array, Indices
from ...core.certificate import QuadraticCertificate
from ...core.dataset import Dataset, evenly, subset
from ...core.errors import CcfWarning
from ...core.model import Model, predict
from ...core.regression import covariance_of
from ...core.uncertainty import Uncertainty
from ...data.progress import tracked
from ...data.samples import runs_of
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


def sample(data: Dataset, most: int = MOST_TUPLES) -> Dataset:
    """Return at most so many of the tuples in motion, from all over the data."""
    moving = moving_tuples(data)
    return subset(data, moving[evenly(len(moving), most)])


def usable(data: Dataset) -> Indices:
    """Return the tuples for a controller: a sample of the motion, and a smaller one with the rests."""
    moving = moving_tuples(data)
    return np.union1d(moving[evenly(len(moving), MOST_TUPLES)], evenly(len(data), MOST_TUPLES // 10))


def model_errors(model: Model, data: Dataset) -> Array:
    """Return ẋᵢ less the model's prediction, shape (N, n)."""
    return data.derivatives - predict(model, data.states, data.inputs)


class Surrogate:
    """A ridge regression of a model's errors on harmonics of the angles, the velocities and dry friction.

    It is only as rich as cross-validation bears out, as needless terms would inflate its slopes.

    Args:
        data: The tuples to fit, of J joints.
        like: Gives the r rows of the errors, and the coordinates of x that they may depend on.
    """

    def __init__(self, model: Model, data: Dataset, like: Uncertainty) -> None:
        self._model = model
        self._joints = data.states.shape[1] // 2
        self.rows, self.depends_on = like.indices(2 * self._joints)
        weights = weights_of(data)[:, None]
        target = model_errors(model, data)[:, self.rows] * weights
        best = None
        for self._harmonics in range(4):
            terms = self._features(data.states[:1], data.inputs[:1], None).shape[1]
            if best and terms > min(_MOST_TERMS, len(data) / 15):
                break
            fits = []
            for self._window in _WINDOWS:
                features = self._features(data.states, data.inputs, data.derivatives) * weights
                fits.append(
                    (*_best_ridge(features, target, 0.1 * weights.mean()), self._harmonics, self._window)
                )
            fit = min(fits, key=lambda fit: fit[0])
            if not best or fit[0] < _WORTHWHILE * best[0]:
                best = fit
        _, self._coefficients, self._harmonics, self._window = best or fit

    def _terms(self, states: Array) -> tuple[Array, Array]:
        """Return the functions of x that make up b, and those that make up each column of A."""
        position, velocity = np.split(states, 2, axis=1)
        gain = [np.ones((len(states), 1))]
        for harmonic in range(1, self._harmonics + 1):
            gain += [np.sin(harmonic * position), np.cos(harmonic * position)]
        drift = list(gain) if self._harmonics else [*gain, np.sin(position)]
        if len(self.depends_on) > self._joints:
            drift.append(velocity)
            if self._harmonics >= 2 and self._joints > 1:  # Coriolis and centrifugal terms.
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

    def distances(self, data: Dataset) -> Array:
        """Return how far each tuple's model error is from the regression, shape (N,)."""
        residuals = model_errors(self._model, data)[:, self.rows]
        for start in range(0, len(data), MOST_TUPLES):
            part = slice(start, start + MOST_TUPLES)
            residuals[part] -= self(data.states[part], data.inputs[part], data.derivatives[part])
        return np.asarray(np.linalg.norm(residuals, axis=1))

    def smooth_parts(self, states: Array) -> tuple[Array, Array]:
        """Return b, shape (N, r), and A with its entries in one row, shape (N, m·r)."""
        drift, gain = self._terms(states)
        for_drift, for_gain = np.split(self._coefficients[: -self._joints], [drift.shape[1]])
        return drift @ for_drift, gain @ for_gain.reshape(gain.shape[1], -1)


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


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
    sizes = np.maximum(gram.diagonal(), count * least_scale**2)
    least = math.inf
    for ridge in _RIDGES:
        held_out = covariance_of(gram - grams, ridge * sizes) @ (moment - moments)
        error = math.sqrt(sum(np.sum((y - x @ fit) ** 2) for (x, y), fit in zip(parts, held_out)))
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
    unseen = np.sqrt(np.mean(errors[moving_tuples(data)] ** 2)) / max(extent, 0.1)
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
    few = states[evenly(len(states), 1000)]
    many = states[np.concatenate((states.argmin(axis=0), states.argmax(axis=0), evenly(len(states), 5000)))]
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
    value = max(value, 1e-6)
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit) * unit:.3g}")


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

    spans: list[tuple[int, int]]
    noise: float


def bad_stretches(data: Dataset, suggestion: Suggestion, spans: list[tuple[int, int]]) -> BadStretches | None:
    """Return the few stretches without which the noise is halved, or None. ``spans`` are the sources'."""
    if suggestion.misses.max() <= 0.5 * np.median(data.noise) + 1e-3:
        return None
    model = suggestion.model
    like = suggestion.uncertainty
    bad = outliers(data, lambda part: Surrogate(model, sample(part), like).distances(data), spans, OVERLAP)
    stretches = runs_of(bad)
    if not 0 < len(stretches) <= _MOST_STRETCHES or bad[moving_tuples(data)].mean() > _MOST_LEFT_OUT:
        return None
    noise = suggest(model, subset(data, np.flatnonzero(~bad)), like).uncertainty.noise
    return BadStretches(stretches, noise) if noise <= like.noise / 2 else None


@dataclass(frozen=True)
class Contradictions:
    """At ``refuted`` of ``probed`` states no model error fits; ``tuples`` take part, most often first."""

    probed: int
    refuted: int
    tuples: list[int]


def contradictions(suggestion: Suggestion, data: Dataset, uncertainty: Uncertainty) -> Contradictions:
    """Test ``uncertainty`` at recorded states: all over the data, and at the oddest tuples."""
    probes = probe_count(data, 1000)
    suspects = np.argsort(-suggestion.misses)[: probes // 10 + 1]
    used = np.union1d(usable(data), suspects)
    places = np.union1d(used[evenly(len(used), probes)], suspects)
    controller = _prober(suggestion.model, subset(data, used), uncertainty)
    conflicts = [used[controller.contradiction(x)] for x in tracked("bounds", data.states[places], "states")]
    blame = Counter(np.concatenate(conflicts).tolist())
    refuted = sum(len(conflict) > 0 for conflict in conflicts)
    return Contradictions(len(places), refuted, [index for index, _ in blame.most_common()])


@dataclass(frozen=True)
class HoldOut:
    """How well bounds from earlier tuples predict later accelerations.

    Attributes:
        inside: The share of ``count`` measured accelerations that lie in their predicted interval.
        width: The median width of that interval, which includes the measurement's own error bound.
        model_width: The median width of the interval for the true acceleration, without that bound.
        spread: The range of the measured accelerations, for scale.
        tuples: How many of the ``held_out`` tuples the accelerations are from.
    """

    count: int
    inside: float
    width: float
    model_width: float
    spread: float
    tuples: int
    held_out: int


def split(spans: list[tuple[int, int]]) -> tuple[Indices, Indices]:
    """Return the first 70% of each span of tuples, and the later ones that share no sample with those."""
    earlier = []
    later = []
    for start, stop in spans:
        cut = start + round(TRAINING_SHARE * (stop - start))
        earlier.append(np.arange(start, cut))
        later.append(np.arange(cut + OVERLAP, stop))
    return np.concatenate(earlier), np.concatenate(later)


def hold_out(model: Model, earlier: Dataset, later: Dataset, like: Uncertainty, most: int = 2000) -> HoldOut:
    """Suggest bounds from ``earlier`` alone, and predict up to ``most`` of the accelerations of ``later``.

    Where the earlier tuples leave no model error at all, the prediction counts as a miss.
    """
    uncertainty = suggest(model, earlier, like).uncertainty
    controller = _prober(model, sample(earlier), uncertainty)
    checked = subset(later, evenly(len(later), max(probe_count(later, most), min(most, ENOUGH_CHECKS))))
    size = later.states.shape[1]
    rows = range(size // 2, size)
    ranges = [
        [controller.error_range(x, u, row) or (np.nan, np.nan) for row in rows]
        for x, u in zip(tracked("hold-out", checked.states, "tuples"), checked.inputs)
    ]
    low, high = np.transpose(ranges)
    measured = model_errors(model, checked).T[rows]
    noise = checked.noise + uncertainty.noise
    inside = (low - noise <= measured) & (measured <= high + noise)
    widths = np.nan_to_num(high - low)
    return HoldOut(
        count=inside.size,
        inside=inside.mean(),
        width=np.median(widths + 2 * noise),
        model_width=np.median(widths),
        spread=np.ptp(checked.derivatives[:, rows]),
        tuples=len(checked),
        held_out=len(later),
    )
