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
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined, inner
from ...compiler.records import Floats, Indices, Sizes
from .problem import Input, Point
from .vectors import add_scaled, fill

ROOT = 1

BLOCK = 256
"""The most tuples in one sweep. Its scratch then stays in the processor's first cache."""

Dimensions = tuple[int, int, int]
Error = Annotated[Floats, "d"]
"""W, with its r rows in sequence."""

_PerTuple = Annotated[Floats, BLOCK]

_BATCH = 6  # Violators taken from one search.
_MAX_DEPTH = 64
_LOW_END, _HIGH_END = range(2)  # Where in its range an input is probed. The third place is zero.


class TupleColumns(NamedTuple):
    """N tuples. A *row* is a position along the last axis, which lets the processor test several at once.

    Attributes:
        points: The coordinates of xᵢ that distances are taken over.
        inputs: uᵢ − origin.
        residuals: The uncertain rows of Fᵢ.
        lipschitz: L_f + L_g‖uᵢ‖.
        noise: noiseᵢ.
    """

    points: Annotated[Floats, "p", "N"]
    inputs: Annotated[Floats, "m", "N"]
    residuals: Annotated[Floats, "r", "N"]
    lipschitz: Annotated[Floats, "N"]
    noise: Annotated[Floats, "N"]


@inlined
def of_w(row: int, column: int, m: int) -> int:
    """Return the place of W[row, column] in an ``Error``. Column 0 is b, and the others are A."""
    return row * (m + 1) + column


class TreeCells(NamedTuple):
    """C cells. Cell c has the children 2c and 2c + 1, each with one half of its rows.

    Attributes:
        state_centre: With ``state_half``, the centre and half-widths of the box around its states.
        input_centre: With ``input_half``, the same for its inputs.
        fit: D₀ … Dₚ.
    """

    state_centre: Annotated[Floats, "C", "p"]
    state_half: Annotated[Floats, "C", "p"]
    input_centre: Annotated[Floats, "C", "m"]
    input_half: Annotated[Floats, "C", "m"]
    fit: Annotated[Floats, "C", "p + 1", "r", "m + 1"]
    excess: Annotated[Floats, "C"]


class Tree(NamedTuple):
    """The tuples and their cells, for p coordinates, m inputs and r uncertain rows.

    Attributes:
        origin: The input from which all others are measured.
        tolerance: What every εᵢ is widened by, for rounding.
    """

    tuples: TupleColumns
    cells: TreeCells
    origin: Input
    p: int
    m: int
    r: int
    lipschitz_f: float
    lipschitz_g: float
    tolerance: float


def sizes_for(p: int, m: int, r: int) -> Sizes:
    """Return the lengths by which the records of a tree, and of its solvers, are allocated."""
    d = r * (m + 1)
    return {"p": p, "m": m, "r": r, "d": d, "p + 1": p + 1, "m + 1": m + 1, "d + 1": d + 1}


class Search(NamedTuple):
    """A search for the tuples that an ``error`` violates at a ``point``: its result, and its scratch.

    Attributes:
        rows: The rows found, worst first, with their ``violations``.
        stack: The cells still to visit.
        probe: The (1, u) at which a cell is being bounded. ``scaled_probe`` is its (1, v).
        mismatch: Δ = W(1, u) − D₀(1, v), and then its direction.
        trends: Dⱼ(1, v) for j = 1 … p.
        distances: ‖x − xᵢ‖² of the tuples in a sweep.
        mismatches: One row of their W(1, uᵢ) − Fᵢ.
        swept: The sum of those rows' squares, and at last their violations.
    """

    point: Point
    error: Error
    rows: Annotated[Indices, _BATCH]
    violations: Annotated[Floats, _BATCH]
    stack: Annotated[Indices, _MAX_DEPTH]
    probe: Annotated[Floats, "m + 1"]
    scaled_probe: Annotated[Floats, "m + 1"]
    mismatch: Annotated[Floats, "r"]
    trends: Annotated[Floats, "p", "r"]
    distances: _PerTuple
    mismatches: _PerTuple
    swept: _PerTuple


@inner
def _sweep(tuples: TupleColumns, search: Search, start: int, count: int, threshold: float) -> bool:
    """Write the violations of ``count`` rows from ``start`` on. Whether one is above ``threshold``, or NaN.

    Each loop does one thing to all tuples, so that the compiler can vectorise it.
    """
    rows = slice(start, start + count)
    distances = search.distances[:count]
    mismatches = search.mismatches
    swept = search.swept[:count]
    m = len(tuples.inputs)
    fill(distances, 0.0)
    fill(swept, 0.0)
    for j in range(len(search.point)):
        values = tuples.points[j, rows]
        centre = search.point[j]
        for i in range(count):
            distances[i] += (values[i] - centre) ** 2
    for row in range(len(tuples.residuals)):
        values = tuples.residuals[row, rows]
        b = search.error[of_w(row, 0, m)]
        for i in range(count):
            mismatches[i] = b - values[i]
        for k in range(m):
            add_scaled(mismatches, search.error[of_w(row, 1 + k, m)], tuples.inputs[k, rows])
        for i in range(count):
            swept[i] += mismatches[i] ** 2
    lipschitz = tuples.lipschitz[rows]
    noise = tuples.noise[rows]
    within = 0
    for i in range(count):
        swept[i] = math.sqrt(swept[i]) - (lipschitz[i] * math.sqrt(distances[i]) + noise[i])
        within += swept[i] <= threshold
    return within < count


@inlined
def _index(value: int) -> int:
    """Return an index that is not negative. Told so, the compiler omits counting from the end of an array."""
    return max(value, 0)


@inlined
def _norm(square: float, last: float, r: int) -> float:
    """Return the norm of r numbers, from their sum of squares and the last of them. One needs no root."""
    return abs(last) if r == 1 else math.sqrt(square)


@inlined
def _fitted(cells: TreeCells, cell: int, j: int, row: int, scaled_probe: Floats, m: int) -> float:
    """Return one row of Dⱼ(1, v)."""
    value = 0.0
    for k in range(m + 1):
        value += cells.fit[cell, j, row, k] * scaled_probe[k]
    return value


@inlined
def _bound_at_probe(tree: Tree, search: Search, cell: int, reach: float, sizes: Dimensions) -> float:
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
            trends[j, row] = _fitted(cells, cell, 1 + j, row, scaled_probe, m)
        value = -_fitted(cells, cell, 0, row, scaled_probe, m)
        for k in range(m + 1):
            value += search.error[of_w(row, k, m)] * probe[k]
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
        distance = cells.state_centre[cell, j] - search.point[j]
        slope = lipschitz * cells.state_half[cell, j] * distance / reach
        ahead += abs(along + slope)
        behind += abs(along - slope)
        across += _norm(square, rest, r)
    return max(ahead, behind) + across - lipschitz * reach + cells.excess[cell]


@inlined
def _is_clear(tree: Tree, search: Search, cell: int, threshold: float, sizes: Dimensions) -> bool:
    """Whether it is proved that no tuple of the cell has a violation above ``threshold``.

    With ‖u‖ ≥ ‖u‖₁/√m the violation is bounded by a function that is convex in u on each orthant,
    so the ends of each input's range, and zero between them, are all that needs checking.
    """
    p, m, _ = sizes
    cells = tree.cells
    square = 0.0
    inside = True
    for j in range(p):
        distance = cells.state_centre[cell, j] - search.point[j]
        square += distance**2
        inside &= abs(distance) <= cells.state_half[cell, j]
    if inside:
        return False
    reach = math.sqrt(square)
    for combination in range(3**m):
        digits = combination
        needed = True
        for k in range(m):
            centre = cells.input_centre[cell, k]
            half = cells.input_half[cell, k]
            where = digits % 3
            digits //= 3
            if where == _LOW_END:
                u = centre - half
            elif where == _HIGH_END:
                u = centre + half
            else:
                u = -tree.origin[k]
                needed &= abs(centre - u) < half
            search.probe[1 + k] = u
        if needed and not _bound_at_probe(tree, search, cell, reach, sizes) <= threshold:
            return False
    return True


@inlined
def _rank(search: Search, count: int, threshold: float, start: int, swept: int) -> tuple[int, float]:
    """Sort the ``swept`` rows from ``start`` on into the worst so far. Return count and threshold."""
    rows = search.rows
    violations = search.violations
    for i in range(swept):
        violation = search.swept[i]
        if violation <= threshold:  # A NaN goes on, and counts as a violation.
            continue
        count = min(count + 1, _BATCH)
        place = count - 1
        while place and violations[place - 1] < violation:
            rows[place] = rows[place - 1]
            violations[place] = violations[place - 1]
            place -= 1
        rows[place] = start + i
        violations[place] = violation
        if count == _BATCH:
            threshold = violations[count - 1]
    return count, threshold


@entry
def find_violators(tree: Tree, search: Search, threshold: float) -> int:
    """Put the worst tuples whose violation exceeds ``threshold`` in ``search``, and return how many."""
    centres = tree.cells.state_centre
    point = search.point
    stack = search.stack
    sizes = (tree.p, tree.m, tree.r)
    leaves = len(centres) // 2
    leaf_size = len(tree.tuples.noise) // leaves
    search.probe[0] = search.scaled_probe[0] = 1.0
    count = 0
    depth = 1
    stack[0] = ROOT
    while depth:
        depth -= 1
        cell = _index(stack[depth])
        if cell == ROOT:
            is_clear = False
        elif sizes == (2, 1, 1):  # The same code, compiled for the sizes of one joint.
            is_clear = _is_clear(tree, search, cell, threshold, (2, 1, 1))
        else:
            is_clear = _is_clear(tree, search, cell, threshold, sizes)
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
            swept = min(BLOCK, end - start)
            if _sweep(tree.tuples, search, start, swept, threshold):
                count, threshold = _rank(search, count, threshold, start, swept)
    return count
