"""The ranges of b + A·u and of A on ECOS: the safety net behind the kernel's, and its stand-in."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ..socp import conic
from ..socp.conic import Balls, SolverError
from ..socp.ecos_solver import WITNESS_TOLERANCE, greatest_violation, proved_bound
from ..socp.evidence import Evidence
from ..socp.kernel.problem import AGAIN, DONE, FAILED, INCONSISTENT
from .kernel.ranges import Query

_MAX_ROUNDS = 200
_ROOM = 10  # In units of the evidence's tolerance: what ECOS is given to move in where U(x) is a point.


class EcosRanges:
    """Reads a :class:`Query`, and writes its answer there. A round is usually one call of ECOS."""

    def __init__(self, evidence: Evidence, query: Query) -> None:
        self._evidence, self._query = evidence, query
        self._span, self._pinned = evidence.anchor_frame()
        self._anchors = set(evidence.anchors.tolist())
        self._useful: set[int] = set()

    def find(self) -> int:
        """Return DONE, INCONSISTENT or FAILED; only DONE leaves bounds."""
        query, members = self._query, self._anchors | self._useful
        quantities = np.eye(len(query.low))
        quantities[0, 1:] = query.input - self._evidence.tree.origin
        if not np.abs(np.append(quantities[0], query.point)).max() < 1e100:
            return FAILED
        # Where Lemma 1 fails, only what lies in the span of the recorded (1, uᵢ) is bounded.
        outside = np.abs(quantities @ self._pinned.T).max(axis=1, initial=0.0)
        bounded = outside <= 1e-12 * np.linalg.norm(quantities, axis=1)
        objectives = quantities[bounded] @ self._span.T
        try:
            for _ in range(_MAX_ROUNDS):
                code, bounds = self._round(members, np.vstack((-objectives, objectives)))
                if code == DONE:
                    query.low[:], query.high[:] = -math.inf, math.inf
                    query.low[bounded], query.high[bounded] = (
                        -bounds[: len(objectives)],
                        bounds[len(objectives) :],
                    )
                if code != AGAIN:
                    return code
        except (SolverError, np.linalg.LinAlgError):
            pass
        return FAILED

    def _round(self, members: set[int], objectives: Array) -> tuple[int, Array]:
        """Maximise each objective on ``members``, and add the tuples that the maximisers violate."""
        evidence, point, tolerance = self._evidence, self._query.point, self._evidence.tree.tolerance
        rows, nothing = np.array(sorted(members), dtype=np.int64), np.zeros(0)
        regressors, residuals, radii = evidence.balls(rows, point)
        balls = Balls(regressors @ self._span.T, residuals, radii)

        def gap_of(witness: Array) -> float:
            return max(greatest_violation(balls, witness), 0.0) + 2 * tolerance

        try:  # The mean of the maximisers lies among them, which spares a search for a witness.
            errors, multipliers = conic.extremes(_widened(balls, _ROOM * tolerance), objectives)
            witness = errors.mean(axis=0) if len(errors) else None
        except SolverError:
            witness = None
        self._useful = set()
        if witness is None or not gap_of(witness) <= WITNESS_TOLERANCE * tolerance:
            witness, shares = conic.centre(balls)
            self._useful.update(rows[shares > 1e-5].tolist())
            if gap_of(witness) > WITNESS_TOLERANCE * tolerance:
                return INCONSISTENT, nothing
            errors, multipliers = conic.extremes(_widened(balls, 1000 * tolerance), objectives)
        gap, weights = gap_of(witness), np.abs(multipliers[:, :, 0])
        self._useful.update(rows[(weights > 1e-5 * weights.max(axis=1, keepdims=True)).any(axis=0)].tolist())
        found = evidence.violators(point, witness @ self._span, gap)
        for error in errors:
            found += evidence.violators(point, error @ self._span, gap + gap_of(error))
        if not found:  # The bounds are proved over balls that are wide enough to hold the witness.
            wide = _widened(balls, gap)
            return DONE, np.array(
                [proved_bound(wide, *pair) for pair in zip(multipliers, objectives[:, None])]
            )
        if members.issuperset(found):
            return FAILED, nothing
        members.update(found)
        return AGAIN, nothing


def _widened(balls: Balls, widening: float) -> Balls:
    return balls._replace(radii=balls.radii + widening)
