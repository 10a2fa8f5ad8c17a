"""Find the tuples that a model error W = (b, A) violates, without visiting cells that provably hold none.

The violation of tuple i is ‖W(1, uᵢ) − Fᵢ‖ − εᵢ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import entry, example_of, inlined, inner, vectorised
from .sweep import BLOCK, Sweep, any_above, measure, new_sweep
from .tree import ROOT, Tree, children, example_tree
from .tuples import of_w

Sizes = tuple[int, int, int]

_BATCH = 6  # Violators taken from one search.
_MAX_DEPTH = 64
_LOW_END, _HIGH_END, _ZERO = range(3)  # Where in its range an input is probed.


class Search(NamedTuple):
    """The result of a search, and its scratch.

    Attributes:
        rows: The rows found, worst first, with their ``violations``.
        stack: The cells still to visit.
        probe: The (1, u) at which a cell is being bounded, (m + 1,). ``scaled_probe`` is its (1, v).
        misfit: Δ = W(1, u) − D₀(1, v), and then its direction, (r,).
        trends: Dⱼ(1, v) for j = 1 … p, (p, r).
    """

    rows: Indices
    violations: Array
    stack: Indices
    probe: Array
    scaled_probe: Array
    misfit: Array
    trends: Array
    sweep: Sweep


def new_search(tree: Tree) -> Search:
    """Allocate a search of ``tree``."""
    return Search(
        rows=np.zeros(_BATCH, dtype=np.int64),
        violations=np.zeros(_BATCH),
        stack=np.zeros(_MAX_DEPTH, dtype=np.int64),
        probe=np.ones(tree.m + 1),
        scaled_probe=np.ones(tree.m + 1),
        misfit=np.zeros(tree.r),
        trends=np.zeros((tree.p, tree.r)),
        sweep=new_sweep(),
    )


@inlined
def _index(value: int) -> int:
    """Return an index that is not negative. Told so, the compiler omits counting from the end of an array."""
    return max(value, 0)


@inlined
def _norm(square: float, last: float, r: int) -> float:
    """Return the norm of r numbers, from their sum of squares and the last of them. One needs no root."""
    return abs(last) if r == 1 else math.sqrt(square)


@inlined
def _fitted(fit: Array, cell: int, j: int, row: int, scaled_probe: Array, m: int) -> float:
    """Return one row of Dⱼ(1, v)."""
    value = 0.0
    for k in range(m + 1):
        value += fit[cell, j, row, k] * scaled_probe[k]
    return value


@inlined
def _bound_at_probe(
    tree: Tree, cell: int, point: Array, error: Array, reach: float, search: Search, sizes: Sizes
) -> float:
    """Bound the violation over the cell's states, for the input in ``search.probe``.

    The distance to a state is at least its component along the line to the centre, ``reach`` away. That is
    linear in s, and so is the misfit Δ − Σ sⱼDⱼ. Along Δ the two are maximised together, which keeps the
    bound tight when the Lipschitz constants are. Across Δ, the triangle inequality serves.
    """
    p, m, r = sizes
    cells, probe, scaled_probe = tree.cells, search.probe, search.scaled_probe
    misfit, trends = search.misfit, search.trends
    size = 0.0
    for k in range(m):
        size += abs(probe[1 + k] + tree.origin[k])
        scaled_probe[1 + k] = (probe[1 + k] - cells.input_centre[cell, k]) / cells.input_half[cell, k]
    lipschitz = tree.lipschitz_f + tree.lipschitz_g * size / math.sqrt(m)
    square = value = 0.0
    for row in range(r):
        for j in range(p):
            trends[j, row] = _fitted(cells.fit, cell, 1 + j, row, scaled_probe, m)
        value = -_fitted(cells.fit, cell, 0, row, scaled_probe, m)
        for k in range(m + 1):
            value += error[of_w(row, k, m)] * probe[k]
        misfit[row] = value
        square += value * value
    length = _norm(square, value, r)
    for row in range(r):
        misfit[row] = misfit[row] / length if length > 1e-100 else 0.0
    ahead, behind, across = length, -length, 0.0
    for j in range(p):
        along = 0.0
        for row in range(r):
            along += misfit[row] * trends[j, row]
        square = rest = 0.0
        for row in range(r):
            rest = trends[j, row] - along * misfit[row]
            square += rest * rest
        slope = lipschitz * cells.state_half[cell, j] * (cells.state_centre[cell, j] - point[j]) / reach
        ahead, behind = ahead + abs(along + slope), behind + abs(along - slope)
        across += _norm(square, rest, r)
    return max(ahead, behind) + across - lipschitz * reach + cells.excess[cell]


@inlined
def _is_clear(
    tree: Tree, cell: int, point: Array, error: Array, threshold: float, search: Search, sizes: Sizes
) -> bool:
    """Whether it is proved that no tuple of the cell has a violation above ``threshold``.

    With ‖u‖ ≥ ‖u‖₁/√m the violation is bounded by a function that is convex in u on each orthant,
    so the ends of each input's range, and zero between them, are all that needs checking.
    """
    p, m, _ = sizes
    cells = tree.cells
    square, inside = 0.0, True
    for j in range(p):
        distance = cells.state_centre[cell, j] - point[j]
        square += distance**2
        inside = inside and abs(distance) <= cells.state_half[cell, j]
    if inside:
        return False
    reach, combinations = math.sqrt(square), 1
    for _ in range(m):
        combinations *= 3
    for combination in range(combinations):
        digits, needed = combination, True
        for k in range(m):
            centre, half, zero = cells.input_centre[cell, k], cells.input_half[cell, k], -tree.origin[k]
            where, digits = digits % 3, digits // 3
            end = centre - half if where == _LOW_END else centre + half
            search.probe[1 + k] = zero if where == _ZERO else end
            needed = needed and (where != _ZERO or abs(centre - zero) < half)
        if needed and not _bound_at_probe(tree, cell, point, error, reach, search, sizes) <= threshold:
            return False
    return True


@inner
def _rank(
    rows: Indices, violations: Array, count: int, threshold: float, start: int, found: Array
) -> tuple[int, float]:
    """Sort what was ``found`` from row ``start`` on into the worst so far. Return count and threshold."""
    for i in range(len(found)):
        if found[i] <= threshold:  # A NaN goes on, and counts as a violation.
            continue
        count = min(count + 1, len(rows))
        place = count - 1
        while place and violations[place - 1] < found[i]:
            rows[place], violations[place] = rows[place - 1], violations[place - 1]
            place -= 1
        rows[place], violations[place] = start + i, found[i]
        if count == len(rows):
            threshold = violations[count - 1]
    return count, threshold


@entry
@vectorised
def violators(tree: Tree, search: Search, point: Array, error: Array, threshold: float) -> int:
    """Put the worst tuples whose violation exceeds ``threshold`` in ``search``, and return how many."""
    cells, centres, stack, sizes = tree.cells, tree.cells.state_centre, search.stack, (tree.p, tree.m, tree.r)
    count, depth = 0, 1
    stack[0] = ROOT
    while depth:
        depth -= 1
        cell = _index(stack[depth])
        if cell == ROOT:
            is_clear = False
        elif sizes == (2, 1, 1):  # The same code, compiled for the sizes of one joint.
            is_clear = _is_clear(tree, cell, point, error, threshold, search, (2, 1, 1))
        else:
            is_clear = _is_clear(tree, cell, point, error, threshold, search, sizes)
        if is_clear:
            continue
        left, right = children(cell)
        if left < len(centres):
            lead = 0.0
            for j in range(tree.p):
                lead += (centres[left, j] - point[j]) ** 2 - (centres[right, j] - point[j]) ** 2
            # The nearer goes on top.
            stack[depth], stack[depth + 1] = (left, right) if lead > 0 else (right, left)
            depth += 2
            continue
        for start in range(cells.start[cell], cells.stop[cell], BLOCK):
            stop = min(start + BLOCK, cells.stop[cell])
            measure(tree.tuples, start, stop, point, error, search.sweep)
            found = search.sweep.violations[: stop - start]
            if any_above(found, threshold):
                count, threshold = _rank(search.rows, search.violations, count, threshold, start, found)
    return count


@example_of(violators)
def _example() -> tuple[Tree, Search, Array, Array, float]:
    return example_tree(), new_search(example_tree()), np.zeros(1), np.zeros(2), 0.0


class Trial(NamedTuple):
    """An ``error`` W to test at a ``point``: shapes (r·(m + 1),) and (p,)."""

    point: Array
    error: Array


@entry
def find_violators(tree: Tree, search: Search, trial: Trial, threshold: float) -> int:
    """``violators``, for the solvers outside the kernel."""
    return violators(tree, search, trial.point, trial.error, threshold)


@example_of(find_violators)
def _example_of_finding() -> tuple[Tree, Search, Trial, float]:
    return example_tree(), new_search(example_tree()), Trial(np.zeros(1), np.zeros(2)), 0.0
