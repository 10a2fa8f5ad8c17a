"""The working-set solver on the compiled kernel."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Indices
from ..compiler import compiled_for
from .evidence import Evidence
from .kernel.problem import Problem
from .kernel.round import new_work, run_round


class KernelSolver:
    """Owns the kernel's arrays. Needs evidence that is bounded and compiled."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._work = new_work(evidence.tree, evidence.anchors, len(problem.weights))
        self._run = compiled_for(run_round, evidence.tree, problem, self._work)

    def round(self, widening: float, first: bool) -> int:
        """Run one round, and return how it ended."""
        return self._run(widening, first)

    def conflict(self) -> Indices:
        """After an inconsistent round: rows that no model error fits together."""
        simplex = self._work.simplex
        involved = np.append(simplex.multipliers > 1e-11, True)  # The entering half-space always is.
        return np.unique(self._work.working_set.rows[simplex.slots[involved]])
