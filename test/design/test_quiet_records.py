"""Designs of a cart-pole from records that rest, move little, or are short."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ccf_controller.design.fit import Missing
from ccf_controller.design.record import Record
from ccf_controller.design.result import Recording
from ccf_controller.rigs.carried_pole.estimation import PoleEstimation, record_of
from ccf_controller.runs.settings.scenario import resolve

LOGS = Path(__file__).resolve().parents[3] / "shared" / "data" / "quiet_logs"
PERIOD = 0.02
SETTINGS = resolve("commission", {"kind": "cart", "joint": "cart,pole", "stops": (-0.2, 0.2)})


class Estimation(PoleEstimation):
    def prove(self):
        pass

    def report(self):
        pass


def log(name):
    if not LOGS.is_dir():
        pytest.skip(f"the quiet logs are not in {LOGS}")
    return np.loadtxt(LOGS / f"{name}.csv", delimiter=",", skiprows=1)


def estimated(*samples):
    steps = Estimation(SETTINGS, Recording(["cart", "pole"], record_of(list(samples), SETTINGS)), {})
    steps.run()
    return steps


def rest(like, seconds, random):
    """Return rows without a command at the positions of this one, with the pole's noise or none."""
    rows = np.tile(like * (0, 1, 1, 0), (round(seconds / PERIOD), 1))
    rows[:, 2] += random.choice((0, 0.003)) * random.normal(size=len(rows))
    return rows


def joined(*parts):
    rows = np.vstack(parts)
    rows[:, 0] = PERIOD * np.arange(len(rows))
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_rest_before_between_and_after_changes_no_fit_and_tightens_no_bound(seed):
    random = np.random.default_rng(seed)
    motion = log("balance_only")
    cut = random.integers(500, 1500)
    before, between, after = (rest(motion[k], random.uniform(20, 200), random) for k in (0, cut, -1))
    plain = estimated(joined(motion[:cut], between[:75], motion[cut:]))
    rested = estimated(joined(before, motion[:cut], between, motion[cut:], after))
    for name in ("inertia", "damping", "lever", "gravity"):
        assert getattr(rested.fitted.model, name) == pytest.approx(
            getattr(plain.fitted.model, name), rel=0.005
        )
    assert rested.zero == pytest.approx(plain.zero, abs=1e-4)
    for name in ("position_error", "disturbance"):
        assert np.all(np.divide(getattr(rested.standing, name), getattr(plain.standing, name)) > 0.98)


def test_a_pole_that_moves_too_little_for_its_noise_is_told_to_move_more():
    failure = estimated(log("balance_quiet")).design.failure
    assert "the pole moves too little for its sensor's noise" in failure


def test_joints_that_move_much_but_not_together_are_no_cart_pole():
    rows = log("balance_only")
    rows[:, 2] = 0.05 * np.sin(np.outer(rows[:, 0], (3.0, 7.0, 13.0, 19.0)) + 1).sum(axis=1)
    rows[:, 3] = rows[::-1, 3]
    assert "do not move as a driven joint and a pole" in estimated(rows).design.failure


def test_no_friction_of_the_model_is_negative():
    found = estimated(log("balance_only")).fitted
    assert found.model.inertia > 0
    assert min(found.model.damping, found.model.friction, found.model.pole_damping, found.pole_friction) >= 0


def test_a_friction_that_the_data_show_as_negative_is_named():
    rows = log("balance_only")
    rows[:, 3] -= 0.02 * np.sign(np.gradient(rows[:, 1]))  # As if the driver added this to each command.
    steps = estimated(rows)
    assert "the driven joint's dry friction as negative" in steps.design.warnings[0]
    assert steps.fitted.model.friction == 0


@pytest.mark.parametrize("rows", [70, 140])
def test_a_short_record_is_told_how_long_it_must_be(rows):
    failure = estimated(log("balance_only")[:rows]).design.failure
    assert "too short" in failure
    assert "about 30 s" in failure


def test_a_record_of_rest_alone_says_so():
    t = PERIOD * np.arange(500)
    still = Record(t, np.ones(500), np.zeros(500), 0 * t)
    with pytest.raises(Missing, match="nothing moves"):
        still.without_rest()
    assert len(replace(still, angles=np.sin(3 * t)).without_rest().t) == 500
