"""A k-d tree over the tuples, with a local fit of the residuals in every cell.

In a cell, write s ∈ [−1, 1]ᵖ for the scaled state and v for the scaled input. The cell keeps matrices
D₀ … Dₚ and an ``excess`` such that each of its tuples has

    ‖Fᵢ − (D₀ + Σⱼ sⱼDⱼ)(1, v)‖ − noiseᵢ ≤ excess.

The excess is measured on every tuple, so the inequality holds however poor the fit is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import entry, inner

_FIT_SAMPLES = 96


class Tree(NamedTuple):
    """Cell c has the children 2c and 2c + 1; the root is cell 1.

    Attributes:
        table: One row per tuple: p coordinates, uᵢ − origin, r residuals, L_f + L_g‖uᵢ‖, noiseᵢ.
        origin: One of the recorded inputs. Throughout the kernel u is measured from it, so that inputs which
            are nearly equal lose no digits. Only the norm in εᵢ is that of u itself.
        spans: The first and one past the last row of each cell.
        cells: Per cell: centre (p + m), half-width (p + m), excess, and D, of shape (r, p + 1, m + 1).
    """

    table: Array
    origin: Array
    spans: Indices
    cells: Array
    p: int
    m: int
    r: int
    lipschitz_f: float
    lipschitz_g: float
    tolerance: float


@entry
def build(tree: Tree, order: Indices, scratch: Array) -> None:
    """Sort the table, and ``order`` with it, and fill the cells. ``scratch`` has shape (k + 1, k + r)."""
    table, spans, cells = tree.table, tree.spans, tree.cells
    size = tree.p + tree.m
    spans[1, 0], spans[1, 1] = 0, len(table)
    for cell in range(1, len(spans)):
        start, stop = spans[cell, 0], spans[cell, 1]
        widest = 0
        for j in range(size):
            low, high = math.inf, -math.inf
            for i in range(start, stop):
                low, high = min(low, table[i, j]), max(high, table[i, j])
            centre = (low + high) / 2
            cells[cell, j], cells[cell, size + j] = centre, max(high - centre, centre - low, 1e-100)
            if j < tree.p and cells[cell, size + j] > cells[cell, size + widest]:
                widest = j
        if 2 * cell < len(spans):
            middle = (start + stop) // 2
            _partition(table, order, start, stop - 1, middle, widest)
            spans[2 * cell, 0], spans[2 * cell, 1] = start, middle
            spans[2 * cell + 1, 0], spans[2 * cell + 1, 1] = middle, stop
    for cell in range(2, len(spans)):
        _fit(tree, cell, scratch)


@inner
def _partition(table: Array, order: Indices, left: int, right: int, middle: int, column: int) -> None:
    """Quickselect: afterwards no row before ``middle`` is greater in ``column`` than one from it on."""
    seed = left + 1
    while left < right:
        seed = seed * 48271 % 2147483647
        pivot = table[left + seed % (right - left + 1), column]
        i, j = left, right
        while i <= j:
            while table[i, column] < pivot:
                i += 1
            while table[j, column] > pivot:
                j -= 1
            if i <= j:
                for k in range(table.shape[1]):
                    table[i, k], table[j, k] = table[j, k], table[i, k]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if middle <= j:
            right = j
        elif middle >= i:
            left = i
        else:
            return


@inner
def _features(row: Array, cell: Array, p: int, m: int, out: Array) -> None:
    """Write (1, s) ⊗ (1, v) of one tuple."""
    out[0] = 1.0
    for k in range(m):
        out[1 + k] = (row[p + k] - cell[p + k]) / cell[2 * p + m + k]
    for j in range(p):
        scaled = (row[j] - cell[j]) / cell[p + m + j]
        for k in range(m + 1):
            out[(j + 1) * (m + 1) + k] = scaled * out[k]


@inner
def _fit(tree: Tree, index: int, scratch: Array) -> None:
    """Fit D to a sample of the cell by ridge regression, then measure the excess on all of it."""
    table, p, m, r = tree.table, tree.p, tree.m, tree.r
    cell, start, stop = tree.cells[index], tree.spans[index, 0], tree.spans[index, 1]
    k = (p + 1) * (m + 1)
    features, first = scratch[k], 2 * (p + m) + 1
    for a in range(k):
        for b in range(k + r):
            scratch[a, b] = 1e-8 if a == b else 0.0
    for i in range(start, stop, (stop - start) // _FIT_SAMPLES | 1):
        _features(table[i], cell, p, m, features)
        for j in range(r):
            features[k + j] = table[i, p + m + j]
        for a in range(k):
            for b in range(a, k + r):
                scratch[a, b] += features[a] * features[b]
    for a in range(k):  # Elimination on the upper triangle of the normal equations.
        for b in range(a + 1, k):
            factor = scratch[a, b] / scratch[a, a]
            for c in range(b, k + r):
                scratch[b, c] -= factor * scratch[a, c]
    for j in range(r):
        for a in range(k - 1, -1, -1):
            value = scratch[a, k + j]
            for b in range(a + 1, k):
                value -= scratch[a, b] * cell[first + j * k + b]
            cell[first + j * k + a] = value / scratch[a, a]
    excess = -math.inf
    for i in range(start, stop):
        _features(table[i], cell, p, m, features)
        square = 0.0
        for j in range(r):
            error = table[i, p + m + j]
            for a in range(k):
                error -= cell[first + j * k + a] * features[a]
            square += error * error
        excess = max(excess, math.sqrt(square) - table[i, p + m + r + 1]) if square < math.inf else math.inf
    cell[first - 1] = excess
