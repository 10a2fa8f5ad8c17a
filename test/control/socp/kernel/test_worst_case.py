"""A warm start changes how soon the worst case is found, and nothing else."""

import cvxpy as cp
import numpy as np
import pytest
from support.systems import RandomSystem

from ccf_controller.control.compiler import allocate
from ccf_controller.control.socp.evidence import Evidence
from ccf_controller.control.socp.kernel import worst_case
from ccf_controller.control.socp.kernel.problem import DONE
from ccf_controller.control.socp.kernel.worst_case import admit, load


@pytest.mark.parametrize("seed", range(8))
def test_warm_bounds_are_those_of_the_reference_and_take_fewer_pivots(seed, monkeypatch):
    system = RandomSystem(seed, count=12, m=1 + seed % 2, r=1 + seed // 4, n=3)
    evidence = Evidence(system.model, system.data, system.uncertainty)
    tree = evidence.tree
    point = system.query()[0][system.depends_on]
    members = allocate(worst_case.Members, evidence.sizes)
    simplex = allocate(worst_case.Simplex, evidence.sizes)
    worst_case.set_anchors(members, simplex, tree, evidence.anchors)
    for row in range(12):
        admit(members, row)
    load(members, tree, point, 0.0)
    regressors, residuals, radii = evidence.balls(np.arange(12), point)
    error = cp.Variable((tree.r, tree.m + 1))
    aim = cp.Parameter((tree.r, tree.m + 1))
    fits = cp.norm(regressors @ error.T - residuals, axis=1) <= radii
    reference = cp.Problem(cp.Maximize(cp.sum(cp.multiply(aim, error))), [fits])

    pivots = {False: 0, True: 0}
    pivot = worst_case._pivot
    objective = system.random.normal(size=aim.shape)
    for change in (0, 1e-7, 1e-4, 1e-2, 1, 3):
        aim.value = objective = objective + change * system.random.normal(size=aim.shape)
        reference.solve(cp.ECOS)
        for warm in (True, False) if change else (False,):

            def counted(state, warm=warm):
                pivots[warm] += 1
                return pivot(state)

            monkeypatch.setattr(worst_case, "_pivot", counted)
            simplex.objective[:] = objective.ravel()
            code, bound = worst_case.maximise(simplex, members, tree.tolerance, warm)
            assert code == DONE
            assert bound == pytest.approx(reference.value, abs=1e-5, rel=1e-6)
    assert pivots[True] < 0.8 * pivots[False]
