"""The dataset as constraints on the model error: residuals, radii, and an index over them."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, Indices
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.model import Model, predict
from ...core.uncertainty import Uncertainty
from ..compiler import allocate, compiled_for, is_available
from .kernel.tree import Search, Tree, TreeCells, TupleColumns, find_violators, sizes_for

_LIKELY = 6  # Nearest tuples with which ECOS starts while the kernel is not loaded.
_BLOCK = 16384  # Rows at a time: bounds both the temporaries and how long other threads wait.
# By the number of inputs. A cell's bound takes 3ᵐ evaluations; with more inputs a plain scan is cheaper.
_LEAF_SIZES = {1: 256, 2: 512}
_FEW = 1024  # So many tuples are scanned sooner than a few cells are bounded, and get no tree.
_FIT_SAMPLES = 96  # Tuples on which a cell's matrices are fitted.
_RIDGE = 1e-8  # Keeps the fit of a cell defined where its tuples do not vary.


class Evidence:
    """The tuples, in the order of their k-d tree. A *row* is a position in that order.

    Attributes:
        order: The dataset's index of each row. A few come twice, so that all leaves have the same size.
        anchors: Rows whose vectors (1, uᵢ) are a basis for those of all rows. Lemma 1 asks for m + 1.
        sizes: The lengths by which the records of its solvers are allocated.
        is_compiled: Whether the kernel was loaded at construction, as it is not on a node's first start. If
            not, the tree is never built: the tuples keep the dataset's order, and numpy scans them all.
    """

    def __init__(self, model: Model, data: Dataset, uncertainty: Uncertainty) -> None:
        self.rows, self.depends_on = uncertainty.indices(data.states.shape[1])
        p = len(self.depends_on)
        m = data.inputs.shape[1]
        r = len(self.rows)
        self.is_compiled = is_available(find_violators)
        depth = 0
        if self.is_compiled and m in _LEAF_SIZES and len(data) > _FEW:
            depth = math.ceil(math.log2(len(data) / _LEAF_SIZES[m]))
        self.order = _tree_order(data.states.T[self.depends_on], depth)
        count = len(self.order)
        origin = data.inputs[0].copy()
        self.sizes = {**sizes_for(p, m, r), "N": count, "C": 2 << depth}
        tuples = allocate(TupleColumns, self.sizes)
        for start in range(0, count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = self.order[rows]
            states = data.states[block]
            inputs = data.inputs[block]
            residuals = (data.derivatives[block] - predict(model, states, inputs))[:, self.rows]
            lipschitz = uncertainty.lipschitz_f + uncertainty.lipschitz_g * np.linalg.norm(inputs, axis=1)
            noise = data.noise[block] + uncertainty.noise
            points = states[:, self.depends_on]
            for column, values in zip(tuples, (points, inputs - origin, residuals, lipschitz, noise)):
                if not np.abs(values).max() < 1e100:
                    raise InputError("the dataset, or the model on it, has values beyond 1e100")
                column[..., rows] = values.T
        typical = float(np.median(np.abs(tuples.residuals[:, :: count // 1024 + 1])))
        tolerance = 1e-9 * max(1.0, typical)
        cells = allocate(TreeCells, self.sizes)
        _fit_cells(tuples, cells, depth)
        self.tree = Tree(
            tuples, cells, origin, p, m, r, uncertainty.lipschitz_f, uncertainty.lipschitz_g, tolerance
        )
        self.search = allocate(Search, self.sizes)
        self._search = compiled_for(find_violators, self.tree, self.search)
        self.anchors = _spanning_rows(tuples.inputs, origin)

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
        anchors = self.balls(self.anchors, self.search.point)[0]
        sizes = np.abs(anchors).max(axis=0) if self.is_bounded else 1.0
        span = np.linalg.pinv(anchors / sizes).T / sizes
        pinned = np.linalg.svd(anchors)[2][len(anchors) :]
        return span, pinned

    def starting_rows(self, point: Array) -> list[int]:
        """Return the anchors; and without the kernel, the rows nearest to ``point``, to save rounds."""
        rows = self.anchors
        if not self.is_compiled and len(self.order) > _LIKELY:
            distances = _lengths(self.tree.tuples.points - point[:, None])
            rows = np.append(rows, distances.argpartition(_LIKELY)[:_LIKELY])
        return rows.tolist()

    def violators(self, point: Array, error: Array, threshold: float) -> list[int]:
        """Return the rows that ``error`` = (b + A·origin, A) violates most, if by more than ``threshold``."""
        if not self.is_compiled:
            return self._scan(point, error, threshold)
        self.search.point[:] = point
        self.search.error[:] = error.ravel()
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
    return np.sqrt(np.einsum("i...,i...->...", columns, columns))


def _tree_order(points: Array, depth: int) -> Indices:
    """Sort ``points``, (p, N), by halving every cell ``depth`` times, at the median of its widest side."""
    count = points.shape[1]
    order = np.arange(count + -count % 2**depth, dtype=np.int64) % count
    for level in range(depth):
        cells = order.reshape(2**level, -1)
        coordinates = points.take(cells, axis=1)
        widest = np.ptp(coordinates, axis=2).argmax(axis=0)
        ranks = coordinates[widest, np.arange(len(cells))].argpartition(cells.shape[1] // 2)
        order = np.take_along_axis(cells, ranks, axis=1).ravel()
    return order


def _fit_cells(tuples: TupleColumns, cells: TreeCells, depth: int) -> None:
    """Fill in the cells of sorted tuples, several of one level at a time. The root is never bounded."""
    for level in range(1, depth + 1):
        size = len(tuples.noise) >> level
        columns = [column.reshape(*column.shape[:-1], -1, size) for column in tuples]
        step = _BLOCK // size + 1
        for first in range(0, 2**level, step):
            block = slice(first, first + step)
            _fit(
                TupleColumns(*(column[..., block, :] for column in columns)),
                TreeCells(*(part[2**level : 2 << level][block] for part in cells)),
            )


def _fit(tuples: TupleColumns, cells: TreeCells) -> None:
    """Fit each cell's matrices D to a sample by ridge regression, and then measure the excess on all of it.

    The last two axes of ``tuples`` are the C cells and their S rows.
    """
    count, size = tuples.noise.shape
    s = _scaled(tuples.points, cells.state_centre, cells.state_half)
    v = _scaled(tuples.inputs, cells.input_centre, cells.input_half)
    features = np.einsum("jcs,kcs->cjks", s, v).reshape(count, -1, size)
    residuals = tuples.residuals.swapaxes(0, 1)
    stride = size // _FIT_SAMPLES | 1
    sample = np.ascontiguousarray(features[..., ::stride])
    gram = sample @ sample.swapaxes(1, 2) + _RIDGE * np.eye(len(s) * len(v))
    fit = np.linalg.solve(gram, sample @ residuals[..., ::stride].swapaxes(1, 2))
    cells.fit[:] = fit.reshape(count, len(s), len(v), -1).swapaxes(2, 3)
    misses = _lengths((residuals - fit.swapaxes(1, 2) @ features).swapaxes(0, 1))
    cells.excess[:] = np.max(misses - tuples.noise, axis=1)


def _scaled(values: Array, centres: Array, halves: Array) -> Array:
    """Write the box around each cell's ``values``. Return them scaled to ±1 in it, below a row of ones."""
    low = values.min(axis=2).T
    high = values.max(axis=2).T
    centres[:] = (low + high) / 2
    halves[:] = np.maximum(high - centres, centres - low).clip(1e-100)
    return np.insert((values - centres.T[..., None]) / halves.T[..., None], 0, 1.0, axis=0)


def _spanning_rows(inputs: Array, origin: Array) -> Indices:
    """Pick rows of ``inputs``, (m, N), each as far as possible from the affine hull of those before."""
    rounding = 1e-12 * np.abs(np.append(inputs, origin)).max()
    chosen = [inputs[0].argmin()]
    rest = inputs - inputs[:, chosen]
    for _ in inputs:
        lengths = _lengths(rest)
        farthest = lengths.argmax()
        if lengths[farthest] <= rounding:
            break
        chosen.append(farthest)
        direction = rest[:, farthest] / lengths[farthest]
        rest -= np.outer(direction, direction @ rest)
    return np.array(chosen, dtype=np.int64)
