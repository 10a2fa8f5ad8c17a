"""Proved bounds on the model error of one uncertain row, at any state."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..compiler import allocate, compiled_for, is_available
from ..socp import conic
from ..socp.conic import Balls, WorstCase
from ..socp.ecos_solver import MAX_ROUNDS, EcosRounds, proved_bound
from ..socp.evidence import Evidence
from ..socp.kernel.problem import AGAIN, DONE, FAILED, INCONSISTENT
from ..socp.kernel.tree import Tree
from .kernel.ranges import Query, Ranges, find_ranges, new_ranges


class ErrorBounds:
    """Outer bounds, over U(x) of the whole dataset, on b + A·u and on each entry of A.

    An instance keeps its working set from one call to the next, so use it from one thread at a time.
    With ``by_turns``, a call tightens only one of the bounds on all tuples. That suits a slow state.

    Attributes:
        records: What the kernel works in, if it answers first. That takes evidence that is bounded, and was
            built with the kernel.
    """

    def __init__(self, evidence: Evidence, by_turns: bool = False) -> None:
        self._by_turns = by_turns
        self._turn = -1
        tree = evidence.tree
        if tree.r != 1:
            raise InputError(f"error bounds need exactly one uncertain row, got {evidence.rows.tolist()}")
        self._depends_on = evidence.depends_on
        self._query = allocate(Query, evidence.sizes)
        self._ecos = EcosRanges(evidence, self._query)
        self.records: tuple[Tree, Query, Ranges] | None = None
        if evidence.is_compiled and evidence.is_bounded and is_available(find_ranges):
            self.records = tree, self._query, new_ranges(tree, evidence.anchors)
            self._kernel = compiled_for(find_ranges, *self.records)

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
        query.point[:] = x.take(self._depends_on)
        query.input[:] = u
        if self._by_turns:
            self._turn = (self._turn + 1) % (2 * len(low))
        code = self._kernel(self._turn) if self.records else FAILED
        if code == FAILED:
            code = self._ecos.find()
        if code == DONE:
            low[:] = query.low
            high[:] = query.high
        else:
            low[:] = -math.inf
            high[:] = math.inf
        return code != INCONSISTENT


class EcosRanges(EcosRounds):
    """The safety net behind the kernel. It reads a :class:`Query`, and writes its answer there."""

    def __init__(self, evidence: Evidence, query: Query) -> None:
        super().__init__(evidence, query.point)
        self._query = query

    def find(self) -> int:
        """Return DONE, INCONSISTENT or FAILED; only DONE leaves bounds."""
        if np.abs(np.append(self._query.input, self._point)).max() < 1e100:
            for count in range(MAX_ROUNDS):
                if (code := self.round(0.0, count == 0)) < AGAIN:
                    return code
        return FAILED

    def _answer(self, balls: Balls) -> list[WorstCase]:
        query = self._query
        quantities = np.eye(len(query.low))
        quantities[0, 1:] = query.input - self._evidence.tree.origin
        bounded = list(map(self._is_bounded, quantities))
        query.low[:] = -math.inf
        query.high[:] = math.inf
        if not any(bounded):
            return []
        rising = quantities[bounded] @ self._span.T
        objectives = np.vstack((-rising, rising))[:, None]
        cases = conic.worst_cases(balls, objectives)
        bounds = [proved_bound(balls, case.multipliers, aim) for case, aim in zip(cases, objectives)]
        below, above = np.reshape(bounds, (2, -1))
        query.low[bounded] = -below
        query.high[bounded] = above
        return cases
