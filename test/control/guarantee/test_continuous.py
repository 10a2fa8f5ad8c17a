"""guarantee:=continuous, held to the true plant."""

import math
import sys

import numpy as np
import pytest
from support.pendulum import ROOT, certified_share, grid, trajectory
from trial import BOUNDS, Case, is_caught, run, understated

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.control.compiler import allocate
from ccf_controller.control.guarantee.kernel.hold import Conditions, greatest_excess
from ccf_controller.control.guarantee.kernel.local_model import Interval, joint_sizes
from ccf_controller.control.guarantee.safety_filter import pose

ARM = ROOT / "examples" / "two_link_arm"


@pytest.fixture(scope="module")
def lab():
    return Case("lab")


@pytest.mark.parametrize("harmful", [False, True])
@pytest.mark.parametrize("name", ["lab", "paper", "desk", "500", "501", "502"])
def test_no_false_certificate_under_true_bounds(name, harmful):
    result = run(Case(name, seed=7, trust_velocity=name == "501"), 400, 7, harmful)
    assert result.false == 0
    assert result.highest <= 1
    assert not result.statuses["refuted"]
    assert result.statuses["certified"] >= 0.95 * 400
    assert result.unchanged < 0.8 * 400


@pytest.mark.parametrize("bound", BOUNDS)
def test_each_bound_matters(bound):
    case = Case("paper" if bound == "lipschitz_g" else "lab", trust_velocity=bound == "velocity_error")
    assert is_caught(run(case, 400, 0, True, **understated(case, bound, 0.1)))


def test_a_gentle_policy_passes_the_shield_unchanged(lab):
    def gentle(t, x):
        return -2.81 * math.sin(x[0]) - 3 * (x[0] - 0.1 * math.sin(t)) - 0.6 * x[1]

    result = run(lab, 600, 0, False, gentle)
    assert result.unchanged >= 0.95 * 600
    assert result.false == 0
    assert np.ptp(result.states[:, 0]) > 0.1


@pytest.mark.parametrize("joints", [1, 2, 5])
def test_the_bound_on_the_condition_holds_all_over_its_boxes(joints):
    random = np.random.default_rng(joints)
    n = 2 * joints
    for _ in range(40):
        root = random.normal(size=(n, n))
        certificate = ccf.QuadraticCertificate(root @ root.T, 1.0, random.uniform(0, 5))
        conditions = allocate(Conditions, joint_sizes(joints, certificates=1))
        pose(conditions, 0, certificate)
        box, pushes = (
            Interval(*np.sort(random.normal(size=k) + 0.3 * random.normal(size=(2, k)), 0))
            for k in (n, joints)
        )
        shares = np.clip(random.uniform(-1, 2, (500, n + joints)), 0, 1)
        states = box.low + shares[:, :n] * (box.high - box.low)
        accelerations = pushes.low + shares[:, n:] * (pushes.high - pushes.low)
        slopes = np.hstack((states[:, joints:], accelerations))
        pulled = states @ certificate.P
        true = 2 * np.sum(pulled * slopes, 1) + certificate.rate * (np.sum(pulled * states, 1) - 1)
        assert true.max() <= greatest_excess(conditions, 0, box, pushes) + 1e-9


def statuses(case, stamps, ages=None):
    """The first letters of the statuses, for a pendulum that dry friction holds upright."""
    loop = ccf.ControlLoop(data=case.data, **{**case.settings, "max_uncertified": 0})
    ages = ages or [0.0] * len(stamps)
    return "".join(loop.step(t / 100, [0.0], None, [0.0], age).status[0] for t, age in zip(stamps, ages))


def test_a_late_cycle_at_rest_stays_certified(lab):
    assert statuses(lab, range(8), [0.002] * 5 + [0.011, 0.003, 0.0]) == "ddcccccc"
    assert statuses(lab, [0, 1, 2, 3, 5, 6, 7]) == "ddccccc"


def test_after_a_long_gap_the_estimator_starts_again(lab):
    assert statuses(lab, [0, 1, 2, 3, 30, 31, 32, 33]) == "ddccddcc"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"level": 0}, "Set level and decay_rate above 0"),
        ({"position_error": -1}, "needs position_error"),
        ({"delay_max": -1}, "needs delay_max"),
        ({"delay_min": 0.5}, "above delay_max"),
        ({"disturbance": 2}, "lower disturbance"),
        ({"uncertainty": "paper"}, "uncertainty:=structured"),
        ({"region": 0.01}, "above region"),
        ({"swing_up": True}, "needs guarantee:=continuous and a region"),
        (
            {"certificate": ccf.Certificate(lambda x: x[1], lambda x: np.array([0, 1.0]), lambda c: c)},
            "curvature",
        ),
    ],
)
def test_what_can_prove_nothing_is_refused(lab, changes, words):
    with pytest.raises(ccf.InputError, match=words):
        ccf.ControlLoop(data=lab.data, **{**lab.settings, **changes})


def test_a_level_that_is_too_small_says_which_would_do(lab):
    loop = ccf.ControlLoop(data=lab.data, **{**lab.settings, "level": 1e-4, "engage_certified": False})
    decision = [loop.step(k / 100, [0.0]) for k in range(8)][-1]
    assert decision.status == "infeasible"
    assert "would do here" in decision.reason


def test_a_model_of_ones_own_must_state_true_slopes(lab):
    class Own:
        drift = ccf.Pendulum().drift
        actuation = ccf.Pendulum().actuation

    with pytest.raises(ccf.InputError, match="attribute drift_slopes"):
        ccf.ControlLoop(Own(), data=lab.data, **lab.settings)
    Own.drift_slopes = (1.0, 0.0)
    Own.actuation_slopes = 0.0
    with pytest.raises(ccf.InputError, match="drift_slopes are too small"):
        ccf.ControlLoop(Own(), data=lab.data, **lab.settings)


def test_a_certificate_of_ones_own_is_kept_on_the_true_plant(lab):
    wall = ccf.Certificate(
        value=lambda x: x[0] + 0.2 * x[1] + x[0] ** 2 / 2 - 0.3,
        gradient=lambda x: np.array([1 + x[0], 0.2]),
        comparison=lambda c: 10 * c,
        curvature=1.0,
    )
    result = run(lab, 300, 0, False, lambda t, x: 2.0, certificate=wall)
    assert result.false == 0
    assert result.statuses["certified"] >= 0.95 * 300
    assert -0.2 < max(map(wall.value, result.states)) <= 0


def test_data_with_one_torque_are_refused(lab):
    data = ccf.Dataset(grid().states, 0 * grid().inputs, grid().derivatives)
    with pytest.raises(ccf.InputError, match="more than one torque"):
        ccf.ControlLoop(data=data, **lab.settings)


@pytest.mark.slow
def test_the_arm_with_encoders_and_a_delay(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    config = f"config:={ARM / 'arm.yaml'}"
    assert main(["simulate", "collect", "--out", str(tmp_path / "sweep"), "-p", config]) == 0
    given = [f"{config},{ARM / 'continuous.yaml'}", f"dataset:={tmp_path / 'sweep' / 'dataset.db'}"]
    assert main(["simulate", "safety", "--out", str(tmp_path / "run"), "-p", *given]) == 0
    columns = trajectory(tmp_path / "run")
    assert certified_share(columns) >= 0.99
    assert " 0 of them false" in capsys.readouterr().out
    assert "refuted" not in columns["status"]
    assert columns["true_theta_1"].max() > 0.05
    assert np.mean(columns["torque_1"] != columns["desired_1"]) > 0.5
