"""Records are checked before the machine code gets their addresses, and copies of a controller work."""

import copy
import pickle
import weakref

import joblib
import numpy as np
import pytest
from support import pendulum
from support.systems import RandomSystem

import ccf_controller as ccf
from ccf_controller.control.compiler import allocate, compilation, compiled_for
from ccf_controller.control.socp.kernel.problem import Problem, prepare
from ccf_controller.control.socp.robust import evidence_of

STATES = [[0.8, 0.1], [0.3, -0.2], [0.6, 0.2]]


def small_problem():
    return allocate(
        Problem, {"n": 2, "m": 1, "K": 1, "p": 2, "r": 1}, rows=np.arange(1), depends_on=np.arange(2)
    )


@pytest.mark.parametrize(
    "state",
    [np.zeros(2, dtype=np.float32), np.zeros(4)[::2], np.zeros((2, 1)), np.frombuffer(bytes(16))],
    ids=["single precision", "strided", "matrix", "read-only"],
)
def test_an_array_that_the_machine_code_cannot_use_is_refused(state):
    with pytest.raises(TypeError, match="state must be a writable, C-contiguous array of float64"):
        compiled_for(prepare, small_problem()._replace(state=state))


def test_a_bound_entry_keeps_its_arrays_alive():
    problem = small_problem()
    bound = compiled_for(prepare, problem)
    state = weakref.ref(problem.state)
    del problem
    assert bound() is True
    state()[0] = np.nan
    assert bound() is False


def through_memory_maps(original, folder):
    joblib.dump(original, folder / "copy")
    return joblib.load(folder / "copy", mmap_mode="r")


def through_read_only_buffers(original, _):
    buffers = []
    pickled = pickle.dumps(original, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])


COPIERS = {
    "deep copy": lambda original, _: copy.deepcopy(original),
    "pickle": lambda original, _: pickle.loads(pickle.dumps(original)),
    "memory maps": through_memory_maps,
    "read-only buffers": through_read_only_buffers,
}


def answers(controller):
    decisions = [controller.solve(x, [0.0]) for x in STATES]
    return [(decision.status, decision.input[0]) for decision in decisions]


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
@pytest.mark.parametrize("solver", ["auto", "ecos"])
def test_a_copy_of_a_controller_answers_alike(copier, solver, tmp_path):
    original = pendulum.controller(solver=solver)
    copied = copier(original, tmp_path)
    expected = answers(original)
    assert {status for status, _ in expected} == {"certified"}
    assert answers(copied) == expected
    assert not np.shares_memory(evidence_of(copied).order, evidence_of(original).order)


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
def test_a_copy_of_a_running_loop_goes_on_alike(copier, tmp_path):
    """The angles are a whole turn out, which the estimator tells the filter through a shared array."""
    loop = ccf.ControlLoop(config=pendulum.ROOT / "test/released/lab_1/rig.yaml", swing_up=False)
    angles = np.concatenate((np.linspace(0, 2 * np.pi, 20), np.full(80, 2 * np.pi)))
    measurements = list(zip(np.arange(100) / 100, angles))
    for measurement in measurements[:10]:
        loop.step(*measurement)
    copied = copier(loop, tmp_path)
    for measurement in measurements[10:]:
        expected = loop.step(*measurement)
        decision = copied.step(*measurement)
        assert decision.status == expected.status
        assert decision.margins == expected.margins
        assert decision.input == expected.input
    assert expected.status == "certified"


@pytest.mark.slow
def test_a_controller_with_lambdas_goes_to_joblibs_workers():
    P = pendulum.P
    certificate = ccf.Certificate(lambda x: x @ P @ x, lambda x: 2 * P @ x, lambda c: pendulum.RATE * c)
    controller = pendulum.controller(certificate=certificate)
    solve = joblib.delayed(ccf.RobustController.solve)
    decisions = joblib.Parallel(n_jobs=2, max_nbytes=0)(solve(controller, x, [0.0]) for x in STATES)
    assert [decision.status for decision in decisions] == ["certified"] * len(STATES)
    expected = [torque for _, torque in answers(controller)]
    assert [decision.input[0] for decision in decisions] == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_before_the_kernel_is_loaded_the_answers_are_the_same(seed, monkeypatch):
    system = RandomSystem(seed, count=400, certificates=1 + seed % 2)
    compiled = system.controller("auto")
    queries = [system.query() for _ in range(4)]
    queries.append((np.full(system.n, 0.1), np.full(system.m, 1e200)))
    expected = [compiled.solve(*query) for query in queries]
    monkeypatch.setattr(compilation, "state", compilation.KernelState(deferred=True))
    plain = system.controller("auto")
    assert evidence_of(compiled).is_compiled
    assert not evidence_of(plain).is_compiled
    for query, wanted in zip(queries, expected):
        decision = plain.solve(*query)
        assert decision.status == wanted.status
        if wanted.status == "certified":
            np.testing.assert_allclose(decision.input, wanted.input, atol=1e-3, rtol=1e-3)
            assert np.all(system.true_margins(query[0], decision.input) >= np.array(decision.margins) - 1e-9)
