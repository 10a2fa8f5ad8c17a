"""The loop of rounds that every solver shares, and the choice among them."""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import InputError
from ..compiler import compiled_for, is_available
from .ecos_solver import EcosSolver
from .evidence import Evidence
from .kernel.problem import AGAIN, FAILED, Problem, new_problem, prepare
from .kernel.round import run_round
from .kernel.search import find_violators
from .kernel.tree import build
from .kernel_solver import KernelSolver

SOLVER_ENTRIES = (build, find_violators, prepare, run_round)

_MAX_ROUNDS = 200
_MAX_KERNEL_ROWS = 2  # Half-spaces close in slowly on balls of more dimensions, where ECOS is quicker.


class Solver(Protocol):
    """Reads a :class:`Problem`, and writes its answer there."""

    def round(self, widening: float, first: bool) -> int:
        """Run one round, with ``widening`` added to every εᵢ, and return how it ended."""

    def conflict(self) -> Indices:
        """After an inconsistent round: rows that no model error fits together."""


class WorkingSet:
    """One problem's arrays by name, and the solvers that are tried on it in turn.

    Write ``state``, ``desired``, ``drift``, ``actuation``, ``gradients`` and ``alphas``; call ``prepare``
    and ``run``; read ``input`` and ``margins``.
    """

    def __init__(
        self, evidence: Evidence, n: int, weights: Array, limits: tuple[Array, Array], solver: str
    ) -> None:
        problem = new_problem(n, evidence.tree.m, len(weights), evidence.rows, evidence.depends_on)
        self.state, self.drift, self.actuation = problem.state, problem.drift, problem.actuation
        self.gradients, self.alphas, self.desired = problem.gradients, problem.alphas, problem.desired
        self.input, self.margins, self._conditions = problem.input, problem.margins, problem.conditions
        self._weights, self._lower, self._upper = problem.weights, problem.lower, problem.upper
        self._weights[:], (self._lower[:], self._upper[:]) = weights, limits
        self.prepare = compiled_for(prepare, problem)
        self._order = evidence.order
        self._solvers = _choose(solver, evidence, problem)
        self._last = self._solvers[0]

    def run(self, deadline: float = math.inf, widening: float = 0.0) -> int:
        """Run rounds until the answer is that of all tuples, or until ``deadline``; return the last code."""
        for solver in self._solvers:
            self._last = solver
            for count in range(_MAX_ROUNDS):
                code = solver.round(widening, count == 0)
                if code == FAILED:
                    break
                if code < AGAIN or perf_counter() > deadline:
                    return code
        return FAILED

    def run_with(self, weights: Any, limits: tuple[Any, Any], deadline: float = math.inf) -> int:
        """Run with other weights and limits, this once."""
        saved = self._weights.copy(), self._lower.copy(), self._upper.copy()
        try:
            self._weights[:], (self._lower[:], self._upper[:]) = weights, limits
            return self.run(deadline)
        finally:
            self._weights[:], self._lower[:], self._upper[:] = saved

    def conflict(self) -> Indices:
        """After an inconsistent run: the dataset's indices of tuples that no model error fits together."""
        return np.sort(self._order[self._last.conflict()])

    def can_act_on(self, certificate: int) -> bool:
        """Whether the input enters the certificate's condition, through the model or through its error."""
        effects = np.append(self._conditions.slopes[certificate], self._conditions.directions[certificate])
        return bool(np.abs(effects).max() > 1e-12)


def _choose(name: str, evidence: Evidence, problem: Problem) -> list[Solver]:
    if name == "cvxpy":
        try:
            from .reference import ReferenceSolver
        except ImportError as error:
            raise InputError(f"the solver cvxpy cannot be loaded ({error}): pip install cvxpy") from None
        return [ReferenceSolver(evidence, problem)]
    if name not in ("auto", "ecos"):
        raise InputError(f"solver must be one of auto, ecos, cvxpy, got {name!r}")
    if (
        name == "auto"
        and evidence.is_compiled
        and evidence.is_bounded
        and evidence.tree.r <= _MAX_KERNEL_ROWS
        and is_available(run_round)
    ):
        return [KernelSolver(evidence, problem), EcosSolver(evidence, problem)]
    return [EcosSolver(evidence, problem)]
