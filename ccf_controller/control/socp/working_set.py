"""The choice among the solvers. Each works on a few of the tuples, round by round."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Indices
from ...core.errors import InputError
from ..compiler import compiled_for, is_available
from .ecos_solver import EcosSolver
from .evidence import Evidence
from .kernel.problem import Problem, prepare
from .kernel.round import new_work, run_round
from .kernel.tree import find_violators

SOLVER_ENTRIES = (find_violators, prepare, run_round)

_MAX_KERNEL_ROWS = 2  # Half-spaces close in slowly on balls of more dimensions, where ECOS is quicker.


class KernelSolver:
    """The compiled solver, with the methods of :class:`EcosSolver`. It needs evidence that is bounded."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._work = new_work(evidence.tree, evidence.anchors, len(problem.weights))
        self.round = compiled_for(run_round, evidence.tree, problem, self._work)

    def conflict(self) -> Indices:
        """After an inconsistent round, return rows that no model error fits together."""
        simplex = self._work.simplex
        involved = np.append(simplex.multipliers > 1e-11, True)  # The entering half-space always is.
        return np.unique(self._work.working_set.rows[simplex.slots[involved]])


def choose_solvers(name: str, evidence: Evidence, problem: Problem) -> list[KernelSolver | EcosSolver]:
    """Return the solvers that are tried in turn."""
    if name == "cvxpy":
        try:
            from .reference import ReferenceSolver
        except ImportError as error:
            raise InputError(f"the solver cvxpy cannot be loaded ({error}): pip install cvxpy") from None
        return [ReferenceSolver(evidence, problem)]
    if name not in ("auto", "ecos"):
        raise InputError(f"solver must be one of auto, ecos, cvxpy, got {name!r}")
    suits_kernel = evidence.is_compiled and evidence.is_bounded and evidence.tree.r <= _MAX_KERNEL_ROWS
    ecos = EcosSolver(evidence, problem)
    if name == "auto" and suits_kernel and is_available(run_round):
        return [KernelSolver(evidence, problem), ecos]
    return [ecos]
