"""When a torque acts, and when a cycle is late."""

import itertools
import math

import numpy as np
import pytest

import ccf_controller as ccf
from ccf_controller.control.guarantee.timing import Timing, solve_time
from ccf_controller.core.settings import GuaranteeSettings


def timing(**settings):
    given = {"rate": 100.0, "delay_min": 0.004, "delay_max": 0.009, **settings}
    return Timing.from_settings(GuaranteeSettings(**given))


WHOLE = timing()
SHARED = timing(drive_delay=(0.004, 0.006))


def test_the_computers_share_is_what_the_drive_leaves():
    shares = WHOLE.age_max, SHARED.age_max, timing(age_max=0.002).age_max
    assert shares == pytest.approx((0.005, 0.003, 0.002))
    assert (WHOLE.jitter, WHOLE.open_jitter) == pytest.approx((0.005, 0.005))
    assert (SHARED.jitter, SHARED.open_jitter) == pytest.approx((0.002, 0.003))
    assert (solve_time(100), solve_time(1000)) == pytest.approx((1e-3, 3e-4))


def test_the_onset_follows_the_age():
    assert SHARED.onset(0.001, 0.002) == pytest.approx((0.005, 0.008))
    assert WHOLE.onset(0.001, 0.002) == (0.004, 0.009)
    assert WHOLE.onset(0.001, 0.006) == pytest.approx((0.004, 0.015))


def test_without_an_age_only_the_whole_delay_is_known():
    assert SHARED.onset(math.nan, math.nan) == WHOLE.onset(math.nan, math.nan) == (0.004, 0.009)


@pytest.mark.parametrize("given", [WHOLE, SHARED], ids=["whole", "shared"])
def test_a_cycle_is_late_unless_its_torque_surely_begins_within_the_hold_before(given):
    proved_until = given.onset(0.0, 0.0)[0] + given.span
    verdicts = set()
    for gap, age in itertools.product(np.arange(0.0081, 0.02, 0.0005), np.arange(0.0, 0.012, 0.00025)):
        latest = given.onset(age, age)[1]
        verdicts.add(is_late := bool(given.lateness(gap, age, latest)))
        assert is_late or gap + latest <= proved_until
        assert not is_late or gap > 0.0125 or age > given.age_max
    assert verdicts == {False, True}


def test_a_late_cycle_says_what_was_late():
    assert not SHARED.lateness(0.0125, 0.003, SHARED.onset(0.003, 0.003)[1])
    assert "9.0 ms old" in SHARED.lateness(0.01, 0.009, 0.016)
    assert "1.0 ms to decide" in SHARED.lateness(0.01, 0.002, SHARED.onset(0.0, 0.001)[1])
    assert "20.0 ms since the last cycle" in SHARED.lateness(0.02, 0.0, 0.007)


@pytest.mark.parametrize("drive", [(0.004,), (0.006, 0.004), (-0.001, 0.004), (0.004, 0.01), (0.0, 0.0, 0.0)])
def test_a_drive_delay_that_is_no_part_of_the_delay_is_refused(drive):
    with pytest.raises(ccf.InputError, match=r"drive_delay must be \[low, high\]"):
        timing(drive_delay=drive)


def test_bounds_on_the_delay_in_the_wrong_order_are_refused():
    with pytest.raises(ccf.InputError, match="above delay_max"):
        timing(delay_min=0.01)


TICKING = timing(age_max=0.0057, drive_tick=(0.002, 0.0017, 0.0021))


@pytest.mark.parametrize(
    ("age", "onset"),
    [(0.001, (0.004, 0.005)), (0.002, (0.004, 0.007)), (0.003, (0.006, 0.007)), (0.0057, (0.008, 0.009))],
)
def test_the_onset_behind_a_ticking_driver_is_a_staircase(age, onset):
    assert TICKING.onset(age, age) == pytest.approx(onset)


def test_a_timely_onset_is_within_the_jitter_and_the_whole_delay():
    for age in np.linspace(0, TICKING.age_max, 200):
        earliest, latest = TICKING.onset(age, age)
        assert TICKING.delay_min <= earliest <= latest <= TICKING.delay_max + 1e-12
        assert latest - earliest <= TICKING.jitter + 1e-12
        earliest, latest = TICKING.onset(max(age - solve_time(100), 0), age)
        assert latest - earliest <= TICKING.open_jitter + 1e-12


@pytest.mark.parametrize("given", [WHOLE, SHARED, TICKING], ids=["whole", "shared", "ticking"])
def test_a_sent_command_is_late_or_begins_within_the_onset_that_it_was_judged_for(given):
    for youngest, oldest in itertools.combinations(np.linspace(0, 0.012, 40), 2):
        earliest, latest = given.onset(youngest, oldest)
        for age in (youngest, oldest):
            assert earliest <= given.onset(age, age)[0]
            assert given.onset(age, age)[1] <= latest or given.lateness(0.01, age, latest)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"drive_tick": (0.002, 0.001)}, "drive_tick must be"),
        ({"drive_tick": (0.002, 0.002, 0.001)}, "drive_tick must be"),
        ({"drive_tick": (0.002, 0.0, 0.003)}, "drive_tick must be"),
        ({"drive_tick": (0.002,), "drive_delay": (0.004, 0.005)}, "give it or drive_tick"),
        ({"drive_tick": (0.002,), "age_max": 0.009}, "waits 0.008 s longer"),
    ],
)
def test_a_tick_that_does_not_go_with_the_delay_is_refused(settings, words):
    with pytest.raises(ccf.InputError, match=words):
        timing(**settings)
