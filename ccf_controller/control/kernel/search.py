"""Find the tuples that a model error W = (b, A) violates, without visiting cells that provably hold none.

The violation of tuple i is ‖W(1, uᵢ) − Fᵢ‖ − εᵢ. Vectors of W are its rows in sequence, r·(m + 1) numbers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import entry, inlined
from .tree import Tree

Sizes = tuple[int, int, int]


class Search(NamedTuple):
    """The rows found, worst first, with their violations; and scratch: (64,) and (p + 3, max(r, m + 1))."""

    rows: Indices
    violations: Array
    stack: Indices
    scratch: Array


@inlined
def radius(table: Array, i: int, p: int, point: Array) -> float:
    """Return εᵢ at ``point``."""
    square = 0.0
    for j in range(p):
        square += (table[i, j] - point[j]) ** 2
    return table[i, table.shape[1] - 2] * math.sqrt(square) + table[i, table.shape[1] - 1]


@inlined
def _bound_at_input(
    tree: Tree, cell: Array, point: Array, error: Array, reach: float, work: Array, sizes: Sizes
) -> float:
    """Bound the violation over the cell's states for the input (1, u) in ``work[p + 1]``.

    The distance to a state is at least its component along the line to the centre, ``reach`` away. That is
    linear in s, and so is the misfit Δ − Σ sⱼDⱼ. Along Δ the two are maximised together, which keeps the
    bound tight when the Lipschitz constants are. Across Δ, the triangle inequality serves.
    """
    p, m, r = sizes
    first, size = 2 * (p + m) + 1, 0.0
    work[p + 2, 0] = 1.0
    for k in range(m):
        size += abs(work[p + 1, 1 + k] + tree.origin[k])
        work[p + 2, 1 + k] = (work[p + 1, 1 + k] - cell[p + k]) / cell[2 * p + m + k]
    lipschitz = tree.lipschitz_f + tree.lipschitz_g * size / math.sqrt(m)
    length = 0.0
    for row in range(r):
        for j in range(p + 1):
            value = 0.0
            for k in range(m + 1):
                value += cell[first + (row * (p + 1) + j) * (m + 1) + k] * work[p + 2, k]
            work[j, row] = value
        misfit = -work[0, row]
        for k in range(m + 1):
            misfit += error[row * (m + 1) + k] * work[p + 1, k]
        work[0, row] = misfit
        length += misfit * misfit
    length = math.sqrt(length)
    for row in range(r):
        work[0, row] = work[0, row] / length if length > 1e-100 else 0.0
    ahead, behind, across = length, -length, 0.0
    for j in range(p):
        along = 0.0
        for row in range(r):
            along += work[0, row] * work[j + 1, row]
        square = 0.0
        for row in range(r):
            square += (work[j + 1, row] - along * work[0, row]) ** 2
        slope = lipschitz * cell[p + m + j] * (cell[j] - point[j]) / reach
        ahead, behind = ahead + abs(along + slope), behind + abs(along - slope)
        across += math.sqrt(square)
    return max(ahead, behind) + across - lipschitz * reach + cell[first - 1]


@inlined
def _is_clear(
    tree: Tree, cell: Array, point: Array, error: Array, threshold: float, work: Array, sizes: Sizes
) -> bool:
    """Whether it is proved that no tuple of the cell has a violation above ``threshold``.

    With ‖u‖ ≥ ‖u‖₁/√m the violation is bounded by a function that is convex in u on each orthant,
    so the ends of each input's range, and zero between them, are all that needs checking.
    """
    p, m, _ = sizes
    square, inside = 0.0, True
    for j in range(p):
        square += (cell[j] - point[j]) ** 2
        inside = inside and abs(cell[j] - point[j]) <= cell[p + m + j]
    if inside:
        return False
    reach, probes = math.sqrt(square), 1
    for _ in range(m):
        probes *= 3
    work[p + 1, 0] = 1.0
    for probe in range(probes):
        code, needed = probe, True
        for k in range(m):
            centre, half, zero = cell[p + k], cell[2 * p + m + k], -tree.origin[k]
            digit, code = code % 3, code // 3
            work[p + 1, 1 + k] = centre - half if digit == 0 else centre + half if digit == 1 else zero
            needed = needed and (digit < 2 or abs(centre - zero) < half)
        if needed and not _bound_at_input(tree, cell, point, error, reach, work, sizes) <= threshold:
            return False
    return True


@entry
def violators(tree: Tree, point: Array, error: Array, threshold: float, search: Search) -> int:
    """Put the worst tuples whose violation exceeds ``threshold`` in ``search``, and return how many."""
    if tree.p == 2 and tree.m == 1 and tree.r == 1:  # One joint: the same code, compiled for these sizes.
        return _search(tree, point, error, threshold, search, (2, 1, 1))
    return _search(tree, point, error, threshold, search, (tree.p, tree.m, tree.r))


@inlined
def _search(tree: Tree, point: Array, error: Array, threshold: float, search: Search, sizes: Sizes) -> int:
    table, cells, spans = tree.table, tree.cells, tree.spans
    p, m, r = sizes
    rows, violations, stack = search.rows, search.violations, search.stack
    count, depth = 0, 1
    stack[0] = 1
    while depth:
        depth -= 1
        cell = stack[depth]
        if cell > 1 and _is_clear(tree, cells[cell], point, error, threshold, search.scratch, sizes):
            continue
        if 2 * cell < len(cells):
            lead = 0.0
            for j in range(p):
                lead += (cells[2 * cell, j] - point[j]) ** 2 - (cells[2 * cell + 1, j] - point[j]) ** 2
            nearer = 2 * cell + (lead > 0)
            stack[depth], stack[depth + 1] = nearer ^ 1, nearer
            depth += 2
            continue
        for i in range(spans[cell, 0], spans[cell, 1]):
            square = 0.0
            for row in range(r):
                misfit = error[row * (m + 1)] - table[i, p + m + row]
                for k in range(m):
                    misfit += error[row * (m + 1) + 1 + k] * table[i, p + k]
                square += misfit * misfit
            violation = math.sqrt(square) - radius(table, i, p, point)
            if violation <= threshold:  # A NaN goes on, and counts as a violation.
                continue
            count = min(count + 1, len(rows))
            place = count - 1
            while place and violations[place - 1] < violation:
                rows[place], violations[place] = rows[place - 1], violations[place - 1]
                place -= 1
            rows[place], violations[place] = i, violation
            if count == len(rows):
                threshold = violations[count - 1]
    return count
