"""The bounds on the model error, against scipy's linear programs on all tuples."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import pendulum
from support.systems import RandomSystem

import ccf_controller as ccf
from ccf_controller.control.compiler import compilation
from ccf_controller.control.guarantee import error_bounds
from ccf_controller.control.guarantee.error_bounds import ErrorBounds
from ccf_controller.control.socp import conic
from ccf_controller.control.socp.evidence import Evidence
from ccf_controller.control.socp.kernel.problem import FAILED
from ccf_controller.control.socp.robust import evidence_of


@pytest.fixture(params=["kernel", "numpy"])
def path(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(compilation.state, "deferred", True)
        monkeypatch.setattr(compilation.state, "compiled", {})
    return request.param


def system_with(seed, m, noise, count=150):
    system = RandomSystem(seed, m=m, r=1)
    old = system.uncertainty
    random = system.random
    system.uncertainty = ccf.Uncertainty(old.lipschitz_f, old.lipschitz_g, noise, old.rows, old.depends_on)
    states = np.repeat(random.uniform(-1, 1, (count // 6, system.n)), 6, axis=0)
    inputs = random.uniform(-3, 3, (len(states), m))
    derivatives = np.array([system.truth(x, u) for x, u in zip(states, inputs)])
    system.data = ccf.Dataset(states, inputs, derivatives + random.uniform(-noise, noise, states.shape))
    return system


def bounds_of(system):
    return ErrorBounds(Evidence(system.model, system.data, system.uncertainty))


def ask(bounds, x, u):
    low, high = np.full((2, len(u) + 1), np.nan)
    return bounds.at(np.asarray(x), np.asarray(u), low, high), low, high


def reference(system, x, u):
    data = system.data
    bounds = system.uncertainty
    model = system.model
    residuals = (data.derivatives - data.states @ model.F.T - data.inputs @ model.G.T)[:, system.rows[0]]
    slopes = bounds.lipschitz_f + bounds.lipschitz_g * np.linalg.norm(data.inputs, axis=1)
    radii = slopes * np.linalg.norm((data.states - x)[:, system.depends_on], axis=1) + bounds.noise
    regressors = np.column_stack((np.ones(len(data)), data.inputs))
    sides = np.vstack((regressors, -regressors)), np.concatenate((radii + residuals, radii - residuals))
    costs = [np.append(1, u), *np.eye(system.m + 1)[1:]]
    return [np.array([s * linprog(s * c, *sides, bounds=(None, None)).fun for c in costs]) for s in (1, -1)]


def true_values(system, x, u):
    row = system.rows[0]
    error = system.truth(x, u) - system.model.F @ x - system.model.G @ u
    return np.append(error[row], (system.A[0] + system.A[1] * np.cos(system.w @ x))[row])


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("m", [1, 2, 4])
def test_bounds_are_outer_and_tight(path, m, noise, monkeypatch):
    if path == "kernel":
        monkeypatch.setattr(error_bounds.EcosRanges, "find", lambda _: pytest.fail("the kernel gave up"))
    for seed in range(3):
        system = system_with(10 * m + seed, m, noise)
        bounds = bounds_of(system)
        assert bool(bounds.records) == (path == "kernel")
        (x, u) = system.query()
        on_a_tuple = system.data.states[7]  # There, exact data leave one point.
        for state in (x, x + 0.01, system.query()[0], on_a_tuple):
            consistent, low, high = ask(bounds, state, u)
            (least, greatest) = reference(system, state, u)
            truth = true_values(system, state, u)
            assert consistent
            assert np.all(low <= truth)
            assert np.all(truth <= high)
            assert np.all(low <= least + 1e-10)
            assert np.all(high >= greatest - 1e-10)
            np.testing.assert_allclose([low, high], [least, greatest], rtol=0, atol=1e-5)


@pytest.mark.parametrize("m", [1, 2, 4])
def test_a_contradiction_is_reported_where_it_is(path, m):
    system = system_with(m, m, 0.05)
    data = system.data
    states, inputs, derivatives = (np.vstack((a, a[7])) for a in (data.states, data.inputs, data.derivatives))
    derivatives[-1, system.rows[0]] += 0.21
    system.data = ccf.Dataset(states, inputs, derivatives)
    bounds = bounds_of(system)
    consistent, low, high = ask(bounds, states[7], np.zeros(m))
    assert not consistent
    assert np.all(low == -np.inf)
    assert np.all(high == np.inf)
    consistent, low, high = ask(bounds, states[7] + 100, np.zeros(m))
    assert consistent
    assert np.isfinite([low, high]).all()


def test_what_the_data_leave_open_is_infinite(path):
    system = system_with(3, 2, 0.05)
    system.record(system.data.states, system.data.inputs * [1, 0] + [0, 2])  # The second input never varies.
    bounds = bounds_of(system)
    (x, _) = system.query()
    assert not bounds.records
    for u, finite in (([0.5, 2.0], [True, True, False]), ([0.5, 1.0], [False, True, False])):
        (consistent, low, high) = ask(bounds, x, u)
        truth = true_values(system, x, np.array(u))
        assert consistent
        assert np.isfinite(low).tolist() == np.isfinite(high).tolist() == finite
        assert np.all(low <= truth)
        assert np.all(truth <= high)


def test_a_contradiction_is_found_where_nothing_is_bounded(path):
    data = ccf.Dataset(np.zeros((2, 2)), np.ones((2, 1)), [[0, 0], [0, 1]])
    bounds = ErrorBounds(Evidence(ccf.Pendulum(), data, ccf.Uncertainty(1, 1, rows=[1])))
    assert not ask(bounds, [0.0, 0.0], [3.0])[0]
    consistent, low, high = ask(bounds, [1.0, 0.0], [3.0])
    assert consistent
    assert np.isinf([low, high]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("x", "u"), [(np.nan, 0), (np.inf, 0), (1e200, 0), (0.5, np.nan), (0.5, np.inf)])
def test_nothing_is_claimed_of_what_is_not_finite(path, x, u):
    bounds = ErrorBounds(evidence_of(pendulum.controller()))
    consistent, low, high = ask(bounds, [x, 0.0], [float(u)])
    assert consistent
    assert np.all(low == -np.inf)
    assert np.all(high == np.inf)
    assert np.isfinite(ask(bounds, [0.5, 0.0], [1.0])[1:]).all()


@pytest.mark.parametrize("m", [1, 2])
def test_other_inputs_at_the_same_state_get_the_same_bounds_as_afresh(m):
    for seed in range(4):
        system = system_with(seed, m, 0.05)
        bounds = bounds_of(system)
        x = system.query()[0]
        for k, u in enumerate(system.random.uniform(-4, 4, (14, m))):  # More than there are witnesses kept.
            state = x + 0.02 * (k == 12)
            np.testing.assert_allclose(ask(bounds, state, u)[1:], reference(system, state, u), atol=1e-6)


def test_ecos_catches_the_kernel_and_is_not_believed(monkeypatch):
    controller = pendulum.controller()
    x = [0.51, 0.01]
    u = [-2.0]
    expected = controller.error_range(x, u, 1)
    monkeypatch.setattr(error_bounds, "compiled_for", lambda *_, **__: lambda _: FAILED)
    bounds = ErrorBounds(evidence_of(controller))
    honest = conic.worst_cases
    _, low, high = ask(bounds, x, u)
    assert (low[0], high[0]) == pytest.approx(expected, abs=1e-6)

    monkeypatch.setattr(conic, "worst_cases", lambda *a: [conic.WorstCase(W, 0.5 * m) for W, m in honest(*a)])
    _, wider_low, wider_high = ask(bounds, x, u)
    assert np.all(wider_low <= low + 1e-7)
    assert np.all(wider_high >= high - 1e-7)

    monkeypatch.setattr(conic.ecos, "solve", lambda *_, **__: {"info": {"exitFlag": -2, "infostring": ""}})
    consistent, low, high = ask(bounds, x, u)
    assert consistent
    assert np.all(low == -np.inf)
    assert np.all(high == np.inf)


def test_more_rows_are_refused():
    with pytest.raises(ccf.InputError, match=r"one uncertain row, got \[0, 1\]"):
        ErrorBounds(evidence_of(pendulum.controller(rows=None)))


@pytest.mark.parametrize("m", [2, 4])
def test_bounds_by_turns_are_outer_and_become_tight(m):
    system = system_with(m, m, 0.05)
    bounds = ErrorBounds(Evidence(system.model, system.data, system.uncertainty), by_turns=True)
    for _ in range(3):
        x, u = system.query()
        least, greatest = reference(system, x, u)
        for _ in range(4 * (m + 1)):
            consistent, low, high = ask(bounds, x, u)
            assert consistent
            assert np.all(low <= least + 1e-7)
            assert np.all(high >= greatest - 1e-7)
        assert np.allclose((low, high), (least, greatest), atol=1e-5)
