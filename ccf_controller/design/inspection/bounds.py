"""Suggested bounds, and two ways in which data can refute bounds.

The suggestion starts from a smooth guess (b, A) at the model's errors. Its Lipschitz constants are the
guess's steepest slopes, and its noise is the most by which a tuple misses the guess beyond its own bound.
Dry friction has no Lipschitz constant: its whole jump, from one direction to the other, joins the noise.
The guess itself then fits every tuple, so the data do not contradict the suggestion.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from ...control.socp.robust import RobustController
from ...core.arrays import Array, Indices
from ...core.certificate import QuadraticCertificate
from ...core.dataset import Dataset, evenly, subset
from ...core.errors import CcfWarning
from ...core.model import Model, predict
from ...core.uncertainty import Uncertainty
from ...data.progress import progress
from .surrogate import Surrogate

MOST_TUPLES = 50_000  # Of a larger store, this many go into fits and controllers.
_SLOPE_ROOM = 1.25  # The truth may be steeper than its smooth guess,
_NOISE_ROOM = 1.15  # and the next tuple further off than all so far.
_TRAINING = 0.7
ENOUGH_CHECKS = 60  # Bounds that 5% of tuples break pass so many checks less than once in twenty times.
OVERLAP = 15  # So many tuples on either side of one may share samples with it.


@dataclass(frozen=True)
class Suggestion:
    """Bounds for one model.

    Attributes:
        misses: By how much each tuple misses the smooth guess beyond its own bound, shape (N,).
    """

    model: Model
    uncertainty: Uncertainty
    surrogate: Surrogate
    misses: Array


@dataclass(frozen=True)
class Contradictions:
    """At ``refuted`` of ``probed`` states no model error fits; ``tuples`` take part, most often first."""

    probed: int
    refuted: int
    tuples: list[int]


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


def suggest(model: Model, data: Dataset, like: Uncertainty) -> Suggestion:
    """Estimate bounds on the errors of ``model``, for the ``rows`` and ``depends_on`` of ``like``."""
    rows, depends_on = like.indices(data.states.shape[1])
    residuals = (data.derivatives - predict(model, data.states, data.inputs))[:, rows]
    some = evenly(len(data), MOST_TUPLES)
    surrogate = Surrogate(subset(data, some), residuals[some], depends_on)
    errors = _errors(surrogate, data, residuals)
    noise = max(float((_NOISE_ROOM * errors - data.noise).max()), 0.0)
    noise += 2 * _NOISE_ROOM * surrogate.dry_friction
    slope_f, slope_g = _slopes(surrogate, data.states[some], depends_on)
    # A slope that changes less than the scatter across all the data would go unseen.
    extent = float(np.linalg.norm(np.ptp(data.states[:, depends_on], axis=0)))
    unseen = float(np.sqrt(np.mean(errors**2))) / max(extent, 0.1)
    strongest = max(float(np.linalg.norm(data.inputs, axis=1).max()), 1e-3)
    uncertainty = replace(
        like,
        lipschitz_f=_round_up(_SLOPE_ROOM * slope_f + unseen),
        lipschitz_g=_round_up(_SLOPE_ROOM * slope_g + unseen / strongest),
        noise=_round_up(noise),
    )
    return Suggestion(model, uncertainty, surrogate, errors - data.noise)


def misses_of(suggestion: Suggestion, data: Dataset) -> Array:
    """Return ``Suggestion.misses`` for other tuples than those that it was made from."""
    rows, _ = suggestion.uncertainty.indices(data.states.shape[1])
    residuals = (data.derivatives - predict(suggestion.model, data.states, data.inputs))[:, rows]
    return _errors(suggestion.surrogate, data, residuals) - data.noise


def _errors(surrogate: Surrogate, data: Dataset, residuals: Array) -> Array:
    parts = (slice(start, start + MOST_TUPLES) for start in range(0, len(data), MOST_TUPLES))
    guesses = [surrogate(data.states[p], data.inputs[p], data.derivatives[p]) for p in parts]
    return np.asarray(np.linalg.norm(residuals - np.concatenate(guesses), axis=1))


def _slopes(surrogate: Surrogate, states: Array, depends_on: Indices) -> tuple[float, float]:
    """Return the steepest slopes of b and A: at the recorded states, and between pairs of them."""
    step, few = 1e-5, states[evenly(len(states), 1000)]
    extremes = states[np.concatenate((states.argmin(axis=0), states.argmax(axis=0)))]
    many = np.vstack((extremes, states[evenly(len(states), 5000)]))
    moved = [surrogate.errors(many + step * np.eye(states.shape[1])[k]) for k in depends_on]
    distances = pdist(few[:, depends_on])
    slopes = []
    for which, (here, sparse) in enumerate(zip(surrogate.errors(many), surrogate.errors(few))):
        jacobians = np.stack([(there[which] - here) / step for there in moved], axis=2)
        chords = pdist(sparse)[distances > step] / distances[distances > step]
        slopes.append(max(np.linalg.norm(jacobians, 2, axis=(1, 2)).max(), chords.max(initial=0.0)))
    return float(slopes[0]), float(slopes[1])


def _round_up(value: float) -> float:
    """To three digits. Tiny values rise to 1e-6, which covers the rounding of exact data."""
    value = max(value, 1e-6)
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit) * unit:.3g}")


def probe_count(data: Dataset, most: int) -> int:
    """Return how many states to solve at: fewer for more joints, where each solve takes much longer."""
    return max(most // (data.states.shape[1] // 2) ** 3, 4)


def _prober(model: Model, data: Dataset, uncertainty: Uncertainty) -> RobustController:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CcfWarning)  # The report has its own words on the variety of inputs.
        return RobustController(model, QuadraticCertificate(np.eye(data.states.shape[1])), data, uncertainty)


def contradictions(suggestion: Suggestion, data: Dataset, uncertainty: Uncertainty) -> Contradictions:
    """Test ``uncertainty`` at recorded states: all over the data, and at the oddest tuples."""
    probes = probe_count(data, 1000)
    suspects = np.argsort(-suggestion.misses)[: probes // 10 + 1]
    used = np.union1d(evenly(len(data), MOST_TUPLES), suspects)
    controller = _prober(suggestion.model, subset(data, used), uncertainty)
    places = np.union1d(evenly(len(data), probes), suspects)
    blame: Counter[int] = Counter()
    refuted = 0
    with progress("bounds", len(places), "states") as bar:
        for place in places:
            conflict = used[controller.contradiction(data.states[place])]
            refuted += bool(len(conflict))
            blame.update(conflict.tolist())
            bar.update()
    return Contradictions(len(places), refuted, [index for index, _ in blame.most_common()])


def split(spans: list[tuple[int, int]]) -> tuple[Indices, Indices]:
    """Return the first 70% of each span of tuples, and the later ones that share no sample with those."""
    cuts = [start + round(_TRAINING * (stop - start)) for start, stop in spans]
    earlier = [np.arange(start, cut) for (start, _), cut in zip(spans, cuts)]
    later = [np.arange(cut + OVERLAP, stop) for (_, stop), cut in zip(spans, cuts)]
    return np.concatenate(earlier), np.concatenate(later)


def hold_out(model: Model, earlier: Dataset, later: Dataset, like: Uncertainty, most: int = 2000) -> HoldOut:
    """Suggest bounds from ``earlier`` alone, and predict up to ``most`` of the accelerations of ``later``.

    Where the earlier tuples leave no model error at all, the prediction counts as a miss.
    """
    uncertainty = suggest(model, earlier, like).uncertainty
    controller = _prober(model, subset(earlier, evenly(len(earlier), MOST_TUPLES)), uncertainty)
    held_out = len(later)
    later = subset(later, evenly(held_out, max(probe_count(later, most), min(most, ENOUGH_CHECKS))))
    joints = later.states.shape[1] // 2
    ranges = np.empty((len(later), joints, 2))
    with progress("hold-out", len(later), "tuples") as bar:
        for i, (x, u) in enumerate(zip(later.states, later.inputs)):
            ranges[i] = [controller.error_range(x, u, joints + j) or (np.nan, np.nan) for j in range(joints)]
            bar.update()
    low, high = ranges[..., 0], ranges[..., 1]
    measured = (later.derivatives - predict(model, later.states, later.inputs))[:, joints:]
    room = (later.noise + uncertainty.noise)[:, None]
    inside = (low - room <= measured) & (measured <= high + room)
    widths = np.where(np.isnan(low), 0.0, high - low)
    return HoldOut(
        inside.size,
        float(inside.mean()),
        float(np.median(widths + 2 * room)),
        float(np.median(widths)),
        float(np.ptp(later.derivatives[:, joints:])),
        len(later),
        held_out,
    )
