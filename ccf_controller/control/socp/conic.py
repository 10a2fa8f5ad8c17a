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


class Candidate(NamedTuple):
    """An input; per certificate its λ, (S, r), and the worst case W if the condition binds."""

    input: Array
    multipliers: list[Array]
    errors: list[Array | None]


def _sparse(matrix: Array, identity: int = 0) -> csc_matrix:
    """Compress a matrix, with −I below its last ``identity`` columns. scipy's way takes longer than ECOS."""
    height, width = matrix.shape
    columns, rows = np.nonzero(matrix.T)
    entries = matrix[rows, columns]
    if identity:
        tail = np.arange(identity)
        columns = np.concatenate((columns, width - identity + tail))
        order = columns.argsort(kind="stable")
        rows = np.concatenate((rows, height + tail))[order]
        entries = np.concatenate((entries, np.full(identity, -1.0)))[order]
    starts = np.zeros(width + 1, dtype=np.int32)
    starts[1:] = np.bincount(columns, minlength=width).cumsum()
    return csc_matrix((entries, rows.astype(np.int32), starts), (height + identity, width))


def _solve(cost: Array, G: Any, h: Array, linear: int, cones: list[int], *equations: Any) -> dict | None:
    for tolerance in _TOLERANCES:
        options = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        answer = ecos.solve(cost, G, h, {"l": linear, "q": cones}, *equations, verbose=False, **options)
        flag = answer["info"]["exitFlag"]
        if flag in _INFEASIBLE:
            return None
        if flag in _ACCEPTED and np.isfinite(answer["x"]).all():
            return answer
    raise SolverError(f"ECOS: {answer['info']['infostring']}")


def _over_balls(balls: Balls, cost: Array) -> tuple[Array, Array]:
    """Minimise over W and, if ``cost`` is longer, an addition to the radii. Return W and the duals."""
    count, r = balls.residuals.shape
    width = balls.regressors.shape[1]
    G = np.zeros((count, r + 1, len(cost)))
    G[:, 0, r * width :] = -1.0
    for row in range(r):
        G[:, 1 + row, row * width : (row + 1) * width] = balls.regressors
    h = np.column_stack((balls.radii, balls.residuals)).ravel()
    answer = _solve(cost, _sparse(G.reshape(len(h), -1)), h, 0, [r + 1] * count)
    if answer is None:
        raise SolverError("ECOS found no model error where there is one")
    return answer["x"][: r * width].reshape(r, width), answer["z"].reshape(count, r + 1)


def centre(balls: Balls) -> tuple[Array, Array]:
    """Return the W whose greatest violation is least, and each ball's share in holding it there."""
    cost = np.append(np.zeros(balls.residuals.shape[1] * balls.regressors.shape[1]), 1.0)
    error, duals = _over_balls(balls, cost)
    return error, duals[:, 0]


def worst_case(balls: Balls, objective: Array) -> tuple[Array, Array]:
    """Return the W that maximises ⟨objective, W⟩, and its multipliers λ."""
    error, duals = _over_balls(balls, -objective.ravel())
    return error, duals[:, 1:]


def extremes(balls: Balls, objectives: Array) -> tuple[Array, Array]:
    """For one uncertain row, maximise each of J ``objectives``, (J, w), as blocks of one linear program.

    Return the maximisers W, (J, 1, w), and their multipliers λ, (J, S, 1).
    """
    blocks, width = objectives.shape
    count = len(balls.radii)
    if not blocks:
        return np.zeros((0, 1, width)), np.zeros((0, count, 1))
    sides = 2 * count  # ±(W·zᵢ − Fᵢ) ≤ εᵢ
    entries = np.tile(np.vstack((balls.regressors, -balls.regressors)).T.ravel(), blocks)
    rows = np.arange(blocks * sides).reshape(blocks, sides).repeat(width, axis=0).ravel()
    G = csc_matrix((entries, rows, sides * np.arange(blocks * width + 1)), (blocks * sides, blocks * width))
    residuals = balls.residuals[:, 0]
    h = np.tile(np.concatenate((balls.radii + residuals, balls.radii - residuals)), blocks)
    sizes = np.abs(objectives).max(axis=1, keepdims=True)
    answer = _solve(-(objectives / sizes).ravel(), G, h, len(h), [])
    if answer is None:
        raise SolverError("ECOS found no model error")
    above, below = answer["z"].reshape(blocks, 2, count).swapaxes(0, 1)
    return answer["x"].reshape(blocks, 1, width), (sizes * (above - below))[:, :, None]


def nearest(program: Program) -> Candidate | None:
    """Solve Theorem 1 on the balls. None if it is infeasible."""
    regressors, residuals, radii = program.balls
    count, r = residuals.shape
    width = regressors.shape[1]
    m = len(program.desired)
    conditions = program.conditions
    total = len(program.conditions)
    # Unknowns: distance, u, slacks; then (νᵢ, λᵢ) per certificate.
    head = 1 + m + total
    block = count * (r + 1)
    size = head + total * block
    bounds = np.concatenate((program.upper, -program.lower))
    limited = np.isfinite(bounds)
    linear = total + int(limited.sum())

    # Rows of G: the conditions, the input limits, and the cone of the distance. A balances the multipliers.
    G = np.zeros((linear + head, size))
    h = np.zeros(linear + head)
    A = np.zeros((total, r, width, size))
    b = np.zeros((total, r, width))
    for k, condition in enumerate(conditions):
        start = head + k * block
        gradient = condition[1 + m :]
        G[k, 1 : 1 + m] = condition[1 : 1 + m]
        h[k] = -condition[0]
        if program.elastic:
            G[k, 1 + m] = -1.0
        else:
            G[k, 1 + m + k] = -program.gives[k]
        G[k, start : start + block] = np.column_stack((radii, residuals)).ravel()
        for row in range(r):
            A[k, row, :, start + 1 + row : start + block : r + 1] = regressors.T
        A[k, :, :, 1 : 1 + m] = -np.multiply.outer(gradient, program.span[:, 1:])
        b[k] = np.outer(gradient, program.span[:, 0])
    G[total:linear, 1 : 1 + m] = np.vstack((np.eye(m), -np.eye(m)))[limited]
    h[total:linear] = bounds[limited]
    G[linear:, :head] = -np.eye(head)
    h[linear + 1 : linear + 1 + m] = -program.desired
    cost = np.zeros(size)
    cost[0] = 1.0
    if program.elastic:
        cost[0] = TIE_BREAK
        cost[1 + m] = 1.0
        G[linear + 1 + m, 1 + m] = 0.0
    pins = np.zeros((len(program.pinned), size))
    pins[:, 1 : 1 + m] = program.pinned[:, 1:]

    answer = _solve(
        cost,
        _sparse(G, identity=size - head),
        np.concatenate((h, np.zeros(size - head))),
        linear,
        [head] + [r + 1] * (total * count),
        _sparse(np.vstack((A.reshape(-1, size), pins))),
        np.concatenate((b.ravel(), -program.pinned[:, 0])),
    )
    if answer is None:
        return None
    duals = answer["y"][: b.size].reshape(b.shape)
    prices = answer["z"][:total]
    binding = prices > 1e3 * (h[:total] - G[:total] @ answer["x"]).clip(1e-9)
    return Candidate(
        answer["x"][1 : 1 + m],
        list(answer["x"][head:].reshape(total, count, r + 1)[:, :, 1:]),
        [-duals[k] / prices[k] if binding[k] else None for k in range(total)],
    )
