"""The working set: the few tuples that a round is solved on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, Indices
from ...compiler import inlined
from .tree import Tree
from .tuples import radius

_SLOTS = 512
_MEMORY = 3  # Solves for which an unused tuple stays.


class Members(NamedTuple):
    """One tuple per *slot*. The first m + 1 are the anchors, whose inputs span all others. They never leave.

    Attributes:
        size: The number of slots in use, (1,).
        rows: Each member's row in the tree.
        ages: The number of solves since it was of use.
        regressors: (1, uᵢ), (slots, m + 1).
        residuals: Fᵢ, (slots, r).
        radii: εᵢ at the present state, (slots,).
    """

    size: Indices
    rows: Indices
    ages: Indices
    regressors: Array
    residuals: Array
    radii: Array


def new_members(tree: Tree, anchors: Indices) -> Members:
    """Allocate a working set that holds the rows ``anchors``."""
    working_set = Members(
        size=np.array([len(anchors)], dtype=np.int64),
        rows=np.zeros(_SLOTS, dtype=np.int64),
        ages=np.zeros(_SLOTS, dtype=np.int64),
        regressors=np.ones((_SLOTS, tree.m + 1)),
        residuals=np.zeros((_SLOTS, tree.r)),
        radii=np.zeros(_SLOTS),
    )
    working_set.rows[: len(anchors)] = anchors
    return working_set


@inlined
def size_of(working_set: Members) -> int:
    """Return the number of members."""
    return working_set.size[0]


@inlined
def forget(working_set: Members, anchors: int) -> None:
    """Drop the tuples that have not been of use lately, and leave at least half of the slots free."""
    rows, ages, kept = working_set.rows, working_set.ages, anchors
    for slot in range(anchors, size_of(working_set)):
        if ages[slot] < _MEMORY and kept < len(rows) // 2:
            rows[kept], ages[kept] = rows[slot], ages[slot] + 1
            kept += 1
    working_set.size[0] = kept


@inlined
def admit(working_set: Members, row: int) -> None:
    """Add a row, if it is new and there is room."""
    size = size_of(working_set)
    for slot in range(size):
        if working_set.rows[slot] == row:
            return
    if size < len(working_set.rows):
        working_set.rows[size], working_set.ages[size], working_set.size[0] = row, 1, size + 1


@inlined
def load(working_set: Members, tree: Tree, point: Array, widening: float) -> None:
    """Copy the members' tuples, with their εᵢ at ``point``, plus ``widening`` and the tolerance."""
    for slot in range(size_of(working_set)):
        i = working_set.rows[slot]
        for k in range(tree.m):
            working_set.regressors[slot, 1 + k] = tree.tuples.inputs[k, i]
        for row in range(tree.r):
            working_set.residuals[slot, row] = tree.tuples.residuals[row, i]
        working_set.radii[slot] = radius(tree.tuples, i, tree.p, point) + widening + tree.tolerance
