"""The working-set solver on ECOS: any dimensions, and the safety net behind the kernel."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, Indices
from . import conic
from .conic import Balls, Candidate, Program, SolverError
from .evidence import Evidence
from .kernel.problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, INCONSISTENT, Problem

MAX_ROUNDS = 200
_BACK_OFFS = (3e-8, 1e-6, 3e-5, 1e-3)  # Margins asked of ECOS in turn, until the checked one is not negative.
WITNESS_TOLERANCE = 100  # In units of the evidence's tolerance: what an interior-point method can reach.


def proved_bound(balls: Balls, multipliers: Array, objective: Array) -> float:
    """Return an upper bound on ⟨objective, W⟩ over the balls, from any guess at the multipliers.

    If Σ λᵢzᵢᵀ = objective, then ⟨objective, W⟩ = Σ λᵢᵀWzᵢ ≤ Σ λᵢᵀFᵢ + ‖λᵢ‖εᵢ. The guess is first
    corrected to meet that equation, mostly through the small balls, where it costs least.
    """
    ease = 1 / np.sqrt(balls.radii + 1e-3 * balls.radii.max())[:, None]
    gap = objective.T - balls.regressors.T @ multipliers
    multipliers = multipliers + ease * np.linalg.lstsq((ease * balls.regressors).T, gap, rcond=None)[0]
    gap = objective.T - balls.regressors.T @ multipliers
    terms = np.abs(objective).sum() + np.abs(balls.regressors.T) @ np.abs(multipliers)
    if not np.all(np.abs(gap) <= 1e-12 * terms):
        return math.inf
    return float(np.sum(multipliers * balls.residuals) + np.linalg.norm(multipliers, axis=1) @ balls.radii)


def _worst_case(balls: Balls, objective: Array) -> tuple[Array, Array]:
    """On top of exact tuples, U(x) is too small for ECOS to move in. Wider balls give as good a guess."""
    size = np.abs(objective).max()
    try:
        error, multipliers = conic.worst_case(balls, objective / size)
    except SolverError:
        error, multipliers = conic.worst_case(balls.widened(1e-6), objective / size)
    return error, size * multipliers


class EcosSolver:
    """Each round looks for a witness, solves Theorem 1 on the working set, and tests the worst cases."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._evidence = evidence
        self._problem = problem
        self._members = set(evidence.anchors.tolist())
        self._useful: set[int] = set()
        self._witness_gap: float | None = None
        self._conflict = np.zeros(0, dtype=np.int64)
        self._span, self._pinned = evidence.anchor_frame()

    def round(self, widening: float, first: bool) -> int:
        """Run one round, with ``widening`` added to every εᵢ, and return how it ended."""
        if first:
            self._members = self._useful | set(self._evidence.anchors.tolist())
            self._members.update(self._evidence.likely_rows(self._problem.point))
            self._witness_gap = None
        try:
            return self._round(widening)
        except (SolverError, np.linalg.LinAlgError):
            return FAILED

    def conflict(self) -> Indices:
        """After an inconsistent round, return rows that no model error fits together."""
        return self._conflict

    def _propose(self, program: Program) -> Candidate | None:
        return conic.nearest(program)

    def _round(self, widening: float) -> int:
        tolerance = self._evidence.tree.tolerance
        rows = np.array(sorted(self._members), dtype=np.int64)
        regressors, residuals, radii = self._evidence.balls(rows, self._problem.point)
        balls = Balls(regressors @ self._span.T, residuals, radii + widening)
        gap = self._witness_gap
        found = []
        if gap is None:
            witness, shares = conic.centre(balls)
            self._useful = set(rows[shares > 1e-5].tolist())
            gap = balls.violation(witness) + 2 * tolerance
            if gap > WITNESS_TOLERANCE * tolerance:
                self._conflict = rows[shares > 1e-7]
                return INCONSISTENT
            found = self._violators(witness, widening + gap)
            self._witness_gap = None if found else gap
        # The margin is proved over balls that are wide enough to hold the witness.
        balls = balls.widened(gap)
        for multipliers, error in self._answer(balls):
            self._useful.update(rows[np.linalg.norm(multipliers, axis=1) > 1e-5].tolist())
            found += self._violators(error, widening + gap + balls.violation(error) + tolerance)
        if not found:
            return DONE
        if self._members.issuperset(found):
            return FAILED
        self._members.update(found)
        self._useful.update(found)  # If time runs out now, the next solve goes on from here.
        return AGAIN if self._witness_gap is None else AGAIN_WITNESSED

    def _violators(self, error: Array, threshold: float) -> list[int]:
        return self._evidence.violators(self._problem.point, error @ self._span, threshold)

    def _answer(self, balls: Balls) -> list[tuple[Array, Array]]:
        """Write the input and its margins. Return the multipliers and worst cases that decide them."""
        problem = self._problem
        taking_part = np.flatnonzero(problem.weights != IGNORED)
        offsets, slopes, directions, scales = (array[taking_part] for array in problem.conditions)
        origin = self._evidence.tree.origin  # Inputs are measured from it, as they are in the balls.
        conditions = np.column_stack((offsets + slopes @ origin, slopes, directions))
        weights = problem.weights[taking_part]
        hard = weights == 0
        gives = np.zeros(len(weights))
        gives[~hard] = 1 / (np.sqrt(weights) * scales)[~hard]
        pinned = self._pinned if directions.any() else self._pinned[:0]
        desired = problem.desired - origin
        lower = problem.lower - origin
        upper = problem.upper - origin
        program = Program(balls, self._span, pinned, conditions, gives, desired, lower, upper, elastic=False)

        def check(candidate: Candidate, among: Array) -> tuple[Array, list[tuple[Array, Array]]]:
            """Write a candidate and its proved margins. Its multipliers are for the conditions ``among``."""
            u = problem.desired if candidate.input is desired else candidate.input + origin
            if len(pinned):
                u = u - np.linalg.lstsq(pinned[:, 1:], pinned @ np.append(1.0, u - origin), rcond=None)[0]
            u = np.clip(u, problem.lower, problem.upper)
            problem.input[:] = u
            known = dict(zip(np.flatnonzero(among).tolist(), zip(candidate.multipliers, candidate.errors)))
            margins, deciding = self._margins(balls, conditions, u - origin, known)
            problem.margins[taking_part] = margins * scales
            return margins, deciding

        margins, deciding = check(Candidate(desired, [], []), hard)
        if margins.min() >= 0 and not len(pinned):
            return deciding
        for back_off in _BACK_OFFS:
            stricter = conditions.copy()
            stricter[hard & conditions[:, 1:].any(axis=1), 0] += back_off
            try:
                candidate = self._propose(program._replace(conditions=stricter))
            except SolverError:  # At the edge of feasibility. The elastic program decides.
                candidate = None
            if candidate is None:
                break
            margins, deciding = check(candidate, np.ones_like(hard))
            if np.all(margins[hard] >= 0):
                return deciding
        candidate = None
        if hard.any():
            candidate = self._propose(program._replace(conditions=conditions[hard], elastic=True))
        if candidate is None:
            if not len(pinned):
                raise SolverError("no fallback input")
            return check(Candidate(desired, [], []), hard)[1]  # The recorded inputs lie outside the limits.
        margins, deciding = check(candidate, hard)
        if margins[hard].min() > _BACK_OFFS[-1]:
            raise SolverError("there is a safe input, but the nearest was not found")
        return deciding

    def _margins(
        self, balls: Balls, conditions: Array, u: Array, known: dict[int, tuple[Array, Array | None]]
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return the margins of ``u``, and the multipliers and worst cases that prove them."""
        regressor = np.append(1.0, u)
        margins = np.full(len(conditions), -np.inf)
        deciding = []
        in_span = np.all(np.abs(self._pinned @ regressor) <= 1e-12 * np.linalg.norm(regressor))
        for k, condition in enumerate(conditions):
            nominal = condition[: len(regressor)] @ regressor
            gradient = condition[len(regressor) :]
            if not gradient.any():
                margins[k] = 0.0 - nominal
            elif in_span:
                objective = np.outer(gradient, self._span @ regressor)
                multipliers, error = known.get(k, (objective, None))
                if error is None:
                    error, multipliers = _worst_case(balls, objective)
                margins[k] = -nominal - proved_bound(balls, multipliers, objective)
                deciding.append((multipliers, error))
        return margins, deciding
