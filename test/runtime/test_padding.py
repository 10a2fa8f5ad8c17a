"""A user's own model with fewer inputs than joints."""

import numpy as np
import pytest
from support.pendulum import certified_share, trajectory

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.data.store import Store


class Coupled:
    """Two masses on springs. A motor pushes the one at ``driven``."""

    drift_slopes = 6.0
    actuation_slopes = 0.0

    def __init__(self, gain=1.0, driven=0):
        self.A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, -1, 0], [1, -5, 0, -4.0]])
        self.B = gain * np.eye(4)[:, [2 + driven]]

    def drift(self, x):
        return self.A @ x

    def actuation(self, x):
        return self.B


PLANT = Coupled(1.3)
SECOND = Coupled(1.3, driven=1)
P = np.array([[2, 0, 1, 0], [0, 5, 0, 1], [1, 0, 1, 0], [0, 1, 0, 0.5]])
BOUNDS = {"lipschitz_f": 0.01, "lipschitz_g": 0.01, "torque_limit": 20, "wrap_angles": False}


@pytest.mark.slow
@pytest.mark.parametrize("guarantee", ["sampled", "continuous"])
def test_it_is_shielded_and_no_certificate_is_false(guarantee):
    random = np.random.default_rng(0)
    states = random.uniform(-1, 1, (300, 4))
    inputs = random.uniform(-20, 20, (300, 1))
    data = ccf.Dataset(states, inputs, states @ PLANT.A.T + inputs @ PLANT.B.T)
    certificate = ccf.QuadraticCertificate(P, 1.0, 1.0)
    x = np.zeros(4)
    certified = 0
    timing = {"guarantee": guarantee, "position_error": 1e-6, "delay_max": 0, "rate": 200}
    loop = ccf.ControlLoop(Coupled(), certificate, data, joint="near,far", **BOUNDS, **timing)
    for k in range(600):
        decision = loop.step(k / 200, x[:2], x[2:], desired=[20.0])
        certified += decision.status is ccf.Status.CERTIFIED
        for part in range(20):
            slope = PLANT.drift(x) + PLANT.B @ decision.input
            if decision.status is ccf.Status.CERTIFIED and (guarantee == "continuous" or not part):
                assert 2 * x @ P @ slope + certificate.value(x) <= 1e-9
            x = x + slope / 4000
    assert certified >= 590
    assert 0.3 < x @ P @ x <= 1


@pytest.mark.slow
def test_any_joint_may_be_the_undriven_one(tmp_path):
    own = ["joint:=a,b", "undriven:=a", f"model:={__name__}:SECOND", f"plant:={__name__}:SECOND"]
    own += ["initial_state:=[0,0,0,0]", f"certificate_matrix:={P.ravel().tolist()}", "level:=1"]
    assert main(["simulate", "collect", "--out", str(tmp_path / "a"), "-p", *own, "duration:=4"]) == 0
    with Store.open(tmp_path / "a" / "dataset.db") as store:
        assert store.driven == [1]
        assert len(store) > 100
    own += [
        f"dataset:={tmp_path / 'a' / 'dataset.db'}",
        "duration:=1",
        "lipschitz_f:=0.1",
        "lipschitz_g:=0.1",
    ]
    assert main(["simulate", "safety", "--out", str(tmp_path / "b"), "-p", *own]) == 0
    assert certified_share(columns := trajectory(tmp_path / "b")) == 1
    assert "torque_2" not in columns


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"undriven": "elbow"}, "undriven must name some of the joints"),
        ({"guarantee": "continuous", "disturbance": 0.1}, "does not say how a torque on far acts"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(ccf.InputError, match=words):
        ccf.ControlLoop(Coupled(), ccf.QuadraticCertificate(P, 1.0, 1.0), joint="near,far", **settings)
