"""The ranges over U(x) of b + A·u and of each entry of A, for one uncertain row.

Each of the 2(m + 1) ends is a linear program. It is solved on the working set, which grows until the
maximiser fits every tuple. That maximiser is also the witness.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry, inlined
from ...compiler.records import Indices, Matrix, Vector
from ...socp.kernel.problem import DONE, FAILED
from ...socp.kernel.tree import Search, Tree, new_search, of_a, of_b, violators
from ...socp.kernel.worst_case import (
    Members,
    Simplex,
    admit,
    forget,
    is_among,
    load,
    maximise,
    new_members,
    new_simplex,
)

_INPUTS = 4  # At one point, whose witnesses are kept: as many as a cycle that corrects a torque asks about.


class Query(NamedTuple):
    """A question, and the place for its answer.

    Attributes:
        point: The coordinates of x that distances are taken over, (p,).
        input: u, (m,).
        low: Lower bounds on b + A·u and then on each entry of A, (m + 1,). ``high`` has the upper ones.
    """

    point: Vector
    input: Vector
    low: Vector
    high: Vector


class Ranges(NamedTuple):
    """What the kernel keeps between calls.

    Attributes:
        point: Where the last call found every bound at its tightest; NaN if it did not, (p,).
        witnesses: Errors that fit all tuples there. The first ``known``, (1,), are in use.
    """

    working_set: Members
    simplex: Simplex
    search: Search
    point: Vector
    witnesses: Matrix
    known: Indices


def new_query(tree: Tree) -> Query:
    """Allocate a question to ``tree``."""
    return Query(np.zeros(tree.p), np.zeros(tree.m), np.zeros(tree.m + 1), np.zeros(tree.m + 1))


def new_ranges(tree: Tree, anchors: Indices) -> Ranges:
    """Allocate the arrays for one series of questions."""
    return Ranges(
        working_set=new_members(tree, anchors),
        simplex=new_simplex(tree, anchors),
        search=new_search(tree),
        point=np.full(tree.p, np.nan),
        witnesses=np.zeros((2 * (tree.m + _INPUTS), tree.m + 1)),
        known=np.zeros(1, dtype=np.int64),
    )


@inlined
def _aim(objective: Vector, quantity: int, sign: float, u: Vector, origin: Vector) -> None:
    """Write the objective for ±(b + A·u) if ``quantity`` is 0, and otherwise for ± that entry of (b, A)."""
    m = len(u)
    objective[of_b(0, m)] = sign if quantity == 0 else 0.0
    for i in range(m):
        if quantity == 0:
            objective[of_a(0, i, m)] = sign * (u[i] - origin[i])
        else:
            objective[of_a(0, i, m)] = sign if quantity == 1 + i else 0.0


@inlined
def _find_end(tree: Tree, point: Vector, ranges: Ranges, is_tested: bool) -> tuple[int, float]:
    """Maximise the objective; if ``is_tested``, over all tuples. Return a code and the proved bound."""
    working_set = ranges.working_set
    simplex = ranges.simplex
    known = ranges.known[0]
    while True:
        code, bound = maximise(simplex, working_set, tree.tolerance, False)
        if code != DONE or not is_tested:
            return code, bound
        if is_among(simplex.error, ranges.witnesses, known, tree.tolerance):
            return DONE, bound
        found = violators(tree, ranges.search, point, simplex.error, 2 * tree.tolerance)
        if found == 0:
            place = min(known, len(ranges.witnesses) - 1)
            for a in range(len(simplex.error)):
                ranges.witnesses[place, a] = simplex.error[a]
            ranges.known[0] = place + 1
            return DONE, bound
        before = working_set.size[0]
        for i in range(found):
            admit(working_set, ranges.search.rows[i])
        if working_set.size[0] == before:
            return FAILED, bound
        load(working_set, tree, point, 0.0)


@entry
def find_ranges(tree: Tree, query: Query, ranges: Ranges, turn: int) -> int:
    """Fill ``query.low`` and ``query.high``. Return DONE, INCONSISTENT or FAILED; only DONE leaves bounds.

    With a ``turn`` of −1, every end is tested against all tuples, and so is the tightest there is. Otherwise
    only that one is, which gives the witness. The others rest on the working set: as true, but wider.

    For another input at the same point, the bounds on A stand, and so do the witnesses.
    """
    working_set = ranges.working_set
    is_same = turn < 0 and 2 * working_set.size[0] <= len(working_set.rows)
    for j in range(tree.p):
        if ranges.point[j] != query.point[j]:
            is_same = False
        ranges.point[j] = math.nan
    if not is_same:
        ranges.known[0] = 0
        forget(working_set, tree.m + 1)
        load(working_set, tree, query.point, 0.0)
    for slot in range(working_set.size[0]):
        if not working_set.radii[slot] < math.inf:
            return FAILED
    for end in range(2 if is_same else 2 * (tree.m + 1)):
        quantity = end // 2
        sign = 1.0 if end % 2 else -1.0
        _aim(ranges.simplex.objective, quantity, sign, query.input, tree.origin)
        code, bound = _find_end(tree, query.point, ranges, turn < 0 or turn == end)
        if code != DONE:
            return code
        if sign > 0:
            query.high[quantity] = bound
        else:
            query.low[quantity] = -bound
    if turn < 0:
        for j in range(tree.p):
            ranges.point[j] = query.point[j]
    return DONE
