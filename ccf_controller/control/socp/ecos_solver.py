"""The working-set solver on ECOS: any dimensions, and the safety net behind the kernel."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ...core.arrays import Array, Indices
from . import conic
from .conic import Balls, Candidate, Program, SolverError, WorstCase
from .evidence import Evidence
from .kernel.problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, INCONSISTENT, Problem

MAX_ROUNDS = 200
_BACK_OFFS = (3e-8, 1e-6, 3e-5, 1e-3)  # Margins asked of ECOS in turn, until the checked one is not negative.
_WITNESS_TOLERANCE = 100  # In units of the evidence's tolerance: what an interior-point method can reach.


def proved_bound(balls: Balls, multipliers: Array, objective: Array) -> float:
    """Return an upper bound on ⟨objective, W⟩ over the balls, from any guess at the multipliers.

    If Σ λᵢzᵢᵀ = objective, then ⟨objective, W⟩ = Σ λᵢᵀWzᵢ ≤ Σ λᵢᵀFᵢ + ‖λᵢ‖εᵢ. The guess is first
    corrected to meet that equation, mostly through the small balls, where it costs least.
    """
    regressors, residuals, radii = balls
    ease = 1 / np.sqrt(radii + 1e-3 * radii.max())[:, None]
    gap = objective - multipliers.T @ regressors
    multipliers = multipliers + ease * np.linalg.lstsq((ease * regressors).T, gap.T, rcond=None)[0]
    gap = objective - multipliers.T @ regressors
    terms = np.abs(objective).sum() + np.abs(multipliers.T) @ np.abs(regressors)
    if not np.all(np.abs(gap) <= 1e-12 * terms):
        return math.inf
    return float(np.sum(multipliers * residuals) + np.linalg.norm(multipliers, axis=1) @ radii)


class EcosRounds:
    """Each round looks for a witness, answers on the working set, and tests the answer's worst cases.

    A subclass says what the question is. It is asked at ``point``, an array that the caller fills.
    """

    def __init__(self, evidence: Evidence, point: Array) -> None:
        self._evidence = evidence
        self._point = point
        self._useful: set[int] = set()
        self._span, self._pinned = evidence.anchor_frame()
        self._witness = np.zeros((evidence.tree.r, len(self._span)))

    def round(self, widening: float, first: bool) -> int:
        """Run one round, with ``widening`` added to every εᵢ, and return how it ended."""
        if first:
            self._members = self._useful.union(self._evidence.starting_rows(self._point))
            self._witness_gap: float | None = None
        try:
            return self._round(widening)
        except (SolverError, np.linalg.LinAlgError):
            return FAILED

    def conflict(self) -> Indices:
        """After an inconsistent round, return rows that no model error fits together."""
        return self._conflict

    def _answer(self, balls: Balls) -> list[WorstCase]:
        """Write the answer for these balls. Return the worst cases that decide it."""
        raise NotImplementedError

    def _round(self, widening: float) -> int:
        tolerance = self._evidence.tree.tolerance
        rows = np.array(sorted(self._members))
        regressors, residuals, radii = self._evidence.balls(rows, self._point)
        balls = Balls(regressors @ self._span.T, residuals, radii + widening)
        gap = self._witness_gap
        found = []
        if gap is None:
            self._useful = set()
            if balls.violation(self._witness):  # The last one often still fits.
                self._witness, shares = conic.centre(balls)
                self._useful.update(rows[shares > 1e-5].tolist())
                self._conflict = rows[shares > 1e-7]
            gap = balls.violation(self._witness) + 2 * tolerance
            if gap > _WITNESS_TOLERANCE * tolerance:
                return INCONSISTENT
            found = self._violators(self._witness, widening + gap)
            self._witness_gap = None if found else gap
        # The answer is proved over balls that are wide enough to hold the witness.
        balls = balls.widened(gap)
        for error, multipliers in self._answer(balls):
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
        return self._evidence.violators(self._point, error @ self._span, threshold)

    def _is_bounded(self, quantity: Array) -> bool:
        """Where Lemma 1 fails, W·quantity is bounded only in the span of the recorded (1, uᵢ)."""
        return all(np.abs(self._pinned @ quantity) <= 1e-12 * np.linalg.norm(quantity))


class EcosSolver(EcosRounds):
    """Solves Theorem 1."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        super().__init__(evidence, problem.point)
        self._problem = problem

    def _propose(self, program: Program) -> Candidate | None:
        return conic.nearest(program)

    def _answer(self, balls: Balls) -> list[WorstCase]:
        """Write the input and its margins."""
        problem = self._problem
        origin = self._evidence.tree.origin  # Inputs are measured from it, as they are in the balls.
        offsets = problem.offsets + problem.slopes @ origin
        conditions = np.column_stack((offsets, problem.slopes, problem.directions))
        taking_part = problem.weights != IGNORED
        hard = problem.weights == 0
        soft = problem.weights > 0
        gives = np.zeros(len(soft))
        gives[soft] = 1 / (np.sqrt(problem.weights[soft]) * problem.scales[soft])
        pinned = self._pinned if problem.directions[taking_part].any() else self._pinned[:0]
        desired, lower, upper = np.array((problem.desired, problem.lower, problem.upper)) - origin
        margins = np.zeros(len(soft))

        def check(u: Array, known: dict[int, WorstCase]) -> list[WorstCase]:
            """Write an input and its proved margins, given the worst cases that are ``known`` of it."""
            if len(pinned):
                u = u - np.linalg.lstsq(pinned[:, 1:], pinned @ np.append(1.0, u - origin), rcond=None)[0]
            problem.input[:] = np.clip(u, problem.lower, problem.upper)
            regressor = np.append(1.0, problem.input - origin)
            deciding = []
            for k in np.flatnonzero(taking_part).tolist():
                direction = problem.directions[k]
                worst = math.inf if direction.any() else 0.0
                if worst and self._is_bounded(regressor):
                    objective = np.outer(direction, self._span @ regressor)
                    case = known.get(k) or conic.worst_cases(balls, objective[None])[0]
                    worst = proved_bound(balls, case.multipliers, objective)
                    deciding.append(case)
                margins[k] = 0.0 - conditions[k, : len(regressor)] @ regressor - worst
            problem.margins[:] = margins * problem.scales
            return deciding

        def solve(among: np.ndarray, back_off: float, elastic: bool) -> list[WorstCase] | None:
            """Check the input that is proposed for the certificates ``among``. None if there is none."""
            stricter = conditions.copy()
            stricter[hard & conditions[:, 1:].any(axis=1), 0] += back_off
            program = Program(
                balls, self._span, pinned, stricter[among], gives[among], desired, lower, upper, elastic
            )
            candidate = self._propose(program)
            if candidate is None:
                return None
            numbers = np.flatnonzero(among).tolist()
            return check(
                candidate.input + origin, {numbers[k]: case for k, case in candidate.binding.items()}
            )

        deciding = check(problem.desired, {})
        if margins.min() >= 0 and not len(pinned):
            return deciding
        with contextlib.suppress(SolverError):  # At the edge of feasibility. The elastic program decides.
            for back_off in _BACK_OFFS:
                if (found := solve(taking_part, back_off, elastic=False)) is None:
                    break
                if all(margins[hard] >= 0):
                    return found
        found = solve(hard, 0.0, elastic=True) if hard.any() else None
        if found is None:
            if not len(pinned):
                raise SolverError("no fallback input")
            return check(problem.desired, {})  # The recorded inputs lie outside the limits.
        if margins[hard].min() > _BACK_OFFS[-1]:
            raise SolverError("there is a safe input, but the nearest was not found")
        return found
