"""A k-d tree over the tuples, with a local fit of the residuals in every cell.

In a cell, write s ∈ [−1, 1]ᵖ for the scaled state and v for the scaled input. The cell keeps matrices
D₀ … Dₚ and an ``excess`` such that each of its tuples has

    ‖Fᵢ − (D₀ + Σⱼ sⱼDⱼ)(1, v)‖ − noiseᵢ ≤ excess.

The excess is measured on every tuple, so the inequality holds however poor the fit is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import entry, example_of, inlined, inner
from .tuples import Tuples, new_tuples

ROOT = 1
_FIT_SAMPLES = 96
_RIDGE = 1e-8


class Cells(NamedTuple):
    """C cells. Cell c has the children 2c and 2c + 1.

    Attributes:
        start: The first row of each cell, (C,). ``stop`` is one past the last.
        state_centre: With ``state_half``, the centre and half-widths of the box around its states, (C, p).
        input_centre: With ``input_half``, the same for its inputs, (C, m).
        fit: D₀ … Dₚ, (C, p + 1, r, m + 1).
        excess: (C,).
    """

    start: Indices
    stop: Indices
    state_centre: Array
    state_half: Array
    input_centre: Array
    input_half: Array
    fit: Array
    excess: Array


class Tree(NamedTuple):
    """The tuples and their cells, for p coordinates, m inputs and r uncertain rows.

    Attributes:
        order: The dataset's index of each row, (N,).
        origin: The input from which all others are measured, (m,).
        tolerance: What every εᵢ is widened by, for rounding.
    """

    tuples: Tuples
    cells: Cells
    order: Indices
    origin: Array
    p: int
    m: int
    r: int
    lipschitz_f: float
    lipschitz_g: float
    tolerance: float


class Regression(NamedTuple):
    """Scratch for one cell's fit on the k = (p + 1)(m + 1) ``features`` φ = (1, s) ⊗ (1, v).

    The normal equations are ``gram``·``coefficients`` = ``moments``: shapes (k, k), (k, r) and (k, r).
    """

    features: Array
    gram: Array
    moments: Array
    coefficients: Array


def new_tree(
    tuples: Tuples, origin: Array, depth: int, lipschitz_f: float, lipschitz_g: float, tolerance: float
) -> Tree:
    """Allocate a tree with ``depth`` levels below the root. ``build`` fills it; a root alone needs none."""
    p, m, r, count = len(tuples.points), len(origin), len(tuples.residuals), 2 << depth
    cells = Cells(
        start=np.zeros(count, dtype=np.int64),
        stop=np.zeros(count, dtype=np.int64),
        state_centre=np.zeros((count, p)),
        state_half=np.zeros((count, p)),
        input_centre=np.zeros((count, m)),
        input_half=np.zeros((count, m)),
        fit=np.zeros((count, p + 1, r, m + 1)),
        excess=np.zeros(count),
    )
    order = np.arange(len(tuples.noise), dtype=np.int64)
    cells.stop[ROOT] = len(order)
    return Tree(
        tuples, cells, order, origin, p, m, r, float(lipschitz_f), float(lipschitz_g), float(tolerance)
    )


def new_regression(tree: Tree) -> Regression:
    """Allocate the scratch that ``build`` needs."""
    k = (tree.p + 1) * (tree.m + 1)
    return Regression(np.zeros(k), np.zeros((k, k)), np.zeros((k, tree.r)), np.zeros((k, tree.r)))


def example_tree() -> Tree:
    """Return the smallest tree, for the examples of entries. Its two rows can serve as anchors."""
    tuples = new_tuples(2, 1, 1, 1)._replace(inputs=np.array([[0.0, 1.0]]))
    return new_tree(tuples, np.zeros(1), 0, 0.0, 0.0, 0.0)


@inlined
def children(cell: int) -> tuple[int, int]:
    """Return the two halves of a cell."""
    return 2 * cell, 2 * cell + 1


@entry
def build(tree: Tree, regression: Regression) -> None:
    """Sort the tuples, and ``order`` with them, and fill the cells."""
    tuples, cells, order = tree.tuples, tree.cells, tree.order
    for cell in range(ROOT, len(cells.start)):
        start, stop = cells.start[cell], cells.stop[cell]
        widest = 0
        for j in range(tree.p):
            cells.state_centre[cell, j], cells.state_half[cell, j] = _extent(tuples.points, start, stop, j)
            if cells.state_half[cell, j] > cells.state_half[cell, widest]:
                widest = j
        for k in range(tree.m):
            cells.input_centre[cell, k], cells.input_half[cell, k] = _extent(tuples.inputs, start, stop, k)
        left, right = children(cell)
        if left < len(cells.start):
            middle = (start + stop) // 2
            _partition(tuples, order, start, stop - 1, middle, widest)
            cells.start[left], cells.stop[left] = start, middle
            cells.start[right], cells.stop[right] = middle, stop
    for cell in range(ROOT + 1, len(cells.start)):
        _fit(tree, cell, regression)


@example_of(build)
def _example() -> tuple[Tree, Regression]:
    return example_tree(), new_regression(example_tree())


@inner
def _extent(values: Array, start: int, stop: int, column: int) -> tuple[float, float]:
    """Return the centre and half-width of a column, over some rows."""
    low, high = math.inf, -math.inf
    for i in range(start, stop):
        low, high = min(low, values[column, i]), max(high, values[column, i])
    centre = (low + high) / 2
    return centre, max(high - centre, centre - low, 1e-100)


@inlined
def _swap_rows(values: Array, i: int, j: int) -> None:
    for k in range(len(values)):
        values[k, i], values[k, j] = values[k, j], values[k, i]


@inner
def _partition(tuples: Tuples, order: Indices, left: int, right: int, middle: int, column: int) -> None:
    """Quickselect: afterwards no point before ``middle`` is greater in ``column`` than one from it on."""
    points, lipschitz, noise = tuples.points, tuples.lipschitz, tuples.noise
    seed = left + 1
    while left < right:
        seed = seed * 48271 % 2147483647
        pivot = points[column, left + seed % (right - left + 1)]
        i, j = left, right
        while i <= j:
            while points[column, i] < pivot:
                i += 1
            while points[column, j] > pivot:
                j -= 1
            if i <= j:
                _swap_rows(points, i, j)
                _swap_rows(tuples.inputs, i, j)
                _swap_rows(tuples.residuals, i, j)
                lipschitz[i], lipschitz[j] = lipschitz[j], lipschitz[i]
                noise[i], noise[j] = noise[j], noise[i]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if middle <= j:
            right = j
        elif middle >= i:
            left = i
        else:
            return


@inlined
def _feature(j: int, k: int, m: int) -> int:
    """Return the place in φ of (1, s)[j]·(1, v)[k]."""
    return j * (m + 1) + k


@inlined
def _write_features(tree: Tree, cell: int, i: int, features: Array) -> None:
    """Write φ of tuple i."""
    tuples, cells, m = tree.tuples, tree.cells, tree.m
    features[0] = 1.0
    for k in range(m):
        features[1 + k] = (tuples.inputs[k, i] - cells.input_centre[cell, k]) / cells.input_half[cell, k]
    for j in range(tree.p):
        scaled = (tuples.points[j, i] - cells.state_centre[cell, j]) / cells.state_half[cell, j]
        for k in range(m + 1):
            features[_feature(1 + j, k, m)] = scaled * features[k]


@inner
def _solve(regression: Regression) -> None:
    """Solve the normal equations, by elimination on the upper triangle."""
    gram, moments, coefficients = regression.gram, regression.moments, regression.coefficients
    size, r = moments.shape
    for a in range(size):
        for b in range(a + 1, size):
            factor = gram[a, b] / gram[a, a]
            for c in range(b, size):
                gram[b, c] -= factor * gram[a, c]
            for row in range(r):
                moments[b, row] -= factor * moments[a, row]
    for row in range(r):
        for a in range(size - 1, -1, -1):
            value = moments[a, row]
            for b in range(a + 1, size):
                value -= gram[a, b] * coefficients[b, row]
            coefficients[a, row] = value / gram[a, a]


@inner
def _fit(tree: Tree, cell: int, regression: Regression) -> None:
    """Fit D to a sample of the cell by ridge regression, then measure the excess on all of it."""
    tuples, cells, r = tree.tuples, tree.cells, tree.r
    features, gram = regression.features, regression.gram
    moments, coefficients = regression.moments, regression.coefficients
    start, stop, size = cells.start[cell], cells.stop[cell], len(features)
    for a in range(size):
        for b in range(size):
            gram[a, b] = _RIDGE if a == b else 0.0
        for row in range(r):
            moments[a, row] = 0.0
    for i in range(start, stop, (stop - start) // _FIT_SAMPLES | 1):
        _write_features(tree, cell, i, features)
        for a in range(size):
            for b in range(a, size):
                gram[a, b] += features[a] * features[b]
            for row in range(r):
                moments[a, row] += features[a] * tuples.residuals[row, i]
    _solve(regression)
    for j in range(tree.p + 1):
        for row in range(r):
            for k in range(tree.m + 1):
                cells.fit[cell, j, row, k] = coefficients[_feature(j, k, tree.m), row]
    excess = -math.inf
    for i in range(start, stop):
        _write_features(tree, cell, i, features)
        square = 0.0
        for row in range(r):
            misfit = tuples.residuals[row, i]
            for a in range(size):
                misfit -= coefficients[a, row] * features[a]
            square += misfit * misfit
        excess = max(excess, math.sqrt(square) - tuples.noise[i]) if square < math.inf else math.inf
    cells.excess[cell] = excess
