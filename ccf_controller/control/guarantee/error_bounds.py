"""Proved bounds on the model error of one uncertain row, at any state."""

from __future__ import annotations

import itertools
import math

from ...core.arrays import Array
from ...core.errors import InputError
from ..compiler import compiled_for, is_available
from ..socp.evidence import Evidence
from ..socp.kernel.problem import DONE, FAILED, INCONSISTENT
from ..socp.kernel.tree import Tree
from .ecos_ranges import EcosRanges
from .kernel.ranges import Query, Ranges, find_ranges, new_query, new_ranges


class ErrorBounds:
    """Outer bounds, over U(x) of the whole dataset, on b + A·u and on each entry of A.

    An instance keeps its working set from one call to the next, so use it from one thread at a time.
    With ``by_turns``, a call tightens only one of the bounds on all tuples. That suits a slow state.

    Attributes:
        records: What the kernel works in, if it answers first.
    """

    def __init__(self, evidence: Evidence, by_turns: bool = False) -> None:
        self._turns = itertools.cycle(range(2 * (evidence.tree.m + 1)) if by_turns else [-1])
        tree = evidence.tree
        if tree.r != 1:
            raise InputError(f"error bounds need exactly one uncertain row, got {evidence.rows.tolist()}")
        self._depends_on, self._query = evidence.depends_on, new_query(tree)
        self._ecos = EcosRanges(evidence, self._query)
        self.records: tuple[Tree, Query, Ranges] | None = None
        if evidence.is_compiled and evidence.is_bounded and is_available(find_ranges):
            self.records = tree, self._query, new_ranges(tree, evidence.anchors)
        self._kernel = compiled_for(find_ranges, *self.records) if self.records else None

    @property
    def is_compiled(self) -> bool:
        """Whether the kernel answers first. That takes evidence that is bounded, and was built with it."""
        return self._kernel is not None

    def at(self, x: Array, u: Array, low: Array, high: Array) -> bool:
        """Write the bounds at state ``x``, shape (n,), for input ``u``, shape (m,).

        ``low`` and ``high`` have shape (m + 1,). Entry 0 bounds b + A·u, in the units of the row of ẋ, and
        entry j bounds A's j-th, in those per unit of input. Finite bounds are proved by multipliers, and come
        with a witness. They are ±inf where U(x) is unbounded, where no solver answers, and if ``x`` or ``u``
        is not finite.

        Returns:
            False if the data contradict the bounds at ``x``. All bounds are then ±inf.
        """
        query = self._query
        query.point[:], query.input[:] = x.take(self._depends_on), u
        code = FAILED if self._kernel is None else self._kernel(next(self._turns))
        if code == FAILED:
            code = self._ecos.find()
        if code == DONE:
            low[:], high[:] = query.low, query.high
        else:
            low[:], high[:] = -math.inf, math.inf
        return code != INCONSISTENT
