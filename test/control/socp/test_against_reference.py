"""Every solver against Theorem 1 in cvxpy, and against the true system."""

import csv
import functools

import numpy as np
import pytest
from support import pendulum
from support.systems import RandomSystem

import ccf_controller as ccf
from ccf_controller.control.socp import working_set

CASES = pendulum.ROOT.parent / "shared" / "reference" / "paper_cases.csv"


def compare(system, queries, solvers=("auto", "ecos"), tolerance=1e-3):
    controllers = [system.controller(solver) for solver in solvers]
    seen = set()
    hard = [k for k, certificate in enumerate(system.certificates) if not certificate.weight]
    for x, desired in queries:
        best, expected = system.reference(x, desired)
        for controller in controllers:
            decision = controller.solve(x, desired)
            seen.add(decision.status)
            if system.limits is not None:
                assert np.all(decision.input >= system.limits[0])
                assert np.all(decision.input <= system.limits[1])
            assert np.all(system.true_margins(x, decision.input) >= np.array(decision.margins) - 1e-9)
            if expected is not None:
                assert decision.status == "certified", decision
                assert decision.margin >= 0
                assert system.true_margins(x, decision.input)[hard].min() >= 0
                np.testing.assert_allclose(decision.input, expected, atol=tolerance, rtol=tolerance)
            elif best < -1e-5:
                assert decision.status == "infeasible", decision
                assert decision.margin <= best + 1e-5
                if len(hard) == 1:  # The fallback violates least.
                    assert decision.margin == pytest.approx(best, abs=1e-3)
    return seen


@pytest.mark.skipif(not CASES.exists(), reason="the reference solves are not beside the checkout")
@pytest.mark.parametrize("solver", ["auto", "ecos"])
def test_paper_cases(solver):
    @functools.cache
    def build(experiment, density, uncertainty):
        level = 0.2 * (experiment == "safety")
        rows = None if uncertainty == "paper" else [1]
        return pendulum.controller(pendulum.grid(experiment, density), level, rows, None, solver=solver)

    cases = list(csv.DictReader(CASES.read_text().splitlines()))
    assert len(cases) == 128
    for case in cases:
        controller = build(case["experiment"], case["dataset"], case["uncertainty"])
        decision = controller.solve(
            [float(case["theta"]), float(case["theta_dot"])], [float(case["desired"])]
        )
        assert decision.status == case["status"], case
        if case["input"]:
            assert decision.input[0] == pytest.approx(float(case["input"]), abs=1e-4), case


@pytest.mark.parametrize(("hard", "soft"), [(1, False), (2, False), (1, True)])
def test_random_systems(hard, soft):
    seen = set()
    for seed in range(30):
        system = RandomSystem(seed + 100 * hard + 1000 * soft, certificates=hard, soft=soft)
        seen |= compare(system, [system.query() for _ in range(3)])
    assert seen == {"certified", "infeasible"}


def test_cvxpy_is_selectable():
    seen = set()
    for seed in range(10):
        system = RandomSystem(seed, count=30, certificates=1 + seed % 2)
        seen |= compare(system, [system.query() for _ in range(2)], solvers=["cvxpy"])
    assert seen == {"certified", "infeasible"}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["duplicates", "on a tuple", "nearly equal inputs", "recorded input"])
def test_degenerate_data(kind, seed):
    system = RandomSystem(seed, count=20, r=1 + seed % 2, n=2 + seed % 3)
    states = system.data.states
    inputs = system.data.inputs
    queries = [system.query() for _ in range(2)]
    if kind == "duplicates":
        system.record(np.tile(states, (4, 1)), np.tile(inputs, (4, 1)))
    elif kind == "on a tuple":
        system.record(np.repeat(states[:5], 4, axis=0), inputs)
        queries = [(states[k], desired) for k, (_, desired) in enumerate(queries)]
    elif kind == "nearly equal inputs":
        system.record(states, inputs[0] + 1e-4 * inputs)
    else:
        queries = [(x, inputs[k]) for k, (x, _) in enumerate(queries)]
    assert compare(system, queries) <= {"certified", "infeasible"}


@pytest.mark.parametrize("solver", ["auto", "ecos", "cvxpy"])
@pytest.mark.parametrize("seed", range(6))
def test_one_contradicting_tuple_is_found(solver, seed):
    system = RandomSystem(seed, count=200)
    data = system.data
    states, inputs, derivatives = (np.vstack((a, a[7])) for a in (data.states, data.inputs, data.derivatives))
    derivatives[-1, system.rows[0]] += 0.2
    system.data = ccf.Dataset(states, inputs, derivatives, np.append(data.noise, 0))
    controller = system.controller(solver)
    decision = controller.solve(states[7], np.zeros(system.m))
    assert decision.status == "inconsistent"
    assert decision.margin == -np.inf
    assert np.isfinite(decision.input).all()
    assert 200 in controller.contradiction(states[7])


def test_the_kernel_does_the_work_itself(monkeypatch):
    """Otherwise the tests above would only be testing its safety net."""
    monkeypatch.setattr(working_set.EcosSolver, "round", lambda *_: pytest.fail("the kernel gave up"))
    for seed in range(60):
        system = RandomSystem(seed, count=500, certificates=1 + seed % 2, r=1 + seed % 2, n=2 + seed % 3)
        controller = system.controller("auto")
        assert {controller.solve(*system.query()).status for _ in range(10)} <= {"certified", "infeasible"}


@pytest.mark.parametrize("seed", range(8))
def test_a_run_through_the_index_agrees_with_ecos_on_a_plain_scan(seed, monkeypatch):
    system = RandomSystem(seed, count=2500, certificates=2, m=1 + seed % 2, r=1 + seed // 4, n=4)
    fast = system.controller("auto")
    monkeypatch.setattr("ccf_controller.control.socp.evidence._FEW", 10**9)
    plain = system.controller("ecos")
    (x, desired) = system.query()
    (far, _) = system.query()
    for share in np.linspace(0, 0.3, 15):
        ours, theirs = (each.solve(x + share * (far - x), desired) for each in (fast, plain))
        assert ours.status == theirs.status
        assert ours.status in ("certified", "infeasible")
        assert ours.margin == pytest.approx(theirs.margin, abs=1e-3)
        if ours.status == "certified":
            np.testing.assert_allclose(ours.input, theirs.input, atol=1e-3)
