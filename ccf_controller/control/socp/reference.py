"""Theorem 1 as printed, in cvxpy, with one multiplier per tuple. Slow: a second opinion, not a controller."""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np

from .conic import TIE_BREAK, Candidate, Program, SolverError
from .ecos_solver import EcosSolver


def theorem_1(program: Program, solver: str = "ECOS") -> Candidate | None:
    """Solve the program with the paper's signs for λ. None if it is infeasible."""
    regressors, residuals, radii = program.balls
    m = len(program.desired)
    u = cp.Variable(m)
    slacks = cp.Variable(len(program.conditions))
    regressor = cp.hstack([np.ones(1), u])
    constraints = [u[i] >= bound for i, bound in enumerate(program.lower) if np.isfinite(bound)]
    constraints += [u[i] <= bound for i, bound in enumerate(program.upper) if np.isfinite(bound)]
    constraints += [pin @ regressor == 0 for pin in program.pinned]
    for k, condition in enumerate(program.conditions):
        lam = cp.Variable(residuals.shape)
        worst = -cp.sum(cp.multiply(lam, residuals)) + cp.norm(lam, 2, axis=1) @ radii
        allowed = slacks[0] if program.elastic else program.gives[k] * slacks[k]
        constraints.append(condition[: m + 1] @ regressor + worst <= allowed)
        constraints.append(lam.T @ regressors == -cp.outer(condition[m + 1 :], program.span @ regressor))
    if program.elastic:
        cost = slacks[0] + TIE_BREAK * cp.norm(u - program.desired)
    else:
        cost = cp.norm(cp.hstack([u - program.desired, slacks]))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "May be inaccurate": the caller checks the margin.
            problem.solve(solver=solver)
    except cp.SolverError as error:
        raise SolverError(str(error)) from error
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return None
    if u.value is None:
        raise SolverError(f"cvxpy: {problem.status}")
    return Candidate(u.value, {})


class ReferenceSolver(EcosSolver):
    """The working set is the whole dataset, and cvxpy proposes the input. The checks are the same."""

    def round(self, widening: float, first: bool) -> int:
        """Solve the whole problem in one round."""
        self._useful = set(range(len(self._evidence.order)))
        return super().round(widening, True)

    def _propose(self, program: Program) -> Candidate | None:
        try:
            return theorem_1(program)
        except SolverError:
            return theorem_1(program, "CLARABEL")
