"""The ranges over U(x) of b + A·u and of each entry of A, for one uncertain row.

Each of the 2(m + 1) ends is a linear program. It is solved on the working set, which grows until the
maximiser fits every tuple. That maximiser is also the witness.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import entry, example_of, inlined
from ...socp.kernel.members import Members, admit, forget, load, new_members, size_of
from ...socp.kernel.problem import DONE, FAILED
from ...socp.kernel.search import Search, new_search, violators
from ...socp.kernel.tree import Tree, example_tree
from ...socp.kernel.tuples import of_a, of_b
from ...socp.kernel.worst_case import Simplex, maximise, new_simplex


class Query(NamedTuple):
    """A question, and the place for its answer.

    Attributes:
        point: The coordinates of x that distances are taken over, (p,).
        input: u, (m,).
        low: Lower bounds on b + A·u and then on each entry of A, (m + 1,). ``high`` has the upper ones.
    """

    point: Array
    input: Array
    low: Array
    high: Array


class Ranges(NamedTuple):
    """What the kernel keeps between calls. ``witnesses``, (2(m + 1), m + 1), are errors that fit all."""

    working_set: Members
    simplex: Simplex
    search: Search
    witnesses: Array


def new_query(tree: Tree) -> Query:
    """Allocate a question to ``tree``."""
    return Query(np.zeros(tree.p), np.zeros(tree.m), np.zeros(tree.m + 1), np.zeros(tree.m + 1))


def new_ranges(tree: Tree, anchors: Indices) -> Ranges:
    """Allocate the arrays for one series of questions."""
    witnesses = np.zeros((2 * (tree.m + 1), tree.m + 1))
    return Ranges(new_members(tree, anchors), new_simplex(tree, anchors), new_search(tree), witnesses)


@inlined
def _aim(objective: Array, quantity: int, sign: float, u: Array, origin: Array) -> None:
    """Write the objective for ±(b + A·u) if ``quantity`` is 0, and otherwise for ± that entry of (b, A)."""
    m = len(u)
    objective[of_b(0, m)] = sign if quantity == 0 else 0.0
    for i in range(m):
        if quantity == 0:
            objective[of_a(0, i, m)] = sign * (u[i] - origin[i])
        else:
            objective[of_a(0, i, m)] = sign if quantity == 1 + i else 0.0


@inlined
def _is_among(error: Array, witnesses: Array, count: int, tolerance: float) -> bool:
    """Whether ``error`` is one of the first ``count`` witnesses. One corner often holds several ends."""
    for k in range(count):
        gap = 0.0
        for a in range(len(error)):
            gap += abs(error[a] - witnesses[k, a])
        if gap <= tolerance:
            return True
    return False


@entry
def find_ranges(tree: Tree, query: Query, ranges: Ranges, turn: int) -> int:
    """Fill ``query.low`` and ``query.high``. Return DONE, INCONSISTENT or FAILED; only DONE leaves bounds.

    With a ``turn`` of −1, every end is tested against all tuples, and so is the tightest there is. Otherwise
    only that one is, which gives the witness. The others rest on the working set: as true, but wider.
    """
    working_set, simplex, search, witnesses = ranges
    forget(working_set, tree.m + 1)
    load(working_set, tree, query.point, 0.0)
    for slot in range(size_of(working_set)):
        if not working_set.radii[slot] < math.inf:
            return FAILED
    known = 0
    for quantity in range(tree.m + 1):
        for sign in (-1.0, 1.0):
            _aim(simplex.objective, quantity, sign, query.input, tree.origin)
            while True:
                code, bound = maximise(simplex, working_set, tree.tolerance, False)
                if code != DONE:
                    return code
                if turn >= 0 and turn != 2 * quantity + (sign > 0):
                    break
                if _is_among(simplex.error, witnesses, known, tree.tolerance):
                    break
                found = violators(tree, search, query.point, simplex.error, 2 * tree.tolerance)
                if found == 0:
                    for a in range(len(simplex.error)):
                        witnesses[known, a] = simplex.error[a]
                    known += 1
                    break
                before = size_of(working_set)
                for i in range(found):
                    admit(working_set, search.rows[i])
                if size_of(working_set) == before:
                    return FAILED
                load(working_set, tree, query.point, 0.0)
            if sign > 0:
                query.high[quantity] = bound
            else:
                query.low[quantity] = -bound
    return DONE


@example_of(find_ranges)
def _example() -> tuple[Tree, Query, Ranges, int]:
    tree = example_tree()
    return tree, new_query(tree), new_ranges(tree, np.arange(2)), -1
