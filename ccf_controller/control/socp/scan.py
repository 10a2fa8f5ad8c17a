"""The test of a model error against all tuples in plain numpy, for when the kernel is not loaded."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from .kernel.tuples import Tuples


class Scan:
    """Looks at every tuple, so its time grows with their number. It returns at most ``batch`` rows."""

    def __init__(self, tuples: Tuples, batch: int) -> None:
        self._tuples, self._batch = tuples, batch
        self._point: list[float] = []
        self._radii = np.zeros(0)

    def violators(self, point: Array, error: Array, threshold: float) -> list[int]:
        """Return the rows with the greatest ‖W(1, uᵢ) − Fᵢ‖ − εᵢ above ``threshold``. W is (r, m + 1)."""
        with np.errstate(all="ignore"):
            if point.tolist() != self._point:  # A solve tests several errors at one state.
                distances = _lengths(self._tuples.points - point[:, None])
                self._point = point.tolist()
                self._radii = self._tuples.lipschitz * distances + self._tuples.noise
            misfits = error[:, :1] - self._tuples.residuals
            for gain, inputs in zip(error.T[1:], self._tuples.inputs):
                misfits += gain[:, None] * inputs
            violations = _lengths(misfits) - self._radii
        rows = np.flatnonzero(~(violations <= threshold))  # A NaN counts as a violation.
        if len(rows) > self._batch:
            rows = rows[np.argpartition(-violations[rows], self._batch)[: self._batch]]
        return rows[np.argsort(-violations[rows], kind="stable")].tolist()


def _lengths(columns: Array) -> Array:
    return np.abs(columns[0]) if len(columns) == 1 else np.sqrt(np.einsum("ij,ij->j", columns, columns))
