"""The dataset as constraints on the model error: residuals, radii, and an index over them."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array, Indices
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.model import Model, predict
from ..core.uncertainty import Uncertainty
from .kernel.search import Search, violators
from .kernel.tree import Tree, build

_LEAF_SIZE = 32
_BLOCK = 16384  # Rows at a time: bounds both the temporaries and how long other threads wait.
_MAX_INDEXED_INPUTS = 3  # A cell's bound takes 3ᵐ evaluations; beyond this a plain scan is cheaper.
_BATCH = 6  # Violators taken from one search.


class Evidence:
    """The tuples, in the order of their k-d tree. A *row* is a position in that order.

    Attributes:
        order: The dataset's index of each row.
        anchors: Rows whose vectors (1, uᵢ) are a basis for those of all rows. Lemma 1 asks for m + 1.
    """

    def __init__(self, model: Model, data: Dataset, uncertainty: Uncertainty) -> None:
        self.rows, self.depends_on = uncertainty.indices(data.states.shape[1])
        p, m, r = len(self.depends_on), data.inputs.shape[1], len(self.rows)
        table, origin = np.empty((len(data), p + m + r + 2)), data.inputs[0].copy()
        for start in range(0, len(data), _BLOCK):
            block = slice(start, start + _BLOCK)
            states, inputs = data.states[block], data.inputs[block]
            residuals = (data.derivatives[block] - predict(model, states, inputs))[:, self.rows]
            lipschitz = uncertainty.lipschitz_f + uncertainty.lipschitz_g * np.linalg.norm(inputs, axis=1)
            noise = data.noise[block] + uncertainty.noise
            points = states[:, self.depends_on]
            table[block] = np.column_stack((points, inputs - origin, residuals, lipschitz, noise))
            if not np.abs(table[block]).max() < 1e100:
                raise InputError("the dataset, or the model on it, has values beyond 1e100")
        typical = float(np.median(np.abs(table[:: len(data) // 1024 + 1, p + m : -2])))
        depth = max(0, math.ceil(math.log2(len(data) / _LEAF_SIZE))) if m <= _MAX_INDEXED_INPUTS else 0
        features = (p + 1) * (m + 1)
        self.tree = Tree(
            table,
            origin,
            np.zeros((2 << depth, 2), dtype=np.int64),
            np.zeros((2 << depth, 2 * (p + m) + 1 + r * features)),
            *(p, m, r),
            uncertainty.lipschitz_f,
            uncertainty.lipschitz_g,
            tolerance=1e-9 * max(1.0, typical),
        )
        self.order = np.arange(len(data), dtype=np.int64)
        build(self.tree, self.order, np.zeros((features + 1, features + r)))
        self.anchors = _spanning_rows(table[:, p : p + m], np.abs(origin).max())
        self.search = Search(
            np.zeros(_BATCH, dtype=np.int64),
            np.zeros(_BATCH),
            np.zeros(64, dtype=np.int64),
            np.zeros((p + 3, max(r, m + 1))),
        )

    @property
    def is_bounded(self) -> bool:
        """Whether the inputs vary enough for U(x) to be bounded (Lemma 1)."""
        return len(self.anchors) == self.tree.m + 1

    def balls(self, rows: Indices, point: Array) -> tuple[Array, Array, Array]:
        """Return (1, uᵢ − origin), Fᵢ and εᵢ of ``rows`` at ``point``: shapes (S, m + 1), (S, r) and (S,)."""
        p, m, tuples = self.tree.p, self.tree.m, self.tree.table[rows]
        radii = tuples[:, -2] * np.linalg.norm(tuples[:, :p] - point, axis=1) + tuples[:, -1]
        return np.column_stack((np.ones(len(rows)), tuples[:, p : p + m])), tuples[:, p + m : -2], radii

    def violators(self, point: Array, error: Array, threshold: float) -> list[int]:
        """Return the rows that ``error`` = (b + A·origin, A) violates most, if by more than ``threshold``."""
        count = violators(self.tree, point, error.flatten(), float(threshold), self.search)
        return self.search.rows[:count].tolist()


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
