"""One round of the working-set method: solve on a few tuples, then test the answer against all of them.

On the working set, the worst case at a trial input is a linear cut on u, and the next trial is the point
nearest to the desired input that meets all cuts. If the worst cases behind the binding cuts fit every tuple,
no input that is nearer can be safe: the answer is that of the whole dataset.

The projection's unknowns are u, then one slack per certificate, then the slack that the hard certificates
share in the fallback. Its first 2m cuts are the input limits.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined
from ...compiler.records import Floats, Indices, allocate
from .problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, Problem
from .projection import Projection, add_cut, new_projection, project, read_input, reset
from .tree import Tree, of_w, sizes_for
from .vectors import copy, dot
from .worst_case import Members, Simplex, admit_violators, aim, forget, is_among, load, maximise, set_anchors

_BACK_OFF = 1e-9  # Cuts ask for this much margin, so that the checked margin comes out above zero.
_ELASTICITY = 1e-4  # In the fallback, one unit of violation costs as much as 1/_ELASTICITY units of input.
_CUTS = 256
_GREATEST_INPUT = 1e6  # In units of input. A last answer beyond this, or NaN, is no place to start from.
_UNREACHABLE = -1  # The code for cuts that no input meets.


class Work(NamedTuple):
    """What the kernel keeps between calls.

    Attributes:
        cut_errors: The worst case W behind each cut.
        latest_errors: Each certificate's worst case at the latest trial input.
    """

    working_set: Members
    simplex: Simplex
    projection: Projection
    cut_errors: Annotated[Floats, "cuts", "d"]
    latest_errors: Annotated[Floats, "K", "d"]


def new_work(tree: Tree, anchors: Indices, certificates: int) -> Work:
    """Allocate the arrays for one controller."""
    cuts = _CUTS + 2 * tree.m + certificates
    sizes = {**sizes_for(tree.p, tree.m, tree.r), "cuts": cuts, "K": certificates}
    work = allocate(Work, sizes, projection=new_projection(cuts, tree.m + certificates + 1))
    set_anchors(work.working_set, work.simplex, tree, anchors)
    return work


@inlined
def _cut(problem: Problem, work: Work, k: int, violation: float, slack: int, give: float) -> None:
    """Add certificate k's condition under its worst case W, which the input violates by ``violation``.

    It is linear in the input, with the slope a + Aᵀg, and every safe input meets it.
    """
    projection = work.projection
    error = work.simplex.error
    direction = problem.directions[k]
    u = problem.input
    cut = add_cut(projection, -violation, slack, -give)
    copy(error, work.cut_errors[cut])
    normal = projection.normals[cut]
    terms = abs(violation)
    for i in range(len(u)):
        normal[i] = problem.slopes[k, i]
        for row in range(len(direction)):
            normal[i] += direction[row] * error[of_w(row, 1 + i, len(u))]
        terms += abs(normal[i] * u[i])
    projection.offsets[cut] += dot(u, normal) - _BACK_OFF - 1e-11 * terms


@inlined
def _add_cuts(tree: Tree, problem: Problem, work: Work, elastic: bool, if_violated: bool) -> int:
    """Find each certificate's worst case at the trial input, and cut by it. Return a code."""
    simplex = work.simplex
    m = tree.m
    certificates = len(problem.weights)
    has_basis = work.projection.size[0] > 2 * m
    for k in range(certificates):
        weight = problem.weights[k]
        if weight == IGNORED:
            work.latest_errors[k, 0] = math.nan  # So that no other error is taken for it.
            continue
        for warm in (has_basis, False):  # A basis that has gone bad costs only a second try.
            for row in range(tree.r):
                aim(simplex, row, problem.directions[k, row], problem.input, tree.origin)
            code, worst = maximise(simplex, work.working_set, tree.tolerance, warm)
            if code == DONE or not warm:
                break
        if code != DONE:
            return code
        has_basis = True
        violation = worst + problem.offsets[k] + dot(problem.input, problem.slopes[k])
        problem.margins[k] = 0.0 - violation * problem.scales[k]
        copy(simplex.error, work.latest_errors[k])
        if weight > 0:
            if elastic:
                continue
            slack = m + k
            give = 1 / (math.sqrt(weight) * problem.scales[k])
        else:
            slack = m + certificates
            give = _ELASTICITY if elastic else 0.0
        if not (if_violated and violation <= give * work.projection.point[slack]):
            _cut(problem, work, k, violation, slack, give)
    return DONE


@inlined
def _nearest(tree: Tree, problem: Problem, work: Work, elastic: bool) -> int:
    """Solve on the working set. With ``elastic``, minimise the worst violation of the hard certificates.

    Cuts close in slowly on a curved boundary. Those at the last answer, if it needed any, save some.
    """
    projection = work.projection
    u = problem.input
    is_last_answer = tree.r > 1 and not elastic and projection.active_count[0] > 0
    for i in range(tree.m):
        u[i] = projection.point[i]
        is_last_answer &= abs(u[i]) < _GREATEST_INPUT
    reset(projection, problem.desired, problem.lower, problem.upper)
    while projection.size[0] + len(problem.weights) <= len(projection.offsets):
        if not is_last_answer:
            if not project(projection):
                return FAILED if elastic else _UNREACHABLE
            read_input(projection, problem.lower, problem.upper, u)
        before = projection.size[0]
        code = _add_cuts(tree, problem, work, elastic, not is_last_answer)
        if code != DONE or (projection.size[0] == before and not is_last_answer):
            return code
        is_last_answer = False
    return FAILED


@inlined
def _verify(tree: Tree, problem: Problem, work: Work, widening: float) -> int:
    """Test the worst cases that decide the answer against all tuples, and admit those they violate.

    They are each certificate's latest, and then those behind the binding cuts.
    """
    working_set = work.working_set
    certificates = len(problem.weights)
    before = working_set.size[0]
    witnessed = False
    complete = True
    for index in range(certificates + work.projection.active_count[0]):
        if index < certificates:
            error = work.latest_errors[index]
            needless = problem.weights[index] == IGNORED
        else:
            cut = work.projection.active[index - certificates]
            error = work.cut_errors[cut]
            needless = cut < 2 * tree.m  # An input limit.
        if needless or is_among(error, work.latest_errors, min(index, certificates), tree.tolerance):
            continue
        if admit_violators(working_set, tree, error, widening):
            complete = False
        else:
            witnessed = True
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
