"""Samples that no motion connects, as where recordings were joined, or an encoder or a clock slipped."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array

_STANDS_OUT = 5.0  # Times the greatest of its neighbours. Noise and a change of torque stay below that.
_NEIGHBOURS = np.r_[-10:-2, 3:11]  # The nearest two on either side may share a jump.
_LEAST_CHANGES = 10  # Fewer do not show a sensor's noise or its step,
_COARSEST = 0.03  # which is then taken to be below this, in rad or rad/s: 256 steps a turn are.
_ROUNDING = 1e-9


def find_jumps(
    steps: Array, moves: Array, velocity: Array | None, gap: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the intervals in which a position jumps, and those in which only a velocity does.

    Args:
        steps: The intervals' lengths, shape (K − 1,).
        moves: The changes of position, shape (K − 1, J).
        velocity: As logged, shape (K, J).
        gap: The intervals of which nothing is known.
    """
    leaps, kinks = np.zeros(len(steps), dtype=bool), np.zeros(len(steps), dtype=bool)
    usual, steps = np.median(steps), np.where(gap, np.nan, steps)
    for j in range(moves.shape[1]):
        bends = np.diff(moves[:, j] / steps) * np.minimum(steps[1:], steps[:-1])
        least = _least(bends)
        odd = _spikes(bends, least)
        # A jump of the position bends it one way and then back. A jump of its slope bends it once.
        leaps[1:-1] |= odd[1:] & odd[:-1] & (bends[1:] * bends[:-1] < 0)
        odd &= ~leaps[1:] & ~leaps[:-1]
        kinks[1:] |= odd
        kinks[:-1] |= odd
        if velocity is not None:
            surplus = moves[:, j] - (velocity[1:, j] + velocity[:-1, j]) / 2 * steps
            changes, odd = np.diff(velocity[:, j]), _spikes(surplus, max(least, _least(surplus)))
            # A velocity that jumps within an interval leaves up to half that jump times its length.
            leaps |= odd & (np.abs(surplus) > np.abs(changes) * steps)
            changes *= usual / steps
            kinks |= odd | _spikes(changes, _least(changes))
    return leaps, kinks & ~leaps


def _least(values: Array) -> float:
    """Return the size that stands out from a signal's noise, or from its steps if it is mostly 0."""
    sizes = np.abs(values[np.abs(values) > _ROUNDING])
    return _STANDS_OUT * float(np.median(sizes)) if len(sizes) >= _LEAST_CHANGES else _COARSEST


def _spikes(values: Array, least: float) -> np.ndarray:
    """Return where a signal is larger than ``least``, and stands out from its neighbours."""
    sizes = np.nan_to_num(np.abs(values))
    places, spikes = np.flatnonzero(sizes > least), np.zeros(len(sizes), dtype=bool)
    padded = np.pad(sizes, _NEIGHBOURS[-1])
    for neighbour in _NEIGHBOURS + _NEIGHBOURS[-1]:
        places = places[sizes[places] > _STANDS_OUT * padded[places + neighbour]]
    spikes[places] = True
    return spikes
