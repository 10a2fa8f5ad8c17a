"""The known errors of a measurement are taken out."""

import math

import numpy as np
import pytest

import ccf_controller as ccf
from ccf_controller.control.guarantee.correction import Correction
from ccf_controller.core.settings import GuaranteeSettings


def correction(**settings):
    return Correction(GuaranteeSettings(rate=100.0, **settings))


def test_by_default_there_is_nothing_to_correct():
    t, x = correction()(0.3, np.array([0.1, 0.2]))
    assert not correction().is_needed
    assert t == 0.3
    assert x.tolist() == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize("drift", [0.0, 1e-4, -1e-4])
def test_scattered_stamps_are_put_on_their_beat_though_samples_are_lost(drift):
    random = np.random.default_rng(0)
    correct = correction(stamp_error=(-0.002, 0.002))
    beats = np.delete(np.arange(600), [200, 400, 401]) * 0.01 * (1 + drift)
    stamps = beats + random.uniform(-0.002, 0.002, len(beats))
    times = np.array([correct(stamp, np.zeros(2))[0] for stamp in stamps])
    assert correct.is_needed
    assert np.abs(times - stamps).max() <= 0.002 + 1e-12
    assert np.abs(times - beats)[150:].max() < 3e-4


@pytest.mark.parametrize("start", [0.0, math.pi - 0.05])
def test_a_position_that_leads_its_stamp_is_taken_back(start):
    correct = correction(stamp_error=(0.003, 0.003))
    for t in (0.0, 0.01, 0.02, 0.03, 0.04, 0.1, 0.11):
        signal = 2.0 if t in (0.0, 0.1) else math.nan  # It is only needed where no sample came just before.
        _, x = correct(t, np.array([math.remainder(start + 2 * (t + 0.003), math.tau), signal]))
        assert x[0] == pytest.approx(math.remainder(start + 2 * t, math.tau))


def test_the_deflection_follows_the_last_torques_until_a_restart():
    correct = correction(deflection=(0.01, 0.002))
    measured = np.array([0.5, 0.0])
    seen = []
    for k, torque in enumerate((1.0, -2.0, 3.0, 1.0)):
        seen.append(correct(k / 100, measured)[1][0])
        correct.sent(torque)
    assert seen == pytest.approx([0.5, 0.49, 0.518, 0.474])
    assert measured[0] == 0.5
    correct.restart()
    assert correct(0.04, measured)[1][0] == pytest.approx(0.5)


@pytest.mark.parametrize("given", [(0.001,), (0.002, 0.001), (-0.003, 0.001), (0.01, 0.012), (0.0, 0.0, 0.0)])
def test_a_bad_stamp_error_is_refused(given):
    with pytest.raises(ccf.InputError, match=r"stamp_error must be \[low, high\]"):
        correction(stamp_error=given)


def test_a_deflection_of_two_joints_is_refused():
    with pytest.raises(ccf.InputError, match="for one joint"):
        correction(deflection=(0.01,), joint="a,b")


def test_a_carts_position_is_not_wrapped_and_its_poles_is():
    correct = correction(kind="cart", joint="cart,pole", stamp_error=(0.002, 0.002))
    _, x = correct(0.0, np.array([4.0, 0.001 - math.pi, 1.0, 1.0]))
    assert x[:2] == pytest.approx([3.998, math.pi - 0.001])
