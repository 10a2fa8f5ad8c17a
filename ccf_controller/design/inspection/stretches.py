"""The few stretches of a store, such as unlogged pushes, that set its suggested noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core.dataset import Dataset, evenly, subset
from .bounds import MOST_TUPLES, OVERLAP, Suggestion, misses_of, suggest

_USUAL = 0.85  # At least this share of the tuples is taken to be sound.
_MOST_LEFT_OUT = 0.25
_MOST_STRETCHES = 20  # More are no accidents, but how the plant or its sensors behave.
_ROUNDS = 3


@dataclass(frozen=True)
class BadStretches:
    """Without the tuples in ``spans``, which are (start, stop) pairs, the suggested noise is ``noise``."""

    spans: list[tuple[int, int]]
    noise: float


def bad_stretches(data: Dataset, suggestion: Suggestion, spans: list[tuple[int, int]]) -> BadStretches | None:
    """Return the stretches without which the noise is at most half, or None. ``spans`` are the sources'.

    A bad stretch bends the guess towards itself, so the guess is made again without the suspects.
    """
    misses, floor = suggestion.misses, 0.5 * float(np.median(data.noise)) + 1e-3
    if misses.max() <= floor:
        return None
    bad = misses > max(float(np.quantile(misses, _USUAL)), floor)
    for _ in range(_ROUNDS):
        sound = np.flatnonzero(~bad)
        some = subset(data, sound[evenly(len(sound), MOST_TUPLES)])
        misses = misses_of(suggest(suggestion.model, some, suggestion.uncertainty), data)
        bad = _with_neighbours(misses > 3 * max(float(np.quantile(misses, _USUAL)), 0) + floor, spans)
        if not 0 < bad.mean() <= _MOST_LEFT_OUT:
            return None
    found = [(int(part.start), int(part.stop)) for (part,) in ndimage.find_objects(ndimage.label(bad)[0])]
    rest = suggest(suggestion.model, subset(data, np.flatnonzero(~bad)), suggestion.uncertainty)
    if len(found) > _MOST_STRETCHES or rest.uncertainty.noise > suggestion.uncertainty.noise / 2:
        return None
    return BadStretches(found, rest.uncertainty.noise)


def _with_neighbours(odd: np.ndarray, spans: list[tuple[int, int]]) -> np.ndarray:
    """Add the tuples of the same source whose windows may share samples with an odd one."""
    bad = np.zeros(len(odd), dtype=bool)
    for start, stop in spans:
        bad[start:stop] = ndimage.maximum_filter1d(odd[start:stop], 2 * OVERLAP + 1)
    return bad
