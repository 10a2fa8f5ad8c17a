"""The working-set solver on the compiled kernel."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Indices
from .evidence import Evidence
from .kernel import compiled_for
from .kernel.problem import Problem
from .kernel.projection import Projection
from .kernel.round import Work, run_round
from .kernel.worst_case import Simplex

_SLOTS = 512
_CUTS = 256


class KernelSolver:
    """Owns the kernel's arrays. Needs evidence that is bounded."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        m, r, certificates = evidence.tree.m, evidence.tree.r, len(problem.conditions)
        d, q, cuts = r * (m + 1), m + certificates + 1, _CUTS + 2 * m + certificates
        members = np.zeros((_SLOTS + 1, 2), dtype=np.int64)
        members[: m + 1, 0], members[-1, 0] = evidence.anchors, m + 1
        simplex = Simplex(
            tuples=np.zeros((_SLOTS, m + r + 2)),
            anchors=np.ascontiguousarray(np.linalg.inv(evidence.balls(evidence.anchors, problem.point)[0])),
            basis=np.zeros((d + 1, d + 1)),
            inverse=np.zeros((d, d)),
            spare=np.zeros((d, d)),
            slots=np.zeros(d + 1, dtype=np.int64),
            vectors=np.zeros((5, d)),
        )
        projection = Projection(
            cuts=np.zeros((cuts, q + 1)),
            point=np.zeros(q),
            active=np.zeros(q + 2, dtype=np.int64),
            multipliers=np.zeros(q + 1),
            frame=np.zeros((2 * q + 2, q + 1)),
        )
        self._work = Work(members, np.zeros((cuts + certificates, d)), simplex, projection, evidence.search)
        self._run = compiled_for(run_round, evidence.tree, problem, self._work, example=(0.0, True))

    def round(self, widening: float, first: bool) -> int:
        """Run one round, and return how it ended."""
        return self._run(widening, first)

    def conflict(self) -> Indices:
        """After an inconsistent round: rows that no model error fits together."""
        simplex = self._work.simplex
        involved = np.append(simplex.vectors[1] > 1e-11, True)
        return np.unique(self._work.members[simplex.slots[involved], 0])
