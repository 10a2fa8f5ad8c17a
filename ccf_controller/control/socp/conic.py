"""The cone programs of the working-set method, in the form that ECOS takes.

ECOS minimises cᵀv subject to Av = b and h − Gv in a cone. Its answers are only proposals here:
the solver that calls these functions checks what it uses.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import ecos
import numpy as np
from scipy.sparse import csc_matrix

from ...core.arrays import Array

_ACCEPTED = (0, 10)  # Optimal, and close to optimal.
_INFEASIBLE = (1, 11)
_TOLERANCES = (1e-9, 1e-7)  # Now and then ECOS passes a good answer and breaks down short of the first.
TIE_BREAK = 1e-7  # In the fallback, the cost of distance from the desired input beside that of violation.
_HALF_SPACES = np.array([[1.0, 1.0], [1.0, -1.0]])  # |y| ≤ t is t + y ≥ 0 and t − y ≥ 0.


class SolverError(ArithmeticError):
    """A solver gave neither a solution nor a proof that there is none."""


class Balls(NamedTuple):
    """The constraints ‖W·zᵢ − Fᵢ‖ ≤ εᵢ: shapes (S, w), (S, r) and (S,)."""

    regressors: Array
    residuals: Array
    radii: Array

    def widened(self, widening: float) -> Balls:
        """Return the balls with ``widening`` added to every radius."""
        return self._replace(radii=self.radii + widening)

    def violation(self, error: Array) -> float:
        """Return the most by which W = ``error`` lies outside a ball, or 0."""
        distances = np.linalg.norm(self.regressors @ error.T - self.residuals, axis=1)
        return max(float(np.max(distances - self.radii)), 0.0)


class Program(NamedTuple):
    """Theorem 1 for K certificates, each asking c + aᵀu + max gᵀW·z ≤ give·slack, with z = span·(1, u).

    Attributes:
        conditions: Rows (c, a, g).
        gives: Per certificate; 0 is hard. The slacks join u − desired in the norm that is minimised.
        pinned: Rows e with eᵀ(1, u) = 0: the directions in which the data say nothing.
        elastic: Minimise one slack that is common to all conditions instead.
    """

    balls: Balls
    span: Array
    pinned: Array
    conditions: Array
    gives: Array
    desired: Array
    lower: Array
    upper: Array
    elastic: bool


class WorstCase(NamedTuple):
    """A maximiser W, (r, w), and the multipliers λ that prove it, (S, r)."""

    error: Array
    multipliers: Array


class Candidate(NamedTuple):
    """An input, and the worst case of each condition that is known to bind, by its place in the program."""

    input: Array
    binding: dict[int, WorstCase]


def _sparse(matrix: Array) -> csc_matrix:
    """Compress a matrix. scipy's way takes longer than ECOS."""
    columns, rows = np.nonzero(matrix.T != 0)
    starts = columns.searchsorted(np.arange(matrix.shape[1] + 1))
    return csc_matrix((matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32)), matrix.shape)


def _solve(cost: Array, G: Array, h: Array, cones: list[int], *equations: Any) -> dict | None:
    """The last rows of G make up ``cones``, and those before are linear. None if it is infeasible."""
    for tolerance in _TOLERANCES:
        options = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        answer = ecos.solve(
            cost, _sparse(G), h, {"l": len(h) - sum(cones), "q": cones}, *equations, verbose=False, **options
        )
        flag = answer["info"]["exitFlag"]
        if flag in _INFEASIBLE:
            return None
        if flag in _ACCEPTED and np.isfinite(answer["x"]).all():
            return answer
    raise SolverError(f"ECOS: {answer['info']['infostring']}")


def _over_balls(balls: Balls, costs: Array) -> tuple[Array, Array]:
    """Minimise each row of ``costs``, as blocks of one program. Return each block's W and duals.

    A cost is on W and, if it is longer, on an addition to the radii.
    """
    count, r = balls.residuals.shape
    width = balls.regressors.shape[1]
    blocks, size = costs.shape
    rows = np.zeros((count, r + 1, size))
    rows[:, 0, r * width :] = -1.0
    for row in range(r):
        rows[:, 1 + row, row * width : (row + 1) * width] = balls.regressors
    # A ball of one dimension is two half-spaces, which ECOS solves sooner than a cone.
    sides = _HALF_SPACES if r == 1 else np.eye(r + 1)
    G = np.kron(np.eye(blocks), (sides @ rows).reshape(-1, size))
    h = np.tile((np.column_stack((balls.radii, balls.residuals)) @ sides).ravel(), blocks)
    cones = [] if r == 1 else [r + 1] * (blocks * count)
    answer = _solve(costs.ravel(), G, h, cones)
    if answer is None:
        raise SolverError("ECOS found no model error where there is one")
    errors = answer["x"].reshape(costs.shape)[:, : r * width]
    return errors.reshape(blocks, r, width), answer["z"].reshape(blocks, count, -1) @ sides


def centre(balls: Balls) -> tuple[Array, Array]:
    """Return the W whose greatest violation is least, and each ball's share in holding it there."""
    cost = np.append(np.zeros(balls.residuals.shape[1] * balls.regressors.shape[1]), 1.0)
    errors, duals = _over_balls(balls, cost[None])
    return errors[0], duals[0, :, 0]


def worst_cases(balls: Balls, objectives: Array) -> list[WorstCase]:
    """Maximise ⟨objective, W⟩ for each of ``objectives``, (J, r, w)."""
    sizes = np.abs(objectives).max(axis=(1, 2), keepdims=True)
    costs = -(objectives / sizes).reshape(len(sizes), -1)
    try:
        errors, duals = _over_balls(balls, costs)
    except SolverError:  # On top of exact tuples, ECOS has no room to move. Wider balls give as good a guess.
        errors, duals = _over_balls(balls.widened(1e-6), costs)
    return list(map(WorstCase, errors, sizes * duals[..., 1:]))


def nearest(program: Program) -> Candidate | None:
    """Solve Theorem 1 on the balls. None if it is infeasible."""
    regressors, residuals, radii = program.balls
    count, r = residuals.shape
    m = len(program.desired)
    total = len(program.conditions)
    # Unknowns: distance, u, slacks; then (νᵢ, λᵢ) per certificate.
    u = slice(1, 1 + m)
    slack = 1 + m
    head = slack + total
    block = count * (r + 1)
    size = head + total * block
    bounds = np.concatenate((program.upper, -program.lower))
    limited = np.isfinite(bounds)
    linear = total + int(limited.sum())

    # Rows of G: the conditions, the input limits, and the cones, which hold the unknowns themselves.
    # A balances the multipliers.
    G = np.zeros((linear + size, size))
    h = np.zeros(len(G))
    A = np.zeros((total, r, regressors.shape[1], size))
    b = np.zeros(A.shape[:3])
    for k, condition in enumerate(program.conditions):
        start = head + k * block
        G[k, u] = condition[u]
        h[k] = -condition[0]
        G[k, start : start + block] = np.column_stack((radii, residuals)).ravel()
        for row in range(r):
            A[k, row, :, start + 1 + row : start + block : r + 1] = regressors.T
        objective = np.multiply.outer(condition[1 + m :], program.span)
        A[k, ..., u] = -objective[..., 1:]
        b[k] = objective[..., 0]
    G[total:linear, u] = np.vstack((np.eye(m), -np.eye(m)))[limited]
    h[total:linear] = bounds[limited]
    np.fill_diagonal(G[linear:], -1.0)
    h[linear:][u] = -program.desired
    cost = np.zeros(size)
    if program.elastic:
        cost[0] = TIE_BREAK
        cost[slack] = 1.0
        G[:total, slack] = -1.0
        G[linear + slack, slack] = 0.0
    else:
        cost[0] = 1.0
        G[:total, slack:head] = -np.diag(program.gives)
    pins = np.zeros((len(program.pinned), size))
    pins[:, u] = program.pinned[:, 1:]

    equations = _sparse(np.vstack((A.reshape(-1, size), pins))), np.append(b, -program.pinned[:, 0])
    answer = _solve(cost, G, h, [head] + [r + 1] * (total * count), *equations)
    if answer is None:
        return None
    solution = answer["x"]
    multipliers = solution[head:].reshape(total, count, r + 1)[..., 1:]
    duals = answer["y"][: b.size].reshape(b.shape)
    prices = answer["z"][:total]
    binding = np.flatnonzero(prices > 1e3 * (h[:total] - G[:total] @ solution).clip(1e-9)).tolist()
    return Candidate(solution[u], {k: WorstCase(-duals[k] / prices[k], multipliers[k]) for k in binding})
