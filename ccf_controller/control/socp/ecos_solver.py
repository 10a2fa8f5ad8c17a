"""The working-set solver on ECOS: any dimensions, and the safety net behind the kernel."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, Indices
from . import conic
from .conic import Balls, Program, Proposal, SolverError
from .evidence import Evidence
from .kernel import problem as layout
from .kernel.problem import Problem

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


def greatest_violation(balls: Balls, error: Array) -> float:
    """Return the greatest ‖W·zᵢ − Fᵢ‖ − εᵢ."""
    misfits = np.linalg.norm(balls.regressors @ error.T - balls.residuals, axis=1)
    return float(np.max(misfits - balls.radii))


def _worst_case(balls: Balls, objective: Array) -> tuple[Array, Array]:
    """On top of exact tuples, U(x) is too small for ECOS to move in. Wider balls give as good a guess."""
    size = np.abs(objective).max()
    try:
        error, multipliers = conic.worst_case(balls, objective / size)
    except SolverError:
        error, multipliers = conic.worst_case(balls._replace(radii=balls.radii + 1e-6), objective / size)
    return error, size * multipliers


class EcosSolver:
    """Each round looks for a witness, solves Theorem 1 on the working set, and tests the worst cases."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._evidence, self._problem = evidence, problem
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
            return layout.FAILED

    def conflict(self) -> Indices:
        """After an inconsistent round: rows that no model error fits together."""
        return self._conflict

    def _propose(self, program: Program) -> Proposal | None:
        return conic.nearest(program)

    def _round(self, widening: float) -> int:
        tolerance = self._evidence.tree.tolerance
        rows = np.array(sorted(self._members), dtype=np.int64)
        regressors, residuals, radii = self._evidence.balls(rows, self._problem.point)
        balls = Balls(regressors @ self._span.T, residuals, radii + widening)
        gap, found = self._witness_gap, []
        if gap is None:
            witness, shares = conic.centre(balls)
            self._useful = set(rows[shares > 1e-5].tolist())
            gap = max(greatest_violation(balls, witness), 0.0) + 2 * tolerance
            if gap > WITNESS_TOLERANCE * tolerance:
                self._conflict = rows[shares > 1e-7]
                return layout.INCONSISTENT
            found = self._violators(witness, widening + gap)
            self._witness_gap = None if found else gap
        # The margin is proved over balls that are wide enough to hold the witness.
        balls = balls._replace(radii=balls.radii + gap)
        for multipliers, error in self._answer(balls):
            self._useful.update(rows[np.linalg.norm(multipliers, axis=1) > 1e-5].tolist())
            found += self._violators(
                error, widening + gap + max(greatest_violation(balls, error), 0.0) + tolerance
            )
        if not found:
            return layout.DONE
        if self._members.issuperset(found):
            return layout.FAILED
        self._members.update(found)
        self._useful.update(found)  # If time runs out now, the next solve goes on from here.
        return layout.AGAIN if self._witness_gap is None else layout.AGAIN_WITNESSED

    def _violators(self, error: Array, threshold: float) -> list[int]:
        return self._evidence.violators(self._problem.point, error @ self._span, threshold)

    def _answer(self, balls: Balls) -> list[tuple[Array, Array]]:
        """Write the input and its margins. Return the multipliers and worst cases that decide them."""
        problem = self._problem
        taking_part = np.flatnonzero(problem.weights != layout.IGNORED)
        offsets, slopes, directions, scales = (array[taking_part] for array in problem.conditions)
        origin = self._evidence.tree.origin  # Inputs are measured from it, as they are in the balls.
        conditions = np.column_stack((offsets + slopes @ origin, slopes, directions))
        weights = problem.weights[taking_part]
        hard = weights == 0
        gives = np.where(hard, 0.0, 1 / (np.sqrt(weights + hard) * scales))
        pinned = self._pinned if directions.any() else self._pinned[:0]
        desired, lower, upper = problem.desired - origin, problem.lower - origin, problem.upper - origin
        program = Program(balls, self._span, pinned, conditions, gives, desired, lower, upper, elastic=False)

        def check(proposal: Proposal, among: Array) -> tuple[Array, list[tuple[Array, Array]]]:
            u = problem.desired if proposal.input is desired else proposal.input + origin
            if len(pinned):
                u = u - np.linalg.lstsq(pinned[:, 1:], pinned @ np.append(1.0, u - origin), rcond=None)[0]
            problem.input[:] = u = np.clip(u, problem.lower, problem.upper)
            known = dict(zip(np.flatnonzero(among).tolist(), zip(proposal.multipliers, proposal.errors)))
            margins, deciding = self._margins(balls, conditions, u - origin, known)
            problem.margins[taking_part] = margins * scales
            return margins, deciding

        margins, deciding = check(Proposal(desired, [], []), hard)
        if margins.min() >= 0 and not len(pinned):
            return deciding
        for back_off in _BACK_OFFS:
            stricter = conditions.copy()
            stricter[hard & conditions[:, 1:].any(axis=1), 0] += back_off
            try:
                proposal = self._propose(program._replace(conditions=stricter))
            except SolverError:  # At the edge of feasibility. The elastic program decides.
                proposal = None
            if proposal is None:
                break
            margins, deciding = check(proposal, np.ones_like(hard))
            if np.all(margins[hard] >= 0):
                return deciding
        proposal = (
            self._propose(program._replace(conditions=conditions[hard], elastic=True)) if hard.any() else None
        )
        if proposal is None:
            if not len(pinned):
                raise SolverError("no fallback input")
            return check(Proposal(desired, [], []), hard)[1]  # The recorded inputs lie outside the limits.
        margins, deciding = check(proposal, hard)
        if margins[hard].min() > _BACK_OFFS[-1]:
            raise SolverError("there is a safe input, but the nearest was not found")
        return deciding

    def _margins(
        self, balls: Balls, conditions: Array, u: Array, known: dict[int, tuple[Array, Array | None]]
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        regressor, margins, deciding = np.append(1.0, u), np.full(len(conditions), -np.inf), []
        in_span = np.all(np.abs(self._pinned @ regressor) <= 1e-12 * np.linalg.norm(regressor))
        for k, condition in enumerate(conditions):
            nominal, gradient = condition[: len(regressor)] @ regressor, condition[len(regressor) :]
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
