"""The index may skip a cell only if a plain scan would find nothing in it."""

import numpy as np
import pytest
from support import pendulum
from support.systems import RandomSystem

import ccf_controller as ccf
from ccf_controller.control.compiler import compilation
from ccf_controller.control.socp.evidence import Evidence


@pytest.fixture(autouse=True, params=["kernel", "small leaves", "numpy"])
def path(request, monkeypatch):
    if request.param == "small leaves":  # Far more cells are then bounded.
        monkeypatch.setattr("ccf_controller.control.socp.evidence._LEAF_SIZES", {1: 16, 2: 16})
    if request.param == "numpy":
        monkeypatch.setattr(compilation.state, "deferred", True)
        monkeypatch.setattr(compilation.state, "compiled", {})


def check_against_scan(evidence, point, error):
    error = np.column_stack((error @ np.append(1, evidence.tree.origin), error[:, 1:]))
    regressors, residuals, radii = evidence.balls(np.arange(len(evidence.order)), point)
    violations = np.linalg.norm(regressors @ error.T - residuals, axis=1) - radii
    ranked = np.sort(violations)[::-1]
    for threshold in (ranked[0] + 1e-9, ranked[0] - 1e-9, ranked[3] - 1e-9, ranked[200]):
        found = evidence.violators(point, error, threshold)
        expected = ranked[ranked > threshold][: len(evidence.search.rows)]
        np.testing.assert_allclose(violations[found], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_random_systems(seed):
    system = RandomSystem(seed, count=3000, m=1 + seed % 4)
    evidence = Evidence(system.model, system.data, system.uncertainty)
    leaves = len(evidence.tree.cells.excess) // 2
    assert set(evidence.order) == set(range(3000))
    assert len(evidence.order) == leaves * np.ceil(3000 / leaves)  # Repeats only fill the leaves.
    for size in (0, 1e-3, 0.1, 3):
        x = 1.2 * system.query()[0]
        drift = system.b[0] + system.b[1] * np.sin(system.v @ x)
        true = np.column_stack((drift, system.A[0] + system.A[1] * np.cos(system.w @ x)))[system.rows]
        check_against_scan(
            evidence, x[system.depends_on], true + size * system.random.normal(size=true.shape)
        )


@pytest.mark.parametrize("rows", [None, [1]])
@pytest.mark.parametrize("bounds", [(1.587302, 1.875577), (0.3, 0.3), (0, 0)])
def test_tight_and_refuted_bounds_on_a_grid(rows, bounds):
    evidence = Evidence(ccf.Pendulum(), pendulum.grid(), ccf.Uncertainty(*bounds, rows=rows))
    random = np.random.default_rng(0)
    for theta in np.linspace(-0.2, 1.2, 30):
        true = [-1.587302 * np.sin(theta), (1 - 0.75 * np.exp(-(theta**2))) / 0.343 - 0.63**-3]
        error = np.array([true] if rows else [[0, 0], true])
        point = np.array([theta, random.uniform(-0.3, 0.3)])
        check_against_scan(evidence, point, error + 0.02 * random.normal(size=error.shape))
