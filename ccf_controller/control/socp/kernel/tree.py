"""The search of a k-d tree for the tuples that a model error violates. ``Evidence`` builds the tree.

Tuple i confines the model error W = (b, A) to ‖W(1, uᵢ) − Fᵢ‖ ≤ εᵢ. Its *violation* is the left side less the
right. Throughout the kernel u is measured from an *origin*, one of the recorded inputs, so that inputs which
are nearly equal lose no digits. So b stands for b + A·origin. Only the norm in εᵢ is that of u itself.

In a cell of the tree, write s ∈ [−1, 1]ᵖ for the scaled state and v for the scaled input. The cell keeps
matrices D₀ … Dₚ and an ``excess`` such that each of its tuples has

    ‖Fᵢ − (D₀ + Σⱼ sⱼDⱼ)(1, v)‖ − noiseᵢ ≤ excess.

The excess is measured on every tuple, so the inequality holds however poor the fit is. It bounds the
violations of the whole cell, and the search skips the cells in which that bound is low enough.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry, inlined, inner
from ...compiler.records import Array4D, Indices, Matrix, Vector

ROOT = 1


BLOCK = 256
"""The most tuples in one sweep. Its scratch then stays in the processor's first cache."""

Sizes = tuple[int, int, int]

_BATCH = 6  # Violators taken from one search.
_MAX_DEPTH = 64
_LOW_END, _HIGH_END = range(2)  # Where in its range an input is probed. The third place is zero.


class TupleColumns(NamedTuple):
    """N tuples. A *row* is a position along the last axis, which lets the processor test several at once.

    Attributes:
        points: The coordinates of xᵢ that distances are taken over, (p, N).
        inputs: uᵢ − origin, (m, N).
        residuals: The uncertain rows of Fᵢ, (r, N).
        lipschitz: L_f + L_g‖uᵢ‖, (N,).
        noise: noiseᵢ, (N,).
    """

    points: Matrix
    inputs: Matrix
    residuals: Matrix
    lipschitz: Vector
    noise: Vector


@inlined
def radius(tuples: TupleColumns, i: int, p: int, point: Vector) -> float:
    """Return εᵢ = (L_f + L_g‖uᵢ‖)·‖x − xᵢ‖ + noiseᵢ at ``point``."""
    square = 0.0
    for j in range(p):
        square += (tuples.points[j, i] - point[j]) ** 2
    return tuples.lipschitz[i] * math.sqrt(square) + tuples.noise[i]


@inlined
def of_w(row: int, column: int, m: int) -> int:
    """Return the place of W[row, column] in a vector that holds W's r rows in sequence."""
    return row * (m + 1) + column


@inlined
def of_b(row: int, m: int) -> int:
    """Return the place of b[row] in such a vector."""
    return of_w(row, 0, m)


@inlined
def of_a(row: int, i: int, m: int) -> int:
    """Return the place of A[row, i] in such a vector."""
    return of_w(row, 1 + i, m)


class TreeCells(NamedTuple):
    """C cells. Cell c has the children 2c and 2c + 1, each with one half of its rows.

    Attributes:
        state_centre: With ``state_half``, the centre and half-widths of the box around its states, (C, p).
        input_centre: With ``input_half``, the same for its inputs, (C, m).
        fit: D₀ … Dₚ, (C, p + 1, r, m + 1).
        excess: (C,).
    """

    state_centre: Matrix
    state_half: Matrix
    input_centre: Matrix
    input_half: Matrix
    fit: Array4D
    excess: Vector


class Tree(NamedTuple):
    """The tuples and their cells, for p coordinates, m inputs and r uncertain rows.

    Attributes:
        origin: The input from which all others are measured, (m,).
        tolerance: What every εᵢ is widened by, for rounding.
    """

    tuples: TupleColumns
    cells: TreeCells
    origin: Vector
    p: int
    m: int
    r: int
    lipschitz_f: float
    lipschitz_g: float
    tolerance: float


class SweepScratch(NamedTuple):
    """The terms of the violations of neighbouring tuples, each of shape (BLOCK,).

    Attributes:
        distances: ‖x − xᵢ‖².
        mismatches: One row of W(1, uᵢ) − Fᵢ.
        squares: The sum of those rows' squares.
        violations: The result.
    """

    distances: Vector
    mismatches: Vector
    squares: Vector
    violations: Vector


@inner
def measure(
    tuples: TupleColumns, start: int, stop: int, point: Vector, error: Vector, sweep: SweepScratch
) -> None:
    """Write the violations of the rows from ``start`` to ``stop`` at the front of ``sweep.violations``.

    Each loop does one thing to all tuples, so that the compiler can vectorise it.
    """
    distances = sweep.distances
    mismatches = sweep.mismatches
    squares = sweep.squares
    violations = sweep.violations
    count = stop - start
    m = len(tuples.inputs)
    for i in range(count):
        distances[i] = squares[i] = 0.0
    for j in range(len(point)):
        values = tuples.points[j, start:stop]
        centre = point[j]
        for i in range(count):
            distances[i] += (values[i] - centre) ** 2
    for row in range(len(tuples.residuals)):
        values = tuples.residuals[row, start:stop]
        b = error[of_b(row, m)]
        for i in range(count):
            mismatches[i] = b - values[i]
        for k in range(m):
            values = tuples.inputs[k, start:stop]
            a = error[of_a(row, k, m)]
            for i in range(count):
                mismatches[i] += a * values[i]
        for i in range(count):
            squares[i] += mismatches[i] ** 2
    lipschitz = tuples.lipschitz[start:stop]
    noise = tuples.noise[start:stop]
    for i in range(count):
        violations[i] = math.sqrt(squares[i]) - (lipschitz[i] * math.sqrt(distances[i]) + noise[i])


@inlined
def any_above(violations: Vector, threshold: float) -> bool:
    """Whether one is above ``threshold``, or NaN."""
    within = 0
    for i in range(len(violations)):
        within += violations[i] <= threshold
    return within < len(violations)


class Search(NamedTuple):
    """The result of a search, and its scratch.

    Attributes:
        rows: The rows found, worst first, with their ``violations``.
        stack: The cells still to visit.
        probe: The (1, u) at which a cell is being bounded, (m + 1,). ``scaled_probe`` is its (1, v).
        mismatch: Δ = W(1, u) − D₀(1, v), and then its direction, (r,).
        trends: Dⱼ(1, v) for j = 1 … p, (p, r).
    """

    rows: Indices
    violations: Vector
    stack: Indices
    probe: Vector
    scaled_probe: Vector
    mismatch: Vector
    trends: Matrix
    sweep: SweepScratch


def new_search(tree: Tree) -> Search:
    """Allocate a search of ``tree``."""
    return Search(
        rows=np.zeros(_BATCH, dtype=np.int64),
        violations=np.zeros(_BATCH),
        stack=np.zeros(_MAX_DEPTH, dtype=np.int64),
        probe=np.ones(tree.m + 1),
        scaled_probe=np.ones(tree.m + 1),
        mismatch=np.zeros(tree.r),
        trends=np.zeros((tree.p, tree.r)),
        sweep=SweepScratch(*np.zeros((4, BLOCK))),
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
def _fitted(fit: Array4D, cell: int, j: int, row: int, scaled_probe: Vector, m: int) -> float:
    """Return one row of Dⱼ(1, v)."""
    value = 0.0
    for k in range(m + 1):
        value += fit[cell, j, row, k] * scaled_probe[k]
    return value


@inlined
def _bound_at_probe(
    tree: Tree, cell: int, point: Vector, error: Vector, reach: float, search: Search, sizes: Sizes
) -> float:
    """Bound the violation over the cell's states, for the input in ``search.probe``.

    The distance to a state is at least its component along the line to the centre, ``reach`` away. That is
    linear in s, and so is the mismatch Δ − Σ sⱼDⱼ. Along Δ the two are maximised together, which keeps the
    bound tight when the Lipschitz constants are. Across Δ, the triangle inequality serves.
    """
    p, m, r = sizes
    cells = tree.cells
    probe = search.probe
    scaled_probe = search.scaled_probe
    mismatch = search.mismatch
    trends = search.trends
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
        mismatch[row] = value
        square += value * value
    length = _norm(square, value, r)
    for row in range(r):
        mismatch[row] = mismatch[row] / length if length > 1e-100 else 0.0
    ahead = length
    behind = -length
    across = 0.0
    for j in range(p):
        along = 0.0
        for row in range(r):
            along += mismatch[row] * trends[j, row]
        square = rest = 0.0
        for row in range(r):
            rest = trends[j, row] - along * mismatch[row]
            square += rest * rest
        slope = lipschitz * cells.state_half[cell, j] * (cells.state_centre[cell, j] - point[j]) / reach
        ahead += abs(along + slope)
        behind += abs(along - slope)
        across += _norm(square, rest, r)
    return max(ahead, behind) + across - lipschitz * reach + cells.excess[cell]


@inlined
def _is_clear(
    tree: Tree, cell: int, point: Vector, error: Vector, threshold: float, search: Search, sizes: Sizes
) -> bool:
    """Whether it is proved that no tuple of the cell has a violation above ``threshold``.

    With ‖u‖ ≥ ‖u‖₁/√m the violation is bounded by a function that is convex in u on each orthant,
    so the ends of each input's range, and zero between them, are all that needs checking.
    """
    p, m, _ = sizes
    cells = tree.cells
    square = 0.0
    inside = True
    for j in range(p):
        distance = cells.state_centre[cell, j] - point[j]
        square += distance**2
        if not abs(distance) <= cells.state_half[cell, j]:
            inside = False
    if inside:
        return False
    reach = math.sqrt(square)
    combinations = 1
    for _ in range(m):
        combinations *= 3
    for combination in range(combinations):
        digits = combination
        needed = True
        for k in range(m):
            centre = cells.input_centre[cell, k]
            half = cells.input_half[cell, k]
            zero = -tree.origin[k]
            where = digits % 3
            digits //= 3
            if where == _LOW_END:
                search.probe[1 + k] = centre - half
            elif where == _HIGH_END:
                search.probe[1 + k] = centre + half
            else:
                search.probe[1 + k] = zero
                if not abs(centre - zero) < half:
                    needed = False
        if needed and not _bound_at_probe(tree, cell, point, error, reach, search, sizes) <= threshold:
            return False
    return True


@inlined
def _rank(
    rows: Indices, violations: Vector, count: int, threshold: float, start: int, found: Vector
) -> tuple[int, float]:
    """Sort what was ``found`` from row ``start`` on into the worst so far. Return count and threshold."""
    for i in range(len(found)):
        if found[i] <= threshold:  # A NaN goes on, and counts as a violation.
            continue
        count = min(count + 1, len(rows))
        place = count - 1
        while place and violations[place - 1] < found[i]:
            rows[place] = rows[place - 1]
            violations[place] = violations[place - 1]
            place -= 1
        rows[place] = start + i
        violations[place] = found[i]
        if count == len(rows):
            threshold = violations[count - 1]
    return count, threshold


@inner
def violators(tree: Tree, search: Search, point: Vector, error: Vector, threshold: float) -> int:
    """Put the worst tuples whose violation exceeds ``threshold`` in ``search``, and return how many."""
    centres = tree.cells.state_centre
    stack = search.stack
    sizes = (tree.p, tree.m, tree.r)
    leaves = len(centres) // 2
    leaf_size = len(tree.tuples.noise) // leaves
    count = 0
    depth = 1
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
        left = 2 * cell
        right = left + 1
        if cell < leaves:
            lead = 0.0
            for j in range(tree.p):
                lead += (centres[left, j] - point[j]) ** 2 - (centres[right, j] - point[j]) ** 2
            if not lead > 0:  # The nearer goes on top.
                left, right = right, left
            stack[depth] = left
            stack[depth + 1] = right
            depth += 2
            continue
        end = (cell - leaves + 1) * leaf_size
        for start in range(end - leaf_size, end, BLOCK):
            stop = min(start + BLOCK, end)
            measure(tree.tuples, start, stop, point, error, search.sweep)
            found = search.sweep.violations[: stop - start]
            if any_above(found, threshold):
                count, threshold = _rank(search.rows, search.violations, count, threshold, start, found)
    return count


class Trial(NamedTuple):
    """An ``error`` W to test at a ``point``: shapes (r·(m + 1),) and (p,)."""

    point: Vector
    error: Vector


@entry
def find_violators(tree: Tree, search: Search, trial: Trial, threshold: float) -> int:
    """``violators``, for the solvers outside the kernel."""
    return violators(tree, search, trial.point, trial.error, threshold)
