"""The loop of rounds that every solver shares, and the choice among the solvers."""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any

import numpy as np

from ...core.arrays import Indices
from ...core.errors import InputError
from ..compiler import compiled_for, is_available
from .ecos_solver import MAX_ROUNDS, EcosSolver
from .evidence import Evidence
from .kernel.problem import AGAIN, FAILED, Problem, prepare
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


class WorkingSet:
    """The solvers that are tried in turn on one problem. Fill that in, call ``prepare``, and then ``run``."""

    def __init__(self, evidence: Evidence, problem: Problem, solver: str) -> None:
        self.prepare = compiled_for(prepare, problem)
        self._problem = problem
        self._order = evidence.order
        self._solvers = _choose(solver, evidence, problem)
        self._last = self._solvers[0]

    def run(self, deadline: float = math.inf, widening: float = 0.0) -> int:
        """Run rounds until the answer is that of all tuples, or until ``deadline``. Return the last code."""
        for solver in self._solvers:
            self._last = solver
            for count in range(MAX_ROUNDS):
                code = solver.round(widening, count == 0)
                if code == FAILED:
                    break
                if code < AGAIN or perf_counter() > deadline:
                    return code
        return FAILED

    def run_with(self, weights: Any, lower: Any, upper: Any, deadline: float = math.inf) -> int:
        """Run with other weights and limits, this once."""
        arrays = self._problem.weights, self._problem.lower, self._problem.upper
        saved = [array.copy() for array in arrays]
        try:
            for array, values in zip(arrays, (weights, lower, upper)):
                array[:] = values
            return self.run(deadline)
        finally:
            for array, values in zip(arrays, saved):
                array[:] = values

    def conflict(self) -> Indices:
        """After an inconsistent run, return the dataset's indices of tuples that no model error fits."""
        return np.unique(self._order[self._last.conflict()])


def _choose(name: str, evidence: Evidence, problem: Problem) -> list[KernelSolver | EcosSolver]:
    if name == "cvxpy":
        try:
            from .reference import ReferenceSolver
        except ImportError as error:
            raise InputError(f"the solver cvxpy cannot be loaded ({error}): pip install cvxpy") from None
        return [ReferenceSolver(evidence, problem)]
    if name not in ("auto", "ecos"):
        raise InputError(f"solver must be one of auto, ecos, cvxpy, got {name!r}")
    suits_kernel = evidence.is_compiled and evidence.is_bounded and evidence.tree.r <= _MAX_KERNEL_ROWS
    if name == "auto" and suits_kernel and is_available(run_round):
        return [KernelSolver(evidence, problem), EcosSolver(evidence, problem)]
    return [EcosSolver(evidence, problem)]
