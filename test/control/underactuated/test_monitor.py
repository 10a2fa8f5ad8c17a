"""The intervals of the runtime monitor, against a truth with one kind of error at a time."""

import numpy as np
import pytest
from carried_plants import Equations
from carried_poles import values_in
from support.pendulum import ROOT

from ccf_controller.control.underactuated.estimator import MomentumEstimator
from ccf_controller.control.underactuated.model import CarriedPole
from ccf_controller.control.underactuated.upright import Upright

# Factors on the errors of the positions and on the disturbance, and the range of the onsets in s.
SOURCES = {
    "all": (1, 1, 1e-4),
    "disturbance": (1e-4, 8, 0),
    "encoders": (1, 1e-3, 0),
    "onsets": (1e-4, 1e-3, 4e-4),
    "remainder": (1e-4, 1e-3, 0),
}


def stored(kind):
    return values_in(ROOT / "test" / "released" / "carried" / kind / "rig.yaml")


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", ["cart", "rotary"])
def test_the_estimate_and_the_envelope_hold_the_truth(kind, source):
    values = stored(kind)
    error, force, jitter = SOURCES[source]
    (limit,) = values["torque_limit"]
    model = CarriedPole(*values["dynamics"])._replace(
        offset=0.02 * limit, spring=0.05 * limit, pole_damping=0.5
    )
    bounds = np.append(
        np.multiply(force, values["disturbance"]), np.multiply(error, values["position_error"])
    )
    upright = Upright(model, limit, bounds[:2], bounds[2:])
    estimator = MomentumEstimator(upright, values["rate"])
    equations = Equations(model)
    P = np.reshape(values["certificate_matrix"], (4, 4))
    random = np.random.default_rng(1)
    x = np.zeros(4)
    signs = np.ones(5)
    t = acting = tightest = 0.0
    estimates = 0
    for _ in range(500):
        signs[random.random(5) < (0.01, 0.01, 0.06, 0.06, 0.01)] *= -1
        errors = signs[:4] * bounds
        assert estimator.observe(t, *(x[:2] + errors[2:]), 1.25 / values["rate"])
        envelope = estimator.envelope
        if envelope:
            shares = np.abs(x - estimator.state) / estimator.radius
            assert shares.max() <= 1 + 1e-4
            tightest = max(tightest, shares[2:].max())
            estimates += 1
        u = (
            random.choice((-limit, limit))
            if x @ P @ x < 0.4
            else np.clip(values["backup"][:4] @ x, -limit, limit)
        )
        earliest = values["delay_min"]
        estimator.sent(u, t + earliest, t + earliest + jitter)
        onset = earliest + jitter * ((u - acting) * signs[4] < 0)
        gap = random.choice((0.95, 1.0, 1.2)) / values["rate"]
        for seconds, command in ((onset, acting), (gap - onset, u)):
            x = np.array(equations.advance(x, seconds, command + errors[0], errors[1]))
            slope = np.array(equations.slope(x, command + errors[0], errors[1]))
            forces = upright.mass @ (slope - upright.A @ x)[2:] - (command - model.offset, 0.0)
            if envelope:
                assert np.all(np.abs(x) <= envelope.sizes)
                assert np.all(np.abs(slope[2:]) <= envelope.accelerations)
                assert np.all(np.abs(forces) <= envelope.forces)
        t += gap
        acting = u
    assert estimates > 490
    assert tightest > 0.1


def test_the_remainder_is_what_the_linear_model_lacks_to_the_third_order():
    model = CarriedPole(*stored("rotary")["dynamics"])
    upright = Upright(model, 0.05, (0.0, 0.0), (0.0, 0.0))
    x = np.array([0.3, 0.02, 0.7, -0.5])
    net = 0.03 - model.offset
    forces = upright.mass @ (Equations(model).slope(x, 0.03, 0.0) - upright.A @ x)[2:] - (net, 0.0)
    assert upright.remainder(x, net) == pytest.approx(forces, rel=0.01)
