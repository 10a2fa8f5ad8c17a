"""Proved bounds on the model error of one uncertain row, at any state."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..compiler import compiled_for, is_available
from ..socp import conic
from ..socp.conic import Balls, SolverError
from ..socp.ecos_solver import MAX_ROUNDS, WITNESS_TOLERANCE, proved_bound
from ..socp.evidence import Evidence
from ..socp.kernel.problem import AGAIN, DONE, FAILED, INCONSISTENT
from ..socp.kernel.tree import Tree
from .kernel.ranges import Query, Ranges, find_ranges, new_query, new_ranges

# In units of the evidence's tolerance: what ECOS is given to move in where U(x) is a point, at each attempt.
_FIRST_WIDENING = 10
_SECOND_WIDENING = 1000


class ErrorBounds:
    """Outer bounds, over U(x) of the whole dataset, on b + A·u and on each entry of A.

    An instance keeps its working set from one call to the next, so use it from one thread at a time.
    With ``by_turns``, a call tightens only one of the bounds on all tuples. That suits a slow state.

    Attributes:
        records: What the kernel works in, if it answers first.
    """

    def __init__(self, evidence: Evidence, by_turns: bool = False) -> None:
        self._by_turns = by_turns
        self._turn = -1
        tree = evidence.tree
        if tree.r != 1:
            raise InputError(f"error bounds need exactly one uncertain row, got {evidence.rows.tolist()}")
        self._depends_on = evidence.depends_on
        self._query = new_query(tree)
        self._ecos = EcosRanges(evidence, self._query)
        self.records: tuple[Tree, Query, Ranges] | None = None
        if evidence.is_compiled and evidence.is_bounded and is_available(find_ranges):
            self.records = tree, self._query, new_ranges(tree, evidence.anchors)
            self._kernel = compiled_for(find_ranges, *self.records)

    @property
    def is_compiled(self) -> bool:
        """Whether the kernel answers first. That takes evidence that is bounded, and was built with it."""
        return self.records is not None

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


class EcosRanges:
    """The safety net behind the kernel. It reads a :class:`Query`, and writes its answer there."""

    def __init__(self, evidence: Evidence, query: Query) -> None:
        self._evidence = evidence
        self._query = query
        self._span, self._pinned = evidence.anchor_frame()
        self._anchors = set(evidence.anchors.tolist())
        self._useful: set[int] = set()

    def find(self) -> int:
        """Return DONE, INCONSISTENT or FAILED; only DONE leaves bounds."""
        query = self._query
        members = self._anchors | self._useful
        quantities = np.eye(len(query.low))
        quantities[0, 1:] = query.input - self._evidence.tree.origin
        if not np.abs(np.append(quantities[0], query.point)).max() < 1e100:
            return FAILED
        # Where Lemma 1 fails, only what lies in the span of the recorded (1, uᵢ) is bounded.
        outside = np.abs(quantities @ self._pinned.T).max(axis=1, initial=0.0)
        bounded = outside <= 1e-12 * np.linalg.norm(quantities, axis=1)
        objectives = quantities[bounded] @ self._span.T
        try:
            for _ in range(MAX_ROUNDS):
                code, bounds = self._round(members, np.vstack((-objectives, objectives)))
                if code == DONE:
                    query.low[:] = -math.inf
                    query.high[:] = math.inf
                    query.low[bounded] = -bounds[: len(objectives)]
                    query.high[bounded] = bounds[len(objectives) :]
                if code != AGAIN:
                    return code
        except (SolverError, np.linalg.LinAlgError):
            pass
        return FAILED

    def _round(self, members: set[int], objectives: Array) -> tuple[int, Array]:
        """Maximise each objective on ``members``, and add the tuples that the maximisers violate."""
        evidence = self._evidence
        point = self._query.point
        tolerance = self._evidence.tree.tolerance
        rows = np.array(sorted(members), dtype=np.int64)
        nothing = np.zeros(0)
        regressors, residuals, radii = evidence.balls(rows, point)
        balls = Balls(regressors @ self._span.T, residuals, radii)

        def gap_of(witness: Array) -> float:
            return balls.violation(witness) + 2 * tolerance

        try:  # The mean of the maximisers lies among them, which spares a search for a witness.
            errors, multipliers = conic.extremes(balls.widened(_FIRST_WIDENING * tolerance), objectives)
            witness = errors.mean(axis=0) if len(errors) else None
        except SolverError:
            witness = None
        self._useful = set()
        if witness is None or not gap_of(witness) <= WITNESS_TOLERANCE * tolerance:
            witness, shares = conic.centre(balls)
            self._useful.update(rows[shares > 1e-5].tolist())
            if gap_of(witness) > WITNESS_TOLERANCE * tolerance:
                return INCONSISTENT, nothing
            errors, multipliers = conic.extremes(balls.widened(_SECOND_WIDENING * tolerance), objectives)
        gap = gap_of(witness)
        weights = np.abs(multipliers[:, :, 0])
        self._useful.update(rows[(weights > 1e-5 * weights.max(axis=1, keepdims=True)).any(axis=0)].tolist())
        found = evidence.violators(point, witness @ self._span, gap)
        for error in errors:
            found += evidence.violators(point, error @ self._span, gap + gap_of(error))
        if not found:  # The bounds are proved over balls that are wide enough to hold the witness.
            wide = balls.widened(gap)
            bounds = [proved_bound(wide, *pair) for pair in zip(multipliers, objectives[:, None])]
            return DONE, np.array(bounds)
        if members.issuperset(found):
            return FAILED, nothing
        members.update(found)
        return AGAIN, nothing
