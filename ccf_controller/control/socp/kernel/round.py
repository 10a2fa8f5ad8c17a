"""One round of the working-set method: solve on a few tuples, then test the answer against all of them.

On the working set, the worst case at a trial input is a linear cut on u, and the next trial is the point
nearest to the desired input that meets all cuts. If the worst cases behind the binding cuts fit every tuple,
no input that is nearer can be safe: the answer is that of the whole dataset.

The projection's unknowns are u, then one slack per certificate, then the slack that the hard certificates
share in the fallback. Its first 2m cuts are the input limits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiler import entry, inlined
from ...compiler.records import Indices, Matrix, Vector
from .problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, Problem, ScaledConditions
from .projection import Projection, new_projection, project, reset
from .tree import Search, Tree, new_search, of_a, of_b, violators
from .worst_case import Members, Simplex, admit, forget, is_among, load, maximise, new_members, new_simplex

_BACK_OFF = 1e-9  # Cuts ask for this much margin, so that the checked margin comes out above zero.
_ELASTICITY = 1e-4  # In the fallback, one unit of violation costs as much as 1/_ELASTICITY units of input.
_CUTS = 256
_GREATEST_INPUT = 1e6  # In units of input. A last answer beyond this, or NaN, is no place to start from.
_UNREACHABLE = -1  # The code for cuts that no input meets.


class Work(NamedTuple):
    """What the kernel keeps between calls.

    Attributes:
        cut_errors: The worst case W behind each cut, (cuts, d).
        latest_errors: Each certificate's worst case at the latest trial input, (K, d).
    """

    working_set: Members
    simplex: Simplex
    projection: Projection
    search: Search
    cut_errors: Matrix
    latest_errors: Matrix


def new_work(tree: Tree, anchors: Indices, certificates: int) -> Work:
    """Allocate the arrays for one controller."""
    d = tree.r * (tree.m + 1)
    cuts = _CUTS + 2 * tree.m + certificates
    return Work(
        working_set=new_members(tree, anchors),
        simplex=new_simplex(tree, anchors),
        projection=new_projection(cuts, tree.m + certificates + 1),
        search=new_search(tree),
        cut_errors=np.zeros((cuts, d)),
        latest_errors=np.zeros((certificates, d)),
    )


@inlined
def _limit_cuts(m: int) -> int:
    """Return the number of cuts that are input limits."""
    return 2 * m


@inlined
def _aim(objective: Vector, directions: Matrix, k: int, u: Vector, origin: Vector) -> None:
    """Write certificate k's objective g(1, u)ᵀ."""
    m = len(u)
    for row in range(directions.shape[1]):
        objective[of_b(row, m)] = directions[k, row]
        for i in range(m):
            objective[of_a(row, i, m)] = directions[k, row] * (u[i] - origin[i])


@inlined
def _write_cut(
    projection: Projection,
    cut: int,
    conditions: ScaledConditions,
    k: int,
    error: Vector,
    u: Vector,
    violation: float,
) -> None:
    """Write certificate k's condition under the one error W, which u violates by ``violation``.

    It is linear in the input, with the slope a + Aᵀg, and every safe input meets it.
    """
    m = len(u)
    for j in range(len(projection.point)):
        projection.normals[cut, j] = 0.0
    offset = -violation
    terms = abs(violation)
    for i in range(m):
        slope = conditions.slopes[k, i]
        for row in range(conditions.directions.shape[1]):
            slope += conditions.directions[k, row] * error[of_a(row, i, m)]
        projection.normals[cut, i] = slope
        offset += slope * u[i]
        terms += abs(slope * u[i])
    projection.offsets[cut] = offset - _BACK_OFF - 1e-11 * terms


@inlined
def _add_cuts(
    tree: Tree, problem: Problem, work: Work, cuts: int, elastic: bool, if_violated: bool
) -> tuple[int, int]:
    """Find each certificate's worst case at the trial input, and cut by it. Return a code and the count."""
    simplex = work.simplex
    projection = work.projection
    conditions = problem.conditions
    u = problem.input
    m = tree.m
    certificates = len(problem.weights)
    has_basis = cuts > _limit_cuts(m)
    for k in range(certificates):
        weight = problem.weights[k]
        if weight == IGNORED:
            work.latest_errors[k, 0] = math.nan  # So that no other error is taken for it.
            continue
        for warm in (has_basis, False):  # A basis that has gone bad costs only a second try.
            _aim(simplex.objective, conditions.directions, k, u, tree.origin)
            code, worst = maximise(simplex, work.working_set, tree.tolerance, warm)
            if code == DONE or not warm:
                break
        if code != DONE:
            return code, cuts
        has_basis = True
        violation = worst + conditions.offsets[k]
        for i in range(m):
            violation += conditions.slopes[k, i] * u[i]
        problem.margins[k] = 0.0 - violation * conditions.scales[k]
        for a in range(len(simplex.error)):
            work.cut_errors[cuts, a] = work.latest_errors[k, a] = simplex.error[a]
        if weight > 0:
            if elastic:
                continue
            slack = m + k
            give = 1 / (math.sqrt(weight) * conditions.scales[k])
        else:
            slack = m + certificates
            give = _ELASTICITY if elastic else 0.0
        if if_violated and violation <= give * projection.point[slack]:
            continue
        _write_cut(projection, cuts, conditions, k, simplex.error, u, violation)
        projection.normals[cuts, slack] = -give
        cuts += 1
    return DONE, cuts


@inlined
def _restart(tree: Tree, problem: Problem, work: Work, elastic: bool) -> bool:
    """Start the projection anew, from the input limits. Return whether to try the last answer first.

    Cuts close in slowly on a curved boundary. Those at the last answer, if it needed any, save some.
    """
    projection = work.projection
    u = problem.input
    warm_start = tree.r > 1 and not elastic and projection.active_count[0] > 0
    for i in range(tree.m):
        u[i] = projection.point[i]
        if not abs(u[i]) < _GREATEST_INPUT:
            warm_start = False
    reset(projection, problem.desired, problem.lower, problem.upper)
    return warm_start


@inlined
def _nearest(tree: Tree, problem: Problem, work: Work, elastic: bool) -> int:
    """Solve on the working set. With ``elastic``, minimise the worst violation of the hard certificates."""
    projection = work.projection
    is_last_answer = _restart(tree, problem, work, elastic)
    cuts = _limit_cuts(tree.m)
    while cuts + len(problem.weights) <= len(projection.offsets):
        if not is_last_answer:
            if not project(projection, cuts):
                return FAILED if elastic else _UNREACHABLE
            for i in range(tree.m):
                problem.input[i] = min(max(projection.point[i], problem.lower[i]), problem.upper[i])
        before = cuts
        code, cuts = _add_cuts(tree, problem, work, cuts, elastic, not is_last_answer)
        if code != DONE or (cuts == before and not is_last_answer):
            return code
        is_last_answer = False
    return FAILED


@inlined
def _verify(tree: Tree, problem: Problem, work: Work, widening: float) -> int:
    """Test the worst cases that decide the answer against all tuples, and admit those they violate.

    They are each certificate's latest, and then those behind the binding cuts.
    """
    projection = work.projection
    working_set = work.working_set
    weights = problem.weights
    certificates = len(weights)
    before = working_set.size[0]
    witnessed = False
    complete = True
    for index in range(certificates + projection.active_count[0]):
        if index < certificates:
            error = work.latest_errors[index]
            needless = weights[index] == IGNORED
        else:
            cut = projection.active[index - certificates]
            error = work.cut_errors[cut]
            needless = cut < _limit_cuts(tree.m)
        earlier = min(index, certificates)
        if needless or is_among(error, work.latest_errors, earlier, tree.tolerance):
            continue
        found = violators(tree, work.search, problem.point, error, widening + 2 * tree.tolerance)
        if found:
            complete = False
        else:
            witnessed = True
        for i in range(found):
            admit(working_set, work.search.rows[i])
    if complete:
        return DONE
    if working_set.size[0] == before:
        return FAILED
    return AGAIN_WITNESSED if witnessed else AGAIN


@entry
def run_round(tree: Tree, problem: Problem, work: Work, widening: float, first: bool) -> int:
    """Run one round, with ``widening`` added to every εᵢ, and return how it ended."""
    if first:
        forget(work.working_set, tree.m + 1)
    load(work.working_set, tree, problem.point, widening)
    for elastic in (False, True):
        code = _nearest(tree, problem, work, elastic)
        if code != _UNREACHABLE:
            break
    return _verify(tree, problem, work, widening) if code == DONE else code
