"""The ranges over U(x) of b + A·u and of each entry of A, for one uncertain row.

Each of the 2(m + 1) ends is a linear program. It is solved on the working set, which grows until the
maximiser fits every tuple. That maximiser is also the witness.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined
from ...compiler.records import Count, Floats, Indices, allocate
from ...socp.kernel.problem import DONE, FAILED, Input, Point
from ...socp.kernel.tree import Tree, sizes_for
from ...socp.kernel.vectors import copy, fill
from ...socp.kernel.worst_case import (
    Members,
    Simplex,
    admit_violators,
    aim,
    forget,
    is_among,
    load,
    maximise,
    set_anchors,
)

_INPUTS = 4  # At one point, whose witnesses are kept: as many as a cycle that corrects a torque asks about.


class Query(NamedTuple):
    """A question, and the place for its answer.

    Attributes:
        point: The coordinates of x that distances are taken over.
        input: u.
        low: Lower bounds on b + A·u and then on each entry of A. ``high`` has the upper ones.
    """

    point: Point
    input: Input
    low: Annotated[Floats, "m + 1"]
    high: Annotated[Floats, "m + 1"]


class Ranges(NamedTuple):
    """What the kernel keeps between calls.

    Attributes:
        is_tight: 1 if the last call found every bound at its tightest.
        witnesses: Errors that fit all tuples at that call's point. The first ``known`` are in use.
    """

    working_set: Members
    simplex: Simplex
    is_tight: Count
    witnesses: Annotated[Floats, "witnesses", "d"]
    known: Count


def new_ranges(tree: Tree, anchors: Indices) -> Ranges:
    """Allocate the arrays for one series of questions."""
    ranges = allocate(Ranges, {**sizes_for(tree.p, tree.m, 1), "witnesses": 2 * (tree.m + _INPUTS)})
    set_anchors(ranges.working_set, ranges.simplex, tree, anchors)
    return ranges


@inlined
def _find_end(tree: Tree, point: Floats, ranges: Ranges, is_tested: bool) -> tuple[int, float]:
    """Maximise the objective; if ``is_tested``, over all tuples. Return a code and the proved bound."""
    working_set = ranges.working_set
    error = ranges.simplex.error
    known = ranges.known[0]
    while True:
        code, bound = maximise(ranges.simplex, working_set, tree.tolerance, False)
        if code != DONE or not is_tested or is_among(error, ranges.witnesses, known, tree.tolerance):
            return code, bound
        before = working_set.size[0]
        if not admit_violators(working_set, tree, error, 0.0):
            place = min(known, len(ranges.witnesses) - 1)
            copy(error, ranges.witnesses[place])
            ranges.known[0] = place + 1
            return DONE, bound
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
    simplex = ranges.simplex
    is_same = turn < 0 and ranges.is_tight[0] > 0 and 2 * working_set.size[0] <= len(working_set.rows)
    for j in range(tree.p):
        is_same &= working_set.search.point[j] == query.point[j]
    ranges.is_tight[0] = 0
    if not is_same:
        ranges.known[0] = 0
        forget(working_set, tree.m + 1)
        load(working_set, tree, query.point, 0.0)
    for slot in range(working_set.size[0]):
        if not working_set.radii[slot] < math.inf:
            return FAILED
    for end in range(2 if is_same else 2 * len(query.low)):
        quantity = end // 2
        sign = 1.0 if end % 2 else -1.0
        if quantity == 0:
            aim(simplex, 0, sign, query.input, tree.origin)
        else:
            fill(simplex.objective, 0.0)
            simplex.objective[quantity] = sign
        code, bound = _find_end(tree, query.point, ranges, turn < 0 or turn == end)
        if code != DONE:
            return code
        side = query.high if sign > 0 else query.low
        side[quantity] = sign * bound
    ranges.is_tight[0] = turn < 0
    return DONE
