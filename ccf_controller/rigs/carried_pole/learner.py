"""The fit as the experiment goes: one window now and then, so that no cycle takes long."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...design.record import Record
from .fit import COLUMNS, Fit, fit, integrals, window

_WINDOW = 0.2  # s: about a third of the swing of the shortest pole that is expected, 6 cm.
_LEAST_SAMPLES = 10
_OVERLAP = 4
_MOST_ROWS = 600


def step_answer(commands: Array, positions: Array, lag: int) -> float:
    """Return the acceleration per unit of command, with the cycle as the unit of time.

    Third differences over ``lag`` cycles show the jumps of the acceleration, in which friction and the pole
    have little part. The delay, up to that lag, is the one that fits best.
    """
    seen, expected = positions, np.cumsum(np.cumsum(commands) - commands)
    for _ in range(3):
        seen, expected = seen[lag:] - seen[:-lag], expected[lag:] - expected[:-lag]
    answers = np.correlate(np.append(seen, np.zeros(lag)), expected) / (expected @ expected)
    return float(answers[np.abs(answers).argmax()])


class Learner:
    """Takes positions with θ unwrapped and 0 about upright, and the commands that answered them."""

    def __init__(self, rate: float, spins: bool) -> None:
        self._period, self._spins, self._count = 1 / rate, spins, max(round(_WINDOW * rate), _LEAST_SAMPLES)
        self._weights, self._samples = window(self._count), np.zeros((self._count + 2, 4))
        self._rows, self._taken, self._made = np.zeros((_MOST_ROWS, COLUMNS)), 0, 0

    def add(self, t: float, p: float, angle: float, u: float) -> None:
        """Take one cycle."""
        samples = self._samples
        samples[:-1], self._taken = samples[1:], self._taken + 1
        samples[-1] = t, p, angle, u
        if self._taken >= len(samples) and self._taken % (self._count // _OVERLAP) == 0:
            record = Record(samples[:, 0], samples[:, 1:3], samples[:, 3], 0 * samples[:, 0])
            seconds = (samples[2:, 0] - samples[:-2, 0]) @ self._weights / 2
            if self._made < _MOST_ROWS:
                self._rows[self._made] = integrals(record, 0.0, self._period) @ self._weights / seconds
                self._made += 1

    def fit(self) -> Fit:
        """Return the fit so far. Its ``later`` is the whole delay."""
        return fit(self._rows[: self._made], self._spins, _OVERLAP)
