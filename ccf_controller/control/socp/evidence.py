"""The dataset as constraints on the model error: residuals, radii, and an index over them."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, Indices
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.model import Model, predict
from ...core.uncertainty import Uncertainty
from ..compiler import compiled_for, is_available
from .kernel.tree import Trial, build, find_violators, new_regression, new_search, new_tree, new_tuples

_LIKELY = 6  # Nearest tuples with which ECOS starts while the kernel is not loaded.
_BLOCK = 16384  # Rows at a time: bounds both the temporaries and how long other threads wait.
# By the number of inputs. A cell's bound takes 3ᵐ evaluations; with more inputs a plain scan is cheaper.
_LEAF_SIZES = {1: 256, 2: 512}

FEW = 1024
"""So many tuples are scanned sooner than a few cells are bounded, and get no tree."""


class Evidence:
    """The tuples, in the order of their k-d tree. A *row* is a position in that order.

    Attributes:
        order: The dataset's index of each row.
        anchors: Rows whose vectors (1, uᵢ) are a basis for those of all rows. Lemma 1 asks for m + 1.
        is_compiled: Whether the kernel was loaded at construction, as it is not on a node's first start. If
            not, the tree is never built: the tuples keep the dataset's order, and numpy scans them all.
    """

    def __init__(self, model: Model, data: Dataset, uncertainty: Uncertainty) -> None:
        self.rows, self.depends_on = uncertainty.indices(data.states.shape[1])
        p = len(self.depends_on)
        m = data.inputs.shape[1]
        r = len(self.rows)
        tuples = new_tuples(len(data), p, m, r)
        origin = data.inputs[0].copy()
        for start in range(0, len(data), _BLOCK):
            block = slice(start, start + _BLOCK)
            states = data.states[block]
            inputs = data.inputs[block]
            residuals = (data.derivatives[block] - predict(model, states, inputs))[:, self.rows]
            lipschitz = uncertainty.lipschitz_f + uncertainty.lipschitz_g * np.linalg.norm(inputs, axis=1)
            noise = data.noise[block] + uncertainty.noise
            points = states[:, self.depends_on]
            for column, values in zip(tuples, (points, inputs - origin, residuals, lipschitz, noise)):
                if not np.abs(values).max() < 1e100:
                    raise InputError("the dataset, or the model on it, has values beyond 1e100")
                column[..., block] = values.T
        self.is_compiled = is_available(find_violators)
        depth = 0
        if self.is_compiled and m in _LEAF_SIZES and len(data) > FEW and is_available(build):
            depth = math.ceil(math.log2(len(data) / _LEAF_SIZES[m]))
        typical = float(np.median(np.abs(tuples.residuals[:, :: len(data) // 1024 + 1])))
        tolerance = 1e-9 * max(1.0, typical)
        self.tree = new_tree(
            tuples, origin, depth, uncertainty.lipschitz_f, uncertainty.lipschitz_g, tolerance
        )
        self.order = self.tree.order
        self.search = new_search(self.tree)
        if depth:
            compiled_for(build, self.tree, new_regression(self.tree))()
        self._trial = Trial(np.zeros(p), np.zeros(r * (m + 1)))
        self._search = compiled_for(find_violators, self.tree, self.search, self._trial)
        self.anchors = _spanning_rows(tuples.inputs.T, np.abs(origin).max())

    @property
    def is_bounded(self) -> bool:
        """Whether the inputs vary enough for U(x) to be bounded (Lemma 1)."""
        return len(self.anchors) == self.tree.m + 1

    def balls(self, rows: Indices, point: Array) -> tuple[Array, Array, Array]:
        """Return (1, uᵢ − origin), Fᵢ and εᵢ of ``rows`` at ``point``: shapes (S, m + 1), (S, r) and (S,)."""
        tuples = self.tree.tuples
        distances = np.linalg.norm(tuples.points.T[rows] - point, axis=1)
        regressors = np.column_stack((np.ones(len(rows)), tuples.inputs.T[rows]))
        radii = tuples.lipschitz[rows] * distances + tuples.noise[rows]
        return regressors, tuples.residuals.T[rows], radii

    def anchor_frame(self) -> tuple[Array, Array]:
        """Return ``span``, (anchors, m + 1), and ``pinned``, (m + 1 − anchors, m + 1).

        span·(1, u) writes (1, u) in terms of the anchors, so W is expressed by its values at them, which
        scales it well. Where Lemma 1 fails, those are all that is known of it, and only inputs with
        pinned·(1, u) = 0 can be written so.
        """
        anchors = self.balls(self.anchors, np.zeros(self.tree.p))[0]
        sizes = np.abs(anchors).max(axis=0) if self.is_bounded else np.ones(anchors.shape[1])
        span = np.linalg.pinv(anchors / sizes).T / sizes
        pinned = np.linalg.svd(anchors)[2][len(anchors) :]
        return span, pinned

    def likely_rows(self, point: Array) -> list[int]:
        """Without the kernel, return the rows nearest to ``point``: a start that saves costly rounds."""
        if self.is_compiled or len(self.order) <= _LIKELY:
            return []
        distances = _lengths(self.tree.tuples.points - point[:, None])
        return np.argpartition(distances, _LIKELY)[:_LIKELY].tolist()

    def violators(self, point: Array, error: Array, threshold: float) -> list[int]:
        """Return the rows that ``error`` = (b + A·origin, A) violates most, if by more than ``threshold``."""
        if not self.is_compiled:
            return self._scan(point, error, threshold)
        self._trial.point[:] = point
        self._trial.error[:] = np.ravel(error)
        return self.search.rows[: self._search(threshold)].tolist()

    def _scan(self, point: Array, error: Array, threshold: float) -> list[int]:
        """Test every tuple with numpy. The time of this grows with their number."""
        tuples = self.tree.tuples
        with np.errstate(all="ignore"):
            radii = tuples.lipschitz * _lengths(tuples.points - point[:, None]) + tuples.noise
            violations = _lengths(error[:, :1] + error[:, 1:] @ tuples.inputs - tuples.residuals) - radii
        rows = np.flatnonzero(~(violations <= threshold))  # A NaN counts as a violation.
        batch = len(self.search.rows)
        if len(rows) > batch:
            rows = rows[np.argpartition(-violations[rows], batch)[:batch]]
        return rows[np.argsort(-violations[rows], kind="stable")].tolist()


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def _spanning_rows(inputs: Array, size: float) -> Indices:
    """Pick rows greedily, each as far as possible from the affine hull of those before."""
    chosen = [int(inputs[:, 0].argmin())]
    size = max(size, float(inputs.max()), -float(inputs.min()))
    rest = inputs - inputs[chosen[0]]
    for _ in range(inputs.shape[1]):
        squares = np.einsum("ij,ij->i", rest, rest)
        farthest = int(squares.argmax())
        if squares[farthest] <= (1e-12 * size) ** 2:
            break
        chosen.append(farthest)
        direction = rest[farthest] / math.sqrt(squares[farthest])
        rest -= np.outer(rest @ direction, direction)
    return np.array(chosen, dtype=np.int64)
