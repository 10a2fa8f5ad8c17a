"""The promises of RobustController, one by one."""

import numpy as np
import pytest
from support import pendulum
from support.pendulum import RATE, P, controller, exact, grid, true_acceleration

import ccf_controller as ccf
from ccf_controller.control.socp import conic, working_set
from ccf_controller.control.socp.kernel.problem import FAILED

SOLVERS = pytest.mark.parametrize("solver", ["auto", "ecos"])
START = np.array([0.8, 0.1])


def true_margin(x, u, level=0.0):
    return -RATE * (x @ P @ x - level) - 2 * x @ P @ [x[1], true_acceleration(x[0], u[0])]


@SOLVERS
def test_a_safe_desired_input_passes_unchanged(solver):
    decision = controller(solver=solver).solve(START, [-7.123456789])
    assert decision.status == "certified"
    assert decision.input.tolist() == [-7.123456789]
    assert decision.margin == pytest.approx(true_margin(START, decision.input), abs=1e-5)  # A grid point.


@SOLVERS
@pytest.mark.parametrize("size", [0, 1e-200, 1e-12, 1e-6])
def test_at_and_near_the_origin(solver, size):
    x = size * np.array([1.0, 0.5])
    decision = controller(solver=solver).solve(x, [0.25])
    assert decision.status == "certified"
    assert true_margin(x, decision.input) >= 0
    assert abs(decision.input[0]) <= 0.25


@SOLVERS
@pytest.mark.parametrize("rows", [None, [1]])
def test_noise_cannot_forge_a_certificate(solver, rows):
    data = grid()
    noisy = data.derivatives + np.random.default_rng(0).uniform(-0.3, 0.3, (len(data), 1)) * [0, 1]
    data = ccf.Dataset(data.states, data.inputs, noisy)
    for desired in (0.0, -9.0):  # The second is safe on the true plant.
        decision = controller(data, rows=rows, solver=solver).solve(START, [desired])
        assert decision.status == "inconsistent"
        assert "contradict" in decision.reason
        assert true_margin(START, decision.input) > -0.5  # The best effort is still sensible.
    decision = controller(data, rows=rows, noise=0.3, solver=solver).solve(START, [0.0])
    assert decision.status == "certified"
    assert true_margin(START, decision.input) >= 0


@pytest.mark.parametrize(
    ("x", "desired"),
    [
        ([np.nan, 0], [0]),
        ([np.inf, 0], [0]),
        (START, [np.nan]),
        ([1, 2, 3], [0]),
        (START, [0, 0]),
        ("x", None),
    ],
)
def test_bad_arguments_give_a_status_and_a_safe_input(x, desired):
    robust = controller(limits=(1, 2))
    decision = robust.solve(x, desired)
    assert decision.status == "invalid"
    assert decision.input.tolist() == [1.0]
    assert decision.reason
    assert robust.solve([-0.05, 0.0], [0]).status == "certified"


@SOLVERS
@pytest.mark.parametrize("size", [1e3, 1e30, 1e150])
def test_absurd_states_stay_within_the_limits(solver, size):
    decision = controller(solver=solver).solve([size, size], [size])
    assert decision.status != "certified"
    assert abs(decision.input[0]) <= 10
    assert not np.isnan(decision.margin)


@SOLVERS
def test_one_recorded_input_warns_and_certifies_only_itself(solver):
    states = grid().states
    with pytest.warns(ccf.CcfWarning, match="Lemma 1"):
        robust = controller(exact(states, np.full((len(states), 1), -7.0)), solver=solver)
    decision = robust.solve(START, [0.0])
    assert decision.status == "certified"
    assert decision.input[0] == pytest.approx(-7, abs=1e-12)
    assert robust.solve([-0.3, 0.0], [0.0]).status == "infeasible"


@SOLVERS
def test_an_infeasible_decision_names_what_is_in_the_way(solver):
    limited = controller(limits=(-2, 2), solver=solver).solve(START, [0])
    assert limited.reason.startswith("input limit")
    assert "-6.038" in limited.reason
    assert limited.input[0] == pytest.approx(-2)
    assert controller(solver=solver).solve([-1.5, 0], [0]).reason.startswith("too little data")
    speed_up = ccf.Certificate(lambda x: 1 - x[1], lambda x: np.array([0, -1.0]), lambda r: r)
    roomy = ccf.QuadraticCertificate(P, level=1000)
    both = controller(certificate=[ccf.QuadraticCertificate(P), roomy, speed_up], solver=solver)
    assert both.solve(START, [0]).reason.startswith("conflict: certificates [0, 2]")
    position = ccf.Certificate(lambda x: x[0] - 0.5, lambda x: np.array([1.0, 0]), lambda r: r)
    with pytest.warns(ccf.CcfWarning, match="cannot act"):
        helpless = controller(certificate=position, solver=solver)
    assert helpless.solve(START, [0]).reason.startswith("no authority")


@SOLVERS
def test_slack_is_reported_and_never_certified(solver):
    soft = ccf.QuadraticCertificate(P, rate=RATE, weight=0.01)
    alone = controller(certificate=soft, solver=solver).solve(START, [0])
    assert alone.status != "certified"
    assert alone.slacks[0] > 1
    paired = controller(certificate=[ccf.QuadraticCertificate(P, level=30), soft], solver=solver).solve(
        START, [0]
    )
    assert paired.status == "certified"
    assert paired.margin == paired.margins[0] >= 0
    assert paired.slacks == (0, pytest.approx(-true_margin(START, paired.input), abs=1e-5))


@SOLVERS
def test_out_of_time_still_gives_a_true_margin(solver):
    hurried = controller(solver=solver, time_limit=1e-9)
    patient = controller(solver=solver)
    safe_but_not_nearest = 0
    for x in np.linspace([0.9, 0.1], [0.1, 0.0], 40):
        decision = hurried.solve(x, [0])
        nearest = patient.solve(x, [0])
        assert decision.status in ("out_of_time", "certified")
        assert true_margin(x, decision.input) >= decision.margin
        safe_but_not_nearest += decision.margin >= 0 and decision.input[0] < nearest.input[0] - 1e-3
    assert safe_but_not_nearest > 5


def test_out_of_time_never_certifies_contradictory_data():
    data = grid()
    derivatives = data.derivatives + 50 * (np.arange(len(data)) == 3000)[:, None]
    robust = controller(ccf.Dataset(data.states, data.inputs, derivatives), time_limit=1e-9)
    states = np.random.default_rng(1).uniform([0.1, 0], [0.9, 0.2], (40, 2))
    assert {robust.solve(x, [-9]).status for x in states} <= {"out_of_time", "inconsistent"}


def test_ecos_catches_the_kernel(monkeypatch):
    bind = working_set.compiled_for

    def giving_up(function, *records):
        return (lambda *_: FAILED) if function is working_set.run_round else bind(function, *records)

    monkeypatch.setattr(working_set, "compiled_for", giving_up)
    decision = controller().solve(START, [0])
    assert decision.status == "certified"
    assert decision.input[0] == pytest.approx(-6.03831, abs=1e-4)


def test_a_solver_that_lies_is_not_believed(monkeypatch):
    honest = conic.nearest

    def lying(program):
        proposal = honest(program)
        return proposal and proposal._replace(input=np.zeros(1))

    robust = controller(solver="ecos")
    monkeypatch.setattr(conic, "nearest", lying)
    assert robust.solve(START, [0]).status != "certified"
    monkeypatch.setattr(conic.ecos, "solve", lambda *_, **__: 1 / 0)
    decision = robust.solve(START, [3])
    assert decision.status == "solver_failure"
    assert decision.input.tolist() == [0]


@SOLVERS
def test_best_margin_and_error_range(solver):
    robust = controller(solver=solver)
    assert robust.best_margin(START) == pytest.approx(true_margin(START, [-10]), abs=1e-4)
    low, high = robust.error_range([0.51, 0.01], [-2], 1)
    error = true_acceleration(0.51, -2) - 10 / 0.63 * np.sin(0.51) + 2 / 0.63**3
    assert low < error < high < low + 0.3
    assert robust.solve(START, [0]).input[0] == pytest.approx(-6.03831, abs=1e-4)


def test_a_model_that_fails_later_does_not_raise():
    class Fragile(ccf.Pendulum):
        def drift(self, x):
            return super().drift(x) if x[0] < 2 else {}["gone"]

    robust = ccf.RobustController(Fragile(), ccf.QuadraticCertificate(P), grid(), ccf.Uncertainty(2, 2))
    assert "gone" in robust.solve([3, 0], [0]).reason


def _value(x):
    return x @ x


ONES = np.ones((3, 2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ccf.Dataset(ONES, np.ones((2, 1)), ONES), r"inputs has shape \(2, 1\), expected \(3, m\)"),
        (lambda: ccf.Dataset(ONES, ONES, ONES * np.nan), "derivatives must be finite"),
        (lambda: ccf.Dataset(ONES[:0], ONES[:0], ONES[:0]), "empty"),
        (lambda: ccf.Dataset(ONES, ONES, ONES, [0, -1, 0]), "noise must not be negative"),
        (lambda: ccf.Uncertainty(-1, 1), "lipschitz_f must be at least 0"),
        (lambda: ccf.Uncertainty(1, 1, np.nan), "noise must be finite"),
        (lambda: ccf.Uncertainty(1, 1, rows=[1, 1]), "rows"),
        (lambda: ccf.Pendulum(mass=0), "mass"),
        (lambda: ccf.QuadraticCertificate(-P), "positive semidefinite"),
        (lambda: controller(rows=[2]), "rows has index 2"),
        (lambda: controller(limits=(1, -1)), "leave no input"),
        (lambda: controller(limits=([1, 2], 3)), "input_limits"),
        (lambda: controller(solver="best"), "solver must be"),
        (lambda: controller(ccf.Dataset(ONES, ONES, ONES)), r"actuation .* expected \(2, 2\)"),
        (
            lambda: controller(certificate=ccf.QuadraticCertificate(np.eye(3))),
            "value of the certificate fails",
        ),
        (lambda: controller(certificate=ccf.Certificate(_value, lambda x: x, abs)), "finite differences"),
        (lambda: controller(certificate=_value), "no method value"),
        (lambda: ccf.lyapunov_certificate(1, -1), "positive"),
        (lambda: ccf.riccati_certificate([[1]], [[0]], [[1]], [[1]]), "cannot stabilise"),
    ],
)
def test_mistakes_are_refused_at_construction(build, message):
    with pytest.raises(ccf.InputError, match=message):
        build()


def test_designs_give_the_papers_certificate():
    lyapunov = ccf.lyapunov_certificate(0.5, 3**0.5 / 2)
    riccati = ccf.riccati_certificate([[0, 1], [0, 0]], [[0], [1]], np.eye(2), [[1]])
    for certificate in (lyapunov, riccati):
        np.testing.assert_allclose(certificate.P, pendulum.P)
        assert certificate.rate == pytest.approx(RATE)
