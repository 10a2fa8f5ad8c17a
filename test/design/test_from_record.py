"""What the design finds in an experiment's positions, held to what the plant has."""

import math
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rough.rows import BASE, ROWS
from support.rough import record_of

from ccf_controller.design.from_record import JointEstimation
from ccf_controller.design.record import Record
from ccf_controller.design.result import Assumption, Recording
from ccf_controller.runs.settings.scenario import resolve

pytestmark = pytest.mark.slow


class Estimation(JointEstimation):
    def prove(self):
        pass

    def report(self):
        pass

    def __getitem__(self, name):
        return self.design.assumptions[name].value


def estimated(rig, record=None, **given):
    given = {"torque_limit": rig.torque_limit, "rate": rig.rate, **given}
    recording = Recording(["joint"], record or record_of(rig))
    premises = {name: Assumption(value, "given") for name, value in given.items()}
    steps = Estimation(resolve("commission", given), recording, premises)
    steps.run()
    return steps


@cache
def base_record():
    return record_of(BASE)


def pushed(record, torque):
    """Return the record in which the motor gave ``torque`` more than was sent. The motion stays the same."""
    return replace(record, torques=record.torques - torque)


def last_part_near_upright(record):
    """Return the cycles of the last fifth of the time near upright, all of which a design holds out."""
    is_near = np.cos(record.angles - BASE.zero) > math.cos(0.65)
    return np.cumsum(is_near) > 0.8 * is_near.sum()


@pytest.mark.parametrize(
    ("flaw", "least_disturbance"),
    [("sag", 0.185), ("gearbox", 0.55), ("standstill", 0.15), ("cogging", 0.13)],
)
def test_a_flaw_of_the_torque_goes_into_the_disturbance_and_not_the_delay(flaw, least_disturbance):
    found = estimated(ROWS[flaw].rig)
    assert least_disturbance <= found["disturbance"] < 1.5 * least_disturbance
    assert found["delay_max"] - found["delay_min"] < 0.0012
    assert found["delay_min"] == pytest.approx(0.004, abs=0.001)
    assert found["position_error"] < 3 * math.pi / BASE.encoder_steps
    assert not found.estimate.left_out


def test_an_offset_of_the_torque_does_not_move_upright():
    found = estimated(ROWS["offset"].rig).estimate
    assert abs(math.remainder(found.zero - BASE.zero, math.tau)) < 0.003
    offset = float(found.findings[0].split("an offset of ")[1].split()[0])
    assert offset == pytest.approx(0.08, abs=0.005)


def test_a_jitter_that_is_there_is_found():
    found = estimated(replace(BASE, drive_jitter=0.002))
    assert 0.003 < found["delay_min"] < 0.0042
    assert 0.0058 < found["delay_max"] < 0.007


def test_stamps_that_scatter_are_put_on_a_constant_period():
    found = estimated(ROWS["stamps"].rig)
    low, high = found["stamp_error"]
    assert low == -high
    assert 0.001 <= high < 0.0012
    assert found["position_error"] < 3e-4


def test_semi_implicit_euler_is_half_a_step_ahead():
    found = estimated(ROWS["gym-100hz"].rig)
    assert found["stamp_error"] == pytest.approx((0.005, 0.005), abs=1e-4)
    assert found["delay_max"] < 1e-4


def test_a_lag_is_a_delay_and_a_deflection():
    found = estimated(ROWS["lag-20ms"].rig)
    assert any(found["deflection"])
    assert found["position_error"] < 0.001
    assert 0.02 < found["delay_min"] < 0.025


def test_a_drive_that_acts_at_once_has_its_own_share_of_the_delay():
    found = estimated(ROWS["lab-jitter-2ms"].rig)
    low, high = found["drive_delay"]
    assert 0.0077 < low <= 0.008 <= high < 0.0083
    assert found["delay_max"] >= 0.012


def test_a_drive_that_waits_for_its_tick_has_only_a_whole_delay():
    ages = random.Random(0)
    rig = ROWS["lab"].rig
    found = estimated(rig, record_of(rig, age_of=lambda: ages.uniform(0, 0.004)))
    assert "drive_delay" not in found.design.assumptions
    assert found["delay_max"] < 0.0105
    assert 0.004 < found["age_max"] < 0.006


def test_a_push_is_left_out():
    record = base_record()
    start = record.t[last_part_near_upright(record)][0]
    found = estimated(BASE, pushed(record, 1.0 * ((start < record.t) & (record.t < start + 0.1))))
    ((where, _),) = found.estimate.left_out
    first, last = map(float, where.split()[::2])
    assert start - 1 < first < start
    assert start + 0.1 < last < start + 1
    assert found["disturbance"] < 0.1


def test_the_monitor_widens_bounds_that_the_held_out_part_refutes():
    """A constant torque adds to the friction in one direction, whatever the motion is."""
    record = base_record()
    plain = estimated(BASE, record)
    found = estimated(BASE, pushed(record, 0.06 * last_part_near_upright(record)))
    assert plain["disturbance"] < 0.1
    assert found["disturbance"] > BASE.dry + 0.06
    assert "widened by 0%" not in found.estimate.findings[1]


def test_the_wide_bounds_reach_further_and_leave_the_near_ones_alone():
    strong = replace(BASE, torque_limit=4.0)
    record = record_of(strong)
    theta = np.remainder(record.angles - BASE.zero + math.pi, math.tau) - math.pi
    plain = estimated(strong, record)
    found = estimated(strong, pushed(record, 0.1 * np.sign(theta) * (abs(np.abs(theta) - 0.95) < 0.15)))
    assert found.estimate.box[0] <= 0.65
    assert found.wide.box[0] > 0.9
    assert found["disturbance"] == pytest.approx(plain["disturbance"], rel=0.1)
    assert found.wide.assumptions["disturbance"].value > BASE.dry + 0.1


@pytest.mark.parametrize("where", ["before", "after"])
def test_more_rest_changes_no_fit_and_no_bound(where):
    def with_rest(seconds):
        record = base_record()
        count = round(seconds * BASE.rate)
        before, after = (count, 200) if where == "before" else (0, 200 + count)
        angles = np.pad(record.angles, (before, after), "edge")
        t = np.arange(len(angles)) / BASE.rate
        return estimated(BASE, Record(t, angles, np.pad(record.torques, (before, after)), 0 * t))

    short = with_rest(0)
    long = with_rest(200)
    assert vars(long.estimate.model) == pytest.approx(vars(short.estimate.model), rel=1e-4)
    for name in ("position_error", "disturbance", "delay_max"):
        assert long[name] == pytest.approx(short[name], rel=1e-3)


def test_a_design_in_lock_step_allows_for_a_stated_computer():
    found = estimated(BASE, base_record(), age_max=0.003)
    assert found["age_max"] == 0.003
    assert found["delay_min"] == pytest.approx(BASE.delay, abs=3e-4)
    assert found["delay_max"] == pytest.approx(BASE.delay + 0.003, abs=3e-4)


def test_the_turn_on_which_a_pendulum_balances_changes_no_bound():
    rig = replace(BASE, weakening=0.3)
    record = record_of(rig)
    plain = estimated(rig, record)
    turned = estimated(rig, replace(record, angles=record.angles + 2 * math.tau))
    assert plain.estimate.uncertainty.lipschitz_g > 0.1  # Its gain varies with the angle.
    assert turned["disturbance"] == pytest.approx(plain["disturbance"], rel=0.01)
    assert turned["disturbance"] < 2 * BASE.dry
