"""One round of the working-set method: solve on a few tuples, then test the answer against all of them.

On the working set, the worst case at a trial input is a linear cut on u, and the next trial is the point
nearest to the desired input that meets all cuts. If the worst cases behind the binding cuts fit every tuple,
no input that is nearer can be safe: the answer is that of the whole dataset.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import entry, inner, worst_case
from .problem import (
    AGAIN,
    AGAIN_WITNESSED,
    DESIRED,
    DONE,
    FAILED,
    IGNORED,
    INCONSISTENT,
    INPUT,
    LOWER,
    MARGIN,
    SCALE,
    UPPER,
    WEIGHT,
    Problem,
)
from .projection import Projection, project
from .search import Search, radius, violators
from .tree import Tree
from .worst_case import Simplex

_BACK_OFF = 1e-9  # Cuts ask for this much margin, so that the checked margin comes out above zero.
_ELASTICITY = 1e-4  # In the fallback, one unit of violation costs as much as 1/_ELASTICITY units of input.
_MEMORY = 3  # Solves for which an unused tuple stays in the working set.
_UNREACHABLE = -1


class Work(NamedTuple):
    """What the kernel keeps between calls.

    Attributes:
        members: Per slot: the row in the tree's table, and the number of solves since it was of use.
            The last entry holds the number of slots in use.
        errors: The worst case W behind each cut, then the latest of each certificate.
    """

    members: Indices
    errors: Array
    simplex: Simplex
    projection: Projection
    search: Search


@inner
def _forget(members: Indices, anchors: int) -> None:
    """Drop the tuples that have not been of use lately."""
    kept = anchors
    for slot in range(anchors, members[-1, 0]):
        if members[slot, 1] < _MEMORY and kept < len(members) // 2:
            members[kept, 0], members[kept, 1] = members[slot, 0], members[slot, 1] + 1
            kept += 1
    members[-1, 0] = kept


@inner
def _admit(members: Indices, row: int) -> None:
    """Add a row to the working set, if it is new and there is room."""
    count = members[-1, 0]
    for slot in range(count):
        if members[slot, 0] == row:
            return
    if count < len(members) - 1:
        members[count, 0], members[count, 1], members[-1, 0] = row, 1, count + 1


@inner
def _load(tree: Tree, point: Array, widening: float, members: Indices, tuples: Array) -> None:
    """Copy the working set's tuples, with their εᵢ at this state."""
    for slot in range(members[-1, 0]):
        row = members[slot, 0]
        tuples[slot, 0] = 1.0
        for j in range(tree.m + tree.r):
            tuples[slot, 1 + j] = tree.table[row, tree.p + j]
        tuples[slot, 1 + tree.m + tree.r] = radius(tree.table, row, tree.p, point) + widening + tree.tolerance


@inner
def _reset(state: Projection, inputs: Array) -> None:
    """Start from the desired input, with the limits as the first 2m cuts."""
    q, m = len(state.point), inputs.shape[1]
    state.active[q + 1] = 0
    for j in range(q):
        state.point[j] = inputs[DESIRED, j] if j < m else 0.0
        for i in range(m):
            state.cuts[2 * i, j], state.cuts[2 * i + 1, j] = (1.0, -1.0) if i == j else (0.0, 0.0)
    for i in range(m):
        state.cuts[2 * i, q], state.cuts[2 * i + 1, q] = inputs[UPPER, i], -inputs[LOWER, i]


@inner
def _nearest(tree: Tree, problem: Problem, work: Work, elastic: bool) -> int:
    """Solve on the working set. With ``elastic``, minimise the worst violation of the hard certificates."""
    inputs, scalars, conditions = problem.inputs, problem.scalars, problem.conditions
    simplex, state, members, errors = work.simplex, work.projection, work.members, work.errors
    m, q, d, vectors = inputs.shape[1], len(state.point), len(simplex.inverse), simplex.vectors
    _reset(state, inputs)
    count, r, tolerance = 2 * m, tree.r, tree.tolerance
    while count + len(conditions) <= len(state.cuts):
        if not project(state, count):
            return FAILED if elastic else _UNREACHABLE
        for i in range(m):
            inputs[INPUT, i] = min(max(state.point[i], inputs[LOWER, i]), inputs[UPPER, i])
        before = count
        for k in range(len(conditions)):
            weight = scalars[WEIGHT, k]
            if weight == IGNORED:
                continue
            for row in range(r):
                vectors[2, row * (m + 1)] = conditions[k, 1 + m + row]
                for i in range(m):
                    step = inputs[INPUT, i] - tree.origin[i]
                    vectors[2, row * (m + 1) + 1 + i] = conditions[k, 1 + m + row] * step
            code, violation = worst_case.maximise(simplex, members[-1, 0], r, tolerance)
            if code != worst_case.SOLVED:
                return INCONSISTENT if code == worst_case.INCONSISTENT else FAILED
            violation += conditions[k, 0]
            for i in range(m):
                violation += conditions[k, 1 + i] * inputs[INPUT, i]
            scalars[MARGIN, k] = 0.0 - violation * scalars[SCALE, k]
            for a in range(d):
                errors[count, a] = errors[len(state.cuts) + k, a] = vectors[0, a]
                members[simplex.slots[a], 1] = 0
            if weight > 0:  # Each soft certificate has its own slack; the hard ones share the last.
                slack, give = m + k, 1 / (math.sqrt(weight) * scalars[SCALE, k])
            else:
                slack, give = q - 1, _ELASTICITY if elastic else 0.0
            if violation <= give * state.point[slack] or (elastic and weight > 0):
                continue
            for j in range(q):
                state.cuts[count, j] = -give if j == slack else 0.0
            offset, terms = -violation, abs(violation)
            for i in range(m):
                slope = conditions[k, 1 + i]
                for row in range(r):
                    slope += conditions[k, 1 + m + row] * vectors[0, row * (m + 1) + 1 + i]
                state.cuts[count, i] = slope
                offset, terms = offset + slope * inputs[INPUT, i], terms + abs(slope * inputs[INPUT, i])
            state.cuts[count, q] = offset - _BACK_OFF - 1e-11 * terms
            count += 1
        if count == before:
            return DONE
    return FAILED


@inner
def _verify(tree: Tree, problem: Problem, work: Work, widening: float) -> int:
    """Test the worst cases that decide the answer against all tuples, and admit those they violate."""
    state, errors, members = work.projection, work.errors, work.members
    certificates, latest, before = len(problem.conditions), len(state.cuts), members[-1, 0]
    witnessed, complete = False, True
    for index in range(certificates + state.active[-1]):
        which = latest + index if index < certificates else state.active[index - certificates]
        needless = problem.scalars[WEIGHT, index] == IGNORED if index < certificates else which < 2 * tree.m
        for k in range(min(index, certificates)):
            gap = 0.0
            for a in range(errors.shape[1]):
                gap += abs(errors[which, a] - errors[latest + k, a])
            needless = needless or (gap <= tree.tolerance and problem.scalars[WEIGHT, k] != IGNORED)
        if needless:
            continue
        found = violators(tree, problem.point, errors[which], widening + 2 * tree.tolerance, work.search)
        witnessed, complete = witnessed or found == 0, complete and found == 0
        for i in range(found):
            _admit(members, work.search.rows[i])
    if complete:
        return DONE
    if members[-1, 0] == before:
        return FAILED
    return AGAIN_WITNESSED if witnessed else AGAIN


@entry
def run_round(tree: Tree, problem: Problem, work: Work, widening: float, first: bool) -> int:
    """Run one round, with ``widening`` added to every εᵢ, and return how it ended."""
    if first:
        _forget(work.members, tree.m + 1)
    _load(tree, problem.point, widening, work.members, work.simplex.tuples)
    code = _UNREACHABLE
    for attempt in range(2):
        if code == _UNREACHABLE:
            code = _nearest(tree, problem, work, attempt == 1)
    return _verify(tree, problem, work, widening) if code == DONE else code
