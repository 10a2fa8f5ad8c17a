"""What the design finds in an experiment's positions, held to what the plant has."""

import math
import random
from dataclasses import replace

import pytest
from rough.rows import BASE, ROWS
from support.rough import record_of

from ccf_controller.design.from_record import estimate
from ccf_controller.design.identification import corrected, fit_whole, stamp_scatter
from ccf_controller.design.result import Assumption
from ccf_controller.design.scope import Scope
from ccf_controller.design.timing import timely

pytestmark = pytest.mark.slow


def found_in(rig, **how):
    record = record_of(rig, **how)
    steady = corrected(record, rig.rate, stamp_scatter(record, rig.rate))
    whole = fit_whole(steady, timely(record), rig.torque_limit, None)
    known = {"torque_limit": Assumption(rig.torque_limit, "given"), "rate": Assumption(rig.rate, "given")}
    found = estimate(record, whole, Scope(), known, 9.81)[0]
    return found, {name: each.value for name, each in found.assumptions.items()}


@pytest.mark.parametrize(
    ("flaw", "least_disturbance"),
    [("sag", 0.185), ("gearbox", 0.55), ("standstill", 0.15), ("cogging", 0.13)],
)
def test_a_flaw_of_the_torque_goes_into_the_disturbance_and_not_the_delay(flaw, least_disturbance):
    found, values = found_in(ROWS[flaw].rig)
    assert least_disturbance <= values["disturbance"] < 1.5 * least_disturbance
    assert values["delay_max"] - values["delay_min"] < 0.0012 and abs(values["delay_min"] - 0.004) < 0.001
    assert values["position_error"] < 3 * math.pi / BASE.encoder_steps and not found.left_out


def test_an_offset_of_the_torque_does_not_move_upright():
    found, _ = found_in(ROWS["offset"].rig)
    assert (
        abs(math.remainder(found.zero - BASE.zero, math.tau)) < 0.003
        and "an offset of 0.08" in found.findings[0]
    )


def test_a_jitter_that_is_there_is_found():
    _, values = found_in(replace(BASE, drive_jitter=0.002))
    assert 0.003 < values["delay_min"] < 0.0042 and 0.0058 < values["delay_max"] < 0.007


def test_stamps_that_are_off_are_put_on_their_beat():
    _, values = found_in(ROWS["stamps"].rig)
    low, high = values["stamp_error"]
    assert low == -high and 0.001 <= high < 0.0012 and values["position_error"] < 3e-4


def test_semi_implicit_euler_is_half_a_step_ahead():
    _, values = found_in(ROWS["gym-100hz"].rig)
    assert values["stamp_error"] == pytest.approx((0.005, 0.005), abs=1e-4) and values["delay_max"] < 1e-4


def test_a_lag_is_a_delay_and_a_deflection():
    _, values = found_in(ROWS["lag-20ms"].rig)
    assert "deflection" in values and values["position_error"] < 0.001 and 0.02 < values["delay_min"] < 0.025


def test_a_drive_that_acts_at_once_has_its_own_share_of_the_delay():
    _, values = found_in(ROWS["lab-jitter-2ms"].rig)
    low, high = values["drive_delay"]
    assert 0.0077 < low <= 0.008 <= high < 0.0083 and values["delay_max"] >= 0.012


def test_a_drive_that_waits_for_its_tick_has_only_a_whole_delay():
    ages = random.Random(0)
    _, values = found_in(ROWS["lab"].rig, age_of=lambda: ages.uniform(0, 0.004))
    assert "drive_delay" not in values and values["delay_max"] < 0.0105 and 0.004 < values["age_max"] < 0.006


def test_a_push_is_left_out():
    found, values = found_in(BASE, extra=lambda t: 1.0 * (30 < t < 30.1))
    ((where, _),) = found.left_out
    first, last = map(float, where.split()[::2])
    assert first < 30 and 30.1 < last < 31 and values["disturbance"] < 0.1


def test_the_watch_widens_bounds_that_the_unseen_part_refutes():
    (_, plain), (found, values) = (
        found_in(BASE),
        found_in(BASE, extra=lambda t: 0.04 * math.sin(3 * t) * (t > 55)),
    )
    assert values["disturbance"] > 0.1 > plain["disturbance"] and "widened by 0%" not in found.findings[1]
